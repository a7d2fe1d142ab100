"""Read a configuration file, and name each mistake with its line."""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import tomli
from pydantic import ValidationError

from edge_agent.config.like import Likes
from edge_agent.config.root import Config
from edge_agent.config.toml import key_lines, leaves
from edge_agent.core.errors import GROUPED, Refusal, thousands_warning
from edge_agent.core.schema import KeyPath, Mistake, mistakes_in

LARGEST_FILE = 4 * 2**20

# Any bytes pass for Windows-1252, and a misread name would be published. Western text has its accents singly or in
# pairs among plain letters. In a comment it does not matter.
_NOT_WESTERN = re.compile(r"[\0\ufffd]|[ÂÃ][^\0-\x7f]|[^\0-\x7f]{3}|(?<![a-zA-Z])[^\0-\x7f]{2}(?![a-zA-Z])")
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*""")

# These keys often hold thousands, and seldom three decimals.
_IN_THOUSANDS = re.compile(r".*(_h|_a|area_cm2|_kw|_j_mol|_1000h)|stack")


class _Written(str):
    """A decimal number as it was typed."""


def load_config(path: Path) -> Config:
    text = read_text(path)
    try:
        config = Config.model_validate(tomli.loads(text), context={"folder": path.absolute().parent})
    except tomli.TOMLDecodeError as error:
        raise Refusal(f"{path}:{error.lineno}: {error.msg} (column {error.colno}); {_syntax_hint(error)}") from None
    except RecursionError:
        raise Refusal(f"{path}: its tables or lists are nested too deeply to be a configuration") from None
    except ValidationError as error:
        raise refusal(path, mistakes_in(error)) from None
    except ValueError:  # Python converts no more digits than some thousands
        line = next((n for n, each in enumerate(text.split("\n"), 1) if re.search(r"[\d_]{640}", each)), None)
        if line is None:
            raise
        raise Refusal(f"{path}:{line}: this number has far too many digits; correct it") from None
    if GROUPED.search(text) and (cautions := list(_grouped_numbers(text))):
        print(refusal(path, cautions), file=sys.stderr)
    return config


def _grouped_numbers(text: str) -> Iterator[Mistake]:
    for keys, value in leaves(tomli.loads(text, parse_float=_Written)):
        if isinstance(value, _Written) and GROUPED.fullmatch(value) and _IN_THOUSANDS.fullmatch(keys[-1]):
            yield keys, thousands_warning(value)


def stacks_spelled_out(path: Path) -> dict[str, Any]:
    """The stacks of a valid file as they were typed, with all that `like` adds."""
    return Likes(tomli.loads(read_text(path))["stacks"]).stacks


def refusal(path: Path, mistakes: Iterable[Mistake]) -> Refusal:
    """Mistakes in the file at `path`, a line each, in the file's order."""
    lines = key_lines(read_text(path))

    def line_of(keys: KeyPath) -> int:
        # A missing key is reported at the table that lacks it.
        names = tuple(key for key in keys if isinstance(key, str))
        given = next((names[:n] for n in range(len(names), 0, -1) if names[:n] in lines), ())
        is_inherited = len(given) == 2 < len(names) and (*given, "like") in lines
        return lines.get((*given, "like") if is_inherited else given, 1)

    found = sorted({(line_of(keys), dotted(keys), text) for keys, text in mistakes})
    return Refusal("\n".join(f"{path}:{line}: {keys}: {text}" for line, keys, text in found))


def dotted(keys: KeyPath) -> str:
    names = (key for key in keys if isinstance(key, str))
    return ".".join(name if re.fullmatch(r"[\w-]+", name) else repr(name) for name in names)


def read_text(path: Path) -> str:
    """The file's text, however Notepad or PowerShell saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}; name a configuration file, as `edge-agent init` prints it") from None
    if len(data) > LARGEST_FILE:
        raise Refusal(f"{path}: a configuration is at most {LARGEST_FILE >> 20} MiB; is this the right file?")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    return "".join(f"{_decoded(line, f'{path}:{number}')}\n" for number, line in enumerate(lines, 1))


def _decoded(line: bytes, place: str) -> str:
    """Line by line, since a file that has been through two editors may hold both encodings."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", errors="replace")
    if _NOT_WESTERN.search(_BEFORE_COMMENT.findall(text)[0]):
        raise Refusal(f"{place}: this is not text in UTF-8, UTF-16 or Windows-1252; save the file as UTF-8")
    return text


def _syntax_hint(error: tomli.TOMLDecodeError) -> str:
    line = error.doc.split("\n")[error.lineno - 1]
    if re.search("[“”„‘’]", line):
        return 'use straight quotes (")'
    if "\\" in line:
        return "write a Windows path in single quotes, as in 'C:\\state'"
    if "\u00a0" in line:
        return "replace the no-break spaces with plain ones"
    if re.search(r"=\s*[1-9]\d{0,2}([,' ]\d{3}(?!\d)|(\.\d{3}){2})", line):
        return "write thousands with no separator, and decimals with a point"
    if re.search(r"=\s*-?\d+,\d", line):
        return "write decimals with a point"
    if "twice" in error.msg or "overwrite" in error.msg or "Duplicate" in error.msg:
        return "give each key and table once"
    return "TOML wants key = value, with text in quotes"
