"""A password, which the configuration names but never holds."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import Any

from pydantic import model_validator

from edge_agent.core.errors import Refusal
from edge_agent.core.schema import FilePath, Mistake, Raw, Table, Text, one_of

LARGEST_FILE = 4096


class Secret(Table):
    """`{ file = "..." }` or `{ env = "..." }`. It is read when needed, so `check` works without it."""

    file: FilePath | None = None
    env: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _not_the_secret_itself(cls, raw: Any) -> Any:
        if isinstance(raw, str | int):
            raise ValueError('a password does not belong in this file; write { file = "PATH" } or { env = "NAME" }')
        return raw

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from one_of(raw, "file", "env")

    def read(self) -> str:
        """Raises `Refusal`, whose message never holds the secret."""
        if self.env:
            if not os.environ.get(self.env):
                raise Refusal(f"the environment variable {self.env} is not set; set it to the password")
            return os.environ[self.env]
        assert self.file
        try:
            with self.file.open("rb") as file:
                data = file.read(LARGEST_FILE + 1)
            marked_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
            text = data.decode("utf-16" if marked_utf16 else "utf-8-sig")
        except OSError as error:
            raise Refusal(f"{self.file}: {error.strerror}; it should hold the password") from None
        except UnicodeDecodeError:
            raise Refusal(f"{self.file}: this is not text in UTF-8 or UTF-16; save it as UTF-8") from None
        lines = [line for line in re.split(r"[\r\n]", text) if line.strip()]
        if len(lines) != 1 or len(data) > LARGEST_FILE:
            raise Refusal(f"{self.file}: should hold the password alone, on one line")
        return lines[0]
