"""Forecasts as CSV, a row per bin."""

import csv
from collections.abc import Callable, Mapping
from typing import Any, TextIO

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.root import Config
from edge_agent.core.bins import CONDITIONS
from edge_agent.core.status import Forecast
from edge_agent.io.files import spreadsheet_text
from edge_agent.io.outputs.tags import FORECAST_TAGS, Tag, iso_time, rul_tags

# Columns are only ever added at the end, for readers that count them. So any that is not named here follows the plans.
_FIRST = """stack operating_hours health reference_voltage_v rul_mean_h rul_p05_h rul_p50_h rul_p95_h state time
    probability_within_horizon state_of_health_percent loss_percent_per_1000h loss_uv_per_h_per_cell replacement_date
    rate_changed warning alarm {levels} {life} upset step_seen unlike_experience prior_share current_a current_sd_a
    voltage_v temperature_c idling_h high_load_h starts load_changes centre_h wear wear_sd {nameplate}"""
_OF_THE_LIFE = {
    key.replace(".", "_"): key for key in ("model", "cells", "rated.current_a", "rated.temperature_c", "notes")
}
_MEASURED = ("operating_hours", "health", "reference_voltage_v", *CONDITIONS, "centre_h", "wear", "wear_sd")
_AS_TEXT: dict[str, Callable[[Any], str]] = {
    "DateTime": lambda utc_s: iso_time(round(utc_s))[:10],
    "String": spreadsheet_text,
}


class ForecastTable:
    def __init__(self, file: TextIO, config: Config, *, stored: bool = False) -> None:
        """A table of `stored` bins also tells the life of each, with its nameplate and its notes."""
        levels = {level for stack in config.stacks.values() for level in stack.forecast.quantiles}
        more_levels = _quantiles(*levels.difference(STANDARD_LEVELS))
        plans = dict.fromkeys(plan for stack in config.stacks.values() for plan in stack.plans)
        measured = (Tag("", key, "Double") for key in _MEASURED)
        tags = (*rul_tags(*STANDARD_LEVELS), *more_levels, *FORECAST_TAGS, *measured)
        cells = {
            tag.key.replace("rul_", f"rul_{plan}_"): _cell(tag, plan)
            for plan in plans
            for tag in _quantiles(*STANDARD_LEVELS)
        } | {column_name(tag): _cell(tag) for tag in tags if column_name(tag)}
        life, nameplate = ("life", " ".join(_OF_THE_LIFE)) if stored else ("", "")
        first = _FIRST.format(levels=" ".join(tag.key for tag in more_levels), life=life, nameplate=nameplate)
        self._columns = {column: cells.get(column) for column in (*first.split(), *cells)}
        self._writer, self.rows = csv.writer(file, lineterminator="\n"), 0
        self._writer.writerow(self._columns)

    def write(
        self, stack: str, forecast: Forecast, life: int | None = None, facts: Mapping[str, object] | None = None
    ) -> None:
        others = {column: facts.get(key) for column, key in _OF_THE_LIFE.items()} if facts else {}
        time = None if forecast.utc_s is None else iso_time(round(forecast.utc_s))
        others.update(stack=spreadsheet_text(stack), state=forecast.state.name.lower(), time=time, life=life)
        self._writer.writerow([cell(forecast) if cell else others.get(name) for name, cell in self._columns.items()])
        self.rows += 1


def column_name(tag: Tag) -> str:
    return tag.key if tag.column is None else tag.column


def _quantiles(*levels: float) -> list[Tag]:
    return [tag for tag in rul_tags(*levels) if tag.labels]


def _cell(tag: Tag, plan: str | None = None) -> Callable[[Forecast], str]:
    as_text = _AS_TEXT.get(tag.data_type, "{:.10g}".format)

    def cell(forecast: Forecast) -> str:
        value = tag.value(forecast if plan is None else forecast.plans.get(plan))
        return "" if value is None else as_text(value)

    return cell
