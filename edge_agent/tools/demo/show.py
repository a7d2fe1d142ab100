"""The demo from start to end."""

import asyncio
import signal
import socket
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import indent

from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaError
from pymodbus.exceptions import ModbusException

from edge_agent.core.errors import Failure
from edge_agent.core.status import Input, State
from edge_agent.io.cancelling import cancellable
from edge_agent.tools.demo.children import Children
from edge_agent.tools.demo.plants import (
    AGEING_S,
    EARLIER_LIVES,
    EXPERIENCE,
    HOST,
    SHOWN_SHARE,
    DemoPlant,
    Truth,
    opcua_client,
)
from edge_agent.tools.demo.view import REFRESH_S, Row, view

_TAUGHT = "Taught"  # the first plant once more, with experience
_EARLY_SHARE = 0.4  # of its life, at which the two are compared
_START_S, _SPARE_S = 180.0, 90.0  # ample for a slow and busy PC
_TAGS = ("State", "Input", "OperatingHours", "Signals.Current", "Signals.Voltage", "RUL.Valid")
_QUANTILES = ("RUL.P05", "RUL.P50", "RUL.P95")


async def show(*, keep_serving: bool) -> None:
    _stop_on_signals()
    await cancellable(_show(keep_serving))


async def _show(keep_serving: bool) -> None:
    sofc_port, pem_port, wind_port, agent_port, web_port = ports = _free_ports(5)
    plants = [
        DemoPlant("SOFC", "sofc-methane", 1800, "modbus-tcp", sofc_port, ("--flow-meters", "--knee=at=0.55,times=3")),
        DemoPlant("PEM", "pem", 1500, "opcua", pem_port, ("--flow-meters",)),
        DemoPlant("Wind", "pem-electrolyser", 1500, "modbus-tcp", wind_port),
    ]
    addresses = f"OPC UA:       opc.tcp://{HOST}:{agent_port}\nStatus page:  http://{HOST}:{web_port}/"
    print("Starting a simulated SOFC stack, a PEM stack, an electrolyser on wind, and the agent.", flush=True)
    with (
        TemporaryDirectory(prefix="edge-agent-demo-", ignore_cleanup_errors=True) as folder,
        closing(Children(Path(folder))) as children,
    ):
        for plant in plants:
            children.start(f"{plant.name} simulator", plant.command)
        print(f"First, `edge-agent learn` reads the records of {len(EARLIER_LIVES)} earlier SOFC stacks.", flush=True)
        learned = await asyncio.to_thread(plants[0].learn_from_earlier_stacks, Path(folder))
        print(indent(learned, "  "), flush=True)
        _write_config(Path(folder, "agent.toml"), plants, agent_port, web_port)
        children.start("agent", ["edge_agent", "run", "agent.toml"])
        await _wait_for_ports(ports, children)
        print(f"\n{addresses}\n\nLoad and temperature keep changing. Only the nameplates are known.")
        print(f"{_TAUGHT} is the SOFC stack once more, with that experience.\n", flush=True)
        try:
            early_rows, last_rows = await _watch(plants, agent_port, children)
        except (OSError, UaError, ModbusException) as error:
            await asyncio.sleep(1)  # a dying process closes its sockets before it exits
            children.check()
            raise Failure(f"the demo lost a connection ({error!r}). {children.last_words('agent')}") from None
        print("", _comparison(*early_rows[:2]), *map(_verdict, last_rows), sep="\n", flush=True)
        if keep_serving:
            print(f"\nThe stacks now age slowly. Serving until Ctrl-C.\n{addresses}", flush=True)
        while keep_serving:
            await asyncio.sleep(1)
            children.check()


