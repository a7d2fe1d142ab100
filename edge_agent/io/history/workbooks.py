"""Tables whose cells have types. openpyxl streams .xlsx and pyarrow Parquet; calamine holds an .xls or .ods sheet."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeAlias
from xml.parsers import expat
from zipfile import ZipFile

from edge_agent.core.errors import Refusal
from edge_agent.io.history.archives import Content, check_size, members_of
from edge_agent.io.history.names import NotHere

XLS = b"\xd0\xcf\x11\xe0"  # also the wrapping of an .xlsx with a password
PARQUET = b"PAR1\x15"  # the mark, and the start of the first page's header
LARGEST_IN_MEMORY = 2**30  # bytes, unpacked

TypedRows: TypeAlias = Iterator[tuple[int, Sequence[object]]]  # how many rows the table states, and a row's values

_ODS_CELL_BYTES, _PARQUET_CELL_BYTES = 16, 4
_CELLS_AT_ONCE = 2**16


def worksheets(content: Content) -> dict[str, Callable[[], TypedRows]]:
    """By its title, what reads each sheet."""
    parts = {} if content.start(len(XLS)) == XLS else members_of(content)
    if any(name.startswith("xl/") for name in parts):
        with _streamed(content) as book:
            return {sheet.title: partial(_streamed_rows, content, sheet.title) for sheet in book.worksheets}
    if not parts or "content.xml" in parts:
        if max(content.size, sum(part.file_size for part in parts.values())) > LARGEST_IN_MEMORY:
            raise Refusal(f"{content.label}: it holds more than {LARGEST_IN_MEMORY >> 20} MiB; save it as CSV")
        if parts:
            check_size(content.label, _ODS_CELL_BYTES * _cells_of_ods(content), content.size)
        return _loaded_sheets(content)
    if "[Content_Types].xml" in parts:
        raise NotHere(f"{content.label}: this is a document, and no workbook; export the table as CSV")
    raise Refusal(f"{content.label}: this is an archive within an archive; unpack it first")


def parquet_rows(content: Content) -> TypedRows:
    arrow, parquet = (_library(name, "pyarrow", content, "Parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def values(column: Any) -> Any:
        if arrow.types.is_timestamp(column.type):  # Python has no nanoseconds. With a zone, it is stored in UTC
            column = column.cast(arrow.timestamp("us", column.type.tz and "+00:00"), safe=False)
        return column.to_pylist()

    with content.open() as file, _refusing(content, "the Parquet file is damaged or cut short; copy it again"):
        table = parquet.ParquetFile(file)
        names, facts = table.schema_arrow.names, table.metadata
        stored = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
        # A run of equal values is stored as one, so the cells are counted too.
        check_size(content.label, max(stored, _PARQUET_CELL_BYTES * facts.num_rows * len(names)), content.size)
        yield (count := facts.num_rows + 1), names
        for batch in table.iter_batches(_CELLS_AT_ONCE // (len(names) or 1) or 1, use_threads=False):
            yield from ((count, row) for row in zip(*map(values, batch.columns), strict=True))


@contextmanager
def _streamed(content: Content) -> Iterator[Any]:
    load = _library("openpyxl", "openpyxl", content, "an .xlsx workbook").load_workbook
    warnings.filterwarnings("ignore", module="openpyxl")  # they tell of styles that saving would lose
    with content.open() as file, _refusing(content), closing(load(file, read_only=True, data_only=True)) as book:
        yield book


def _streamed_rows(content: Content, title: str) -> TypedRows:
    with _streamed(content) as book:
        sheet, stated = book[title], book[title].max_row or 1
        sheet.reset_dimensions()  # some programs state a size that would cut the table off
        yield from ((stated, row) for row in sheet.iter_rows(values_only=True))


def _loaded_sheets(content: Content) -> dict[str, Callable[[], TypedRows]]:
    calamine = _library("python_calamine", "python-calamine", content, "an .xls or .ods workbook")
    with _refusing(content):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content.start(content.size)))
    sheet_named = cache(book.get_sheet_by_name)

    def rows(title: str) -> TypedRows:
        with _refusing(content):
            if (sheet := sheet_named(title)).end is not None:
                yield from ((sheet.end[0] + 1, row) for row in sheet.iter_rows())

    return {title: partial(rows, title) for title in book.sheet_names}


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
def _refusing(content: Content, reason: str = "") -> Iterator[None]:
    try:
        yield
    except (Refusal, GeneratorExit, KeyboardInterrupt):
        raise
    except BaseException:  # whatever the zip and XML readers raise; a panic in calamine is not even an Exception
        remedy = "remove its password if it has one, and save it again as .xlsx or CSV"
        reason = reason or f"this is not a sound .xlsx, .xls or .ods workbook; {remedy}"
        raise Refusal(f"{content.label}: {reason}") from None


def _library(module: str, package: str, content: Content, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        remedy = f"run `pip install {package}`, which is in the extra `offline`, or save it as CSV"
        raise Refusal(f"{content.label}: reading {what} needs {package}; {remedy}") from None
