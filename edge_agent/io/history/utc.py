"""Time stamps to UTC, through the changes of daylight saving."""

import re
from datetime import datetime, timedelta
from math import nan
from zoneinfo import ZoneInfo

from edge_agent.config.history import TimeColumn
from edge_agent.io.history.timestamps import DAY_S, EPOCH, EVIDENT, from_number, readings, split

_QUARTER_S = 900  # every zone changes on a quarter of an hour
_ELAPSED = re.compile(r"(?i)[(\[_ ](h|hrs?|min)\b|hours|elapsed|[(\[_ ](s|sec)\b")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")


class Ambiguous(Exception):
    """A time stamp is sound, but a key must say what it means. The text follows the stamp in a refusal."""


class UtcReader:
    """Reads the stamps of one group. It must see them in the file's order, which tells a repeated hour's two rounds."""

    def __init__(self, settings: TimeColumn, order: str) -> None:
        self._format, self._order, self._order_is_given = settings.format, order, bool(settings.date_order)
        self._zone = ZoneInfo(settings.zone) if settings.zone else None
        self._counts_time = bool(_ELAPSED.search(settings.column))
        self._in_quarter, self._offsets_s = nan, (0.0, 0.0)
        self._last_s = self._step_s = nan
        self._forward = 0  # steps forward, less steps back
        self._repeats = False  # whether rows share stamps anyway
        self._half_days = 0
        self._turned = False  # whether the repeated hour has begun again
        self._is_unix_time = False

    def utc_s(self, text: str, date_text: str = "") -> float:
        """Raises ValueError if it is no time."""
        seconds, is_utc = self._read(text.strip(), date_text)
        if is_utc:
            return seconds
        step_s = seconds - self._last_s
        offset_s = self._offset_s(seconds, step_s) if self._zone else 0.0
        if not step_s * self._forward > 0:
            self._refuse_half_days(seconds, step_s)
            if not self._zone:
                self._refuse_repeated_hour(seconds, step_s)
                self._repeats |= step_s == 0
        self._forward += (step_s > 0) - (step_s < 0)
        self._last_s, self._step_s = seconds, step_s
        return seconds - offset_s

    def _read(self, text: str, date_text: str) -> tuple[float, bool]:
        """Seconds since 1970, and whether they are UTC already."""
        if self._format:
            return _seconds(datetime.strptime(f"{date_text} {text}".strip(), self._format))
        if text[13:14] == ":" and text[4] == "-" and not date_text and self._order == EVIDENT:
            try:
                return _seconds(datetime.fromisoformat(text))
            except ValueError:
                pass
        elif self._is_unix_time and text.isdecimal() and len(text) < 9:  # it counts from a reboot
            return float(text), True
        elif ":" not in text and not date_text and (number := from_number(text)):
            if self._counts_time and not number[1]:  # an hour counter at 45,000 looks like a date in Excel
                raise ValueError(text)
            if _ROUNDED.fullmatch(text):
                raise Ambiguous("has lost its last digits, as a spreadsheet drops them; use the file as first exported")
            self._is_unix_time |= number[1]
            return number
        day, seconds, offset_s, offset_is_guess = split(text)
        if date_text:
            if day.strip():
                seconds = _share_of_day(text) * DAY_S
            day = split(date_text).date
        seconds += self._days(day) * DAY_S
        if offset_s is None or (offset_is_guess and self._zone):
            return seconds, False
        return seconds - offset_s, True

    def _days(self, text: str) -> float:
        meanings = readings(text)
        if self._order in meanings:
            return meanings[self._order]
        if EVIDENT in meanings and self._order_is_given:
            return meanings[EVIDENT]
        if not meanings:
            if serial := from_number(text):
                return serial[0] // DAY_S
            raise ValueError(text)
        if self._order_is_given:
            raise Ambiguous(f"is not a date in the order {self._order}; correct history.time.date_order")
        raise Ambiguous(
            "is not written like the other dates. A spreadsheet in another language may have swapped day and month "
            "in some: export it again. If two exports were joined, give them as two files"
        )

    def _offset_s(self, wall_s: float, step_s: float) -> float:
        if (quarter := wall_s // _QUARTER_S) != self._in_quarter:
            assert self._zone
            wall = EPOCH + timedelta(seconds=wall_s)
            first, second = (self._zone.utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
            self._in_quarter, self._offsets_s = quarter, (first.total_seconds(), second.total_seconds())
        first_s, second_s = self._offsets_s
        if first_s < second_s:
            raise Ambiguous(
                f"never was in {self._zone}, where the clocks skipped that hour; correct history.time.zone. "
                'For a logger that ignores daylight saving, give a fixed zone such as "UTC"'
            )
        if first_s == second_s:
            self._turned = False
            self._repeats |= step_s == 0
            return first_s
        newest_first = self._forward < 0
        self._turned |= 0 < (step_s if newest_first else -step_s) < 3600
        # Hourly rows, and rows that were sorted by local time, show the second round as the same stamp twice.
        later_in_file = self._turned or (step_s == 0 and not self._repeats)
        return second_s if later_in_file != newest_first else first_s

    def _refuse_half_days(self, wall_s: float, step_s: float) -> None:
        """A 12-hour clock without AM and PM steps from 12 back to 1, day after day."""
        if self._step_s * self._forward > 0 and 11 * 3600 <= abs(step_s) < 12 * 3600:
            self._half_days += {wall_s % DAY_S // 3600, self._last_s % DAY_S // 3600} == {1, 12}
            if self._half_days > 2:
                raise Ambiguous("is of a 12-hour clock without AM or PM; export again with them, or with 24 hours")

    def _refuse_repeated_hour(self, wall_s: float, step_s: float) -> None:
        hourly = step_s == 0 and abs(self._step_s) == 3600 and not self._repeats
        orderly = self._step_s * self._forward >= 0 and abs(self._forward) > 3
        if orderly and (hourly or abs(step_s) >= 1800) and wall_s // 3600 == self._last_s // 3600:
            wall = EPOCH + timedelta(seconds=wall_s)
            # Summer time ends on these Sundays in Europe, North America and Australia.
            ends = (wall.month == 10 and wall.day >= 25) or (wall.month in (4, 11) and wall.day <= 7)
            if ends and wall.weekday() == 6 and 1 <= wall.hour <= 3:
                raise Ambiguous(
                    "repeats an hour, as when daylight saving ends; add the plant's time zone to history.time, "
                    'as in zone = "Europe/Berlin"'
                )


def _seconds(moment: datetime) -> tuple[float, bool]:
    return (moment.timestamp(), True) if moment.tzinfo else ((moment - EPOCH).total_seconds(), False)


def _share_of_day(text: str) -> float:
    """A spreadsheet's time of day, saved as the number that it is."""
    if not 0 <= (share := float(text.replace(",", "."))) <= 1:
        raise ValueError(text)
    return share
