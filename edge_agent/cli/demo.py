import argparse
import asyncio
import logging

from edge_agent.tools.demo.show import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--serve", action="store_true", help="keep serving for an HMI or a browser, until Ctrl-C")


def main(args: argparse.Namespace) -> None:
    logging.disable()  # the client library logs each try while the agent starts
    try:
        asyncio.run(show(keep_serving=args.serve))
    except (KeyboardInterrupt, asyncio.CancelledError):
        if not args.serve:
            raise KeyboardInterrupt from None
