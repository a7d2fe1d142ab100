"""A real server on loopback, fed with made-up results."""

import json
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from asyncua import Client, ua

from edge_agent.core.status import (
    AgentStatus,
    CellSpread,
    Count,
    Forecast,
    Input,
    PlanForecast,
    Rul,
    Spares,
    StackStatus,
    State,
)
from edge_agent.io.outputs.opcua import OpcuaServer

BEGAN_S = 1_750_000_000.25

STACKS = """
[stacks.A]
model = "sofc"
cells = 80
cell_area_cm2 = 400
rated = { current_a = 140, temperature_c = 750 }
end_of_life = { voltage_loss_percent = 10 }
plans.gentle = { current_a = 80 }
signals.current = { column = "I" }
signals.voltage = { column = "U" }
signals.temperature = { column = "T", unit = "K", range = [273.15, 1173.15] }
signals.operating_hours = { column = "h" }
signals.cell_voltages = { column = "U{n}", count = 3 }

[stacks."=Süd; <2>.b"]
model = "indicator"
end_of_life = { health_above = 0.45 }
forecast = { quantiles = [0.1, 0.975] }
signals.health = { column = "R", unit = "+mΩ" }
"""
ODD_NAME = "=Süd; <2>.b"


def forecast(hours=100, **changes):
    """Every remaining life in it falls by an hour an hour."""
    left = {0.05: 4000.0, 0.1: 4200.0, 0.5: 5000.0, 0.95: 7000.0, 0.975: 7500.0}
    fields = {
        "operating_hours": hours,
        "utc_s": BEGAN_S + 3600 * hours,
        "centre_h": hours - 0.5,
        "wear": 0.01,
        "health": 0.3 + hours / 1e5,
        "reference_voltage_v": 64 - hours / 1e3,
        "state": State.TRACKING,
        "rul": Rul(5200.0 - hours, {level: life - hours for level, life in left.items()}, 0.99),
        "state_of_health_percent": 97.0,
        "loss_percent_per_1000h": 1.9,
        "loss_uv_per_h_per_cell": 15.5,
        "replacement_utc_s": 1_800_000_000.0,
        "warning": True,
        "limit": "voltage_loss_percent",
        "plans": {"gentle": PlanForecast(Rul(9000.0, {level: 2 * life for level, life in left.items()}, 0.9), True)},
    }
    return Forecast(**fields | changes)


def running(**changes):
    fields = {
        "input": Input.RUNNING,
        "data_age_s": 0.25,
        "read_utc_s": BEGAN_S + 400_000,
        "signals": {"current": 140.0, "voltage": 63.5, "temperature": 751.0, "operating_hours": 900.0, "health": 0.2},
        "operating_hours": 100.5,
        "health": 0.31,
        "reference_voltage_v": 63.9,
        "cells": CellSpread(2, 0.77, 1.25),
        "forecast": forecast(),
    }
    return StackStatus(**fields | changes)


@dataclass
class ListArchive:
    bins: list = field(default_factory=list)
    kept: dict = field(default_factory=dict)

    def recall(self, key):
        return json.loads(self.kept.get(key, "null"))

    def remember(self, key, value):
        self.kept[key] = json.dumps(value)
        return True

    def between(self, stack, from_utc_s, to_utc_s, most, newest_first):
        found = [each for each in self.bins if stack == "A" and from_utc_s <= each.utc_s <= to_utc_s]
        return (found[::-1] if newest_first else found)[:most]


class Rig:
    def __init__(self, config, archive):
        self.config, self.archive, self.heartbeat = config, archive, 0
        self.server = OpcuaServer(config, self.archive)
        self.pki = config.agent.state_dir / "pki"

    async def publish(self, stack, utc_s=None):
        self.heartbeat += 1
        await self.server.publish(
            AgentStatus(
                utc_s=utc_s or time.time(),
                heartbeat=self.heartbeat,
                cycle_time_s=0.004,
                overruns=3,
                read_errors=7,
                store_ok=True,
                spares=Spares([Count(0.25, 1)] * 8, [Count(n / 4, n) for n in range(1, 9)], 1, 1),
                stacks=dict.fromkeys(self.config.stacks, stack),
                changed=self.config.stacks,
            )
        )

    def client(self):
        return Client(self.config.opcua_server.local_endpoint, timeout=30, watchdog_intervall=3600)

    def approve_rejected(self):
        (rejected,) = (self.pki / "rejected").iterdir()
        rejected.rename(self.pki / "trusted" / rejected.name)


@asynccontextmanager
async def serving(configure, port, settings="", host="127.0.0.1", archive=None, first=None):
    config = configure(f'[opcua_server]\nendpoint = "opc.tcp://{host}:{port}"\n{settings}\n{STACKS}')
    rig = Rig(config, archive or ListArchive())
    await rig.publish(first or running())
    await rig.server.start()
    try:
        yield rig
    finally:
        await rig.server.stop()


def node(client, name):
    """Short names are stack A's."""
    return client.get_node(ua.NodeId(name if name.startswith(("Agent", "Stacks")) else f"Stacks.A.{name}", 2))


async def read(client, name):
    data = await node(client, name).read_data_value(raise_on_bad_status=False)
    return data.Value.Value, data.StatusCode.name


class Screen:
    """What a subscription has delivered."""

    def __init__(self):
        self.seen = []

    def datachange_notification(self, node, value, data):
        self.seen.append((value, data.monitored_item.Value.StatusCode.name))
