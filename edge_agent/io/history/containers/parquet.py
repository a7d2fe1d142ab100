"""Parquet files, through pyarrow."""

from collections.abc import Generator
from decimal import Decimal
from typing import Any

from edge_agent.core.errors import Refusal
from edge_agent.io.history.containers.archives import Content, check_size
from edge_agent.io.history.containers.sheet import MOST_COLUMNS, Row, Sheet, as_text, library

PARQUET = b"PAR1\x15"  # the mark, and the start of the first page's header

_CELL_BYTES = 4
_CELLS_AT_ONCE = 2**16


class ParquetSheet(Sheet):
    def __init__(self, content: Content) -> None:
        super().__init__(content.label)
        self._content = content
        self._arrow = library("pyarrow", "pyarrow", self.label, "Parquet")
        self._parquet = library("pyarrow.parquet", "pyarrow", self.label, "Parquet")

    def rows(self) -> Generator[Row, None, None]:
        with self._content.open() as file:
            try:
                table = self._parquet.ParquetFile(file)
                names, facts = table.schema_arrow.names, table.metadata
                stored = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
                # A run of equal values is stored as one, so the cells are counted too.
                check_size(self.label, max(stored, _CELL_BYTES * facts.num_rows * len(names)), self._content.size)
                yield (line := 1), names
                for batch in table.iter_batches(
                    _CELLS_AT_ONCE // min(len(names) or 1, MOST_COLUMNS), use_threads=False
                ):
                    self.fraction_read = min(line / (facts.num_rows or 1), 1.0)
                    for cells in zip(*map(self._texts, batch.columns), strict=True):
                        yield (line := line + 1), list(cells)
            except Refusal:
                raise
            except (self._arrow.ArrowException, OSError, ValueError, OverflowError):
                raise Refusal(f"{self.label}: the Parquet file is damaged or cut short; copy it again") from None

    def _texts(self, column: Any) -> list[str]:
        arrow = self._arrow
        if arrow.types.is_timestamp(column.type):  # Python has no nanoseconds. With a zone, it is stored in UTC
            times = column.cast(arrow.timestamp("us", column.type.tz), safe=False).cast(arrow.timestamp("us"))
            return [f"{as_text(time)}Z" if time and column.type.tz else as_text(time) for time in times.to_pylist()]
        return [as_text(_usual(value)) for value in column.to_pylist()]


def _usual(value: object) -> object:
    if isinstance(value, bytes):  # older writers do not mark their text as such
        return value.decode(errors="replace")
    return float(value) if isinstance(value, Decimal) else value
