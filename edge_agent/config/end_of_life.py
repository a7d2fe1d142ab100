"""The `end_of_life` table."""

from collections.abc import Iterator

from edge_agent.core.schema import Mistake, Number, Raw, Table, one_of, with_keys
from edge_agent.models.criteria import CRITERIA, ELECTROLYSER, FUEL_CELL, INDICATOR

_NAMES = {FUEL_CELL: "a fuel cell", INDICATOR: "an indicator", ELECTROLYSER: "an electrolyser"}


@with_keys({key: criterion.takes for key, criterion in CRITERIA.items()})
class EndOfLife(Table):
    """The first that is met ends the life."""

    health_above: Number | None = None
    health_below: Number | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from one_of(raw, "health_above", "health_below", required=False)
        if raw.keys().isdisjoint(CRITERIA):
            yield (), f"give at least one of {', '.join(CRITERIA)}"

    @property
    def given(self) -> dict[str, float]:
        return {key: value for key in CRITERIA if (value := getattr(self, key)) is not None}


def misfits(raw: Raw, kind: int) -> Iterator[Mistake]:
    """The keys of the table that say nothing of this kind of unit."""
    suited = [key for key, criterion in CRITERIA.items() if kind in criterion.suits]
    for key in raw.keys() & CRITERIA.keys() - set(suited):
        yield (key,), f"is no limit for {_NAMES[kind]}; give {', '.join(suited[:-1])} or {suited[-1]}"
