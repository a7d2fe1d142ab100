import asyncio
import logging
from argparse import Namespace

from edge_agent.cli.arguments import argument, command
from edge_agent.tools.demo.show import show


@command(argument("--serve", action="store_true", help="keep serving for an HMI or a browser, until Ctrl-C"))
def demo(args: Namespace) -> None:
    logging.disable()  # the client library logs each try while the agent starts
    try:
        asyncio.run(show(keep_serving=args.serve))
    except (KeyboardInterrupt, asyncio.CancelledError):
        if not args.serve:
            raise KeyboardInterrupt from None
