"""The store's tables, and how values become rows.

A bin or an event has a column for each field of its dataclass. An optional number, flag or text that is added there
needs nothing here: the first row that holds one adds its column. Any other change needs a step in `UPGRADES`.
"""

import json
import sqlite3
import struct
import zlib
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum
from math import inf
from typing import Any, TypeAlias, TypeVar

import numpy as np
from pydantic_core import to_json

from edge_agent.core.status import Event, Forecast, PlanForecast, Rul

Row: TypeAlias = dict[str, Any]
Stored = TypeVar("Stored", Forecast, Event)

VERSION = 3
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
    "",  # Rows may have further columns, which an earlier release would take for damage.
]
# Lets a connection read format 1 as if it had been upgraded, so that an old backup opens without being changed.
TABLES_THAT_FORMAT_1_LACKS = f"PRAGMA temp_store = MEMORY; {_NEW_TABLES.format(kind='TEMP')}"

# The columns of formats 1 and 2, in the order in which their checksums take them.
_FIRST_NUMBERS = """life centre_h wear health operating_hours utc_s reference_voltage_v trend_health limit_health
    state_of_health_percent loss_percent_per_1000h loss_uv_per_h_per_cell replacement_utc_s rate_changed warning alarm
    state rul_mean_h rul_probability""".split()  # noqa: SIM905
_NEW_NUMBERS = [name for name, kind in _NEW_COLUMNS.items() if kind != "TEXT"]
SEALED_TABLES = {
    "bins": ("stack", *_FIRST_NUMBERS, "rul_quantiles_h", *_NEW_COLUMNS),
    "events": ("stack", "life", "utc_s", "operating_hours", "kind", "text", "abnormal"),
    "notes": ("stack", "life", "kind", "at_h", "until_h", "text"),
    "memos": ("key", "value"),
}
_REAL = {"utc_s", "operating_hours", "at_h", "until_h"}
_NOT_ADDED = {table: {*columns, "id", "crc32"} for table, columns in SEALED_TABLES.items()}
_DEFAULTS = {
    kind: {each.name: each.default for each in fields(kind) if each.name not in ("rul", "plans")}
    for kind in (Forecast, Event)
}


@dataclass
class Update:
    """What has happened in one life since it was last saved. An empty checkpoint starts the life."""

    stack: str
    life: int
    checkpoint: dict[str, Any] | None = None  # None leaves the stored one, as also for the snapshot
    bins: list[Forecast] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    snapshot: bytes | None = None
    memos: dict[str, Any] = field(default_factory=dict)


def bin_row(forecast: Forecast) -> Row:
    mean_h, quantiles, probability = _plain(forecast.rul) if forecast.rul else (None, None, None)
    plans = {name: [*_plain(plan.rul), plan.extrapolated] for name, plan in forecast.plans.items()}
    return row_of(forecast) | {
        "rul_mean_h": _as_stored(mean_h),
        "rul_probability": _as_stored(probability),
        "rul_quantiles_h": quantiles and json.dumps(quantiles),
        "plans": json.dumps(plans) if plans else None,
    }


def forecast_from(row: Row) -> Forecast:
    quantiles, plans = row["rul_quantiles_h"], json.loads(row.get("plans") or "{}")
    rul = _rul(row["rul_mean_h"], json.loads(quantiles), row["rul_probability"]) if quantiles else None
    plans = {name: PlanForecast(_rul(*plan[:3]), plan[3]) for name, plan in plans.items()}
    return value_of(Forecast, row, rul=rul, plans=plans)


def row_of(value: Forecast | Event) -> Row:
    return {name: _as_stored(getattr(value, name)) for name in _DEFAULTS[type(value)]}


def value_of(kind: type[Stored], row: Row, **more: Any) -> Stored:
    for name, default in _DEFAULTS[kind].items():
        if (value := row.get(name)) is not None or default is MISSING:
            more[name] = type(default)(value) if isinstance(default, bool | Enum) else value
    return kind(**more)


def checksum(table: str, row: Row) -> int:
    if table == "bins":
        first = [row[name] for name in _FIRST_NUMBERS]
        found = zlib.crc32(str.encode(row["stack"] + (row["rul_quantiles_h"] or "")) + _packed(first))
        new = [row.get(name) for name in _NEW_NUMBERS]
        if row.get("plans") or new.count(None) < len(new):
            found = zlib.crc32(str.encode(row["plans"] or "") + _packed(new), found)
    else:
        names = SEALED_TABLES[table]
        values = [float(row[name]) if name in _REAL and row[name] is not None else row[name] for name in names]
        found = zlib.crc32(json.dumps(values).encode())
    added = sorted((name, row[name]) for name in row.keys() - _NOT_ADDED[table] if row[name] is not None)
    return zlib.crc32(json.dumps(added).encode(), found) if added else found


def checked(table: str, row: Row) -> Row:
    try:
        if checksum(table, row) == row["crc32"]:
            return row
    except (struct.error, TypeError, KeyError, ValueError):
        pass
    raise sqlite3.DatabaseError(f"a row of {table} fails its checksum")


def checkpoint_row(checkpoint: object) -> tuple[str, int]:
    text = to_json(checkpoint, fallback=lambda number: number.item())  # ten times as fast as `json`, and as exact
    return text.decode(), zlib.crc32(text)


def sound_checkpoint(text: bytes, crc32: int) -> bytes:
    if zlib.crc32(text or b"") != crc32:
        raise sqlite3.DatabaseError("a checkpoint fails its checksum")
    return text


def _as_stored(value: Any) -> Any:
    """As it will be read back: SQLite makes NULL of NaN, 0 of -0, and bytes of a NumPy flag."""
    if type(value) is float:
        return value + 0.0 if value == value else None
    if value is None or value != value:
        return None
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return int(value) if isinstance(value, int | np.bool_) else float(value) + 0.0


def _plain(rul: Rul) -> tuple[float, list[tuple[float, float]], float]:
    return rul.mean_h, list(rul.quantiles_h.items()), rul.probability_within_horizon


def _rul(mean_h: float, quantiles: list[tuple[float, float]], probability: float) -> Rul:
    return Rul(mean_h, dict(quantiles), probability)


def _packed(numbers: list[float | None]) -> bytes:
    return struct.pack(f"<{len(numbers)}d", *[-inf if number is None else number for number in numbers])
