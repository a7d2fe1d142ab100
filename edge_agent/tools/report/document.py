"""The parts of a report, and the file that they make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from math import isnan
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

from markupsafe import Markup

from edge_agent.io.files import replacing
from edge_agent.io.history.tally import Tally
from edge_agent.measure.measurer import Measurer
from edge_agent.views import Chart, style
from edge_agent.views.templates import templates_of

Cell: TypeAlias = str | float | None

_PACKAGE = "edge_agent.tools.report"


@dataclass(frozen=True)
class Table:
    """Floats show four digits, and None and NaN a dash. For another format, give text."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    note: str = ""  # how to read it

    def numeric_columns(self) -> list[int]:
        """Those to align to the right. Short text counts if it starts as a number does, as in "93 %"."""
        columns = list(zip(*self.rows, strict=True))
        return [
            place
            for place, cells in enumerate(columns)
            if all(len(text) < 24 and text[:1] in "0123456789+-−–<>±" for text in map(_text, cells))
        ]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Table | Chart]  # a string is a paragraph


def write_report(
    path: Path,
    title: str,
    sections: Sequence[Section],
    *,
    settings: Mapping[str, object],
    rows: Mapping[str, Mapping[str, int]],
    inputs: Sequence[Path],
    cells_dropped: Mapping[str, int] | None = None,
) -> None:
    """Write `sections`, and after them what the result rests on.

    `settings` are shown as given, so take those of a configuration from `settings_used`.
    `rows` has, for each stack or record, its rows counted by what became of them: "used", or why not.
    `cells_dropped` counts, by reason, the values that were missing from rows that were kept.
    `inputs` are named in the report, and are never overwritten by it.
    """
    listed = Table(["Setting", "Value"], [[key, str(value)] for key, value in settings.items()])
    account = [_shares(name, counts) for name, counts in rows.items()]
    if cells_dropped:
        account.append(Table(["Reason", "Cells"], list(cells_dropped.items()), caption="Cells taken as missing"))
    basis = [
        Section("Rows read", account),
        Section("Settings", [listed] if settings else []),
    ]
    templates = templates_of(_PACKAGE)
    templates.filters["cell"] = _text
    page = templates.get_template("report.html").render(
        title=title,
        sections=[section for section in (*sections, *basis) if section.blocks],
        inputs=[given.name for given in inputs],
        version=version("fuelcell-edge-agent"),
        written=datetime.now(UTC),
        style=Markup(style() + files(_PACKAGE).joinpath("report.css").read_text(encoding="utf-8")),
    )
    with replacing(path, inputs) as file:
        file.write(page.encode(errors="replace").decode())  # a file's name need not be valid Unicode


def fates(tally: Tally, measurers: Mapping[str, Measurer]) -> dict[str, Mapping[str, int]]:
    """What became of the files' rows and of each stack's samples, as `write_report` takes it."""
    dropped = {f"dropped: {reason}": count for reason, count in tally.rows_dropped.items()}
    in_files = {"kept": tally.rows_read - sum(dropped.values()), **dropped}
    return {"In the files": in_files, **{f"Stack {name}": each.advice.fates for name, each in measurers.items()}}


def _shares(name: str, counts: Mapping[str, int]) -> Table:
    read = sum(counts.values())
    ordered = sorted(counts.items(), key=lambda fate: (fate[0] not in ("used", "kept"), -fate[1]))
    rows: list[list[Cell]] = [[why, count, f"{100 * count / read:.1f} %"] for why, count in ordered if count]
    return Table(["Outcome", "Rows", "Share"], [*rows, ["in all", read, ""]], caption=name)


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or isnan(cell):
        return "–"
    return f"{cell:,.0f}" if isinstance(cell, Integral) or 1000 <= abs(cell) < 1e12 else f"{cell:.4g}"
