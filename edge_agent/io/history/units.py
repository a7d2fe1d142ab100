"""The unit that follows a number in its cell. A dashboard gives each value the prefix that suits it."""

import re
import unicodedata
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from edge_agent.core.signals import Conversion, units_of

_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_OTHERS = re.compile(r"%|[μumkM]?(Ω(/?cm2)?|W|Wh|Ah|bar|Pa|V/k?h)")  # that a health value may have


class Column(NamedTuple):
    """One that is wanted of a file."""

    name: str
    kind: str = ""  # a key of `Signals`, which tells what units its cells may carry
    unit: str = ""  # that values are wanted in


def _spelled(spellings: dict[str, float]) -> dict[str, Conversion]:
    return {name: Conversion(factor) for names, factor in spellings.items() for name in names.split()}


def _prefixed(names: str) -> dict[str, Conversion]:
    # No stack has megavolts, so MV is the mV of an export in capitals.
    prefixes = {"μ": 1e-6, "u": 1e-6, "m": 1e-3, "milli": 1e-3, "": 1.0, "k": 1e3}
    return {prefix + name: Conversion(factor) for prefix, factor in prefixes.items() for name in names.split()}


_VOLTS = _prefixed("v vdc volt volts")
_DEGREES = {
    spelling: units_of("temperature")[unit]
    for unit, name in (("degC", "celsius"), ("degF", "fahrenheit"), ("K", "kelvin"))
    for spelling in (name, name[0], f"°{name[0]}", f"deg{name[0]}")
}
_FLOWS = _spelled(  # litres with no mark are taken as standard ones, which is what a flow controller means by them
    {
        "slpm slm nlpm lpm nl/min sl/min l/min ln/min": 1,
        "sccm ml/min nml/min mln/min": 1e-3,
        "nl/h l/h": 1 / 60,
        "nm3/h m3/h": 1000 / 60,
        "mol/s": units_of("fuel_flow")["mol/s"].factor,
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
    "power": _spelled({"w watt watts": 1e-3, "kw": 1, "mw": 1e3}),  # no stack gives milliwatts
    "pressure": {unit.lower(): each for unit, each in units_of("pressure").items()} | _spelled({"bara": 1}),
    "humidity": _spelled({"% %rh rh": 1}),
}


def is_unit(text: str) -> bool:
    name = _bare_name(text)
    return any(name.lower() in spellings for spellings in _SPELLINGS.values()) or bool(_OTHERS.fullmatch(name))


def are_alike(units: set[str]) -> bool:
    """Whether each can be converted to the others."""
    return all(unit == min(units) or conversion(unit, "", min(units)) for unit in units)


@lru_cache(maxsize=1024)
def conversion(unit: str, kind: str, wanted: str) -> Conversion | None:
    """From `unit` to the one that is wanted; None if that is a unit of something else."""
    return _within(_SPELLINGS[kind], unit, wanted) if kind in _SPELLINGS else _between(unit, wanted)


def _within(spellings: dict[str, Conversion], unit: str, wanted: str) -> Conversion | None:
    given, goal = spellings.get(_bare_name(unit).lower()), spellings.get(_bare_name(wanted).lower())
    if not (given and goal):
        return None
    return Conversion(given.factor / goal.factor, (given.shift - goal.shift) / goal.factor)


def _between(unit: str, wanted: str) -> Conversion | None:
    """For a health value, whose unit may be any: two that differ by a prefix, or two of one known kind."""
    unit, wanted = _bare_name(unit), _bare_name(wanted)
    for (prefix, factor), (other, goal) in product(_PREFIXES.items(), repeat=2):
        if unit.startswith(prefix) and wanted.startswith(other) and "" != unit[len(prefix) :] == wanted[len(other) :]:
            return Conversion(factor / goal)
    return next(filter(None, (_within(spellings, unit, wanted) for spellings in _SPELLINGS.values())), None)


def _bare_name(unit: str) -> str:
    return re.sub("(?i:ohms?)", "Ω", re.sub(r"[\s·*.^]", "", unicodedata.normalize("NFKC", unit)))
