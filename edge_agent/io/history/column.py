"""A column that is wanted of a file."""

from typing import NamedTuple

FLAG = "running"


class Column(NamedTuple):
    name: str
    kind: str = ""  # a key of `Signals`, which tells what units its cells may carry
    unit: str = ""  # that values are wanted in
