"""Forecasts as CSV, a row per bin."""

import csv
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import TextIO

from edge_agent.config.forecast import STANDARD_LEVELS, quantile_name
from edge_agent.config.root import Config
from edge_agent.core.bins import CONDITIONS
from edge_agent.core.status import Forecast
from edge_agent.io.files import spreadsheet_text

_EPOCH = datetime.fromtimestamp(0, UTC)
_RATES = ("state_of_health_percent", "loss_percent_per_1000h", "loss_uv_per_h_per_cell")
_FLAGS = ("rate_changed", "warning", "alarm")
_LATER_FLAGS = ("upset", "step_seen", "unlike_experience")
_OF_THE_LIFE = ("model", "cells", "rated.current_a", "rated.temperature_c", "notes")
_MEASURED = (*CONDITIONS, "centre_h", "wear", "wear_sd")


class ForecastTable:
    def __init__(self, file: TextIO, config: Config, *, stored: bool = False) -> None:
        """A table of `stored` bins also tells the life of each, with its nameplate and its notes."""
        self._of_the_life = _OF_THE_LIFE if stored else ()
        levels = {level for stack in config.stacks.values() for level in stack.forecast.quantiles}
        self._more_levels = sorted(levels.difference(STANDARD_LEVELS))
        self._writer, self.rows = csv.writer(file, lineterminator="\n"), 0
        standard, more = (
            [f"rul_{quantile_name(level).lower()}_h" for level in some] for some in (STANDARD_LEVELS, self._more_levels)
        )
        first = ["stack", "operating_hours", "health", "reference_voltage_v", "rul_mean_h", *standard, "state"]
        later = ["time", "probability_within_horizon", *_RATES, "replacement_date", *_FLAGS, *more, *["life"] * stored]
        self._plans = list(dict.fromkeys(plan for stack in config.stacks.values() for plan in stack.plans))
        planned = [column.replace("rul_", f"rul_{plan}_") for plan in self._plans for column in standard]
        of_the_life = [key.replace(".", "_") for key in self._of_the_life]
        # Columns are only ever added at the end, for readers that count them.
        self._writer.writerow([*first, *later, *_LATER_FLAGS, "prior_share", *_MEASURED, *of_the_life, *planned])

    def write(
        self, stack: str, forecast: Forecast, life: int | None = None, facts: Mapping[str, object] | None = None
    ) -> None:
        rul = forecast.rul
        quantiles = rul.quantiles_h if rul else {}
        plans = [forecast.plans.get(name) for name in self._plans]
        self.rows += 1
        self._writer.writerow(
            [
                spreadsheet_text(stack),
                *map(_number, (forecast.operating_hours, forecast.health, forecast.reference_voltage_v)),
                _number(rul.mean_h if rul else None),
                *(_number(quantiles.get(level)) for level in STANDARD_LEVELS),
                forecast.state.name.lower(),
                _iso(forecast.utc_s),
                _number(rul.probability_within_horizon if rul else None),
                *(_number(getattr(forecast, name)) for name in _RATES),
                _iso(forecast.replacement_utc_s)[:10],
                *(int(getattr(forecast, name)) for name in _FLAGS),
                *(_number(quantiles.get(level)) for level in self._more_levels),
                *([] if life is None else [life]),
                *(int(getattr(forecast, name)) for name in _LATER_FLAGS),
                *(_number(getattr(forecast, name)) for name in ("prior_share", *_MEASURED)),
                *((facts or {}).get(key, "") for key in self._of_the_life),
                *(_number(plan.rul.quantiles_h[level]) if plan else "" for plan in plans for level in STANDARD_LEVELS),
            ]
        )


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.10g}"


def _iso(utc_s: float | None) -> str:
    # Not fromtimestamp, which on Windows refuses times before 1970.
    return "" if utc_s is None else f"{_EPOCH + timedelta(seconds=round(utc_s)):%Y-%m-%dT%H:%M:%SZ}"
