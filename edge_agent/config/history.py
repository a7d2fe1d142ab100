"""The `[history]` table: how to read recorded files. All but the time column is found out unless it is given."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from edge_agent.core.errors import suggest
from edge_agent.core.schema import Flag, Mistake, Number, Raw, Table, Text, Whole, one_of


class TimeColumn(Table):
    column: Text
    date_column: Text | None = None  # where `column` holds the time of day alone
    date_order: Literal["DMY", "MDY", "YMD"] | None = None
    format: Text | None = None  # as for strptime
    zone: Text | None = None  # of times that carry no offset

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from one_of(raw, "date_order", "format", required=False)

    @field_validator("format")
    @classmethod
    def _holds_a_date(cls, pattern: str) -> str:
        example = datetime(2025, 11, 23, 14, tzinfo=UTC)
        try:
            read = datetime.strptime(example.strftime(pattern), pattern)
        except Exception:  # a repeated directive fails inside the re module
            read = datetime.min
        if read.date() != example.date():
            raise ValueError('should be a pattern with year, month and day, such as "%d/%m/%Y %H:%M:%S"')
        if read.hour == example.hour - 12:
            raise ValueError("needs %p beside %I, or morning and afternoon would be mixed")
        return pattern

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            hint = suggest(zone, available_timezones())
            hint = hint if hint.endswith("?") else 'name it as in "Europe/Berlin", "America/Chicago" or "UTC"'
            raise ValueError(f"{zone!r} is not a time zone; {hint}") from None
        return zone


class StackColumn(Table):
    """The column that tells which stack a row is of."""

    column: Text
    names: dict[str, Text] = {}  # by stack, what the column calls it, where that is not its name here


class HistorySettings(Table):
    time: TimeColumn | None = None
    stack: StackColumn | None = None
    one_stack: Flag = False  # take all rows for one stack's, even where they look like those of several
    encoding: Text | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None
    # For files with a row per tag.
    tag_column: Text | None = None
    value_column: Text | None = None
    quality_column: Text | None = None
    good_quality: tuple[Whole | str, ...] | None = None
    hold_h: Annotated[Number, Field(ge=0)] | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        if "stack" in raw and raw.get("one_stack") is True:
            yield ("one_stack",), "contradicts stack, which shares the rows out among several; remove one"

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, encoding: str) -> str:
        try:
            b"test".decode(encoding, errors="replace")
        except (LookupError, ValueError):
            raise ValueError(f'{encoding!r} is not an encoding; name it as in "cp1250" or "shift_jis"') from None
        return encoding
