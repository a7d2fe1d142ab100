"""Notice that the files hold rows of several stacks, though no key says so. Their average would be no stack's."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import cycle, pairwise
from math import isnan
from statistics import median
from typing import NamedTuple, TypeAlias

from edge_agent.core.errors import Refusal
from edge_agent.io.history.layout import Group, Layout
from edge_agent.io.history.names import letters, listed, plain
from edge_agent.io.history.numbers import number_and_unit
from edge_agent.io.history.spool import Entry
from edge_agent.io.history.tally import Tally

_ONE_STACK = "If all rows are of one stack, set one_stack = true under [history]"

_NAMES_A_STACK = re.compile(
    r"(fuelcell|fc)?(stack|unit|device|asset|module|machine|system|equipment|serial|sn|anlage|gerät|einheit)"
    r"(id|name|no|nr|num|number|nummer|serial|sn)?"
)
_NAMES_A_TIME = re.compile(r"(hour|day|weekday|dayofweek|minute|second|millisecond|shift|month|week|year|date)s?")
_WINDOW, _BETWEEN_WINDOWS = 600, 5000  # rows of a group that are looked at together, and rows passed over
_MOST_GROUPS = 8
_FEWEST_ROWS = 4  # of a label; fewer may be a footer or a repeated header
_MOST_LABELS = 1000
_MUCH = 3.0  # times
_TURNS = 300  # from one series to another, that are judged together
_MOST_SERIES = 200

_Turn: TypeAlias = tuple[list[float], list[float], list[float]]  # a row, the other series' last, and its own last


class _Seen(NamedTuple):
    utc_s: float
    values: list[float]
    row: list[str]


class Mixing:
    """A column is taken to tell stacks apart if it is named so, or if its labels take turns as polled stacks do."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        names = {place: letters(layout.names[place]) for place in layout.unused}
        self._others = [place for place, name in names.items() if not _NAMES_A_TIME.fullmatch(name)]
        self._named = {place: Counter[str]() for place, name in names.items() if _NAMES_A_STACK.fullmatch(name)}
        self._windows: dict[Group, list[_Seen]] = {group: [] for group in layout.groups[:_MOST_GROUPS]}
        self._watched = {group: cycle([True] * _WINDOW + [False] * _BETWEEN_WINDOWS) for group in self._windows}

    def update(self, group: Group, utc_s: float, values: list[float], row: list[str]) -> None:
        for place, labels in self._named.items():
            if row[place] in labels or len(labels) < _MOST_LABELS:
                labels[row[place]] += 1
        if group in self._watched and next(self._watched[group]):
            (window := self._windows[group]).append(_Seen(utc_s, values, row))
            if len(window) == _WINDOW:
                self._judge(window)
                window.clear()

    def finish(self) -> None:
        for window in self._windows.values():
            self._judge(window)

    def _judge(self, window: list[_Seen]) -> None:
        for place, counts in self._named.items():
            labels = [label for label, count in counts.items() if count >= _FEWEST_ROWS and _is_label(label)]
            if len(set(map(plain, labels))) > 1:
                raise self._refusal(place, labels)
        if len(window) < 3 * _FEWEST_ROWS:
            return
        if not isnan(window[0].utc_s):
            window = sorted(window, key=lambda seen: seen.utc_s)
        for place in self._others:
            labels = [seen.row[place] for seen in window]
            if _take_turns(labels) and (_come_together(window, labels) or _read_apart(window, labels)):
                raise self._refusal(place, list(dict.fromkeys(labels)))
        turns = list(_places_in_bursts(window))
        if any(turns) and _take_turns(list(map(str, turns))) and _read_apart(window, turns):
            raise Refusal(
                f"{self._layout.sheet.label}: rows come in groups, seconds apart, and each place in a group has values "
                "of its own, as with several stacks. Export each by itself, or with a column that names it. "
                f"{_ONE_STACK}"
            )

    def _refusal(self, place: int, labels: list[str]) -> Refusal:
        name = self._layout.names[place].strip()
        return Refusal(
            f"{self._layout.sheet.label}: column {name!r} seems to tell several stacks apart: {listed(labels)}. "
            f'Add stack = {{ column = "{name}" }} under [history]. {_ONE_STACK}'
        )


