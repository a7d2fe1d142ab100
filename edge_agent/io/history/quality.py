"""What a historian's quality flags mean. Its words are plain, but 0 is good in OPC UA and bad in OPC Classic."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from edge_agent.core.errors import Refusal
from edge_agent.io.history.layout import Layout
from edge_agent.io.history.names import plain
from edge_agent.io.history.tally import Tally

_GOOD_WORDS = ("good", "ok", "gut", "bon", "valid", "gültig", "normal")
_YES, _NO = ("true", "yes", "wahr", 1), ("false", "no", "falsch", 0)
_CLASSIC_GOOD = {*range(128, 133), *range(192, 220)}  # WinCC's, and those of OPC Classic
_WONDERWARE_INITIAL = 133  # the good value with which a query starts
_SURVEYED_ROWS = 5000
_MOST_REMEMBERED = 1000


class Quality:
    """Judges the flags in one column."""

    def __init__(self, layout: Layout, place: int, good: Sequence[int | str] | None, tally: Tally) -> None:
        """The column's first flags are looked at if nothing else tells what 0 and 1 mean."""
        self._label, self._column = layout.sheet.label, layout.names[place].strip()
        self._is_given = good is not None
        self._verdicts: dict[str, bool] = {}
        self._good: set[int | str]
        if good is not None:
            self._good = {_code(str(flag)) for flag in good}
        elif plain(self._column).endswith("questionable"):
            self._good = {"", *_NO}
        elif re.search("valid|good$", plain(self._column)):
            self._good = {"", *_YES}
        elif plain(self._column).endswith("confidence"):
            self._good = {"", 100}
        else:
            self._good = {"", *_YES[:-1], *_CLASSIC_GOOD, _WONDERWARE_INITIAL}
            seen = Counter(_code(row[place]) for _, _, row in islice(layout.cells(), _SURVEYED_ROWS))
            if _CLASSIC_GOOD.isdisjoint(seen) and (seen[0] or seen[1]):
                usual = int(seen[1] > seen[0])
                self._good.add(usual)
                if seen[0] and seen[1]:
                    note = f"in {self._column!r}, the commoner flag {usual} was taken as good (history.good_quality)"
                    tally.note(note)

    def is_good(self, flag: str) -> bool:
        if (verdict := self._verdicts.get(flag)) is None:
            code = _code(flag)
            verdict = code in self._good or (not self._is_given and str(code).startswith(_GOOD_WORDS))
            if code in _CLASSIC_GOOD and verdict and 0 in self._good and not self._is_given:
                remedy = "list the good ones, as in good_quality = [192], under [history]"
                raise Refusal(f"{self._label}: both 0 and {code} may mean good in {self._column!r}; {remedy}")
            if len(self._verdicts) < _MOST_REMEMBERED:
                self._verdicts[flag] = verdict
        return verdict


def _code(flag: str) -> int | str:
    text = plain(flag)
    try:
        number = int(text, 16) if text.startswith("0x") else float(text.replace(",", "."))
    except ValueError:
        return text
    return int(number) if number % 1 == 0 else text
