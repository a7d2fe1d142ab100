"""Write result files so that a failure loses nothing, and a spreadsheet runs nothing."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from edge_agent.core.errors import Refusal

_CHOOSE_A_FOLDER = "choose a folder that exists and that you may write to"
_SQLITE = b"SQLite format 3\0"


def is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE


def check_result(path: Path, inputs: Iterable[Path]) -> None:
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise Refusal(f"{path} is also an input; choose another name for the result")
    if path.is_file() and is_database(path):
        raise Refusal(f"{path} is a database, such as a store or its backup; choose another name for the result")
    if path.is_dir():
        raise Refusal(f"{path} is a folder; name a file")
    if not path.exists() and not path.parent.is_dir():
        raise Refusal(f"{path}: there is no folder {path.parent}; {_CHOOSE_A_FOLDER}")


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[TextIO]:
    """A UTF-8 file that takes the place of `path` only once it is complete. It replaces no input and no store."""
    check_result(path, inputs)
    special = path.exists() and not path.is_file()  # such as /dev/stdout or NUL, which cannot be replaced
    final = path if special else path.resolve()
    draft = path if special else final.with_name(f".{final.name}.{os.getpid()}.tmp")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}; {_CHOOSE_A_FOLDER}") from None
    try:
        with file:
            yield file
        if not special:
            draft.replace(final)
    finally:
        if not special:
            draft.unlink(missing_ok=True)


@contextmanager
def drafted(path: Path, *, private: bool = False) -> Iterator[Path]:
    """An empty file that takes the place of `path` once it is whole and on disk, so that a power cut leaves either.

    A private one is closed to other users before it holds anything.
    """
    draft = path.with_name(f".{path.name}.tmp")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o600 if private else 0o644, exist_ok=False)
        if private and sys.platform == "win32":  # where modes mean nothing, and a file inherits its folder's readers
            _close_to_others_on_windows(draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """A file's new name outlasts a power cut only after this. Windows, and some file systems, cannot be asked."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _close_to_others_on_windows(path: Path) -> None:
    # By SID: a service's account does not go by the name in its environment.
    user = subprocess.run(["whoami", "/user", "/fo", "csv", "/nh"], check=True, capture_output=True).stdout
    sid = user.rsplit(b",", 1)[-1].strip(b'"\r\n').decode()
    subprocess.run(["icacls", path, "/inheritance:r", "/grant:r", f"*{sid}:F"], check=True, capture_output=True)


def spreadsheet_text(text: str) -> str:
    """A user's text for a CSV cell: a leading apostrophe keeps a spreadsheet from taking it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
