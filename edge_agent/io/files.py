"""Write result files so that a failure loses nothing, and a spreadsheet runs nothing."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from edge_agent.core.errors import Refusal

_CHOOSE_A_FOLDER = "choose a folder that exists and that you may write to"


def check_result(path: Path, inputs: Iterable[Path]) -> None:
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise Refusal(f"{path} is also an input; choose another name for the result")
    if path.is_dir():
        raise Refusal(f"{path} is a folder; name a file")
    if not path.exists() and not path.parent.is_dir():
        raise Refusal(f"{path}: there is no folder {path.parent}; {_CHOOSE_A_FOLDER}")


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[TextIO]:
    """A UTF-8 file that takes the place of `path` only once it is complete. It never replaces one of `inputs`."""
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


def spreadsheet_text(text: str) -> str:
    """A user's text for a CSV cell: a leading apostrophe keeps a spreadsheet from taking it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
