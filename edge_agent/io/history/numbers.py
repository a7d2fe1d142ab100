"""Cells to numbers: with either decimal mark, a sign wherever it stands, and a unit of their own."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from math import isfinite, isnan, nan

from edge_agent.core.errors import Refusal
from edge_agent.core.signals import Conversion
from edge_agent.io.history.layout import Layout
from edge_agent.io.history.names import plain
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import duration_h
from edge_agent.io.history.units import Column, conversion, is_unit

FLAG = "running"  # the kind of signal whose cells may be words
COUNTER = "operating_hours"  # and the one whose cells may be durations

_OTHER_MARK = {".": ",", ",": "."}
_WRITTEN = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in _OTHER_MARK.items()
}
# What can be read in one way only, and needs no more than float().
_PLAIN = {
    ".": re.compile(r"-?\d{1,30}(\.\d{1,30})?(e[-+]\d\d)?"),
    ",": re.compile(r"-?\d{1,30}(,\d\d?|,\d{4,30})?"),
}
_AS_PYTHON = {mark: str.maketrans(mark, ".", f"{other}' ") for mark, other in _OTHER_MARK.items()}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is a little over one, or over a thousand
_SURVEYED_ROWS = 300
_TYPED = re.compile(r"-?\d\.\d{16}e[-+]\d+")  # a workbook's number, whatever the decimal mark of its texts
# Loggers set the sign at the field's edge, ledgers behind the digits or as brackets around them.
_PARTS = re.compile(
    r"(?P<before>[-+(]?)\s*(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?)\s*(?P<after>[-+)]?)"
    r"\s*(?P<unit>(?:[^\W\d_]|[°%])[\w°%/·*^. ]{0,15}?)?\s*(?P<last>[-)]?)"
)
_LONGEST_NUMBER = 80  # characters
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_DASHES = str.maketrans("−–‐’", "---'")
_FLAGS = {
    **dict.fromkeys(("true", "t", "on", "yes", "y", "run", "running", "started", "active", "high"), 1.0),
    **dict.fromkeys(("wahr", "ein", "an", "ja", "vrai", "oui", "marche", "verdadero", "vero"), 1.0),
    **dict.fromkeys(("false", "f", "off", "no", "n", "stop", "stopped", "idle", "standby", "inactive", "low"), 0.0),
    **dict.fromkeys(("falsch", "aus", "nein", "faux", "non", "arrêt", "falso"), 0.0),
}


def number_and_unit(cell: str) -> tuple[str, str]:
    """A number without what spreadsheets put around it, and the unit that followed it. Both are empty if it is none."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°")).translate(_DASHES)
    cell = cell.strip(" \t\0\"'=")
    parts = _PARTS.fullmatch(cell) if len(cell) <= _LONGEST_NUMBER else None
    if not parts or (sign := _SIGNS.get(parts["before"] + parts["after"] + parts["last"])) is None:
        return "", ""
    return sign + parts["digits"], parts["unit"] or ""


def decimal_marks(layout: Layout) -> dict[int, str]:
    """The decimal mark at each place that holds values: its column's own, or else the table's."""
    used = {place for group in layout.groups for place in group.places}
    shown: dict[int, set[str]] = {}  # by numbers that can be read in one way only
    ambiguous: dict[str, dict[int, str]] = {".": {}, ",": {}}  # an example in each column
    for count, (line, group, row) in enumerate(layout.cells()):
        for place in range(len(row)) if count < 10 else group.places:
            text = number_and_unit(row[place])[0]
            if either := _EITHER.fullmatch(text):
                ambiguous[either[1]].setdefault(place, f"{layout.sheet.label}:{line}: {text!r}")
            elif len(marks := [mark for mark in _WRITTEN if _WRITTEN[mark].fullmatch(text)]) == 1 and len(text) > 1:
                shown.setdefault(place, set()).update(marks)
        if count >= _SURVEYED_ROWS and (shown or ambiguous["."] or len(ambiguous[","]) > 1):
            break
    own = {place: next(iter(marks)) for place, marks in shown.items() if len(marks) == 1}
    overall = {own[place] for place in used & own.keys()} or set(own.values())
    if len(overall) != 1:
        overall = {mark for mark, examples in ambiguous.items() if examples} or {"."}
        # A lone column of "1,234" between commas or tabs may as well be English thousands.
        lone = overall == {","} and len(ambiguous[","]) == 1 and layout.sheet.separator != ";"
        unsettled = [text for each in ambiguous.values() for place, text in each.items() if place in used - own.keys()]
        if unsettled and (len(overall) == 2 or lone):
            remedy = 'add decimal = "." or decimal = "," to [history]'
            raise Refusal(f"{unsettled[0]} may have a decimal mark or a thousands separator; {remedy}")
    return {place: own.get(place, max(overall)) for place in used}


