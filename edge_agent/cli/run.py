import argparse
import asyncio
from collections.abc import Iterator
from pathlib import Path

from edge_agent.agent.host import stop_event
from edge_agent.agent.loop import Agent
from edge_agent.config.forecast import METHODS
from edge_agent.config.load import load_config, refusal
from edge_agent.config.root import Config
from edge_agent.core.schema import Mistake
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.folder import StateFolder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")


def main(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    if mistakes := list(_not_for_live_use(config)):
        raise refusal(args.config, mistakes)
    configure_logs()
    asyncio.run(_run(config))


async def _run(config: Config) -> None:
    stop, folder = stop_event(), StateFolder(config.agent.state_dir)
    with folder.owned(thorough=False):
        await Agent(config, folder).run(stop)


def _not_for_live_use(config: Config) -> Iterator[Mistake]:
    for name, stack in config.stacks.items():
        if not stack.source:
            yield ("stacks", name, "source"), "is missing; `run` needs the name of a [sources.NAME] table"
        if reason := METHODS[stack.forecast.method].too_slow:
            yield ("stacks", name, "forecast", "method"), f"is for `compare` alone: {reason}; choose another"