def refusing_overlaps(rows: Iterable[Entry], label: str, tally: Tally) -> Iterator[Entry]:
    """Passes sorted rows on, unless two files, sheets or parts of a table cover one period with different values.

    The rows of one series were neighbours in their file, which their numbers tell.
    """
    recent: dict[int, dict[int, list[float]]] = {}  # by group, the last values of each series by their row's number
    turns: dict[int, list[_Turn]] = {}

    def judge(group: int) -> None:
        if _follow_their_own(turns[group]):
            raise Refusal(
                f"{label}: two runs of rows cover the same period with different values, as those of two stacks would. "
                f"Give the files or sheets (history.sheet) of one, or the column that names it as history.stack. "
                f"{_ONE_STACK}"
            )
        if len(turns.pop(group)) > _TURNS / 10:
            tally.note("two runs of rows cover the same period and were joined; they should be of the same stack")

    for row in rows:
        _, group, number, values = row
        series = recent.setdefault(group, {})
        latest = next(reversed(series.values()), None)
        own = series.pop(number - 1, None) or series.pop(number + 1, None)
        if own and latest and own is not latest:
            turns.setdefault(group, []).append((values, latest, own))
            if len(turns[group]) == _TURNS:
                judge(group)
        series[number] = values
        if len(series) > _MOST_SERIES:
            del series[next(iter(series))]
        yield row
    for group in list(turns):
        judge(group)


def _is_label(text: str) -> bool:
    """A name or a whole number, unlike a measurement or a state."""
    number = number_and_unit(text)[0].removesuffix(".0")
    return (not number or number.isdecimal()) and plain(text) not in ("", "on", "off", "true", "false")


def _take_turns(labels: Sequence[str]) -> bool:
    distinct = set(labels)
    if not 1 < len(distinct) <= len(labels) / _FEWEST_ROWS or not all(map(_is_label, distinct)):
        return False
    changes = Counter(pair for pair in pairwise(labels) if pair[0] != pair[1])
    if changes.total() < len(labels) / 4:
        return False
    if not all(label.strip().isdecimal() for label in distinct):
        return True
    # Whole numbers may be a set point or a coarse reading. Those of stacks follow each other in a fixed round.
    usual = dict(pair for pair, _ in reversed(changes.most_common()))
    return sum(changes[pair] for pair in usual.items()) > 0.8 * (len(labels) - 1)


def _come_together(window: Sequence[_Seen], labels: Sequence[str]) -> bool:
    """Whether rows with different labels are much closer in time than an even pace would have them."""
    steps_s = [b.utc_s - a.utc_s for (a, one), (b, other) in pairwise(zip(window, labels, strict=True)) if one != other]
    times: dict[str, list[float]] = defaultdict(list)
    for seen, label in zip(window, labels, strict=True):
        times[label].append(seen.utc_s)
    period_s = median(later - earlier for own in times.values() for earlier, later in pairwise(own))
    has_own_times = all(len(set(own)) > 0.9 * len(own) for own in times.values())  # unlike stamps without seconds
    return has_own_times and _MUCH * sorted(steps_s)[len(steps_s) // 4] < period_s / len(times)


def _read_apart(window: Sequence[_Seen], labels: Sequence[Hashable]) -> bool:
    """Whether some value differs much more from the row before than from the last row with its own label."""
    last: dict[Hashable, list[float]] = {}
    turns = []
    for (before, other), (seen, label) in pairwise(zip(window, labels, strict=True)):
        last[other] = before.values
        if label != other and label in last:
            turns.append((seen.values, before.values, last[label]))
    return _follow_their_own(turns)


def _follow_their_own(turns: Sequence[_Turn]) -> bool:
    for column in range(len(turns[0][0]) if turns else 0):
        steps = [(abs(now[column] - other[column]), abs(now[column] - own[column])) for now, other, own in turns]
        steps = [pair for pair in steps if not isnan(sum(pair))]
        across, along = sum(pair[0] for pair in steps), sum(pair[1] for pair in steps)
        mostly = sum(far > _MUCH * near for far, near in steps) > 0.75 * len(steps)  # whatever a few load steps do
        if len(steps) >= 2 * _FEWEST_ROWS and (across > _MUCH * along or mostly):
            return True
    return False


def _places_in_bursts(window: Sequence[_Seen]) -> Iterator[int]:
    """0 for a row after a long pause, and 1, 2, ... for those that follow it closely."""
    steps_s = [later.utc_s - earlier.utc_s for earlier, later in pairwise(window)]
    pause_s, place = sorted(steps_s)[-len(steps_s) // 20] / 20, 0
    yield place
    for step_s in steps_s:
        yield (place := place + 1 if 0 < step_s < pause_s else 0)
