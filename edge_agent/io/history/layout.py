"""Which cells of a table's rows hold which values."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from edge_agent.core.errors import Refusal
from edge_agent.io.history.names import missing, plain
from edge_agent.io.history.sheets import Row, Sheet
from edge_agent.io.history.tally import Tally

MOST_TAGS = 10_000  # that are remembered, to list them and to look each up only once

_SUMMARIES = {"total", "totals", "sum", "summe", "gesamt", "average", "avg", "mean", "min", "max", "minimum", "maximum"}
_TOTALS = {form for word in _SUMMARIES for case in (word, word.title(), word.upper()) for form in (case, f"{case}:")}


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
            elif row[0] in _TOTALS:
                tally.rows_dropped["not data"] += 1
                continue
            for group in groups:
                yield line, group, row

    def body(self, tally: Tally) -> Iterator[Row]:
        """The rows under the header that are not blank, each with a cell for every name."""
        width = len(self.names)
        rows_read, too_wide, first_too_wide = 0, 0, 0
        for line, row in self.sheet.rows():
            if line <= self.header_line or not (row and (row[0].strip() or "".join(row).strip())):
                continue
            rows_read += 1
            if len(row) != width:
                if "".join(row[width:]).strip() and self.sheet.separator:
                    too_wide, first_too_wide = too_wide + 1, first_too_wide or line
                    continue
                row += [""] * (width - len(row))
            yield line, row
        if too_wide > rows_read / 10:
            raise Refusal(
                f"{self.sheet.label}:{first_too_wide}: this row and {too_wide - 1} more have more cells than the "
                f"header's {width}; if values hold {self.sheet.separator!r}, export with another separator"
            )
        tally.rows_read += rows_read + self.sheet.cut_short
        tally.rows_dropped += Counter({"more cells than the header": too_wide, "cut short": int(self.sheet.cut_short)})

    def refuse_another_header(self, line: int, row: list[str]) -> None:
        """Exports that were joined repeat their header, which does no harm unless its columns have moved."""
        used = {at for group in self.groups for at in (*group.places, group.time, self.stack) if at is not None}
        again = [plain(cell) for cell in row]
        names = {place: plain(self.names[place]) for place in used}
        is_header = sum(name in again for name in names.values()) > len(names) / 2
        if is_header and any(again[place] != name for place, name in names.items()):
            raise Refusal(f"{self.sheet.label}:{line}: a new header has other columns; split the file at this line")

    def is_data(self, line: int, row: list[str]) -> bool:
        """Unlike a row of totals, or the header again."""
        if self.stack is not None and plain(self.names[self.stack]) in map(plain, row):
            self.refuse_another_header(line, row)
            return False
        return row[0] not in _TOTALS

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
