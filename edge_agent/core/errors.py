"""The two ways in which a command ends badly. The message is all that the user sees, so it names the remedy."""

import difflib
import re
from collections.abc import Iterable

GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # where a point groups digits, 40.000 is forty thousand


class Refusal(ValueError):
    """The usage, the configuration or an input file is wrong. Exit status 2."""


class Failure(RuntimeError):
    """Something went wrong while running. Exit status 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the `known` ones."""
    by_lower = {name.lower(): name for name in known}
    close = [name for name in by_lower if name.startswith(f"{word.lower()}_")]  # the unit was left out
    close = close or difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"did you mean {by_lower[close[0]]!r}?" if close else f"choose from {', '.join(by_lower.values())}"


def thousands_warning(number: str) -> str:
    return f"warning: {number} is read as {float(number):g}; if you mean {number.replace('.', '')}, leave out the point"
