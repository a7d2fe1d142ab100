"""The files that a path holds: itself, or what it unpacks to."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from edge_agent.core.errors import Refusal

LARGEST_FILE = 16 * 2**30  # bytes, unpacked; reading so much takes hours
MOST_MEMBERS = 10_000
# An export packs to a tenth or a fiftieth. What packs far better is one thing over and over, and could take days.
MOST_PACKED = 200
ANY_PACKING_BELOW = 32 * 2**20  # bytes, unpacked

ZIP = b"PK\x03\x04"

_EMPTY_ZIP = b"PK\x05\x06"
_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ": ("xz", lzma.open),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_WORKBOOK_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}


class Content(NamedTuple):
    """A file's bytes, unpacked."""

    label: str
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    def start(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)


def refuse_pipe(path: Path) -> None:
    """A file is read more than once, and opening a pipe may wait for ever."""
    if path.exists() and not path.is_file():
        raise Refusal(f"{path}: this is a {'folder' if path.is_dir() else 'pipe or device'}; name files")


def contents_of(path: Path) -> list[Content]:
    """Sizes are checked before a row is read. A workbook is a zip archive too, but counts as one file."""
    refuse_pipe(path)
    with _file(path):
        status = path.stat()
    return _contents(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=256)  # an archive is measured once, though it is read for each of fifty stacks
def _contents(path: Path, size: int, *_: int) -> list[Content]:
    check_size(str(path), size, size)
    whole = _unwrapped(Content(str(path), size, partial(_file, path)), size)
    if not whole.start(4).startswith((ZIP, _EMPTY_ZIP)) or _WORKBOOK_PARTS & (members := members_of(whole)).keys():
        return [whole]
    contents: list[Content] = []
    for name, member in sorted(members.items()):
        if not any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in PurePosixPath(name).parts):
            packed = Content(f"{path}[{name}]", member.file_size, partial(_member, whole, member))
            contents.append(_unwrapped(packed, size, before=sum(each.size for each in contents)))
    if not contents:
        raise Refusal(f"{path}: the zip archive holds no file; export it again")
    return contents


def members_of(archive: Content) -> dict[str, zipfile.ZipInfo]:
    """The files in a zip archive, which unpack to no more than it states."""
    with _zip(archive) as opened:
        members = {member.filename: member for member in opened.infolist() if not member.filename.endswith("/")}
    if len(members) > MOST_MEMBERS:
        raise Refusal(f"{archive.label}: it holds more than {MOST_MEMBERS} files; pack fewer")
    check_size(archive.label, sum(member.file_size for member in members.values()), archive.size)
    return members


def check_size(label: str, unpacked: int, packed: int) -> None:
    if unpacked > LARGEST_FILE:
        raise Refusal(f"{label}: it holds more than {LARGEST_FILE >> 30} GiB; export a shorter period or fewer rows")
    if unpacked > max(ANY_PACKING_BELOW, MOST_PACKED * packed):
        remedy = "if it really is an export, give it as a plain CSV file"
        raise Refusal(f"{label}: it unpacks to more than {MOST_PACKED} times its size; {remedy}")


def _unwrapped(content: Content, packed_size: int, before: int = 0) -> Content:
    """What a gzip, bzip2 or xz stream holds. Those state no size that can be trusted, so it is counted."""
    start = content.start(8)
    for magic, (kind, decompress) in _STREAMS.items():
        if start.startswith(magic):
            opener, size = partial(_stream, content, kind, decompress), 0
            with opener() as file:
                while piece := file.read(2**20):
                    size += len(piece)
                    check_size(content.label, before + size, packed_size)
            return Content(content.label, size, opener)
    return content


def _file(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}; name a file that you can read") from None


@contextmanager
def _stream(content: Content, kind: str, decompress: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    try:
        with content.open() as packed, decompress(packed) as file:
            yield file
    except _DAMAGE:
        raise Refusal(f"{content.label}: the {kind} archive is damaged or cut short; copy it again") from None


@contextmanager
def _zip(archive: Content) -> Iterator[zipfile.ZipFile]:
    try:
        with archive.open() as file, zipfile.ZipFile(file) as opened:
            yield opened
    except Refusal:
        raise
    except NotImplementedError:
        raise Refusal(f"{archive.label}: it is packed in a way that is not read here; unpack it first") from None
    except (*_DAMAGE, ValueError):
        raise Refusal(f"{archive.label}: the zip archive or workbook is damaged or cut short; copy it again") from None


@contextmanager
def _member(archive: Content, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if member.flag_bits & 1:
        raise Refusal(f"{archive.label}: the zip archive has a password; unpack it first")
    with _zip(archive) as opened, opened.open(member) as file:
        yield file
