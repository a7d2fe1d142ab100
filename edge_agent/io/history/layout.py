"""Which cells of a table's rows hold which values."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

from edge_agent.core.errors import Refusal
from edge_agent.io.history.names import missing, plain
from edge_agent.io.history.sheets import Row, Sheet
from edge_agent.io.history.tally import Tally

MOST_TAGS = 10_000  # that are remembered, to list them and to look each up only once

_TOO_WIDE = "more cells than the header"
_STARTS_A_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")
_LASTING = 10  # rows
_SUMMARIES = {"total", "totals", "sum", "summe", "gesamt", "average", "avg", "mean", "min", "max", "minimum", "maximum"}
TOTALS = {form for word in _SUMMARIES for case in (word, word.title(), word.upper()) for form in (case, f"{case}:")}


@dataclass(eq=False)
class Group:
    """A channel group, whose values share a time stamp: the whole of a plain table's row, or one tag of a log."""

    time: int | None  # places in the row
    date: int | None
    places: list[int] = field(default_factory=list)
    qualities: list[int | None] = field(default_factory=list)  # for each of `places`
    columns: list[int] = field(default_factory=list)  # for each of `places`, which of the wanted columns it is
    units: list[int | None] = field(default_factory=list)  # for each of `places`; empty if none has a column of units


@dataclass(eq=False)
class Layout:
    sheet: Sheet
    header_line: int
    names: list[str]
    groups: list[Group]
    tag: int | None = None  # the place of the tag's name, in a log with a row per tag
    groups_of_tag: dict[str, list[Group]] = field(default_factory=dict)  # by plain name
    tags_seen: dict[str, list[Group]] = field(default_factory=dict)  # as written
    stack: int | None = None  # the place of the stack's name
    rows: Callable[[], Iterator[Row]] | None = None  # in place of the whole body, one stack's share

    @property
    def unused(self) -> list[int]:
        used = {at for each in self.groups for at in (*each.places, *each.qualities, *each.units, each.time, each.date)}
        return sorted(set(range(len(self.names))) - used - {self.tag, self.stack})

    def cells(self, tally: Tally | None = None) -> Iterator[tuple[int, Group, list[str]]]:
        """The line and the cells of each row under the header, once for each group that the row feeds."""
        tag, groups, tally = self.tag, self.groups, tally or Tally()
        for line, row in self.rows() if self.rows else self.body(tally):
            if tag is not None:
                groups = self.tags_seen.get(row[tag]) or self._groups_of(row[tag])
                if not groups:
                    tally.rows_dropped["other tag"] += 1
            elif row[0] in TOTALS:
                tally.rows_dropped["not data"] += 1
                continue
            for group in groups:
                yield line, group, row

    def body(self, tally: Tally) -> Iterator[Row]:
        """The rows under the header that are not blank, each with a cell for every name and in the names' order."""
        label, is_text = self.sheet.label, bool(self.sheet.separator)
        needed = {at for each in self.groups for at in (*each.places, each.time, each.date)} | {self.tag, self.stack}
        needed_places = [place for place in needed if place is not None]
        witness = next((each.places[0] if each.time is None else each.time for each in self.groups), 0)
        width, widths, dropped = len(self.names), _Widths(label), Counter[str]()
        moved: list[int | None] = []  # where each name stands under a later header
        rows_read, first_too_wide = 0, 0
        for line, row in self.sheet.rows():
            if line <= self.header_line or not (row and (row[0].strip() or "".join(row).strip())):
                continue
            rows_read += 1
            if not (witness < len(row) and row[witness][:1].isdigit()) and self._is_header(row, needed_places):
                moved, width, widths = self._places_under(line, row, needed_places), len(row), _Widths(label)
                dropped["not data"] += 1
                continue
            fits = not is_text or widths.fits(line, row)
            if len(row) != width or not fits:
                if is_text and "".join(row[width:]).strip():
                    dropped[_TOO_WIDE] += 1
                    first_too_wide = first_too_wide or line
                    continue
                if not fits:
                    dropped["not as many cells as the rows before"] += 1
                    continue
                row = row + [""] * (width - len(row))
            yield line, ["" if place is None else row[place] for place in moved] if moved else row
        if dropped[_TOO_WIDE] > rows_read / 10:
            raise Refusal(
                f"{label}:{first_too_wide}: this row and {dropped[_TOO_WIDE] - 1} more have more cells than the "
                f"header's {width}; if values hold {self.sheet.separator!r}, export with another separator"
            )
        if self.sheet.cut_line:
            rows_read, dropped["cut short"] = rows_read + 1, 1
            tally.note(f"{label}:{self.sheet.cut_line}: the file seems to end within this row, so it was left out")
        tally.rows_read += rows_read
        tally.rows_dropped += dropped

    def _is_header(self, row: list[str], needed: list[int]) -> bool:
        """A logger writes one when it starts again, and so do exports that were joined."""
        words = {plain(cell) for cell in row if cell and (not _STARTS_A_NUMBER.match(cell) or cell in self.names)}
        if len(words) < min(2, len(self.names)):
            return False
        return any(
            sum(self._plain[place] in words for place in places) > len(places) / 2
            for places in (needed, range(len(self.names)))
        )

    def _places_under(self, line: int, header: list[str], needed: list[int]) -> list[int | None]:
        again = [plain(name) for name in header]
        repeated = {name for names in (self._plain, again) for name, count in Counter(names).items() if count > 1}

        def keys(names: list[str]) -> Iterator[str]:
            """A name that stands more than once, such as Quality, belongs to the column before it."""
            return accumulate(names, lambda before, name: f"{before},{name}" if name in repeated else name)

        place_of = {key: place for place, key in enumerate(keys(again))}
        places = [place_of.get(key) for key in keys(self._plain)]
        if lost := [self.names[place].strip() for place in needed if places[place] is None]:
            remedy = "correct the name, or end the file before this line"
            raise Refusal(f"{self.sheet.label}:{line}: a new header has no column {lost[0]!r}; {remedy}")
        return places

    @cached_property
    def _plain(self) -> list[str]:
        return [plain(name) for name in self.names]

    def offered(self) -> list[str]:
        """The names that a signal could give as its column."""
        return [name.strip() for name in (self.names if self.tag is None else self.tags_seen) if name.strip()]

    def lacks(self, name: str) -> Refusal:
        return missing(self.sheet.label, name, self.offered(), "column" if self.tag is None else "tag")

    def _groups_of(self, tag: str) -> list[Group]:
        if (groups := self.tags_seen.get(tag)) is None:
            groups = self.groups_of_tag.get(plain(tag), [])
            if len(self.tags_seen) < MOST_TAGS:
                self.tags_seen[tag] = groups
        return groups


