"""Private: the `edge-agent` command. Each subcommand is a `@command` of its name, in a module of this package."""

import argparse
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from edge_agent import __version__
from edge_agent.cli.arguments import Command
from edge_agent.core.errors import GROUPED, Failure, Refusal, thousands_warning

COMMANDS = {
    "demo": "run simulated plants, the agent and an OPC UA client, in accelerated time",
    "init": "print a commented configuration",
    "check": "validate a configuration, without opening a connection",
    "probe": "read each signal once, and name the likely mistake",
    "run": "poll the plant and publish remaining life",
    "status": "show the running agent's tags",
    "reload": "have the running agent take the changed configuration",
    "tags": "list the published tags as CSV",
    "reset": "start a new life after a stack swap",
    "note": "record a sensor change, a repair or an upset, and forecast again",
    "plan": "tell the remaining life under another duty",
    "warranty": "tell the mean rate of lasting loss over a period, against the guarantee",
    "rename": "move a stack's stored history to its new name",
    "export": "write the stored history as CSV",
    "events": "write the journal as CSV",
    "report": "write a report on the stored history",
    "backup": "copy the store or the whole site, also while the agent runs",
    "restore": "unpack a site's backup, ready to run",
    "replay": "run the same pipeline over recorded history",
    "learn": "write an experience file from earlier lives",
    "fit": "identify model parameters from polarisation curves or history",
    "compare": "back-test forecast methods on finished lives",
    "cells": "analyse cell-to-cell variation",
}
# Of the commands that have no module of their own.
_MODULES = dict.fromkeys(("reset", "note", "rename", "reload"), "edits")
_MODULES |= dict.fromkeys(("export", "events", "report", "backup", "restore"), "stored")


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    # The matrices are tiny: a BLAS thread pool would only cost memory and spin on the plant's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(5000)  # at the usual 700, a third of the time that an OPC UA server takes to start is collection
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks some characters
    args = _parser(argv).parse_args(argv)
    _warn_of_thousands(argv)
    try:
        args.run(args)
        return 0
    except (Refusal, Failure) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, Refusal) else 1
    except BrokenPipeError:  # as in `edge-agent tags | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"{error.filename or 'edge-agent'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1


def _warn_of_thousands(argv: Sequence[str]) -> None:
    for flag, values in re.findall(r"(--(?:at|until|from|to|end-of-life|current))[ =](\S+)", " ".join(argv)):
        for number in filter(GROUPED.fullmatch, values.split(",")):
            print(f"{flag}: {thousands_warning(number)}", file=sys.stderr)


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="edge-agent", description="Remaining useful life of fuel-cell stacks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in argv[:1]:  # only the chosen command pays for its imports
            chosen: Command = getattr(import_module(f"edge_agent.cli.{_MODULES.get(name, name)}"), name)
            for add in chosen.arguments:
                add(command)
            command.epilog = chosen.epilog
            command.set_defaults(run=chosen.run)
    return parser
