"""The sheets of a workbook. openpyxl streams .xlsx in fixed memory; calamine reads .xls and .ods, a sheet at once."""

import io
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any
from xml.parsers import expat
from zipfile import ZipFile

from edge_agent.core.errors import Refusal, suggest
from edge_agent.io.history.containers.archives import Content, check_size, members_of
from edge_agent.io.history.containers.sheet import Row, Sheet, as_text, library
from edge_agent.io.history.names import NotHere, plain

XLS = b"\xd0\xcf\x11\xe0"  # also the wrapping of an .xlsx with a password
LARGEST_IN_MEMORY = 2**30  # bytes, unpacked

_CELL_BYTES = 16


def worksheets(content: Content, only: str | None) -> list[Sheet]:
    parts = {} if content.start(len(XLS)) == XLS else members_of(content)
    if any(name.startswith("xl/") for name in parts):
        with _streamed(content) as book:
            sheets: dict[str, Sheet] = {sheet.title: _Streamed(content, sheet.title) for sheet in book.worksheets}
    elif not parts or "content.xml" in parts:
        if max(content.size, sum(part.file_size for part in parts.values())) > LARGEST_IN_MEMORY:
            raise Refusal(f"{content.label}: it holds more than {LARGEST_IN_MEMORY >> 20} MiB; save it as CSV")
        if parts:
            check_size(content.label, _CELL_BYTES * _cells_of_ods(content), content.size)
        with _loaded(content) as book:
            sheets = {title: _Loaded(content, title) for title in book.sheet_names}
    elif "[Content_Types].xml" in parts:
        raise NotHere(f"{content.label}: this is a document, and no workbook; export the table as CSV")
    else:
        raise Refusal(f"{content.label}: this is an archive within an archive; unpack it first")
    chosen = [sheet for title, sheet in sheets.items() if only is None or plain(title) == plain(only)]
    if not chosen:
        raise Refusal(f"{content.label}: there is no sheet {only!r} (history.sheet); {suggest(only or '', sheets)}")
    return chosen


def _cells_of_ods(content: Content) -> int:
    """The cells of the largest sheet. A few bytes can repeat a row a million times, and calamine holds them all."""
    most = rows = columns = width = 0

    def count(tag: str, attributes: dict[str, str]) -> None:
        nonlocal most, rows, columns, width
        if tag == "table:table":
            rows = width = 0
        elif tag == "table:table-row":
            rows, columns = rows + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag.endswith("table-cell"):
            columns += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any(key.startswith(("office:", "table:formula")) for key in attributes):  # it holds something
                width = max(width, columns)
                most = max(most, rows * width)

    parser = expat.ParserCreate()
    parser.StartElementHandler = count
    with _refusing(content), content.open() as file, ZipFile(file) as archive, archive.open("content.xml") as xml:
        parser.ParseFile(xml)
    return most


@contextmanager
def _refusing(content: Content) -> Iterator[None]:
    try:
        yield
    except (Refusal, GeneratorExit, KeyboardInterrupt):
        raise
    except BaseException:  # whatever the zip and XML readers raise; a panic in calamine is not even an Exception
        remedy = "remove its password if it has one, and save it again as .xlsx or CSV"
        raise Refusal(f"{content.label}: this is not a sound .xlsx, .xls or .ods workbook; {remedy}") from None


@contextmanager
def _streamed(content: Content) -> Iterator[Any]:
    openpyxl = library("openpyxl", "openpyxl", content.label, "an .xlsx workbook")
    warnings.filterwarnings("ignore", module="openpyxl")  # they tell of styles that saving would lose
    with (
        content.open() as file,
        _refusing(content),
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        yield book


@contextmanager
def _loaded(content: Content) -> Iterator[Any]:
    calamine = library("python_calamine", "python-calamine", content.label, "an .xls or .ods workbook")
    data = io.BytesIO(content.start(content.size))
    with _refusing(content), closing(calamine.CalamineWorkbook.from_filelike(data)) as book:
        yield book


class _Streamed(Sheet):
    def __init__(self, content: Content, title: str) -> None:
        super().__init__(f"{content.label}[{title}]")
        self._content, self._title = content, title

    def rows(self) -> Generator[Row, None, None]:
        with _streamed(self._content) as book:
            sheet = book[self._title]
            stated_rows = sheet.max_row or 1
            sheet.reset_dimensions()  # some programs state a size that would cut the table off
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                self.fraction_read = min(line / stated_rows, 1.0)
                yield line, [as_text(value) for value in values]


class _Loaded(Sheet):
    def __init__(self, content: Content, title: str) -> None:
        super().__init__(f"{content.label}[{title}]")
        self._content, self._title = content, title

    @cached_property
    def _sheet(self) -> Any:
        with _loaded(self._content) as book:
            return book.get_sheet_by_name(self._title)

    def rows(self) -> Generator[Row, None, None]:
        if self._sheet.end is None:
            return
        with _refusing(self._content):
            for line, values in enumerate(self._sheet.iter_rows(), 1):
                self.fraction_read = min(line / (self._sheet.end[0] + 1), 1.0)
                yield line, [as_text(value) for value in values]