def _stop_on_signals() -> None:
    """As on Ctrl-C, so that the children are stopped and the folder is removed."""
    if task := asyncio.current_task():
        with suppress(NotImplementedError, AttributeError):  # Windows has neither the call nor SIGHUP
            for number in (signal.SIGTERM, signal.SIGHUP):
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:  # all at once, so that they differ
        return [held.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def _write_config(path: Path, plants: Sequence[DemoPlant], agent_port: int, web_port: int) -> None:
    tables = [
        "[agent]\npoll_interval_s = 0.02\n",
        f'[opcua_server]\nendpoint = "opc.tcp://{HOST}:{agent_port}"\n',
        f'[web]\nlisten = "{HOST}:{web_port}"\n',
        *(plant.tables() for plant in plants),
        f'[stacks.{_TAUGHT}]\nlike = "{plants[0].name}"\nexperience = "{EXPERIENCE}"\n',
    ]
    path.write_text("\n".join(tables), encoding="utf-8")


async def _wait_for_ports(ports: list[int], children: Children) -> None:
    deadline_s = time.monotonic() + _START_S
    while ports:
        children.check()
        try:
            (await asyncio.open_connection(HOST, ports[0]))[1].close()
            del ports[0]
        except OSError:
            if time.monotonic() > deadline_s:
                raise Failure(f"nothing listens on port {ports[0]}. {children.last_words('agent')}") from None
            await asyncio.sleep(0.1)


async def _watch(plants: Sequence[DemoPlant], agent_port: int, children: Children) -> tuple[list[Row], list[Row]]:
    """Shows the stacks ageing, and gives their rows early in life and at the end."""
    first, *others = plants
    stacks = {first.name: first, _TAUGHT: first} | {plant.name: plant for plant in others}
    early: list[Row] = []
    deadline_s = time.monotonic() + AGEING_S + _SPARE_S
    async with AsyncExitStack() as connections:
        agent = await connections.enter_async_context(opcua_client(agent_port))
        truths = {plant: await connections.enter_async_context(plant.true_rul_h()) for plant in plants}
        update = connections.enter_context(view())
        while True:
            children.check()
            rows = [await _read_row(agent, name, truths[plant]) for name, plant in stacks.items()]
            update(rows)
            if not early and all(_has_shown(_EARLY_SHARE, first, row) for row in rows[:2]):
                early = rows
            late = [row.stack for row in rows if not _has_shown(SHOWN_SHARE, stacks[row.stack], row)]
            if not late:
                return early, rows
            if time.monotonic() > deadline_s:
                raise Failure(f"there is no valid forecast for {' or '.join(late)}. {children.last_words('agent')}")
            await asyncio.sleep(REFRESH_S)


def _has_shown(share: float, plant: DemoPlant, row: Row) -> bool:
    return row.rul_h is not None and round(plant.life_h - row.true_rul_h) >= share * plant.life_h


async def _read_row(agent: Client, stack: str, true_rul_h: Truth) -> Row:
    nodes = [agent.get_node(f"ns=2;s=Stacks.{stack}.{tag}") for tag in (*_TAGS, *_QUANTILES)]
    state, input_, hours, current_a, voltage_v, valid, low, median, high = await agent.read_values(nodes)
    word = (State(state) if input_ == Input.RUNNING else Input(input_)).name.lower()
    return Row(stack, word, hours, current_a, voltage_v, await true_rul_h(), (low, median, high) if valid else None)


def _comparison(alone: Row, taught: Row) -> str:
    return (
        f"After {alone.hours:.0f} h, before its knee, {alone.stack} had {alone.true_rul_h:.0f} h left.\n"
        f"  Alone, the agent said {_forecast(alone)}.\n  With experience, it said {_forecast(taught)}."
    )


def _verdict(row: Row) -> str:
    return f"{row.stack} has {row.true_rul_h:.0f} h left after {row.hours:.0f} h; the agent says {_forecast(row)}."


def _forecast(row: Row) -> str:
    assert row.rul_h
    low, median, high = row.rul_h
    return f"{median:.0f} h ({low:.0f} to {high:.0f})"
