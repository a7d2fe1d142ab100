"""The stored format. A change needs a new version, and a migration from every earlier one."""

import json
import sqlite3
import struct
import zlib
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Any

from edge_agent.status import Forecast, Rul, State

VERSION = 1
APPLICATION_ID = int.from_bytes(b"FCEA")

# A life is one stack's time in its place, from 1 up. `checkpoint` is JSON: see `Monitor.state` and `identity`.
# SQLite checks its own structure, but not what it holds, so each row has a checksum.
SCHEMA = f"""
BEGIN;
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
PRAGMA user_version = {VERSION};
COMMIT;
"""

_NUMBERS = (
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
)
_FLAGS = ("rate_changed", "warning", "alarm")
_RUL = ("rul_mean_h", "rul_probability", "rul_quantiles_h")
BIN_COLUMNS = ("stack", "life", *_NUMBERS, *_FLAGS, "state", *_RUL, "crc32")


@dataclass
class Update:
    """What has happened in one life since it was last saved. An empty checkpoint starts the life."""

    stack: str
    life: int
    checkpoint: dict[str, Any]
    bins: list[Forecast] = field(default_factory=list)


def bin_row(stack: str, life: int, forecast: Forecast) -> tuple[Any, ...]:
    rul = forecast.rul
    given = [getattr(forecast, name) for name in (*_NUMBERS, *_FLAGS, "state")]
    given += [rul.mean_h, rul.probability_within_horizon] if rul else [None, None]
    # As they will be read back: SQLite makes NULL of NaN, 0 of -0, and bytes of a NumPy flag.
    numbers = [None if number is None or isnan(number) else float(number) + 0.0 for number in given]
    row = stack, life, *numbers, json.dumps(list(rul.quantiles_h.items())) if rul else None
    return *row, _checksum(row)


def check_bin(row: tuple[Any, ...]) -> None:
    try:
        sound = _checksum(row[:-1]) == row[-1]
    except (struct.error, TypeError):
        sound = False
    if not sound:
        raise sqlite3.DatabaseError("a bin fails its checksum")


def _checksum(row: tuple[Any, ...]) -> int:
    stack, *numbers, quantiles = row
    packed = struct.pack(f"<{len(numbers)}d", *[-inf if number is None else number for number in numbers])
    return zlib.crc32(str.encode(stack + ("" if quantiles is None else quantiles)) + packed)


def forecast_from(row: tuple[Any, ...]) -> Forecast:
    check_bin(row)
    *plain, state, mean_h, probability, quantiles = row[2:-1]
    named = dict(zip((*_NUMBERS, *_FLAGS), plain, strict=True))
    named |= {flag: bool(named[flag]) for flag in _FLAGS}
    rul = Rul(mean_h, dict(json.loads(quantiles)), probability) if quantiles else None
    return Forecast(state=State(state), rul=rul, **named)


def checkpoint_row(checkpoint: dict[str, Any]) -> tuple[str, int]:
    text = json.dumps(checkpoint)
    return text, zlib.crc32(text.encode())


def checkpoint_from(text: bytes, crc32: int) -> dict[str, Any]:
    if zlib.crc32(text or b"") != crc32:
        raise sqlite3.DatabaseError("a checkpoint fails its checksum")
    checkpoint: dict[str, Any] = json.loads(text)
    return checkpoint
