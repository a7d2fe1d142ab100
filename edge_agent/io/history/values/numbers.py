"""Cells to numbers: with either decimal mark, a sign wherever it stands, and a unit of their own."""

import re
import unicodedata
from collections.abc import Sequence
from math import isfinite, isnan, nan

from edge_agent.io.history.column import FLAG, Column
from edge_agent.io.history.names import plain
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.values.units import Units

OTHER_MARK = {".": ",", ",": "."}
WRITTEN = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in OTHER_MARK.items()
}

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


class Numbers:
    """Reads the values of one lane."""

    def __init__(
        self, places: Sequence[int], columns: Sequence[Column], marks: Sequence[str], marks_are_given: bool
    ) -> None:
        self._places, self._columns, self._marks, self._marks_are_given = places, columns, marks, marks_are_given
        self._common_mark = marks[0] if len(set(marks)) == 1 else None
        self._last = [nan] * len(places)
        self._units = [Units(column) for column in columns]
        self._foreign: dict[str, str] = {}  # by column, a unit that does not fit it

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

    def remark(self, tally: Tally) -> None:
        for name, unit in self._foreign.items():
            tally.note(f"cells of column {name!r} in {unit!r} were left out, as that is no unit of its signal")

    def _cell_by_cell(self, row: list[str], unit_places: Sequence[int | None]) -> tuple[list[float], int]:
        values, words = [], 0
        for n, place in enumerate(self._places):
            value = nan
            if row[place].strip():
                unit_place = unit_places[n] if unit_places else None
                value = self._unusual(n, row[place], "" if unit_place is None else row[unit_place].strip())
                if not isfinite(value):
                    value, words = nan, words + 1
            values.append(value)
        self._last = [last if isnan(value) else value for value, last in zip(values, self._last, strict=True)]
        return values, words

    def _unusual(self, n: int, cell: str, unit_beside: str) -> float:
        text, unit = number_and_unit(cell)
        if not text:
            return _FLAGS.get(plain(cell), nan) if self._columns[n].kind == FLAG else nan
        conversion = self._units[n].conversion(unit or unit_beside) if unit or unit_beside else None
        if unit and not conversion:
            self._foreign.setdefault(self._columns[n].name, unit)
            return nan
        factor, shift = conversion or (1.0, 0.0)
        mark = "." if _TYPED.fullmatch(text) else self._marks[n]
        usual = _number(text, mark) * factor + shift
        if self._marks_are_given or (mark == "." and "," not in text and not isnan(usual)):
            return usual
        # Where both marks make sense of it, the foreign one wins only by being nearer to the value before.
        foreign = _number(text, OTHER_MARK[mark]) * factor + shift
        return foreign if isnan(usual) or abs(foreign - self._last[n]) < abs(usual - self._last[n]) / 2 else usual


def _number(text: str, mark: str) -> float:
    if not WRITTEN[mark].fullmatch(text):
        return nan
    return float(re.sub(f"[{OTHER_MARK[mark]}' ]", "", text).replace(",", "."))
