"""The parts of a report, and the file that they make."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from math import isnan
from numbers import Integral
from pathlib import Path
from typing import NamedTuple, TypeAlias

from markupsafe import Markup

from edge_agent import __version__
from edge_agent.config.load import dotted
from edge_agent.config.root import Config
from edge_agent.config.toml import toml_value
from edge_agent.io.files import replacing
from edge_agent.io.history.tally import Tally
from edge_agent.measure.measurer import Measurer
from edge_agent.views.chart import Chart, style, templates_of
from edge_agent.views.marks import Band, Line, Values

Cell: TypeAlias = str | float | None

_LIVE_ONLY = {"source", "write_back", "signals"}
_OF_A_COLUMN = {"column", "column_scale", "column_offset", "unit", "range", "sentinels", "count"}


class Table(NamedTuple):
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


Block: TypeAlias = str | Table | Chart  # a string is a paragraph


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def write_report(path: Path, title: str, sections: Sequence[Section], inputs: Sequence[Path]) -> None:
    """Empty sections are left out. `inputs` are named in the report, and are never overwritten by it."""
    write_page(path, "report.html", title, inputs, sections=[section for section in sections if section.blocks])


def write_page(path: Path, template: str, title: str, inputs: Sequence[Path] = (), **values: object) -> None:
    """The `template` extends base.html."""
    templates = templates_of("edge_agent.tools.report")
    templates.filters["cell"] = _text
    written = f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M UTC} by fuelcell-edge-agent {__version__}."
    page = templates.get_template(template).render(
        values, title=title, inputs=inputs, written=written, style=Markup(style())
    )
    with replacing(path, inputs) as file:
        file.write(page.encode(errors="replace").decode())  # a file's name need not be valid Unicode


def reading_of(tally: Tally, measurers: Mapping[str, Measurer]) -> list[Section]:
    """What became of the rows of recorded files, and of the samples of each stack."""
    dropped = {f"dropped: {reason}": count for reason, count in tally.rows_dropped.items()}
    tables = [row_counts("In the files", {"kept": tally.rows_read - sum(dropped.values()), **dropped})]
    tables += [row_counts(f"Stack {name}", each.advice.fates) for name, each in measurers.items()]
    if tally.cells_dropped:
        tables.append(Table(["Reason", "Cells"], list(tally.cells_dropped.items()), caption="Cells taken as missing"))
    return [Section("Assumed in reading the files", tally.notes), Section("Rows read", tables)]


def settings_section(settings: Mapping[str, object]) -> Section:
    return Section("Settings", [Table(["Setting", "Value"], [[key, str(value)] for key, value in settings.items()])])


def settings_used(config: Config, stacks: Iterable[str]) -> Section:
    """What shapes a result from recorded files, by dotted key, defaults included.

    Sources, servers and addresses are never looked at, so no host, user or secret can get into a report.
    """

    def flat(*keys: str, table: Mapping[str, object]) -> dict[str, str]:
        return {dotted((*keys, key)): toml_value(value) for key, value in table.items() if value not in (None, {})}

    found = flat("history", table=config.history.model_dump(mode="json", exclude_defaults=True))
    for name in stacks:
        stack = config.stacks[name]
        found |= flat("stacks", name, table=stack.model_dump(mode="json", exclude=_LIVE_ONLY, exclude_none=True))
        for kind, mapped in stack.signals:
            signals = mapped if isinstance(mapped, tuple) else [mapped]
            columns = [s.model_dump(include=_OF_A_COLUMN, exclude_defaults=True) for s in signals if s and s.column]
            if columns:
                found[dotted(("stacks", name, "signals", kind))] = ", ".join(map(toml_value, columns))
    return settings_section(found)


def alpha_lambda(
    title: str, life: tuple[float, float], interval: Band, median_h: Values, label: str, alpha: float = 0.2
) -> Chart:
    """The α-λ plot (Saxena et al. 2010): forecasts beside what was left of a `life`, given as its start and end."""
    life_h, within = life[1] - life[0], f"Within {100 * alpha:g} % of the truth"
    cone = Band(life, [(1 - alpha) * life_h, 0], [(1 + alpha) * life_h, 0], within, "dark", dashed=True)
    marks = interval, cone, Line(life, [life_h, 0], "True remaining life"), Line(interval.x, median_h, label, "s0")
    note = "A forecast above the true line is late: it promises more life than there was."
    return Chart(title, "Operating hours at the forecast", "Remaining life, h", marks, life, (0, 2 * life_h), note)


def row_counts(name: str, counts: Mapping[str, int]) -> Table:
    """`counts` go by what became of the rows: "used", or why not."""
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
