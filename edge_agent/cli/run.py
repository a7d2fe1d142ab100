import asyncio
from argparse import Namespace
from pathlib import Path

from edge_agent.agent.host import signal_events
from edge_agent.agent.loop import Agent
from edge_agent.agent.site import load_live_config
from edge_agent.cli.arguments import CONFIG, command
from edge_agent.config.root import Config
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.folder import StateFolder


@command(CONFIG)
def run(args: Namespace) -> None:
    config = load_live_config(args.config)
    configure_logs()
    asyncio.run(_run(config, args.config))


async def _run(config: Config, path: Path) -> None:
    (stop, reload), folder = signal_events(), StateFolder(config.agent.state_dir)
    with folder.owned(thorough=False):
        await Agent(config, path, folder).run(stop, reload)
