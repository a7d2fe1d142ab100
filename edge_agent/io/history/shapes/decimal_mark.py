"""Settle whether 1,234 is a little over one, or over a thousand."""

import re
from contextlib import closing

from edge_agent.core.errors import Refusal
from edge_agent.io.history.shapes.layout import Layout
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.values.numbers import WRITTEN, number_and_unit

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SURVEYED_ROWS = 300


def decimal_marks(layout: Layout) -> dict[int, str]:
    """The decimal mark at each place that holds values: its column's own, or else the table's."""
    used = {place for lane in layout.lanes for place in lane.places}
    shown: dict[int, set[str]] = {}  # by numbers that can be read in one way only
    doubtful: dict[str, dict[int, str]] = {".": {}, ",": {}}  # an example in each column
    with closing(layout.cells(Tally())) as cells:
        for count, (line, lane, row) in enumerate(cells):
            for place in range(len(row)) if count < 10 else lane.places:
                text = number_and_unit(row[place])[0]
                if either := _EITHER.fullmatch(text):
                    doubtful[either[1]].setdefault(place, f"{layout.sheet.label}:{line}: {text!r}")
                elif len(marks := [mark for mark in WRITTEN if WRITTEN[mark].fullmatch(text)]) == 1 and len(text) > 1:
                    shown.setdefault(place, set()).update(marks)
            if count >= _SURVEYED_ROWS and (shown or doubtful["."] or len(doubtful[","]) > 1):
                break
    own = {place: next(iter(marks)) for place, marks in shown.items() if len(marks) == 1}
    overall = {own[place] for place in used & own.keys()} or set(own.values())
    if len(overall) != 1:
        overall = {mark for mark, examples in doubtful.items() if examples} or {"."}
        # A lone column of "1,234" between commas or tabs may as well be English thousands.
        lone = overall == {","} and len(doubtful[","]) == 1 and layout.sheet.separator != ";"
        unsettled = [text for each in doubtful.values() for place, text in each.items() if place in used - own.keys()]
        if unsettled and (len(overall) == 2 or lone):
            remedy = 'add decimal = "." or decimal = "," to [history]'
            raise Refusal(f"{unsettled[0]} may have a decimal mark or a thousands separator; {remedy}")
    return {place: own.get(place, max(overall)) for place in used}
