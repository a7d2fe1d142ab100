"""Read back the bins that `edge-agent export` wrote, at this site or another."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from math import isfinite, isnan, nan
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
_OPTIONAL = ("centre_h", "wear", "reference_voltage_v", "wear_sd", *CONDITIONS)
_NOTE = re.compile(r"\s*(?P<kind>\w+) (?:at|from) (?P<at_h>\S+)(?: to (?P<until_h>\S+))? h\s*")
_IDENTITY = {"cells": "cells", "rated_current_a": "rated.current_a", "rated_temperature_c": "rated.temperature_c"}


class ExportedLife(NamedTuple):
    stack: str
    life: str
    identity: dict[str, Any]  # as in a checkpoint; empty in the exports of early releases
    notes: list[Note]
    bins: Iterator[Bin]  # their wear is NaN if the export has none


class _Row(NamedTuple):
    place: str  # its file and line
    cells: Mapping[str, str]

    def number(self, column: str) -> float | None:
        if not (text := self.cells.get(column)):
            return None
        with suppress(ValueError):
            if isfinite(number := float(text.replace(",", "."))):
                return number
        raise self.altered(f"{column} is {text[:40]!r}, which is no number")

    def altered(self, sign: str) -> Refusal:
        return Refusal(f"{self.place}: {sign}; use the file as `export` wrote it")


def is_export(path: Path) -> bool:
    try:
        return bool(_tables(path))
    except Refusal:  # it may be history that needs the keys of [history]; if not, reading that will tell the fault
        return False


def exported_lives(path: Path, tally: Tally) -> Iterator[ExportedLife]:
    """Each must be read before the next is asked for."""
    for table in _tables(path):
        lives = groupby(_rows(table, tally), lambda row: (row.cells["stack"], row.cells.get("life")))
        for (stack, life), rows in lives:
            first = next(rows)
            nameplate = {key: first.number(column) for column, key in _IDENTITY.items()}
            identity = {"model": model, **nameplate} if (model := first.cells.get("model")) else {}
            notes = [_note(first.place, text) for text in first.cells.get("notes", "").split(";") if text.strip()]
            yield ExportedLife(stack.removeprefix("'"), life or "1", identity, notes, _bins(first, rows))


def _tables(path: Path) -> list[Layout]:
    layouts = layouts_of(path, _ALWAYS_THERE, HistorySettings(), Tally())
    return [layout for layout in layouts if len(layout.groups[0].columns) == len(_ALWAYS_THERE)]


def _rows(table: Layout, tally: Tally) -> Iterator[_Row]:
    """A copy that was cut in its last row may since have been saved again, in any form."""
    names, stack = [plain(name) for name in table.names], table.groups[0].places[1]
    rows = (
        _Row(f"{table.sheet.label}:{line}", dict(zip(names, map(str.strip, cells), strict=False)))
        for line, cells in table.body(tally)
        if cells[stack].strip()
    )
    before = last = next(rows, None)
    for row in rows:
        assert last
        yield last
        before, last = last, row
    if before and last and any(before.cells.get(name) and not last.cells[name] for name in _ALWAYS_FILLED):
        tally.note(f"{last.place}: the file seems to end within this row, so it was left out")
    elif last:
        yield last


def _note(place: str, text: str) -> Note:
    with suppress(ValidationError):
        if found := _NOTE.fullmatch(text):
            hours = {key: _Row(place, found.groupdict()).number(key) for key in ("at_h", "until_h")}
            return Note.model_validate({"kind": found["kind"], **hours})
    raise Refusal(f"{place}: notes has {text[:40]!r}; write a note as 'sensor at 1200 h' or 'upset from 50 to 90 h'")


def _bins(first: _Row, others: Iterator[_Row]) -> Iterator[Bin]:
    yield (last := _bin(first))
    for row in others:
        if (closed := _bin(row)).centre_h <= last.centre_h:
            raise row.altered("operating_hours do not rise within this life")
        if isnan(closed.wear) != isnan(last.wear):
            raise row.altered("wear is empty in some rows of this life")
        yield (last := closed)


def _bin(row: _Row) -> Bin:
    hours, health = row.number("operating_hours"), row.number("health")
    if hours is None or health is None:
        raise Refusal(f"{row.place}: operating_hours or health is empty; export it again")
    known: dict[str, Any] = {"operating_hours": hours, "health": health, "centre_h": hours, "wear": nan}
    known |= {key: number for key in _OPTIONAL if (number := row.number(key)) is not None}
    try:
        utc_s = datetime.fromisoformat(row.cells.get("time", "")).timestamp()
    except (ValueError, OSError):
        utc_s = None  # there is none, or a spreadsheet has rewritten it. Only the seasons need it
    return Bin(utc_s=utc_s, **known)
