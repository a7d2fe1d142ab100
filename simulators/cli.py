"""Private: the `edge-sim` command."""

import argparse
import asyncio
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import MISSING, fields
from math import inf
from pathlib import Path
from typing import Any

from simulators.agent_config import agent_config
from simulators.files import Refusal
from simulators.plants.ageing import AGEINGS, Knee
from simulators.plants.causes import Causes
from simulators.plants.duty import LOADS, WEATHERS
from simulators.plants.incidents import Damage, Poisoning, SensorStep
from simulators.plants.plant import KINDS, Plant
from simulators.plc.controller import Controller, Pace
from simulators.plc.link import PASSWORD_VARIABLE, PROTOCOLS, Link
from simulators.plc.serve import serve
from simulators.plc.tags import SIGNALS
from simulators.records import Record, recorded, simulated, write_csv

MODBUS_PORT, OPCUA_PORT = 5020, 4841


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", line_buffering=True)  # it is TOML, or a live log
    try:
        args.main(args)
    except Refusal as refusal:
        print(refusal, file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"edge-sim: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    return 0


def _serve(args: argparse.Namespace) -> None:
    _put_on_the_wire(_simulated(args), args)


def _play(args: argparse.Namespace) -> None:
    _put_on_the_wire(recorded(args.file, dict(args.signal), args.step_h), args)


def _record(args: argparse.Namespace) -> None:
    record = _simulated(args)
    if args.print_config:
        print(agent_config(args.name, record, None), end="")
    elif args.out is None:
        write_csv(record, sys.stdout)
    else:
        try:
            file = args.out.open("x", encoding="utf-8", newline="")
        except OSError as error:  # above all, it never replaces a record that was measured
            raise Refusal(f"{args.out}: {error.strerror}; name a new file in a folder that you may write to") from None
        with file:
            write_csv(record, file)


def _simulated(args: argparse.Namespace) -> Record:
    try:
        return simulated(Plant(**{field.name: getattr(args, field.name) for field in fields(Plant)}))
    except ValueError as error:
        raise Refusal(str(error).replace("_", "-")) from None


def _put_on_the_wire(record: Record, args: argparse.Namespace) -> None:
    link, faults = _link(args), []
    if args.scenario:
        from simulators.plc.scenario import load_scenario  # its library would double the time of every start

        faults = load_scenario(args.scenario, link.protocol, [tag.name for tag in record.signals])
    for fault in faults:
        if fault.kind.endswith("certificate") and not link.secure:
            raise Refusal(f"{args.scenario}: the fault {fault.kind} needs --secure")
    if args.print_config:
        print(agent_config(args.name, record, link), end="")
        return
    if link.user and not os.environ.get(PASSWORD_VARIABLE):
        raise Refusal(f"--user needs its password in the environment variable {PASSWORD_VARIABLE}")
    controller = Controller(record.signals, record.frames, Pace(args.speed, *args.speed_after), faults, print)
    logging.disable()  # the libraries would report each fault of the scenario as an error of their own
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it for a job in the background
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(serve(controller, link, print))
    except OSError as error:
        remedy = "check the device and its cable" if link.device else "check --host, or choose another --port"
        raise OSError(f"cannot serve on {link.address}: {error.strerror or error}; {remedy}") from None


def _link(args: argparse.Namespace) -> Link:
    opcua = args.protocol == "opcua"
    if (args.protocol == "modbus-rtu") != bool(args.device):
        raise Refusal("--protocol modbus-rtu and --device go together")
    if args.secure and not opcua:
        raise Refusal("--secure needs --protocol opcua")
    if args.user and not args.secure:
        raise Refusal("--user needs --secure, or the password would cross the wire as plain text")
    if args.units > 1 and (opcua or args.speed is None):
        raise Refusal("--units needs a Modbus protocol, and a --speed in hours")
    args.port = args.port or (OPCUA_PORT if opcua else MODBUS_PORT)
    return Link(**{field.name: getattr(args, field.name) for field in fields(Link)})


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="edge-sim", description="Simulated stacks and their controllers.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, run, summary, groups in (
        ("serve", _serve, "serve a simulated plant over Modbus or OPC UA", (_plant_options, _wire_options)),
        ("play", _play, "serve the rows of a CSV file over Modbus or OPC UA", (_file_options, _wire_options)),
        ("record", _record, "write a simulated life as CSV, for `edge-agent replay`", (_plant_options, _out_option)),
    ):
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        command.set_defaults(main=run)
        for add_options in groups:
            add_options(command)
        command.add_argument("--print-config", action="store_true", help="only print the agent's configuration")
        command.add_argument("--name", default="A", help="the stack's name in that configuration (A)")
    return parser


