"""Take a time stamp apart. Which of a date's numbers is the day, and where the clock hung, is settled elsewhere."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from math import nan
from typing import NamedTuple

DAY_S = 86_400
EVIDENT = ""  # the order of a date that can be read in only one
EPOCH = datetime(1970, 1, 1)

# From their epochs to 1970.
_EXCEL_DAYS, _LABVIEW_S, _WINDOWS_S, _DOTNET_S = 25_569, 2_082_844_800, 11_644_473_600, 62_135_596_800
_AFTERNOON = ("p", "P", "下午", "午後", "오후")
_SECONDS = r"(?P<s>\d\d?)(?:[.,:](?P<part>\d+))?"
_HALF = r"(?:\s*(?P<half>[AaPp])\.?\s?[Mm]\b\.?)?"
_EARLY_HALF = r"(?:(?P<early>上午|下午|午前|午後|오전|오후)\s*)?"
_CLOCKS = [
    re.compile(rf"{_EARLY_HALF}{clock}{_HALF}")
    for clock in (
        rf"(?<!\d)(?P<h>\d\d?):(?P<m>\d\d?)(?::{_SECONDS})?",
        rf"(?<=[\d.][ T_])(?P<h>\d\d?)[.h-](?P<m>\d\d)(?:[.-]{_SECONDS})?(?![\d.])",  # 14.30.00, after a date
        rf"(?<=^\d{{4}}[-_]\d\d[-_]\d\d)[-_](?P<h>\d\d)[-_](?P<m>\d\d)(?:[-_]{_SECONDS})?",  # 2025_11_03_14_30_00
        rf"(?<=^\d{{8}})[ T_]?(?P<h>\d\d)(?P<m>\d\d)(?:{_SECONDS})?",  # 20251103T143000
    )
]
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?P<sign>[-+−])(?P<h>\d\d?)(?::?(?P<m>\d\d))?(?!\d).*|\b(?P<name>Z|[A-Z]{3,4})\b")
_ZONES_H = {"Z": 0, "UTC": 0, "GMT": 0}
# With a configured zone these give way to it: China too writes CST.
_LOCAL_ZONES_H = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
_LOCAL_ZONES_H |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# How the months start in English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = "jan ene gen|feb fev|mar mrz maa mrt|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|aug aou ago"
_MONTHS += "|sep set|oct okt ott out|nov|dec dez dic"
_FILLERS = {"t", "de", "at", "um", "a", "st", "nd", "rd", "th", "uhr", "kl", "klo", "г", *"年月日", "년", "월", "일"}
# 123:45:06, with the days perhaps apart; or with a letter after each part, as in 5d 3h, IEC 61131-3 and ISO 8601.
_DURATIONS = (
    re.compile(r"(?:(\d+)(?:\.|:(?=\d+:\d+:)|\s*d(?:ays?)?,?\s*))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?"),
    re.compile(r"(?:l?t#|p)?(?:(\d+) ?d)?[ _t]*(?:(\d+) ?h)?[ _]*(?:(\d+) ?m(?:in)?)?[ _]*(?:(\d+(?:[.,]\d+)?) ?s)?"),
)


class Stamp(NamedTuple):
    date: str
    seconds: float  # since midnight
    offset_s: float | None = None  # from UTC
    offset_is_guess: bool = False  # it comes from an abbreviation


def split(text: str) -> Stamp:
    """A stamp whose time of day is impossible gets a date that has no reading."""
    for pattern in _CLOCKS:
        if clock := pattern.search(text):
            break
    else:
        return Stamp(text, 0.0)
    early, hour, minute, second, part, half = clock.groups()
    hours, minutes, seconds = int(hour), int(minute), float(f"{second or 0}.{part or 0}")
    if half := half or early:
        hours = hours % 12 + 12 * (half in _AFTERNOON) if hours <= 12 else hours
    since_midnight = hours * 3600 + minutes * 60 + seconds
    if minutes > 59 or seconds >= 61 or since_midnight > DAY_S:
        return Stamp("?", 0.0)
    before, after = text[: clock.start()], text[clock.end() :]
    if not (after and (zone := _OFFSET.search(after))):
        return Stamp(before + after, since_midnight)
    day = f"{before} {after[: zone.start()]} {after[zone.end() :]}"
    if name := zone["name"]:
        if name in _ZONES_H or name in _LOCAL_ZONES_H:
            return Stamp(day, since_midnight, (_ZONES_H | _LOCAL_ZONES_H)[name] * 3600, name not in _ZONES_H)
        return Stamp(f"{before} {after}" if _month(name.lower()) else day, since_midnight)
    offset_s = int(zone["h"]) * 3600 + int(zone["m"] or 0) * 60
    return Stamp(day, since_midnight, offset_s if zone["sign"] == "+" else -offset_s)


@lru_cache(maxsize=256)
def readings(text: str) -> dict[str, int]:
    """The days since 1970 that a date may mean, by the order of its fields: `EVIDENT`, or some of DMY, MDY and YMD."""
    bare = "".join(each for each in unicodedata.normalize("NFKD", text[:80].lower()) if not unicodedata.combining(each))
    tokens = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFC", bare))
    numbers = [token for token in tokens if token.isdecimal()]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
        tokens = numbers
    if not numbers:
        return {}
    # A weekday may lead. Any other unknown word might mean "afternoon", so the date is not read without it.
    first = tokens.index(numbers[0])
    inner = [token for token in tokens[first:] if not token.isdecimal() and token not in _FILLERS]
    if len(numbers) == 2 and len(words := inner or tokens[:first][-1:]) == 1 and (month := _month(words[0])):
        numbers.insert(1, str(month))
        orders = {EVIDENT: "YMD" if len(numbers[0]) == 4 else "DMY"}
    elif len(numbers) != 3 or inner:
        return {}
    elif len(numbers[0]) == 4:
        orders = {EVIDENT: "YMD"}
    else:
        orders = {order: order for order in ("DMY", "MDY", "YMD")}
    found = {}
    for name, order in orders.items():
        year, month_number, day = (numbers[order.index(field)] for field in "YMD")
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            with suppress(ValueError, OverflowError):
                found[name] = (datetime(century + int(year), int(month_number), int(day)) - EPOCH).days
    return found


def _month(word: str) -> int | None:
    return next((n for n, starts in enumerate(_MONTHS.split("|"), 1) if word.startswith(tuple(starts.split()))), None)


def from_number(text: str) -> tuple[float, bool] | None:
    """The seconds since 1970 that a bare number stands for, and whether they are UTC. Each kind has its own size."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    if 4e10 < number < 5.5e10:  # Siemens' Time_ms
        number /= 1e6
    if 32_874 <= number < 73_051:  # Excel's days, from 1990 to 2100
        # Excel saves ten digits, which is just short of a second.
        return round((number - _EXCEL_DAYS) * DAY_S, 0 if len(text) <= 12 else 3), False
    if 3e9 <= number < 5e9:
        return number - _LABVIEW_S, True
    if 1.2e17 < number < 1.6e17:
        return number / 1e7 - _WINDOWS_S, True
    if 6.3e17 < number < 6.6e17:
        return number / 1e7 - _DOTNET_S, False
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 <= number / per_second < 3e9:
            return number / per_second, True
    return None


def duration_h(text: str) -> float:
    """NaN if it is none."""
    for pattern in _DURATIONS:
        if (found := pattern.fullmatch(text.strip().lower()[:80])) and any(found.groups()):
            days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups("0"))
            return 24 * days + hours + minutes / 60 + seconds / 3600
    return nan


def is_time_of_day(text: str) -> bool:
    return ":" in text and not split(text).date.strip()


def is_date_and_time(text: str) -> bool:
    return ":" in text and bool(readings(split(text).date))


def is_bare_date(text: str) -> bool:
    stamp, serial = split(text), from_number(text) if len(text) == 5 else None
    return not stamp.seconds and bool(serial or readings(stamp.date))
