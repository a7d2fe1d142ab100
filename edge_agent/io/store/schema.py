"""The store's tables, and how values become rows. A change needs a new version, and a step in `UPGRADES`."""

import json
import sqlite3
import struct
import zlib
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from typing import Any, TypeAlias

from edge_agent.config.knowledge import Note
from edge_agent.core.status import Event, Forecast, PlanForecast, Rul, State

Row: TypeAlias = tuple[Any, ...]

VERSION = 2
APPLICATION_ID = int.from_bytes(b"FCEA")

# A life is one stack's time in its place, from 1 up. Its checkpoint is JSON, with the keys that checkpoint.py lists.
# SQLite checks its own structure, but not what it holds, so each row has a checksum.
_FORMAT_1 = f"""
CREATE TABLE lives (
    stack TEXT NOT NULL,
    life INTEGER NOT NULL,
    checkpoint TEXT NOT NULL,
    crc32 INTEGER NOT NULL,
    PRIMARY KEY (stack, life)
);
CREATE TABLE bins (
    stack TEXT NOT NULL,
    life INTEGER NOT NULL,
    centre_h REAL NOT NULL,
    wear REAL NOT NULL,
    health REAL NOT NULL,
    operating_hours REAL NOT NULL,
    utc_s REAL,
    reference_voltage_v REAL,
    trend_health REAL,
    limit_health REAL,
    state_of_health_percent REAL,
    loss_percent_per_1000h REAL,
    loss_uv_per_h_per_cell REAL,
    replacement_utc_s REAL,
    rate_changed INTEGER NOT NULL,
    warning INTEGER NOT NULL,
    alarm INTEGER NOT NULL,
    state INTEGER NOT NULL,
    rul_mean_h REAL,
    rul_probability REAL,
    rul_quantiles_h TEXT,
    crc32 INTEGER NOT NULL,
    PRIMARY KEY (stack, life, centre_h)
) WITHOUT ROWID;
CREATE INDEX bins_by_date ON bins (stack, life, utc_s);
PRAGMA application_id = {APPLICATION_ID};
"""

# What format 2 adds. In a bin that format 1 wrote, these columns are NULL, and its checksum holds as it is.
_NEW_COLUMNS = {
    "wear_sd": "REAL",
    "rated_voltage_sd": "REAL",
    "elapsed_h": "REAL",
    "current_a": "REAL",
    "current_sd_a": "REAL",
    "voltage_v": "REAL",
    "temperature_c": "REAL",
    "idling_h": "REAL",
    "high_load_h": "REAL",
    "starts": "INTEGER",
    "load_changes": "INTEGER",
    "upset": "INTEGER",
    "step_seen": "INTEGER",
    "unlike_experience": "INTEGER",
    "prior_share": "REAL",
    "plans": "TEXT",
}
_NEW_TABLES = """
CREATE {kind} TABLE events (
    id INTEGER PRIMARY KEY,
    stack TEXT NOT NULL,
    life INTEGER NOT NULL,
    utc_s REAL,
    operating_hours REAL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL,
    abnormal INTEGER NOT NULL,
    crc32 INTEGER NOT NULL
);
CREATE INDEX events_by_stack ON events (stack, id);
CREATE {kind} TABLE notes (
    stack TEXT NOT NULL,
    life INTEGER NOT NULL,
    kind TEXT NOT NULL,
    at_h REAL NOT NULL,
    until_h REAL,
    text TEXT NOT NULL,
    crc32 INTEGER NOT NULL
);
CREATE {kind} TABLE memos (key TEXT NOT NULL PRIMARY KEY, value TEXT NOT NULL, crc32 INTEGER NOT NULL);
CREATE {kind} TABLE snapshots (stack TEXT NOT NULL PRIMARY KEY, snapshot BLOB NOT NULL);
"""

# UPGRADES[n] turns format n into format n + 1. An empty file is format 0.
UPGRADES = [
    _FORMAT_1,
    "".join(f"ALTER TABLE bins ADD COLUMN {name} {kind};" for name, kind in _NEW_COLUMNS.items())
    + _NEW_TABLES.format(kind=""),
]
# Lets a connection read format 1 as if it had been upgraded, so that an old backup opens without being changed.
FORMAT_1_AS_PRESENT = f"""
PRAGMA temp_store = MEMORY;
CREATE TEMP VIEW bins AS SELECT *, {", ".join(f"NULL AS {name}" for name in _NEW_COLUMNS)} FROM main.bins;
{_NEW_TABLES.format(kind="TEMP")}
PRAGMA query_only = ON;
"""

_OLD_NUMBERS = (
    "centre_h",
    "wear",
    "health",
    "operating_hours",
    "utc_s",
    "reference_voltage_v",
    "trend_health",
    "limit_health",
    "state_of_health_percent",
    "loss_percent_per_1000h",
    "loss_uv_per_h_per_cell",
    "replacement_utc_s",
    "rate_changed",
    "warning",
    "alarm",
    "state",
)
_NEW_NUMBERS = tuple(name for name, kind in _NEW_COLUMNS.items() if kind != "TEXT")
_FLAGS = ("rate_changed", "warning", "alarm", "upset", "step_seen", "unlike_experience")
_old_numbers_of, _new_numbers_of = attrgetter(*_OLD_NUMBERS), attrgetter(*_NEW_NUMBERS)
_OLD_COLUMNS = ("stack", "life", *_OLD_NUMBERS, "rul_mean_h", "rul_probability", "rul_quantiles_h")
_OLD = len(_OLD_COLUMNS)

