"""The unit that follows a number in its cell. A dashboard gives each value the prefix that suits it."""

import re
import unicodedata

from edge_agent.config.signals import UNITS, Conversion
from edge_agent.io.history.column import Column

_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_OTHERS = re.compile(r"%|[μumkM]?(Ω(/?cm2)?|W|Wh|Ah|bar|Pa|V/k?h)")  # that a health value may have
_MOST_REMEMBERED = 100


def _spelled(spellings: dict[str, float]) -> dict[str, Conversion]:
    return {name: Conversion(factor) for names, factor in spellings.items() for name in names.split()}


def _prefixed(names: str) -> dict[str, Conversion]:
    # No stack has megavolts, so MV is the mV of an export in capitals.
    prefixes = {"μ": 1e-6, "u": 1e-6, "m": 1e-3, "milli": 1e-3, "": 1.0, "k": 1e3}
    return {prefix + name: Conversion(factor) for prefix, factor in prefixes.items() for name in names.split()}


_VOLTS = _prefixed("v vdc volt volts")
_DEGREES = {
    spelling: UNITS["temperature"][unit]
    for unit, name in (("degC", "celsius"), ("degF", "fahrenheit"), ("K", "kelvin"))
    for spelling in (name, name[0], f"°{name[0]}", f"deg{name[0]}")
}
_FLOWS = _spelled(  # litres with no mark are taken as standard ones, which is what a flow controller means by them
    {
        "slpm slm nlpm lpm nl/min sl/min l/min ln/min": 1,
        "sccm ml/min nml/min mln/min": 1e-3,
        "nl/h l/h": 1 / 60,
        "nm3/h m3/h": 1000 / 60,
        "mol/s": UNITS["fuel_flow"]["mol/s"].factor,
    }
)
_HOURS = _spelled(
    {
        "ms": 1 / 3.6e6,
        "s sec secs second seconds": 1 / 3600,
        "min mins minute minutes": 1 / 60,
        "h hr hrs hour hours std": 1,
        "d day days": 24,
        "week weeks": 168,
        "kh k": 1000,
    }
)
# By kind of signal, each spelling in small letters, with its conversion to the kind's standard unit.
_SPELLINGS = {
    "current": _prefixed("a adc amp amps ampere amperes"),
    "voltage": _VOLTS,
    "cell_voltages": _VOLTS,
    "temperature": _DEGREES,
    "inlet_temperature": _DEGREES,
    "fuel_flow": _FLOWS,
    "air_flow": _FLOWS,
    "operating_hours": _HOURS,
}


class MixedUnits(Exception):
    """A column's cells carry several units, and nothing says which is wanted. The text names two."""


def is_unit(text: str) -> bool:
    return any(_small(text) in spellings for spellings in _SPELLINGS.values()) or bool(
        _OTHERS.fullmatch(_bare_name(text))
    )


def are_alike(units: set[str]) -> bool:
    """Whether each can be converted to the others."""
    return all(unit == min(units) or _between(unit, min(units)) for unit in units)


class Units:
    """Converts the cells of one column."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._known: dict[str, Conversion | None] = {}
        self._first = ""

    def conversion(self, unit: str) -> Conversion | None:
        """From `unit` to the one that is wanted; None if that is a unit of something else."""
        if unit in self._known:
            return self._known[unit]
        found = self._find(unit)
        if len(self._known) < _MOST_REMEMBERED:
            self._known[unit] = found
        return found

    def _find(self, unit: str) -> Conversion | None:
        _, kind, wanted = self._column
        if not wanted:  # values are taken as they stand, which is right only while they all have one unit
            self._first = self._first or (unit if is_unit(unit) else "")  # unlike the words in "307 No Data"
            if self._first and unit != self._first and _between(unit, self._first):
                raise MixedUnits(f"{self._first} and {unit}")
            return Conversion() if unit == self._first else None
        if kind in _SPELLINGS:
            return _within(_SPELLINGS[kind], unit, wanted)
        return _between(unit, wanted)


def _within(spellings: dict[str, Conversion], unit: str, wanted: str) -> Conversion | None:
    given, goal = spellings.get(_small(unit)), spellings.get(_small(wanted))
    if not (given and goal):
        return None
    return Conversion(given.factor / goal.factor, (given.shift - goal.shift) / goal.factor)


def _between(unit: str, wanted: str) -> Conversion | None:
    """For a health value, whose unit may be any: two that differ by a prefix, or two of one known kind."""
    unit, wanted = _bare_name(unit), _bare_name(wanted)
    for prefix, factor in _PREFIXES.items():
        for other, goal in _PREFIXES.items():
            if (
                unit.startswith(prefix)
                and wanted.startswith(other)
                and "" != unit[len(prefix) :] == wanted[len(other) :]
            ):
                return Conversion(factor / goal)
    return next(filter(None, (_within(spellings, unit, wanted) for spellings in _SPELLINGS.values())), None)


def _bare_name(unit: str) -> str:
    return re.sub("(?i:ohms?)", "Ω", re.sub(r"[\s·*.^]", "", unicodedata.normalize("NFKC", unit)))


def _small(unit: str) -> str:
    return _bare_name(unit).lower()