class _Widths:
    """Notices that rows gain or lose a value with no new header, which would put others under the wrong names."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._rows = 0  # that fitted
        self._others = Counter[int]()  # of those, the ones that are not of the usual width, by their own
        self._usual: list[str] = []  # the last row that fitted
        self._misfits = self._first_misfit = 0  # since then

    def fits(self, line: int, row: list[str]) -> bool:
        if len(row) != len(self._usual):
            if not (_STARTS_A_NUMBER.match(row[0]) or _count_numbers(row) > 1):
                return True  # a title or a footer
            # Some programs leave out empty cells at the end. Their rows differ in width all along, or by no number.
            usual_rows = self._rows - self._others.total()
            is_settled = usual_rows >= max(_LASTING, 0.9 * self._rows)
            narrow, wide = sorted((row, self._usual), key=len)
            filled = max((place for place, cell in enumerate(narrow, 1) if cell.strip()), default=0)
            if is_settled and _count_numbers(wide[filled:]):
                self._first_misfit = self._first_misfit if self._misfits else line
                self._misfits += 1
                if self._misfits == _LASTING:
                    change = f"from here on, rows have {len(row)} cells in place of {len(self._usual)}"
                    raise Refusal(
                        f"{self._label}:{self._first_misfit}: {change}; put a header for them above this line"
                    )
                return False
            self._others[len(self._usual)], self._others[len(row)] = usual_rows, 0
        self._rows += 1
        self._usual, self._misfits = row, 0
        return True


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_STARTS_A_NUMBER.match(cell)) for cell in cells)
