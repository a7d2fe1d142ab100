"""Read back the bins that `edge-agent export` wrote, at this site or another."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from math import isfinite, isnan
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from edge_agent.config.history import HistorySettings
from edge_agent.config.knowledge import Note
from edge_agent.core.bins import CONDITIONS, Bin
from edge_agent.core.errors import Refusal
from edge_agent.io.history.header import layouts_of
from edge_agent.io.history.layout import Layout
from edge_agent.io.history.names import plain
from edge_agent.io.history.tally import Tally

_ALWAYS_THERE = ("operating_hours", "stack", "health", "reference_voltage_v", "rul_p50_h")
_ALWAYS_FILLED = ("state", "life", "wear", "model")  # where an export has them; each stands after the values it guards
_NOTE = re.compile(r"\s*(?P<kind>\w+) (?:at|from) (?P<at_h>\S+)(?: to (?P<until_h>\S+))? h\s*")
_IDENTITY = {"cells": "cells", "rated_current_a": "rated.current_a", "rated_temperature_c": "rated.temperature_c"}


class ExportedLife(NamedTuple):
    stack: str
    life: str
    identity: dict[str, Any]  # as in a checkpoint; empty in the exports of early releases
    notes: list[Note]
    bins: Iterator[Bin]  # their wear is NaN if the export has none


def is_export(path: Path) -> bool:
    try:
        return bool(_tables(path))
    except Refusal:  # it may be history that needs the keys of [history]; if not, reading that will tell the fault
        return False


def exported_lives(path: Path, tally: Tally) -> Iterator[ExportedLife]:
    """Each must be read before the next is asked for."""
    for table in _tables(path):
        for (stack, life), own in groupby(_rows(table, tally), lambda each: (each[1]["stack"], each[1].get("life"))):
            yield _life(stack, life or "1", own)


def _tables(path: Path) -> list[Layout]:
    layouts = layouts_of(path, _ALWAYS_THERE, HistorySettings(), Tally())
    return [layout for layout in layouts if len(layout.groups[0].columns) == len(_ALWAYS_THERE)]


def _rows(table: Layout, tally: Tally) -> Iterator[tuple[str, Mapping[str, str]]]:
    """Each with its place. A copy that was cut in its last row may since have been saved again, in any form."""
    names, stack = [plain(name) for name in table.names], table.groups[0].places[1]
    rows = (
        (f"{table.sheet.label}:{line}", dict(zip(names, map(str.strip, cells), strict=False)))
        for line, cells in table.body(tally)
        if cells[stack].strip()
    )
    before = last = next(rows, None)
    for row in rows:
        assert last
        yield last
        before, last = last, row
    if before and last and any(before[1].get(name) and not last[1][name] for name in _ALWAYS_FILLED):
        tally.note(f"{last[0]}: the file seems to end within this row, so it was left out")
    elif last:
        yield last


def _life(stack: str, life: str, rows: Iterator[tuple[str, Mapping[str, str]]]) -> ExportedLife:
    place, first = next(rows)
    nameplate = {key: _number(place, first, column) for column, key in _IDENTITY.items()}
    identity = {"model": first["model"], **nameplate} if first.get("model") else {}
    notes = [_note(place, text) for text in (first.get("notes") or "").split(";") if text.strip()]
    return ExportedLife(stack.removeprefix("'"), life, identity, notes, _bins((place, first), rows))


def _note(place: str, text: str) -> Note:
    with suppress(ValidationError):
        if found := _NOTE.fullmatch(text):
            hours = {key: _number(place, found.groupdict(), key) for key in ("at_h", "until_h")}
            return Note.model_validate({"kind": found["kind"], **hours})
    raise Refusal(f"{place}: notes has {text[:40]!r}; write a note as 'sensor at 1200 h' or 'upset from 50 to 90 h'")


def _bins(first: tuple[str, Mapping[str, str]], others: Iterator[tuple[str, Mapping[str, str]]]) -> Iterator[Bin]:
    yield (last := _bin(*first))
    for place, row in others:
        if (closed := _bin(place, row)).centre_h <= last.centre_h:
            raise Refusal(f"{place}: operating_hours do not rise within this life; use the file as `export` wrote it")
        if isnan(closed.wear) != isnan(last.wear):
            raise Refusal(f"{place}: wear is empty in some rows of this life; use the file as `export` wrote it")
        yield (last := closed)


def _bin(place: str, row: Mapping[str, str]) -> Bin:
    hours, health = _number(place, row, "operating_hours"), _number(place, row, "health")
    if hours is None or health is None:
        raise Refusal(f"{place}: operating_hours or health is empty; export it again")
    centre_h, wear = _number(place, row, "centre_h"), _number(place, row, "wear")
    try:
        utc_s = datetime.fromisoformat(row["time"]).timestamp() if row.get("time") else None
    except (ValueError, OSError):
        utc_s = None  # a spreadsheet has rewritten it. Only the seasons need it
    optional: dict[str, Any] = {
        key: _number(place, row, key) for key in ("reference_voltage_v", "wear_sd", *CONDITIONS)
    }
    return Bin(
        operating_hours=hours,
        utc_s=utc_s,
        centre_h=hours if centre_h is None else centre_h,
        wear=float("nan") if wear is None else wear,
        health=health,
        **optional,
    )


def _number(place: str, row: Mapping[str, str], column: str) -> float | None:
    if not (text := (row.get(column) or "").strip()):
        return None
    try:
        if isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise Refusal(f"{place}: {column} is {text[:40]!r}, which is no number; use the file as `export` wrote it")
