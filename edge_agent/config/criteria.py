"""The `end_of_life` table. Each kind of limit is one key of it, and one row that says what it means."""

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

from pydantic import Field

from edge_agent.core.schema import Mistake, Number, Positive, Raw, Table, one_of
from edge_agent.models.base import HYDROGEN_LHV_V, StackModel

_HYDROGEN_KWH_PER_KG = 26.589 * HYDROGEN_LHV_V  # its lower heating value
FUEL_CELL, INDICATOR, ELECTROLYSER = -1, 0, 1  # the way in which wear moves the voltage
_NAMES = {FUEL_CELL: "a fuel cell", INDICATOR: "an indicator", ELECTROLYSER: "an electrolyser"}
_STACKS = FUEL_CELL, ELECTROLYSER
_Percent = Annotated[Positive, Field(lt=100)]


class Criterion(NamedTuple):
    """With none of the last three, it is a limit of the health value."""

    words: str  # life ends when this is so
    suits: tuple[int, ...] = _STACKS
    from_new: bool = False  # it is a percentage of the rated-point voltage when new
    cell_v: Callable[[float, StackModel], float] | None = None  # at the rated point, when it is met
    as_run: bool = False  # it is met by the trend of the bins' field of the same name


def _cells(model: StackModel) -> int:
    return model.nameplate.cells


# fmt: off
CRITERIA = {
    "voltage_loss_percent": Criterion("the voltage at the rated point has fallen by {:g} %", (FUEL_CELL,), True),
    "voltage_rise_percent": Criterion("the voltage at the rated point has risen by {:g} %", (ELECTROLYSER,), True),
    "voltage_v": Criterion("the voltage at the rated point reaches {:g} V",
                           cell_v=lambda volts, model: volts / _cells(model)),
    "power_kw": Criterion("the power at the rated point reaches {:g} kW",
                          cell_v=lambda kw, model: 1e3 * kw / model.nameplate.rated_a / _cells(model)),
    "efficiency_percent": Criterion("the efficiency at the rated point has fallen to {:g} %",
                                    cell_v=lambda percent, model: model.cell_v_at(percent / 100)),
    "energy_kwh_per_kg": Criterion("a kilogram of hydrogen takes {:g} kWh at the rated point", (ELECTROLYSER,),
                                   cell_v=lambda kwh, model: model.cell_v_at(_HYDROGEN_KWH_PER_KG / kwh)),
    "temperature_c": Criterion("the temperature, as the stack is run, has risen to {:g} °C", as_run=True),
    "current_a": Criterion("the current, as the stack is run, has risen to {:g} A", as_run=True),
    "health_above": Criterion("the health value has risen to {:g}", (*_STACKS, INDICATOR)),
    "health_below": Criterion("the health value has fallen to {:g}", (INDICATOR,)),
}
# fmt: on


class EndOfLife(Table):
    """The first that is met ends the life."""

    voltage_loss_percent: _Percent | None = None
    voltage_rise_percent: _Percent | None = None
    voltage_v: Positive | None = None
    power_kw: Positive | None = None
    efficiency_percent: Annotated[Positive, Field(lt=200)] | None = None  # steam may bring an SOEC's over 100
    energy_kwh_per_kg: Positive | None = None
    temperature_c: Number | None = None
    current_a: Positive | None = None
    health_above: Number | None = None
    health_below: Number | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from one_of(raw, "health_above", "health_below", required=False)
        if raw.keys().isdisjoint(CRITERIA):
            yield (), f"give at least one of {', '.join(CRITERIA)}"

    @property
    def given(self) -> dict[str, float]:
        return {key: value for key, value in self if value is not None}


def misfits(raw: Raw, kind: int) -> Iterator[Mistake]:
    """The keys of the table that say nothing of this kind of unit."""
    suited = [key for key, criterion in CRITERIA.items() if kind in criterion.suits]
    for key in raw.keys() & CRITERIA.keys() - set(suited):
        yield (key,), f"is no limit for {_NAMES[kind]}; give {', '.join(suited[:-1])} or {suited[-1]}"
