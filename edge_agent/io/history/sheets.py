"""A file's tables as rows of text. Its format is told by its first bytes, whatever its name says."""

import codecs
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import TypeAlias

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal, suggest
from edge_agent.io.history.archives import ZIP, Content
from edge_agent.io.history.names import NotHere, plain
from edge_agent.io.history.workbooks import PARQUET, XLS, TypedRows, parquet_rows, worksheets

LONGEST_LINE = 2**20  # characters
MOST_COLUMNS = 16_384  # as in Excel
HEAD_ROWS = 500  # the header is among these

Row: TypeAlias = tuple[int, list[str]]  # its line, counted from 1, and its cells

_HEAD_SIZE = 4 * LONGEST_LINE
_UNREADABLE = {
    rb"7z\xbc\xaf": "a 7z archive; unpack it first",
    rb"Rar!\x1a": "a RAR archive; unpack it first",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    rb"(?s).{257}ustar(\x0000|  \x00)": "a tar archive; unpack it first",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML; open it in a spreadsheet, and save it as CSV",
}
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


@dataclass(eq=False)
class Sheet:
    """One table, which can be read any number of times."""

    label: str
    reader: Callable[["Sheet"], Iterator[Row]]
    separator: str = ""  # none but in text
    fraction_read: float = 0.0
    cut_line: int = 0  # the last one, if it was left out for being incomplete

    def rows(self) -> Iterator[Row]:
        return self.reader(self)

    def head(self) -> list[Row]:
        head, size = [], 0
        for line, cells in self.rows():
            if len(cells) > MOST_COLUMNS:
                raise Refusal(f"{self.label}:{line}: has more than {MOST_COLUMNS} columns; export fewer")
            if any(map(str.strip, cells)):
                head.append((line, cells))
            size += max(len(cells), 10) + sum(map(len, cells))  # blank lines too come to an end
            if len(head) == HEAD_ROWS or size > _HEAD_SIZE:
                break
        return head


def sheets_of(content: Content, settings: HistorySettings, names: Sequence[str]) -> list[Sheet]:
    """A workbook's sheets, or a text split at each separator, the likeliest first. `names` tell its code page."""
    label, start, only = content.label, content.start(LONGEST_LINE), settings.sheet
    if start.startswith((ZIP, XLS)):
        sheets = worksheets(content)
        if not (titles := [title for title in sheets if only is None or plain(title) == plain(only)]):
            raise Refusal(f"{label}: there is no sheet {only!r} (history.sheet); {suggest(only or '', sheets)}")
        return [Sheet(f"{label}[{title}]", partial(_typed_rows, sheets[title])) for title in titles]
    if start.startswith(PARQUET):
        return [Sheet(label, partial(_typed_rows, partial(parquet_rows, content)))]
    for magic, what in _UNREADABLE.items():
        if re.match(magic, start):
            raise Refusal(f"{label}: this is {what}")
    encoding = _encoding(start, settings.encoding, names)
    text = start[: 2**16].decode(encoding, errors="replace")
    if text.startswith("\0") or sum("\0" < character < "\t" for character in text[:400]) > 4:
        raise NotHere(f"{label}: this is neither text nor a workbook nor Parquet; export it as CSV")
    return [Sheet(label, partial(_text_rows, content, encoding), separator) for separator in _separators(text)]


def _typed_rows(read: Callable[[], TypedRows], sheet: Sheet) -> Iterator[Row]:
    for line, (stated, values) in enumerate(read(), 1):
        sheet.fraction_read = min(line / stated, 1.0)
        yield line, [_as_text(value) for value in values]


def _as_text(value: object) -> str:
    """A cell that has a type, written so that it can be read in one way only."""
    match value:
        case float() | Decimal():
            number = float(value)
            return str(int(number)) if number.is_integer() else f"{number:.16e}"  # 1.234 could be taken for 1234
        case datetime() | time():
            return value.isoformat()
        case timedelta():
            return f"{_as_text(value / timedelta(hours=1))} h"
        case bytes():  # older writers of Parquet do not mark their text as such
            return value.decode(errors="replace")
    return "" if value is None else str(value)


def _separators(text: str) -> list[str]:
    lines = [line for line in text.splitlines()[:HEAD_ROWS] if line.strip()]

    def regularity(separator: str) -> float:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return round(max(counts.values(), default=0) / (len(lines) or 1), 1) * (separator != " ")

    return sorted((each for each in _SEPARATORS if each in text), key=regularity, reverse=True) or [","]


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


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file that starts as plain ASCII may turn out not to be UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_OR_WESTERN, _as_western)


def _text_rows(content: Content, encoding: str, sheet: Sheet) -> Iterator[Row]:
    errors = _OR_WESTERN if encoding.startswith("utf-8") else "replace"
    with content.open() as file, io.TextIOWrapper(file, encoding, errors) as text:
        reader = csv.reader(_lines(text, sheet), delimiter=sheet.separator, skipinitialspace=True)
        line, width = 0, MOST_COLUMNS
        try:
            for cells in reader:
                if reader.line_num > line + 1 and _swallows_rows(cells, width, sheet.separator):
                    raise csv.Error
                line, width = reader.line_num, len(cells) or width
                if not line % 1024:
                    sheet.fraction_read = min(file.tell() / content.size, 1.0)
                yield line, cells
        except csv.Error:
            remedy = "a quote is never closed, or a cell is too long; mend that line"
            raise Refusal(f"{sheet.label}:{line + 1}: {remedy}") from None
        except UnicodeError:
            raise Refusal(f"{sheet.label}: this is not text in {encoding}; correct history.encoding") from None


def _swallows_rows(cells: list[str], width: int, separator: str) -> bool:
    """A quoted cell may hold a line break, but not what looks like the next row."""
    later = (text for cell in cells for text in cell.split("\n")[1:])
    return any(text.count(separator) >= max(width - 1, 1) and any(map(str.isdigit, text)) for text in later)


def _lines(text: io.TextIOWrapper, sheet: Sheet) -> Iterator[str]:
    recent = deque[str](maxlen=50)
    for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE + 1), ""), 1):
        if line[-1] != "\n":
            if len(line) > LONGEST_LINE:
                raise Refusal(f"{sheet.label}:{number}: is longer than {LONGEST_LINE} characters; is this a table?")
            if recent and _is_cut(line.rstrip("\0\ufffd"), recent, sheet.separator):
                sheet.cut_line = number
                return
        yield line
        recent.append(line)


def _is_cut(last: str, before: Sequence[str], separator: str) -> bool:
    """Whether a last line, which has no line break, lacks some of its cells or the end of its last one."""
    if last.count(separator) < before[-1].count(separator):
        return separator in last or last[:1].isdigit()
    *others, own = (len(line.rstrip().rpartition(separator)[2]) for line in (*before, last))
    return len(others) > 5 and own < min(others)
