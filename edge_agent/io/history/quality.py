"""What a historian's quality flags mean. Its words are plain, but 0 is good in OPC UA and bad in OPC Classic."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import islice

from edge_agent.core.errors import Refusal
from edge_agent.io.history.layout import Layout
from edge_agent.io.history.names import plain
from edge_agent.io.history.tally import Tally

_GOOD_WORDS = ("good", "ok", "gut", "bon", "valid", "gültig", "normal")
_YES, _NO = ("true", "yes", "wahr"), ("false", "no", "falsch")
_GOOD_BY_NAME: dict[str, set[int | str]] = {"questionable$": {0, *_NO}, "valid|good$": {1, *_YES}, "confidence$": {100}}
_CLASSIC_GOOD = {*range(128, 133), *range(192, 220)}  # WinCC's, and those of OPC Classic
_WONDERWARE_INITIAL = 133  # the good value with which a query starts
_SURVEYED_ROWS = 5000
_MOST_REMEMBERED = 1000


def judge_of_flags(
    layout: Layout, place: int, given: Sequence[int | str] | None, tally: Tally
) -> Callable[[str], bool]:
    """It tells whether a flag in the column at `place` is good."""
    good = _usually_good(layout, place, tally) if given is None else {_code(str(flag)) for flag in given}

    @lru_cache(_MOST_REMEMBERED)
    def is_good(flag: str) -> bool:
        code = _code(flag)
        if given is None and code in _CLASSIC_GOOD and {0, code} <= good:
            where = f"{layout.sheet.label}: both 0 and {code} may mean good in {layout.names[place].strip()!r}"
            raise Refusal(f"{where}; list the good ones, as in good_quality = [192], under [history]")
        return code in good or (given is None and str(code).startswith(_GOOD_WORDS))

    return is_good


def _usually_good(layout: Layout, place: int, tally: Tally) -> set[int | str]:
    """The column's first flags are looked at if its name does not tell what 0 and 1 mean."""
    column = layout.names[place].strip()
    for name, codes in _GOOD_BY_NAME.items():
        if re.search(name, plain(column)):
            return {"", *codes}
    good: set[int | str] = {"", *_YES, *_CLASSIC_GOOD, _WONDERWARE_INITIAL}
    seen = Counter(_code(row[place]) for _, _, row in islice(layout.cells(), _SURVEYED_ROWS))
    if _CLASSIC_GOOD.isdisjoint(seen) and (seen[0] or seen[1]):
        good.add(usual := int(seen[1] > seen[0]))
        if seen[0] and seen[1]:
            tally.note(f"in {column!r}, the commoner flag {usual} was taken as good (history.good_quality)")
    return good


def _code(flag: str) -> int | str:
    text = plain(flag)
    try:
        number = int(text, 16) if text.startswith("0x") else float(text.replace(",", "."))
    except ValueError:
        return text
    return int(number) if number % 1 == 0 else text