BIN_COLUMNS = (*_OLD_COLUMNS, *_NEW_COLUMNS, "crc32")
EVENT_COLUMNS = ("stack", "life", "utc_s", "operating_hours", "kind", "text", "abnormal", "crc32")
NOTE_COLUMNS = ("stack", "life", "kind", "at_h", "until_h", "text", "crc32")


@dataclass
class Update:
    """What has happened in one life since it was last saved. An empty checkpoint starts the life."""

    stack: str
    life: int
    checkpoint: dict[str, Any]
    bins: list[Forecast] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    snapshot: bytes | None = None  # None leaves the stored one


def bin_row(stack: str, life: int, forecast: Forecast) -> Row:
    rul = forecast.rul
    old = _as_stored(*_old_numbers_of(forecast), rul and rul.mean_h, rul and rul.probability_within_horizon)
    plans = {name: [*_plain(plan.rul), plan.extrapolated] for name, plan in forecast.plans.items()}
    new = *_as_stored(*_new_numbers_of(forecast)), json.dumps(plans) if plans else None
    row = stack, life, *old, json.dumps(list(rul.quantiles_h.items())) if rul else None, *new
    return *row, _bin_checksum(row)


def forecast_from(row: Row) -> Forecast:
    check_bin(row)
    *old, mean_h, probability, quantiles = row[2:_OLD]
    *new, plans, _ = row[_OLD:]
    named = dict(zip((*_OLD_NUMBERS, *_NEW_NUMBERS), (*old, *new), strict=True))
    named |= {flag: bool(named[flag]) for flag in _FLAGS}
    named["state"] = State(named["state"])
    named["rul"] = _rul(mean_h, json.loads(quantiles), probability) if quantiles else None
    if plans:
        named["plans"] = {name: PlanForecast(_rul(*plan[:3]), plan[3]) for name, plan in json.loads(plans).items()}
    return Forecast(**named)


def check_bin(row: Row) -> None:
    try:
        sound = _bin_checksum(row[:-1]) == row[-1]
    except (struct.error, TypeError):
        sound = False
    if not sound:
        raise sqlite3.DatabaseError("a bin fails its checksum")


def moved_bin(row: Row, stack: str, life: int) -> Row:
    check_bin(row)
    moved = stack, life, *row[2:-1]
    return *moved, _bin_checksum(moved)


def event_row(stack: str, life: int, event: Event) -> Row:
    text = event.text.encode(errors="replace").decode()
    return sealed(stack, life, *_as_stored(event.utc_s, event.operating_hours), event.kind, text, int(event.abnormal))


def event_from(row: Row) -> Event:
    _, _, utc_s, hours, kind, text, abnormal = unsealed(row)
    return Event(utc_s, kind, text, bool(abnormal), hours)


def note_row(stack: str, life: int, note: Note) -> Row:
    return sealed(stack, life, note.kind, *_as_stored(note.at_h, note.until_h), note.text)


def note_from(row: Row) -> Note:
    _, _, kind, at_h, until_h, text = unsealed(row)
    return Note(kind=kind, at_h=at_h, until_h=until_h, text=text)


def sealed(*values: Any) -> Row:
    """The values and their checksum, for the small tables."""
    return *values, zlib.crc32(json.dumps(values, default=repr).encode())


def unsealed(row: Row) -> Row:
    if sealed(*row[:-1]) != row:
        raise sqlite3.DatabaseError("an event, a note or a memo fails its checksum")
    return row[:-1]


def checkpoint_row(checkpoint: dict[str, Any]) -> tuple[str, int]:
    text = json.dumps(checkpoint)
    return text, zlib.crc32(text.encode())


def checkpoint_from(text: bytes, crc32: int) -> dict[str, Any]:
    if zlib.crc32(text or b"") != crc32:
        raise sqlite3.DatabaseError("a checkpoint fails its checksum")
    checkpoint: dict[str, Any] = json.loads(text)
    return checkpoint


def _as_stored(*numbers: Any) -> list[float | None]:
    """As they will be read back: SQLite makes NULL of NaN, 0 of -0, and bytes of a NumPy flag."""
    return [None if number is None or number != number else float(number) + 0.0 for number in numbers]


def _plain(rul: Rul) -> Row:
    return rul.mean_h, list(rul.quantiles_h.items()), rul.probability_within_horizon


def _rul(mean_h: float, quantiles: list[tuple[float, float]], probability: float) -> Rul:
    return Rul(mean_h, dict(quantiles), probability)


def _bin_checksum(row: Row) -> int:
    stack, *numbers, quantiles = row[:_OLD]
    checksum = zlib.crc32(str.encode(stack + ("" if quantiles is None else quantiles)) + _packed(numbers))
    *numbers, plans = new = row[_OLD:]
    if new.count(None) == len(new):
        return checksum
    return zlib.crc32(str.encode("" if plans is None else plans) + _packed(numbers), checksum)


def _packed(numbers: list[float | None]) -> bytes:
    return struct.pack(f"<{len(numbers)}d", *[-inf if number is None else number for number in numbers])
