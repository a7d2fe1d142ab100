"""The commands that copy what is stored, also while the agent runs."""

import csv
import sqlite3
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, FORCE, SOME_STACKS, Argument, argument, command
from edge_agent.cli.shared import EVENTS, REPORT, STORED_BINS, Kind, check_results, only_stacks
from edge_agent.config.knowledge import by_life
from edge_agent.config.load import load_config
from edge_agent.config.root import Config
from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.files import replacing, spreadsheet_text
from edge_agent.io.outputs.table import ForecastTable
from edge_agent.io.outputs.tags import iso_time
from edge_agent.io.store.folder import StateFolder, explained, is_damage
from edge_agent.io.store.site_zip import Contents, pack, unpack
from edge_agent.io.store.store import Store

_EVENT_COLUMNS = "time", "stack", "event", "user", "detail", "rul_p50_before_h", "rul_p50_after_h", "operating_hours"


def _out(metavar: str, what: str) -> Argument:
    return argument("--out", type=Path, required=True, metavar=metavar, help=what)


@contextmanager
def _reading(config: Config, args: Namespace, out_kind: Kind) -> Iterator[Store]:
    """The store, once `--out` is known to be safe to write."""
    folder = StateFolder(config.agent.state_dir)
    store = folder.existing_store()
    check_results(args, out_kind, [args.config])
    with explained(folder.path):
        yield store


@command(CONFIG, _out("CSV", "a row per bin, of every life"), FORCE)
def export(args: Namespace) -> None:
    config = load_config(args.config)
    with _reading(config, args, STORED_BINS) as store, replacing(args.out) as file:
        table = ForecastTable(file, config, stored=True)
        for stack, life in store.lives():
            identity = store.checkpoint(stack, life).get("identity", {})
            notes = store.notes(stack, life)
            if stack in config.stacks and life == store.present_life(stack):
                notes += by_life(config.stacks[stack].events)[-1][1]
            facts = identity | {"notes": "; ".join(note.happened(".10g") for note in notes)}
            for forecast in store.forecasts(stack, life):
                table.write(stack, forecast, life, facts)
                facts = identity  # the notes stand in the first row alone
    print(f"{table.rows} bins written to {args.out}")


@command(CONFIG, _out("CSV", "a row per event, as they were recorded"), FORCE)
def events(args: Namespace) -> None:
    count = 0
    with _reading(load_config(args.config), args, EVENTS) as store, replacing(args.out) as file:
        (table := csv.writer(file, lineterminator="\n")).writerow(_EVENT_COLUMNS)
        for stack, event in store.events():
            time = "" if event.utc_s is None else iso_time(event.utc_s)
            texts = map(spreadsheet_text, (stack, event.kind, event.user or "", event.text))
            hours = event.rul_p50_before_h, event.rul_p50_after_h, event.operating_hours
            table.writerow([time, *texts, *("" if each is None else f"{each:.1f}" for each in hours)])
            count += 1
    print(f"{count} events written to {args.out}")


@command(CONFIG, _out("HTML", "each stack's present life"), SOME_STACKS, FORCE)
def report(args: Namespace) -> None:
    from edge_agent.tools.report.lives import write_stored_report  # a backup need not wait for all that this imports

    config = only_stacks(args)
    with _reading(config, args, REPORT) as store:
        write_stored_report(args.out, config, store)
    print(f"The report is written to {args.out}")


@command(CONFIG, _out("FILE", "a new file: the whole site if its name ends in .zip, and else the store alone"))
def backup(args: Namespace) -> None:
    config, contents = load_config(args.config), None
    folder = StateFolder(config.agent.state_dir)
    if args.out.exists() or not args.out.parent.is_dir():
        raise Refusal(f"{args.out}: name a new file in a folder that exists")
    with explained(folder.path):
        store = folder.existing_store()
        try:
            if args.out.suffix.lower() == ".zip":
                contents = pack(args.config, config, args.out)
            else:
                store.copy_to(args.out)
        except sqlite3.Error as error:
            if is_damage(error):
                raise
            raise Failure(f"{args.out} was not made: {error}; check the free space and permissions there") from None
    print(f"Copied and verified: {args.out}", *_remarks(contents) if contents else (), sep="\n")


@command(
    argument("file", type=Path, metavar="FILE.zip", help="from `edge-agent backup`"),
    argument("--to", type=Path, required=True, metavar="FOLDER", help="no file in it is overwritten"),
)
def restore(args: Namespace) -> None:
    contents = unpack(args.file, args.to)
    print(f"Restored and verified: {args.to}", *_remarks(contents), sep="\n")
    print(f"Stop the agent that it came from, and then run `edge-agent run {args.to / contents.config}`.")


def _remarks(contents: Contents) -> Iterator[str]:
    if contents.private:
        yield f"It holds keys or passwords, so keep it private: {', '.join(contents.private)}"
    if contents.environment:
        yield f"It lacks the passwords in these environment variables: {', '.join(contents.environment)}"
    if contents.missing:
        yield f"It lacks these files, which the configuration names but were not there: {', '.join(contents.missing)}"
    yield from (f"Its configuration has {new} in place of {old}" for old, new in contents.moved.items())
