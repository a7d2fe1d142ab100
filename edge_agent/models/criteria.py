"""Every kind of limit, as one row. Its key in `end_of_life`, its place on the scale of wear and its words follow."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from pydantic import Field

from edge_agent.core.schema import Number, Positive
from edge_agent.models.base import HYDROGEN_LHV_V, StackModel

_HYDROGEN_KWH_PER_KG = 26.589 * HYDROGEN_LHV_V  # its lower heating value
FUEL_CELL, INDICATOR, ELECTROLYSER = -1, 0, 1  # the way in which wear moves the voltage
_STACKS = FUEL_CELL, ELECTROLYSER
_Percent = Annotated[Positive, Field(lt=100)]


class Criterion(NamedTuple):
    """With none of the last three, it is a limit of the health value."""

    words: str  # life ends when this is so
    suits: tuple[int, ...] = _STACKS
    takes: object = Positive
    from_new: bool = False  # it is a percentage of the rated-point voltage when new
    cell_v: Callable[[float, StackModel], float] | None = None  # at the rated point, when it is met
    as_run: bool = False  # it is met by the trend of the bins' field of the same name


def _cells(model: StackModel) -> int:
    return model.nameplate.cells


# fmt: off
CRITERIA = {
    "voltage_loss_percent": Criterion("the voltage at the rated point has fallen by {:g} %", (FUEL_CELL,),
                                      _Percent, from_new=True),
    "voltage_rise_percent": Criterion("the voltage at the rated point has risen by {:g} %", (ELECTROLYSER,),
                                      _Percent, from_new=True),
    "voltage_v": Criterion("the voltage at the rated point reaches {:g} V",
                           cell_v=lambda volts, model: volts / _cells(model)),
    "power_kw": Criterion("the power at the rated point reaches {:g} kW",
                          cell_v=lambda kw, model: 1e3 * kw / model.nameplate.rated_a / _cells(model)),
    "efficiency_percent": Criterion("the efficiency at the rated point has fallen to {:g} %",
                                    takes=Annotated[Positive, Field(lt=200)],  # steam may bring an SOEC's over 100
                                    cell_v=lambda percent, model: model.cell_v_at(percent / 100)),
    "energy_kwh_per_kg": Criterion("a kilogram of hydrogen takes {:g} kWh at the rated point", (ELECTROLYSER,),
                                   cell_v=lambda kwh, model: model.cell_v_at(_HYDROGEN_KWH_PER_KG / kwh)),
    "temperature_c": Criterion("the temperature, as the stack is run, has risen to {:g} °C", takes=Number, as_run=True),
    "current_a": Criterion("the current, as the stack is run, has risen to {:g} A", as_run=True),
    "health_above": Criterion("the health value has risen to {:g}", (*_STACKS, INDICATOR), Number),
    "health_below": Criterion("the health value has fallen to {:g}", (INDICATOR,), Number),
}
# fmt: on
