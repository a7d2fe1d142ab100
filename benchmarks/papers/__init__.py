"""Each paper's published figures beside ours."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

Row: TypeAlias = tuple[str, str, str, str]  # the figure, as published, ours, and why they differ

_DOCS = Path(__file__).parents[2] / "docs"


def replace_table(page: str, rows: Iterable[Sequence[str]], only: str | None = None) -> None:
    """Put these rows, a header first, in the place of the page's table that has the same first two headings.

    With `only`, they replace just the rows that have it as their first cell.
    """
    path, lines = _DOCS / page, []
    for row in rows:
        lines.append(re.sub(r" -(?=\d)", " −", f"| {' | '.join(row)} |\n"))
        print(lines[-1], end="", flush=True)
    headings = lines[0].split("|")[1:-1]
    pattern = rf"(?m)(^\|{headings[0]}\|{headings[1]}\|.*\n(?:\|.*\n)*)"
    before, table, after = re.split(pattern, path.read_text(encoding="utf-8"))
    if only:
        table = re.sub(rf"(?m)(?:^\| {re.escape(only)} \|.*\n)+", lambda _: "".join(lines[1:]), table)
    else:
        table = "".join([lines[0], "| --- " * len(headings) + "|\n", *lines[1:]])
    path.write_text(before + table + after, encoding="utf-8", newline="\n")