def _plant_options(parser: argparse.ArgumentParser) -> None:
    """Each is named as its field of `Plant`."""
    add = parser.add_argument_group("the plant").add_argument
    add("kind", choices=KINDS, metavar="PLANT", help=", ".join(KINDS))
    add("--seed", type=int, default=0, metavar="N", help="picks the stack, its duty and its noise (0)")
    add("--ageing", choices=AGEINGS, default="linear", metavar="SHAPE", help=f"{', '.join(AGEINGS)} (linear)")
    add("--life-h", type=float, metavar="H", help="operating hours to the end of life (4000, or the paper's)")
    add("--load", choices=LOADS + WEATHERS, metavar="DUTY", help=f"{', '.join(LOADS + WEATHERS)} (changing, or wind)")
    add("--stops", type=int, metavar="N", help="shutdowns in a life (4)")
    add("--step-h", type=float, metavar="H", help="hours between readings (0.25)")
    add("--noise", type=float, default=1.0, metavar="X", help="times the instruments' usual noise (1)")
    add("--flow-meters", action="store_true", help="measure fuel and air flow too")
    add("--cell-voltages", action="store_true", help="measure each cell too")

    add = parser.add_argument_group("its life", "KEYS is a list such as at_h=1500,loss_percent=3").add_argument

    def add_table(flag: str, kind: type[Any], summary: str, **how: Any) -> None:
        add(flag, type=_table(kind), metavar="KEYS", help=f"{summary}: {_keys(kind)}", **how)

    add_table("--causes", Causes, "wear follows the duty, by the seed or by", nargs="?", const="typical")
    add("--starts-per-1000h", type=float, metavar="N", help="shutdowns at random, in place of --stops")
    add_table("--knee", Knee, "wear speeds up", nargs="?", const=Knee())
    add("--yearly-swing-percent", type=float, default=0.0, metavar="X", help="the voltage follows the calendar (0)")
    add_table("--poisoning", Poisoning, "a loss that clears", action="append", dest="poisonings", default=[])
    add_table("--damage", Damage, "a loss that stays", action="append", dest="damages", default=[])
    add_table("--sensor-step", SensorStep, "a new transducer", action="append", dest="sensor_steps", default=[])


def _file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the file").add_argument
    add("file", type=Path, metavar="FILE")
    add("--signal", type=_mapping, action="append", required=True, metavar="NAME=COLUMN", help=", ".join(SIGNALS))
    add("--step-h", type=_positive, metavar="H", help="hours between rows, for a file with no operating hours")


def _out_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="CSV", help="a new file (standard output)")


def _wire_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the controller").add_argument
    add("--protocol", choices=PROTOCOLS, default="modbus-tcp", metavar="NAME", help=", ".join(PROTOCOLS))
    add("--host", default="127.0.0.1", help="the address to listen on (127.0.0.1)")
    add("--port", type=_whole(65535), help=f"({MODBUS_PORT}, or {OPCUA_PORT} for OPC UA)")
    add("--device", default="", help="the serial port for modbus-rtu, used as 8N1")
    add("--baudrate", type=_whole(4_000_000), default=19200, help="(19200)")
    add("--units", type=_whole(247), default=1, metavar="N", help="answer as Modbus units 1 to N (1)")
    add("--secure", type=Path, metavar="FOLDER", help="sign and encrypt, with a certificate that is kept here")
    add("--user", help=f"admit only this user, with the password in {PASSWORD_VARIABLE}")
    add("--awkward", action="store_true", help="also serve an exponent, BCD, 64 bits and a run bit, or a structure")
    add("--speed", type=_speed, default=5.0, help="simulated hours each second, or `poll` for a reading per poll (5)")
    add("--speed-after", type=_change, default=(inf, None), metavar="H:SPEED", help="the speed from H hours on")
    add("--scenario", type=Path, metavar="TOML", help="the faults to inject")


def _keys(kind: type[Any]) -> str:
    return ", ".join(field.name for field in fields(kind))


def _table(kind: type[Any]) -> Callable[[str], object]:
    known = {field.name: field for field in fields(kind)}

    def read(text: str) -> object:
        if text == "typical" and kind is Causes:
            return text
        values: dict[str, float | str] = {}
        for key, _, value in (pair.partition("=") for pair in text.replace(" ", "").split(",")):
            if key not in known:
                raise argparse.ArgumentTypeError(f"there is no key {key!r}; write KEY=VALUE, with {_keys(kind)}")
            try:
                values[key] = value if known[key].type is str else float(value)
            except ValueError:
                raise argparse.ArgumentTypeError(f"{key} should be a number, not {value!r}") from None
        if missing := [key for key, field in known.items() if field.default is MISSING and key not in values]:
            raise argparse.ArgumentTypeError(f"add {missing[0]}=NUMBER")
        try:
            return kind(**values)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} should be a number above 0")


def _whole(most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} should be a whole number from 1 to {most}")
        return int(text)

    return read


def _speed(text: str) -> float | None:
    return None if text == "poll" else _positive(text)


def _change(text: str) -> tuple[float, float | None]:
    hours, colon, speed = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"{text!r} should be hours and a speed, as in 500:0.1")
    return _positive(hours), _speed(speed)


def _mapping(text: str) -> tuple[str, str]:
    name, _, column = text.partition("=")
    if name not in SIGNALS or not column:
        raise argparse.ArgumentTypeError(f"{text!r} should be NAME=COLUMN, with a name from {', '.join(SIGNALS)}")
    return name, column
