"""The options of `edge-sim` that make a life less plain. Each is named as its field of `Plant`."""

import argparse
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any

from simulators.plants.ageing import Knee
from simulators.plants.causes import Causes
from simulators.plants.incidents import Damage, Poisoning, SensorStep


def add_life_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("its life", "KEYS is a list such as at_h=1500,loss_percent=3")

    def add_table(flag: str, kind: type[Any], summary: str, **how: Any) -> None:
        group.add_argument(flag, type=_reader(kind), metavar="KEYS", help=f"{summary}: {_keys(kind)}", **how)

    add_table("--causes", Causes, "wear follows the duty, by the seed or by", nargs="?", const="typical")
    group.add_argument("--starts-per-1000h", type=float, metavar="N", help="shutdowns at random, in place of --stops")
    add_table("--knee", Knee, "wear speeds up", nargs="?", const=Knee())
    group.add_argument(
        "--yearly-swing-percent", type=float, default=0.0, metavar="X", help="the voltage follows the calendar (0)"
    )
    add_table("--poisoning", Poisoning, "a loss that clears", action="append", dest="poisonings", default=[])
    add_table("--damage", Damage, "a loss that stays", action="append", dest="damages", default=[])
    add_table("--sensor-step", SensorStep, "a new transducer", action="append", dest="sensor_steps", default=[])


def _keys(kind: type[Any]) -> str:
    return ", ".join(field.name for field in fields(kind))


def _reader(kind: type[Any]) -> Callable[[str], object]:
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
