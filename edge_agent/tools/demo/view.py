"""Forecast beside truth: a live table on a terminal, plain lines anywhere else."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

REFRESH_S = 0.25
_REFRESHES_PER_LINE = 12
_COLUMNS = {"Stack": 6, "State": 11, "Hours": 6, "Load A": 6, "Volts": 6, "True RUL h": 10, "Forecast h": 10}
_COLUMNS["90 % interval"] = 13


class Row(NamedTuple):
    stack: str
    state: str
    hours: float | None
    current_a: float | None
    voltage_v: float | None
    true_rul_h: float
    rul_h: tuple[float, float, float] | None  # P05, P50 and P95, while they are valid

    def cells(self) -> list[str]:
        low, median, high = self.rul_h or (None, None, None)
        numbers = (self.hours, 0), (self.current_a, 0), (self.voltage_v, 1), (self.true_rul_h, 0), (median, 0)
        shown = ("-" if value is None else f"{value:z.{digits}f}" for value, digits in numbers)
        return [self.stack, self.state, *shown, f"{low:.0f}-{high:.0f}" if self.rul_h else "-"]


@contextmanager
def view() -> Iterator[Callable[[Sequence[Row]], None]]:
    """Gives the function to call with the rows of each refresh."""
    console, refreshes = Console(), count()
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(console=console, auto_refresh=False) as live:
            yield lambda rows: live.update(_table(rows), refresh=True)
        return

    def print_some(rows: Sequence[Row]) -> None:
        if next(refreshes) % _REFRESHES_PER_LINE == 0:
            print("\n".join(_line(row.cells()) for row in rows), flush=True)

    print(_line(list(_COLUMNS)))
    yield print_some


def _table(rows: Sequence[Row]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(_COLUMNS):
        table.add_column(title, justify="left" if place < 2 else "right", min_width=_COLUMNS[title] - 2, no_wrap=True)
    for row in rows:
        table.add_row(*row.cells())
    return table


def _line(cells: Sequence[str]) -> str:
    widths = enumerate(_COLUMNS.values())
    return " ".join(
        f"{cell:{'<' if place < 2 else '>'}{width}}" for cell, (place, width) in zip(cells, widths, strict=True)
    )
