"""What a controller can play: a simulated life, or a recorded file."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import islice
from math import isfinite, nan
from pathlib import Path
from typing import NamedTuple, TextIO

from simulators.files import Refusal, open_text
from simulators.plants.plant import Plant
from simulators.plc.tags import HOURS, SIGNALS, TRUTH, Frame, Tag, cell_tags, signal_tags

LONGEST_LINE = 100_000
_HEADER_WITHIN = 50  # lines
_FIRST_DAY = datetime(2025, 1, 1, tzinfo=UTC)


class Record(NamedTuple):
    signals: Sequence[Tag]
    frames: Iterator[Frame]
    nameplate: str = ""


def simulated(plant: Plant) -> Record:
    first = next(plant.readings())
    columns = {name: column for name, (_, column) in SIGNALS.items() if column in first.signals}
    cells = list(cell_tags(len(first.cell_voltages_v)))

    def frames() -> Iterator[Frame]:
        for reading in plant.readings():
            values = {name: reading.signals[column] for name, column in columns.items()}
            values.update((tag.name, volts) for tag, volts in zip(cells, reading.cell_voltages_v, strict=True))
            values.update((tag.name, true) for tag in TRUTH if (true := getattr(reading, tag.name)) is not None)
            yield Frame(reading.clock_h, values)

    return Record([*signal_tags(columns, "float32"), *cells], frames(), plant.nameplate())


def write_csv(record: Record, file: TextIO) -> None:
    columns, writer = {tag.name: tag.column for tag in record.signals}, csv.writer(file, lineterminator="\n")
    for row, (clock_h, values) in enumerate(record.frames):
        if not row:
            writer.writerow(["time", *(columns.get(name, name) for name in values)])
        time = _FIRST_DAY + timedelta(milliseconds=round(3.6e6 * clock_h))
        writer.writerow([time.isoformat(timespec="milliseconds"), *(f"{value:.9g}" for value in values.values())])


def recorded(path: Path, columns: Mapping[str, str], step_h: float | None) -> Record:
    """The file's rows. With `step_h` they are that far apart, and an hour counter is made up."""
    if (HOURS in columns) == bool(step_h):
        raise Refusal(f"give either --signal {HOURS}=COLUMN, or --step-h for rows that are evenly spaced")

    def frames() -> Iterator[Frame]:
        clock_h, last_h = 0.0, nan
        for row, values in enumerate(_rows(path, columns)):
            hours = values.setdefault(HOURS, row * (step_h or 0.0))
            if isfinite(hours):
                clock_h, last_h = clock_h + (hours - last_h if hours > last_h else 0.0), hours
                yield Frame(clock_h, values)

    _check(path, columns, frames())  # now, rather than an hour into the user's test
    # In double precision, the agent gets the very numbers that `replay` reads from the file.
    return Record(list(signal_tags({HOURS: ""} | dict(columns), "float64")), frames())


def _check(path: Path, columns: Mapping[str, str], frames: Iterable[Frame]) -> None:
    empty, last_h, net_rises = dict(columns), nan, 0
    for _, values in frames:
        empty = {name: column for name, column in empty.items() if not isfinite(values[name])}
        net_rises, last_h = net_rises + (values[HOURS] > last_h) - (values[HOURS] < last_h), values[HOURS]
    if empty:
        column = empty.get(HOURS, next(iter(empty.values())))
        raise Refusal(f"{path}: column {column!r} holds no number; name another")
    if net_rises < 0:
        raise Refusal(f"{path}: the hours fall from row to row; sort the file with the oldest row first")


def _rows(path: Path, columns: Mapping[str, str]) -> Iterator[dict[str, float]]:
    with open_text(path) as file:
        lines = _lines(path, file)
        header_line, delimiter, places = _find_header(path, lines, columns)
        reader, numbers = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), _Numbers(delimiter)
        try:
            for row in reader:
                values = {name: numbers.read(row[at]) if at < len(row) else nan for name, at in places.items()}
                if any(map(isfinite, values.values())):  # not a blank row, nor one of units
                    yield values
        except csv.Error as error:
            raise Refusal(f"{path}:{header_line + reader.line_num}: {error}") from None


def _lines(path: Path, file: TextIO) -> Iterator[str]:
    while line := file.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE:
            raise Refusal(f"{path}: a line is over {LONGEST_LINE} characters; is this a CSV file?")
        yield line


def _find_header(path: Path, lines: Iterator[str], columns: Mapping[str, str]) -> tuple[int, str, dict[str, int]]:
    """The header's line, its delimiter, and the place of each signal's column."""

    def plain(name: str) -> str:
        return " ".join(name.casefold().split())

    wanted, widest = {name: plain(column) for name, column in columns.items()}, list[str]()
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found, widest = [*map(plain, cells)], max(widest, cells, key=len)
            if all(column in found for column in wanted.values()):
                return number, delimiter, {name: found.index(column) for name, column in wanted.items()}
    missing = [column for column in columns.values() if plain(column) not in map(plain, widest)]
    raise Refusal(f"{path}: there is no column {', '.join(map(repr, missing))}; found {str(widest)[1:-1][:2000]}")


class _Numbers:
    """Reads a file's numbers, which all have the same decimal mark. A cell with no digit, such as `Bad`, is NaN."""

    def __init__(self, delimiter: str) -> None:
        self._mark = "." if delimiter == "," else None

    def read(self, cell: str) -> float:
        if not re.match(r"\W*\d", cell):
            return nan
        found = re.fullmatch(r"\s*[-+]?(?=[.,]?\d)\d*([.,])?\d*(?:[eE][-+]?\d+)?\s*", cell)
        self._mark = self._mark or (found and found[1])
        if not found or found[1] not in (None, self._mark):
            raise csv.Error(
                f"{cell[:40]!r} is not a plain number; save with one decimal mark, and no digit groups or units"
            )
        return float(cell.replace(",", "."))
