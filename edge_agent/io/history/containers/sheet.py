"""One table of a file, as rows of text."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from datetime import datetime, time, timedelta
from importlib import import_module
from typing import Any, TypeAlias

from edge_agent.core.errors import Refusal

LONGEST_LINE = 2**20  # characters
MOST_COLUMNS = 16_384  # as in Excel
HEAD_ROWS = 500  # the header is among these

Row: TypeAlias = tuple[int, list[str]]  # its line, counted from 1, and its cells

_HEAD_SIZE = 4 * LONGEST_LINE


class Sheet(ABC):
    """It can be read any number of times."""

    separator = ""  # none but in text

    def __init__(self, label: str) -> None:
        self.label = label
        self.fraction_read = 0.0
        self.cut_short = False  # whether the last row was left out for being incomplete

    @abstractmethod
    def rows(self) -> Generator[Row, None, None]: ...

    def head(self) -> list[Row]:
        head: list[Row] = []
        size = 0
        with closing(self.rows()) as rows:
            for line, cells in rows:
                if len(cells) > MOST_COLUMNS:
                    raise Refusal(f"{self.label}:{line}: has more than {MOST_COLUMNS} columns; export fewer")
                if any(map(str.strip, cells)):
                    head.append((line, cells))
                size += max(len(cells), 10) + sum(map(len, cells))  # blank lines too come to an end
                if len(head) == HEAD_ROWS or size > _HEAD_SIZE:
                    break
        return head


def as_text(value: object) -> str:
    """A cell that has a type, written so that it can be read in one way only."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.16e}"  # 1.234 could be taken for 1234
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{as_text(value / timedelta(hours=1))} h"
    return "" if value is None else str(value)


def library(module: str, package: str, label: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        remedy = f"run `pip install {package}`, which is in the extra `offline`, or save it as CSV"
        raise Refusal(f"{label}: reading {what} needs {package}; {remedy}") from None
