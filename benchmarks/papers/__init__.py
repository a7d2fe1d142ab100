"""Each paper's published figures beside ours. A module per paper gives its `rows(data)`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

Row: TypeAlias = tuple[str, str, str, str]  # the figure, as published, ours, and why they differ

_DOCS = Path(__file__).parents[2] / "docs"


def replace_table(page: str, rows: Iterable[Sequence[str]]) -> None:
    """Put these rows, a header first, in the place of the page's table that has the same first two headings."""
    path, lines = _DOCS / page, []
    for row in rows:
        lines.append(re.sub(r" -(?=\d)", " −", f"| {' | '.join(row)} |\n"))
        print(lines[-1], end="", flush=True)
    headings = lines[0].split("|")[1:-1]
    lines.insert(1, "| --- " * len(headings) + "|\n")
    before, after = re.split(rf"(?m)^\|{headings[0]}\|{headings[1]}\|.*\n(?:\|.*\n)*", path.read_text(encoding="utf-8"))
    path.write_text(before + "".join(lines) + after, encoding="utf-8", newline="\n")
