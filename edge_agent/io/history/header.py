"""Find a table's header, and in it the columns of values, times, tags and qualities."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, pairwise
from pathlib import Path

from edge_agent.config.history import HistorySettings, TimeColumn
from edge_agent.core.errors import Refusal
from edge_agent.io.history.archives import Content, contents_of
from edge_agent.io.history.layout import Group, Layout
from edge_agent.io.history.names import NotHere, letters, listed, missing, plain
from edge_agent.io.history.numbers import number_and_unit
from edge_agent.io.history.sheets import HEAD_ROWS, Row, Sheet, sheets_of
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import is_bare_date, is_date_and_time, is_time_of_day
from edge_agent.io.history.units import are_alike, is_unit

# What historians call the columns of a log with a row per tag, the most telling first.
_TAG = re.compile(
    r"(tag|var|variable|point|item|signal|channel|sensor|pen)(name|path|id|index)?"
    r"|value(name|id)|datasource|name|path|field|metric"
)
_VALUE = ("floatvalue", "realvalue", "varvalue", "value", "tagvalue", "val", "wert", "valeur", "valor", "valore")
_QUALITY = (
    *("opcquality", "qualitydetail", "quality", "qualitycode", "dataquality", "qualität", "qualité"),
    *("validity", "valid", "isvalid", "isgood", "dataintegrity", "statuscode"),
)
# Alone in a table with a column per signal, these are likelier to be about the plant.
_STATUS = (*_QUALITY, "good", "status", "confidence", "questionable")
_BARE_QUALITY = "|".join([*_QUALITY, r"sts\d+"])
_UNIT = ("unit", "units", "uom", "unitofmeasure", "einheit", "unité")
_FEWEST_ROWS = 10  # of a table; fewer may be a part of the title
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,:/ eET]*")


def layouts_of(path: Path, wanted: Sequence[str], settings: HistorySettings, tally: Tally) -> list[Layout]:
    """The tables at a path. Files in an archive that have none of the `wanted` columns are passed over."""
    layouts: list[Layout] = []
    passed_over: dict[Content, NotHere] = {}
    for content in contents_of(path):
        try:
            layouts += _layouts_in(content, wanted, settings, tally)
        except NotHere as refusal:
            passed_over[content] = refusal
    if not layouts:
        raise passed_over[max(passed_over, key=lambda content: content.size)]
    if passed_over:
        members = [content.label.removeprefix(str(path))[1:-1] for content in passed_over]
        tally.note(f"in {path}, these have none of the columns and were passed over: {listed(members)}")
    return layouts


def _layouts_in(content: Content, wanted: Sequence[str], settings: HistorySettings, tally: Tally) -> list[Layout]:
    """The tables in a file that hold the most of the `wanted` columns. Only a workbook may have several."""
    columns = [key.column for key in (settings.time, settings.stack) if key]
    keys = [settings.tag_column, settings.value_column, *columns]
    names = [*wanted, *filter(None, keys)]
    headers: list[_Header] = []
    for sheet in sheets_of(content, settings, names):
        try:
            head = sheet.head()
        except Refusal:
            if headers and sheet.separator:  # the fault may be that of an unlikely separator
                continue
            raise
        if head:
            headers.append(_Header(sheet, head, names, settings))
            if sheet.separator and headers[-1].matches == len(set(map(plain, names))):
                break
    if not headers:
        raise NotHere(f"{content.label}: the file is empty; export it again")
    most = max(header.matches for header in headers)
    best = [header for header in headers if header.matches == most]
    best = best[:1] if best[0].sheet.separator or not most else best
    for header in best:
        if header.rows_above >= _FEWEST_ROWS:
            where = f"{header.sheet.label}:{header.line}"
            tally.note(f"{where}: {header.rows_above} rows of data stand above this header, and were not read")
    return [header.layout(wanted) for header in best]


def _is_data(cells: list[str]) -> bool:
    return any(map(is_date_and_time, cells)) or all(_NUMBER.fullmatch(cell) for cell in cells if cell.strip())


class _Header:
    def __init__(self, sheet: Sheet, head: list[Row], names: Sequence[str], settings: HistorySettings) -> None:
        self.sheet, self.settings = sheet, settings
        sought = set(map(plain, names))
        tail = [cells for _, cells in head[len(head) // 2 :]]
        width = Counter(map(len, tail)).most_common(1)[0][0]

        def merit(place: int) -> tuple[int, bool, int, int]:
            """Names that match; or else the likeliest row of names, which tells more than a title or units do."""
            cells = head[place][1]
            words = {plain(cell) for cell in cells if not _NUMBER.fullmatch(cell)} - {""}
            numbered = sought.intersection(map(str.strip, cells)) if place == 0 else set()  # names such as 101
            wordy = len(words) > sum(map(bool, cells)) / 2
            matches = len(sought & words | numbered)
            if matches and not wordy and any(map(is_date_and_time, cells)):
                matches = 0  # a row of a log, which names its tag
            return matches, len(cells) >= width, len(words) * wordy, 0 if matches else sum(map(len, words))

        best, found = 0, merit(0)
        for place in range(1, len(head)):
            if found[:2] == (len(sought), True) and sought:
                break
            if (other := merit(place)) > found:
                best, found = place, other
        # A logger writes a new header when its columns change. The table begins at the first that has rows under it.
        is_data = [_is_data(cells) for _, cells in head[:best]]
        earlier = [at for at in range(best) if not is_data[at] and merit(at)[0] > found[0] / 2]
        for at, end in pairwise([*earlier, best]):
            if sum(is_data[at:end]) >= (1 if merit(at)[0] == found[0] > 1 else _FEWEST_ROWS):
                best = at
                break
        self.rows_above = sum(is_data[:best])
        self.matches = found[0]
        self.line, self.names = head[best]
        self.plain = [plain(name) for name in self.names]
        self.letters = [letters(name) for name in self.names]
        self._by_letters = {name: place for place, name in reversed(list(enumerate(self.letters)))}
        self._bare_qualities = [at for at, name in enumerate(self.letters) if re.fullmatch(_BARE_QUALITY, name)]
        self.body = [cells + [""] * (len(self.names) - len(cells)) for _, cells in head[best + 1 :]]

    def layout(self, wanted: Sequence[str]) -> Layout:
        layout = self._values(wanted)
        if self.settings.stack:
            layout.stack = self._given(self.settings.stack.column)
        spare = [place for place in layout.unused if self.letters[place].endswith(_UNIT)]
        spare = [place for place in spare if self._holds_units(place, layout.tag)]
        for group in layout.groups if spare else ():
            # A log has one column of units. In a plain table, a value's unit follows it.
            beside = [place + 1 if place + 1 in spare else None for place in group.places]
            group.units = beside if layout.tag is None else [spare[0]]
        return layout

    def _holds_units(self, place: int, tag: int | None) -> bool:
        """A column named Unit may as well name a stack, even as A, B and C. But one signal's units are of one kind."""
        units: dict[str, set[str]] = defaultdict(set)
        for row in self.body:
            if row[place].strip():
                units["" if tag is None else row[tag]].add(row[place].strip())
        return any(is_unit(unit) for own in units.values() for unit in own) and all(map(are_alike, units.values()))

    def _values(self, wanted: Sequence[str]) -> Layout:
        clock = self.settings.time
        found = {column: places for column, name in enumerate(wanted) if (places := self._places(name))}
        if clock and (self.settings.tag_column or not found) and (log := self._log(wanted, clock)):
            return log
        if wanted and not found:
            raise NotHere(self._missing(wanted[0]))
        times = self._time_places(clock) if clock else []
        groups: dict[int | None, Group] = {}
        for column, (place, *twins) in found.items():
            if twins:
                where = f"columns {place + 1} and {twins[0] + 1} are both named {wanted[column]!r}"
                raise Refusal(f"{self.sheet.label}:{self.line}: {where}; rename one")
            # Trend controls give each pen a time column of its own, to the left of its values.
            time = max((each for each in times if each <= place), default=times[0] if times else None)
            group = groups.get(time) or groups.setdefault(time, self._group(time))
            group.places.append(place)
            group.qualities.append(self._quality_of(place))
            group.columns.append(column)
        return Layout(self.sheet, self.line, self.names, list(groups.values()))

    def _log(self, wanted: Sequence[str], time: TimeColumn) -> Layout | None:
        settings = self.settings
        value = self._given(settings.value_column) if settings.value_column else self._named(_VALUE)
        stack = self._places(settings.stack.column) if settings.stack else []
        tag = self._given(settings.tag_column) if settings.tag_column else self._tags(wanted, value, stack)
        if tag is None:
            return None
        quality = self._given(settings.quality_column) if settings.quality_column else self._named(_STATUS)
        stamp = self._group(self._time_places(time)[0])
        if value is None:
            others = set(range(len(self.names))) - {tag, quality, stamp.time, stamp.date, *stack}
            numeric = [place for place in others if self._holds_numbers(place)]
            if len(numeric) != 1:
                remedy = f"name the one with their values as history.value_column: {listed(self.names)}"
                raise Refusal(f"{self.sheet.label}: column {self.names[tag]!r} holds the tags; {remedy}")
            value = numeric[0]
        layout = Layout(self.sheet, self.line, self.names, [], tag)
        for column, name in enumerate(wanted):
            layout.groups.append(Group(stamp.time, stamp.date, [value], [quality], [column]))
            layout.groups_of_tag.setdefault(plain(name), []).append(layout.groups[-1])
        return layout

    def _holds_numbers(self, place: int) -> bool:
        return any(_NUMBER.fullmatch(row[place]) or number_and_unit(row[place])[0] for row in self.body)

    def _tags(self, wanted: Sequence[str], value: int | None, taken: Sequence[int]) -> int | None:
        """The column that holds the wanted names, or else the one that is named as a column of tags."""
        sought = set(map(plain, wanted))
        places = [place for place in range(len(self.names)) if place != value and place not in taken]
        by_content = [place for place in places if any(plain(row[place]) in sought for row in self.body)]
        by_name = [place for place in places if value is not None and _TAG.fullmatch(self.letters[place])]
        by_both = (place for place in by_name if place in by_content)  # a tag that is a number turns up elsewhere too
        return next(chain(by_both, by_content, by_name), None)

    def _time_places(self, time: TimeColumn) -> list[int]:
        named = self._places(time.column) or self._nameless_times() or [self._given(time.column)]
        # As in "Current Time", "Current ValueY", "Voltage Time", "Voltage ValueY".
        suffix = plain(re.split(r"[ _.]", time.column.strip())[-1])
        stems = {at: name.removesuffix(suffix) for at, name in enumerate(self.plain[:-1]) if name.endswith(suffix)}
        pens = [at for at, stem in stems.items() if stem and self.plain[at + 1].startswith(stem.rstrip("_."))]
        return pens if named[0] in pens else named

    def _nameless_times(self) -> list[int]:
        """Spreadsheet add-ins and data frames write no name over their times."""
        return [place for place, name in enumerate(self.plain) if not name and self._mostly(is_date_and_time, place)]

    def _mostly(self, test: Callable[[str], bool], place: int) -> bool:
        cells = [row[place] for row in self.body if _NUMBER.search(row[place])]
        return sum(map(test, cells)) > 0.9 * len(cells)

    def _group(self, place: int | None) -> Group:
        """Date and time of day may stand in two columns, of which the configuration need name only one."""
        if place is None or self.settings.time is None:
            return Group(None, None)
        if self.settings.time.date_column:
            return Group(place, self._given(self.settings.time.date_column))
        mostly = self._mostly
        nearest = sorted(range(len(self.names)), key=lambda other: abs(other - place))[1:5]
        if mostly(is_time_of_day, place):
            return Group(place, next((other for other in nearest if mostly(is_bare_date, other)), None))
        if mostly(is_bare_date, place):
            return next((Group(other, place) for other in nearest if mostly(is_time_of_day, other)), Group(place, None))
        return Group(place, None)

    def _quality_of(self, place: int) -> int | None:
        """A value's own quality column, or else that of the whole row."""
        if self.settings.quality_column:
            return self._given(self.settings.quality_column)
        own = self.letters[place]
        if (named := self._named(own + word for word in _STATUS)) is not None:
            return named
        bare = self._bare_qualities
        if place + 1 in bare and len(bare) > 1:
            return place + 1
        return bare[0] if len(bare) == 1 else None

    def _places(self, name: str) -> list[int]:
        sought = plain(name)
        alike = [place for place, each in enumerate(self.plain) if each == sought]
        return [place for place in alike if self.names[place].strip() == name.strip()] or alike

    def _given(self, name: str) -> int:
        if not (places := self._places(name)):
            raise self._missing(name)
        return places[0]

    def _named(self, usual: Iterable[str]) -> int | None:
        return next((self._by_letters[name] for name in usual if name in self._by_letters), None)

    def _missing(self, name: str) -> Refusal:
        if all(_NUMBER.fullmatch(cell) for cell in self.names if cell):
            remedy = f"the first {HEAD_ROWS} rows hold no header; add a row with the columns' names"
            return Refusal(f"{self.sheet.label}: there is no column {name!r}: {remedy}")
        refusal = missing(self.sheet.label, name, [each.strip() for each in self.names if each.strip()], "column")
        if len(self.names) == 1 and plain(name) in self.plain[0] and re.search("[,;\t]", self.names[0]):
            return Refusal(f"{refusal}. Each row stands in one cell; split it, as Excel's Text to Columns does")
        if not self.settings.time and self._named(_VALUE) is not None:
            return Refusal(f"{refusal}. A log with a row per tag needs history.time")
        return refusal
