"""What the commands about one stored stack share."""

import argparse
from math import isfinite
from pathlib import Path

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.load import load_config
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal, suggest
from edge_agent.core.status import Rul
from edge_agent.io.store.folder import StateFolder
from edge_agent.views.words import hours


def add_stack_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("stack", metavar="STACK")


def named_stack(args: argparse.Namespace) -> tuple[StackSettings, StateFolder]:
    config = load_config(args.config)
    if args.stack not in config.stacks:
        raise Refusal(f"{args.config} has no stack {args.stack!r}; {suggest(args.stack, config.stacks)}")
    return config.stacks[args.stack], StateFolder(config.agent.state_dir)


def amount(text: str) -> float:
    """An argument's type: a finite number from 0."""
    if not (isfinite(number := float(text)) and number >= 0):
        raise ValueError(text)
    return number


def life_left(rul: Rul) -> str:
    low, median, high = (hours(rul.quantiles_h[level]) for level in STANDARD_LEVELS)
    return f"{median} left (90 % interval {low} to {high})"
