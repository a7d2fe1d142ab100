"""Every kind of signal, as one row. Its units, its screening, its tag and its words follow from that."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from math import log
from typing import Annotated, NamedTuple

from pydantic import Field

from edge_agent.core.schema import Number, Positive

_LARGEST = 1e30  # controllers mark "no data" with the largest float32, 3.4e38
_ATMOSPHERE_BAR, _BAR_PER_PSI = 1.01325, 0.0689476


class Conversion(NamedTuple):
    """`value * factor + shift` is in the signal's standard unit."""

    factor: float = 1.0
    shift: float = 0.0


class Size(NamedTuple):
    """What a nameplate says of the values to expect."""

    rated_a: float = _LARGEST
    highest_v: float = _LARGEST
    hottest_c: float = _LARGEST


class Role(Enum):
    SENSOR = auto()  # a model that reads it cannot do without it, so it is watched for freezing
    REFINES = auto()  # while it is missing, its last value stands in
    COUNTS = auto()  # the controller's own account, which rightly stands still


class Influence(NamedTuple):
    """How a signal that no model's equations hold moves a cell's voltage. The filter learns how far it truly does."""

    scaled: Callable[[float], float]  # so that the voltage is linear in it
    volts: float  # for each unit of that, in a real stack and rounded up
    takes: object = Positive  # as its value under `rated`; without one, the first that is seen stands in


class Kind(NamedTuple):
    field: str  # of a `Sample`
    text: str
    role: Role
    units: Mapping[str, Conversion] = {}  # the standard one first; with none, a value is never converted
    plausible: Callable[[Size], tuple[float, float]] = lambda size: (-_LARGEST, _LARGEST)  # running or not
    metric: str = ""
    influence: Influence | None = None


def _units(**factors: float) -> dict[str, Conversion]:
    return {unit: Conversion(factor) for unit, factor in factors.items()}


_VOLTS = _units(V=1, mV=1e-3, kV=1e3)
_DEGREES = {"degC": Conversion(), "K": Conversion(1, -273.15), "degF": Conversion(5 / 9, -160 / 9)}
# Standard litres are at 0 degC and 101.325 kPa.
_FLOWS = _units(slpm=1, sccm=1e-3) | {"Nm3/h": Conversion(1000 / 60), "mol/s": Conversion(22.414 * 60)}
_PRESSURES = _units(bar=1, mbar=1e-3, Pa=1e-5, kPa=0.01, MPa=10, psi=_BAR_PER_PSI) | {
    "barg": Conversion(1, _ATMOSPHERE_BAR),
    "psig": Conversion(_BAR_PER_PSI, _ATMOSPHERE_BAR),
}

# fmt: off
KINDS = {
    "current": Kind("current_a", "Stack current", Role.SENSOR, _units(A=1, mA=1e-3, kA=1e3),
                    lambda size: (-0.1 * size.rated_a, 5 * size.rated_a), "current_amperes"),
    "voltage": Kind("voltage_v", "Stack voltage", Role.SENSOR, _VOLTS,
                    lambda size: (-size.highest_v / 15, size.highest_v), "voltage_volts"),
    "temperature": Kind("temperature_c", "Stack temperature", Role.SENSOR, _DEGREES,
                        lambda size: (-60, size.hottest_c), "temperature_celsius"),
    "inlet_temperature": Kind("inlet_temperature_c", "Inlet temperature", Role.REFINES, _DEGREES,
                              lambda size: (-60, size.hottest_c)),
    "fuel_flow": Kind("fuel_flow_slpm", "Fuel flow", Role.SENSOR, _FLOWS),
    "air_flow": Kind("air_flow_slpm", "Air flow", Role.SENSOR, _FLOWS),
    "operating_hours": Kind("operating_hours", "The controller's hour counter", Role.COUNTS,
                            _units(h=1, min=1 / 60, s=1 / 3600), lambda size: (0, 1e10)),
    "health": Kind("health", "The health indicator", Role.SENSOR),
    "running": Kind("running", "", Role.COUNTS),
    "power": Kind("power_kw", "Stack power", Role.REFINES, _units(kW=1, W=1e-3, MW=1e3)),
    "pressure": Kind("pressure_bar", "Pressure", Role.REFINES, _PRESSURES, lambda size: (-1, 1000),
                     influence=Influence(lambda bar: log(max(bar, 0.0) + 0.3), 0.05)),  # a gauge may read 0
    "humidity": Kind("humidity_percent", "Relative humidity", Role.REFINES, {"%": Conversion()}, lambda size: (0, 150),
                     influence=Influence(lambda percent: percent / 100, 0.06, Annotated[Number, Field(ge=0, le=100)])),
    "starts": Kind("starts", "The controller's count of starts", Role.REFINES, {}, lambda size: (0, 1e10)),
}
# fmt: on


def units_of(kind: str) -> Mapping[str, Conversion]:
    return KINDS[kind].units if kind in KINDS else _VOLTS if kind == "cell_voltages" else {}
