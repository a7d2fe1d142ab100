"""What the commands about one stored stack share."""

import argparse
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from math import isfinite
from pathlib import Path

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.load import load_config
from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal, suggest
from edge_agent.core.status import Rul
from edge_agent.io.store.edits import Edit, amend
from edge_agent.io.store.folder import InUse, StateFolder, explained
from edge_agent.io.store.requests import Request, ask, this_user
from edge_agent.views.words import hours


def add_stack_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("stack", metavar="STACK")


def named_stack(args: argparse.Namespace) -> tuple[StackSettings, StateFolder]:
    config = load_config(args.config)
    return _stack_of(config, args.stack, args.config), StateFolder(config.agent.state_dir)


def only_stacks(config: Config, args: argparse.Namespace) -> Config:
    """Those that `--stack` names, if it is given."""
    names = args.stack or config.stacks
    return config.model_copy(update={"stacks": {name: _stack_of(config, name, args.config) for name in names}})


def _stack_of(config: Config, name: str, path: Path) -> StackSettings:
    if name not in config.stacks:
        raise Refusal(f"{path} has no stack {name!r}; {suggest(name, config.stacks)}")
    return config.stacks[name]


def make_edits(folder: StateFolder, edits: list[Edit], stacks: Mapping[str, StackSettings]) -> list[str]:
    """Here, or else in the running agent. Gives what the journal says of each."""
    try:
        with folder.owned() as store:
            results = amend(store, edits, stacks, this_user())
            with suppress(sqlite3.Error, OSError):  # the change stands; the agent tries again, and reports a failure
                store.copy_to(folder.backup.path)  # or a repair would undo it
        return [taken.news.events[0].text for taken in results]
    except InUse:
        with explained(folder.path):
            return ask(folder, Request(user=this_user(), edits=edits))


def amount(text: str) -> float:
    """An argument's type: a finite number from 0."""
    if not (isfinite(number := float(text)) and number >= 0):
        raise ValueError(text)
    return number


def life_left(rul: Rul) -> str:
    low, median, high = (hours(rul.quantiles_h[level]) for level in STANDARD_LEVELS)
    return f"{median} left (90 % interval {low} to {high})"
