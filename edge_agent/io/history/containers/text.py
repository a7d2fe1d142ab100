"""Delimited text, whatever its encoding and separator."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

from edge_agent.core.errors import Refusal
from edge_agent.io.history.containers.archives import Content
from edge_agent.io.history.containers.sheet import HEAD_ROWS, LONGEST_LINE, MOST_COLUMNS, Row, Sheet
from edge_agent.io.history.names import NotHere, plain

_SEPARATORS = "\t;|, "  # where two fit, the earlier is the likelier: a comma may be a decimal mark
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1254", "cp850", "mac_roman")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OR_WESTERN = "edge_agent.cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file that starts as plain ASCII may turn out not to be UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_OR_WESTERN, _as_western)


def text_sheets(content: Content, start: bytes, given_encoding: str | None, names: Sequence[str]) -> list[Sheet]:
    """The text split at each separator that it holds, the likeliest first."""
    encoding = _encoding(start, given_encoding, names)
    text = start[: 2**16].decode(encoding, errors="replace")
    if text.startswith("\0") or sum("\0" < character < "\t" for character in text[:400]) > 4:
        raise NotHere(f"{content.label}: this is neither text nor a workbook nor Parquet; export it as CSV")
    lines = [line for line in text.splitlines()[:HEAD_ROWS] if line.strip()]

    def regularity(separator: str) -> float:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return round(max(counts.values(), default=0) / (len(lines) or 1), 1) * (separator != " ")

    separators = sorted((each for each in _SEPARATORS if each in text), key=regularity, reverse=True)
    return [_Text(content, encoding, separator) for separator in separators or ","]


def _encoding(start: bytes, given: str | None, names: Sequence[str]) -> str:
    if marked := next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), given):
        return marked
    for encoding, high_bytes in (("utf-16-le", start[1:400:2]), ("utf-16-be", start[:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Code pages differ only in text, and the only text that matters is the names that are looked for.
        foreign = [plain(name) for name in names if not name.isascii()]
        texts = ((page, plain(start[: 2**16].decode(page, errors="replace"))) for page in _CODE_PAGES if foreign)
        found = {page: sum(name in text for name in foreign) for page, text in texts}
        return max(found, key=found.__getitem__, default=_CODE_PAGES[0])
    return "utf-8"


class _Text(Sheet):
    def __init__(self, content: Content, encoding: str, separator: str) -> None:
        super().__init__(content.label)
        self._content, self._encoding, self.separator = content, encoding, separator

    def rows(self) -> Generator[Row, None, None]:
        with closing(self._lines()) as lines:
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
            line, width = 0, MOST_COLUMNS
            try:
                for cells in reader:
                    if reader.line_num > line + 1 and self._swallows_rows(cells, width):
                        raise csv.Error
                    line, width = reader.line_num, len(cells) or width
                    yield line, cells
            except csv.Error:
                remedy = "a quote is never closed, or a cell is too long; mend that line"
                raise Refusal(f"{self.label}:{line + 1}: {remedy}") from None

    def _swallows_rows(self, cells: list[str], width: int) -> bool:
        """A quoted cell may hold a line break, but not what looks like the next row."""
        later = (text for cell in cells for text in cell.split("\n")[1:])
        return any(text.count(self.separator) >= max(width - 1, 1) and any(map(str.isdigit, text)) for text in later)

    def _lines(self) -> Generator[str, None, None]:
        errors = _OR_WESTERN if self._encoding.startswith("utf-8") else "replace"
        with self._content.open() as file, io.TextIOWrapper(file, self._encoding, errors) as text:
            before = ""
            try:
                for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE + 1), ""), 1):
                    if line[-1] != "\n":
                        if len(line) > LONGEST_LINE:
                            limit = f"is longer than {LONGEST_LINE} characters; is this a table?"
                            raise Refusal(f"{self.label}:{number}: {limit}")
                        if 0 < line.count(self.separator) < before.count(self.separator):  # still being written
                            self.cut_short = True
                            return
                    if not number % 1024:
                        self.fraction_read = min(file.tell() / self._content.size, 1.0)
                    yield line
                    before = line
            except UnicodeError:
                raise Refusal(f"{self.label}: this is not text in {self._encoding}; correct history.encoding") from None
