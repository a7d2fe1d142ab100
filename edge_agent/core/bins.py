"""The bin, in which the two halves of the pipeline meet. Measuring makes bins, and forecasting sees nothing else."""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

IDLING_BELOW, HIGH_LOAD_ABOVE = 0.15, 0.85  # shares of the rated current
LOAD_CHANGE = 0.1  # of the rated current


@dataclass(frozen=True, slots=True, kw_only=True)
class Bin:
    """Some operating hours of one stack: its wear, and how it was run. What is not known is None.

    Wear rises as the stack ages. It is the voltage that a fuel cell has lost at the rated point, or that an
    electrolyser's cell has gained. For an indicator it is the health value, negated if that falls.
    """

    operating_hours: float  # of the bin's last sample; remaining life counts from here
    utc_s: float | None  # of the same sample
    centre_h: float  # the mean hours of the bin's samples
    wear: float  # their mean wear
    health: float
    reference_voltage_v: float | None = None
    wear_sd: float | None = None  # the filter's doubt about the wear
    rated_voltage_sd: float | None = None  # and about a cell's voltage at the rated point
    elapsed_h: float | None = None  # since the last bin, stops included, on a clock that never steps

    # The conditions. An indicator has starts and what it is given, and a bin from store format 1 has none.
    current_a: float | None = None
    current_sd_a: float | None = None
    voltage_v: float | None = None
    temperature_c: float | None = None
    idling_h: float | None = None
    high_load_h: float | None = None
    starts: int | None = None
    load_changes: int | None = None

    def measurements(self) -> dict[str, Any]:
        """The bin's own fields by name, without those of a forecast that was made on it."""
        return dict(zip(_FIELDS, _values_of(self), strict=True))


_FIELDS = tuple(field.name for field in fields(Bin))
_values_of = attrgetter(*_FIELDS)
CONDITIONS = _FIELDS[_FIELDS.index("current_a") :]
