"""Read back the bins that `edge-agent export` wrote, at this site or another."""

import codecs
import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from io import StringIO
from itertools import groupby, islice
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from edge_agent.config.knowledge import Note
from edge_agent.core.bins import CONDITIONS, Bin
from edge_agent.core.errors import Refusal

_ALWAYS_THERE = {"stack", "operating_hours", "health", "reference_voltage_v", "rul_p50_h"}
_HEAD_BYTES = 16_000
_NOTE = re.compile(r"\s*(?P<kind>\w+) (?:at|from) (?P<at_h>\S+)(?: to (?P<until_h>\S+))? h\s*")
_IDENTITY = {"cells": "cells", "rated_current_a": "rated.current_a", "rated_temperature_c": "rated.temperature_c"}


class ExportedLife(NamedTuple):
    stack: str
    life: str
    identity: dict[str, Any]  # as in a checkpoint; empty in the exports of early releases
    notes: list[Note]
    bins: Iterator[Bin]  # their wear is NaN if the export has none


class _Header(NamedTuple):
    """As a spreadsheet may have saved it."""

    encoding: str
    delimiter: str
    line: int
    columns: list[str]


def is_export(path: Path) -> bool:
    return _header(path) is not None


def exported_lives(path: Path) -> Iterator[ExportedLife]:
    """Each must be read before the next is asked for."""
    header = _header(path)
    assert header
    with path.open(encoding=header.encoding, errors="replace", newline="") as file:
        reader = csv.DictReader(
            islice(file, header.line, None), header.columns, delimiter=header.delimiter, skipinitialspace=True
        )
        rows = ((f"{path}:{header.line + reader.line_num}", row) for row in reader if (row["stack"] or "").strip())
        try:
            for (stack, life), own in groupby(rows, lambda each: (each[1]["stack"], each[1].get("life") or "1")):
                yield _life(stack, life, own)
        except csv.Error as error:
            raise Refusal(f"{path}:{header.line + reader.line_num}: {error}; export it again") from None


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


def _header(path: Path) -> _Header | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    for number, line in enumerate(StringIO(head.decode(encoding, errors="replace"), newline=""), 1):
        for delimiter in ",;\t":
            columns = [name.strip().strip('"').lower() for name in line.split(delimiter)]
            if _ALWAYS_THERE.issubset(columns):
                return _Header(encoding, delimiter, number, columns)
    return None
