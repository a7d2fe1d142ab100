"""Tell a file's format by its first bytes, whatever its name says."""

import re
from collections.abc import Sequence

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.containers.archives import ZIP, Content
from edge_agent.io.history.containers.parquet import PARQUET, ParquetSheet
from edge_agent.io.history.containers.sheet import LONGEST_LINE, Sheet
from edge_agent.io.history.containers.text import text_sheets
from edge_agent.io.history.containers.workbooks import XLS, worksheets

_UNREADABLE = {
    rb"7z\xbc\xaf": "a 7z archive; unpack it first",
    rb"Rar!\x1a": "a RAR archive; unpack it first",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    rb"(?s).{257}ustar(\x0000|  \x00)": "a tar archive; unpack it first",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML; open it in a spreadsheet, and save it as CSV",
}


def sheets_of(content: Content, settings: HistorySettings, names: Sequence[str]) -> Sequence[Sheet]:
    """A workbook's sheets, or a text split at each separator, the likeliest first. `names` tell its code page."""
    start = content.start(LONGEST_LINE)
    if start.startswith((ZIP, XLS)):
        return worksheets(content, settings.sheet)
    if start.startswith(PARQUET):
        return [ParquetSheet(content)]
    for magic, what in _UNREADABLE.items():
        if re.match(magic, start):
            raise Refusal(f"{content.label}: this is {what}")
    return text_sheets(content, start, settings.encoding, names)