class MixedUnits(Exception):
    """A column's cells carry several units, and nothing says which is wanted. The text names two."""


class Numbers:
    """Reads the values of one group. `marks` is the decimal mark that was given, or the one found at each place."""

    def __init__(
        self, places: Sequence[int], columns: Sequence[Column], marks: str | Mapping[int, str], tally: Tally
    ) -> None:
        self._places, self._columns, self._tally = places, columns, tally
        self._mark_is_given = isinstance(marks, str)
        self._marks = [marks if isinstance(marks, str) else marks[place] for place in places]
        self._common_mark = self._marks[0] if len(set(self._marks)) == 1 else None
        self._last = [nan] * len(places)
        self._first_units: dict[int, str] = {}  # of the columns that have no wanted one
        self._misfits: set[str] = set()  # the columns that have had a unit of something else

    def read(self, row: list[str], unit_places: Sequence[int | None] = ()) -> tuple[list[float], int]:
        """The values, NaN where there is none, and how many of the cells held something else.

        `unit_places` tell where each value's unit stands, if in a cell of its own. Raises `MixedUnits`.
        """
        try:
            if self._common_mark == ".":
                values = [float(row[place]) for place in self._places]
            else:  # a point becomes something that float() refuses
                values = [float(row[place].replace(".", "?").replace(",", ".")) for place in self._places]
        except ValueError:
            return self._cell_by_cell(row, unit_places)
        if unit_places or not (self._common_mark and isfinite(sum(values))):
            return self._cell_by_cell(row, unit_places)
        self._last = values
        return values, 0

    def _cell_by_cell(self, row: list[str], unit_places: Sequence[int | None]) -> tuple[list[float], int]:
        values, words = [], 0
        for n, place in enumerate(self._places):
            cell, unit_place, value = row[place], unit_places[n] if unit_places else None, nan
            if unit_place is None and _PLAIN[self._marks[n]].fullmatch(cell):
                value = float(cell.replace(",", "."))
            elif cell.strip():
                value = self._unusual(n, cell, "" if unit_place is None else row[unit_place].strip())
                if not isfinite(value):
                    value, words = nan, words + 1
            values.append(value)
        self._last = [last if isnan(value) else value for value, last in zip(values, self._last, strict=True)]
        return values, words

    def _unusual(self, n: int, cell: str, unit_beside: str) -> float:
        text, unit = number_and_unit(cell)
        if self._columns[n].kind == COUNTER and (unit or not text) and not isnan(hours := duration_h(cell)):
            text, unit = f"{hours:.16e}", "h"
        if not text:
            return _FLAGS.get(plain(cell), nan) if self._columns[n].kind == FLAG else nan
        converted = self._conversion(n, unit or unit_beside) if unit or unit_beside else None
        if unit and not converted:
            if (name := self._columns[n].name) not in self._misfits:
                self._misfits.add(name)
                reason = "as that is no unit of its signal"
                self._tally.note(f"cells of column {name!r} in {unit!r} were left out, {reason}")
            return nan
        factor, shift = converted or Conversion()
        mark = "." if _TYPED.fullmatch(text) else self._marks[n]
        usual = _number(text, mark) * factor + shift
        if self._mark_is_given or (mark == "." and "," not in text and not isnan(usual)):
            return usual
        # Where both marks make sense of it, the foreign one wins only by being nearer to the value before.
        foreign = _number(text, _OTHER_MARK[mark]) * factor + shift
        return foreign if isnan(usual) or abs(foreign - self._last[n]) < abs(usual - self._last[n]) / 2 else usual

    def _conversion(self, n: int, unit: str) -> Conversion | None:
        _, kind, wanted = self._columns[n]
        if wanted:
            return conversion(unit, kind, wanted)
        # Values are taken as they stand, which is right only while they all have one unit.
        if n not in self._first_units and is_unit(unit):  # unlike the words in "307 No Data"
            self._first_units[n] = unit
        first = self._first_units.get(n)
        if first and unit != first and conversion(unit, "", first):
            raise MixedUnits(f"{first} and {unit}")
        return Conversion() if unit == first else None


def _number(text: str, mark: str) -> float:
    return float(text.translate(_AS_PYTHON[mark])) if _WRITTEN[mark].fullmatch(text) else nan
