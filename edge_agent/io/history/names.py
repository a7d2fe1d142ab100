"""The names of columns, tags and stacks: how they are compared, and how a missing one is told."""

import re
import unicodedata
from collections.abc import Sequence

from edge_agent.core.errors import Refusal, suggest

_MOST_LISTED = 40


class NotHere(Refusal):
    """A file is no table, or has none of the wanted names. Within an archive, such a file is passed over."""


def plain(name: str) -> str:
    """A name without what exports change in it: case, spaces, the forms of characters and a comment mark."""
    name = unicodedata.normalize("NFKC", name.replace("º", "°").replace("\0", "")).casefold()
    return "".join(name.split()).lstrip("\ufeff#;").strip("'\"")


def letters(name: str) -> str:
    """A plain name without its punctuation, as the usual names of columns are listed here."""
    return re.sub(r"[\W_]", "", plain(name))


def missing(label: str, name: str, offered: Sequence[str], kind: str) -> Refusal:
    hint = suggest(name, offered)
    hint = f"; {hint}" if hint.endswith("?") else "."
    text = f"there is no {kind} {name!r}{hint} The {kind}s are {listed(offered)}"
    return Refusal(f"{label}: " + text.replace("\\\\", "\\"))  # a path is shown as TOML takes it in single quotes


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(name[:80]) for name in names[:_MOST_LISTED]) + more or "none"
