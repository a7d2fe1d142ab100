"""How a command declares its arguments, and those that several commands share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from math import isfinite
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

Argument: TypeAlias = Callable[[ArgumentParser], object]  # adds itself to a parser


class Command(NamedTuple):
    run: Callable[[Namespace], None]
    arguments: Sequence[Argument]
    epilog: str | None


def command(*arguments: Argument, epilog: str | None = None) -> Callable[[Callable[[Namespace], None]], Command]:
    return lambda run: Command(run, arguments, epilog)


def argument(name: str, **how: Any) -> Argument:
    """Takes what `ArgumentParser.add_argument` does."""
    return methodcaller("add_argument", name, **how)


def either(*arguments: Argument, required: bool = False) -> Argument:
    """Arguments that exclude one another."""

    def add_to(parser: ArgumentParser) -> None:
        group: Any = parser.add_mutually_exclusive_group(required=required)
        for add in arguments:
            add(group)

    return add_to


CONFIG = argument("config", type=Path, metavar="CONFIG")
STACK = argument("stack", metavar="STACK")
HISTORY = argument("files", type=Path, nargs="+", metavar="FILE", help="recorded history, in any order")
SOME_STACKS = argument("--stack", action="append", metavar="NAME", help="this stack alone; may be repeated")
FORCE = argument("--force", action="store_true", help="let a result replace a file of another kind")


def amount(text: str) -> float:
    """An argument's type: a finite number from 0."""
    if not (isfinite(number := float(text)) and number >= 0):
        raise ValueError(text)
    return number
