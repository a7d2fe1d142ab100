"""Thousands of stacks on one agent, seen from outside."""

import asyncio
import shutil
import struct
import urllib.request
from contextlib import suppress
from statistics import median
from time import monotonic, thread_time

import numpy as np

from benchmarks import peers
from benchmarks.footprint import MIB, gathered
from benchmarks.measure import Row, shown
from benchmarks.rig import Rig, free_port
from simulators import Plant

PLANT = Plant("sofc", load="constant", stops=0, life_h=40_000, noise=0)
SIGNALS = {"operating_hours": 0.0, "current": 0.15, "voltage": 0.03, "temperature": 0.2}  # with their noise
SCRAPE_EVERY_S, PEER_EVERY_S = 15, 2
WARM_UP_S, MEASURED_S = 75, 60
HURRIED_S, REAL_S = 60, 3600  # in which a stack runs for an operating hour, and so closes a bin


class Controller:
    """Modbus TCP, with eight registers for each stack. The stacks close their bins in turn."""

    def __init__(self, stacks, hour_s):
        self._stacks, self._hour_s, self._rng, self._began_s = stacks, hour_s, np.random.default_rng(1), monotonic()
        new = next(PLANT.readings()).signals
        self._new = np.array([0, new["current_a"], new["voltage_v"], new["temperature_c"]])
        self._per_hour = np.array([1, 0, -0.1 * new["voltage_v"] / PLANT.true_life_h, 0])

    async def tables(self, rig):
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        rig.callback(server.close)
        port = server.sockets[0].getsockname()[1]
        source = f'[sources.plc]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\nport = {port}\nunit_id = 1\n'
        stack = f'source = "plc"\nexpected_life_h = {PLANT.true_life_h}\n{PLANT.nameplate()}'
        line = 'signals.{} = {{ holding = {}, type = "float32" }}\n'.format
        return source + "".join(
            f"[stacks.S{n}]\n{stack}" + "".join(line(name, 8 * n + 2 * place) for place, name in enumerate(SIGNALS))
            for n in range(self._stacks)
        )

    async def _serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                transaction, _, _, unit, function, first, count = struct.unpack(
                    ">HHHBBHH", await reader.readexactly(12)
                )
                numbers = np.arange(first // 8, (first + count + 7) // 8)
                hours = numbers / self._stacks + (monotonic() - self._began_s) / self._hour_s
                values = self._rng.normal(self._new + hours[:, None] * self._per_hour, [*SIGNALS.values()])
                words = values.astype(">f4").tobytes()[2 * (first % 8) :][: 2 * count]
                writer.write(struct.pack(">HHHBBB", transaction, 0, 3 + len(words), unit, function, len(words)) + words)
        writer.close()


async def _broker(rig):
    port = free_port()
    await rig.start([shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-p", str(port)], port)  # on loopback alone
    return f'[mqtt]\nport = {port}\ngroup = "Site"\nnode = "Agent"\n'


async def _watch(web):
    """As Prometheus and one open overview would."""
    while True:
        for path in ["metrics", *[""] * (SCRAPE_EVERY_S // 2)]:
            await asyncio.to_thread(lambda url: urllib.request.urlopen(url).read(), f"http://{web}/{path}")
            await asyncio.sleep(2 * (not path))


def _peer_step_s(steps=300):
    """Few steps, since the controller has this thread too, and must answer in time."""
    began_s = thread_time()
    peers.bare_ukf(np.zeros(steps))
    return (thread_time() - began_s) / steps


async def site(stacks, hour_s, most_steps, output=""):
    async with Rig() as rig:
        web = f"127.0.0.1:{free_port()}"
        more = await _broker(rig) if output == "MQTT" else f'[web]\nlisten = "{web}"\n' if output else ""
        agent = await rig.agent(await Controller(stacks, hour_s).tables(rig) + more)
        start_s = sum(agent.cpu_times()[:2])
        await asyncio.sleep(WARM_UP_S)
        if output == "the web server":
            rig.callback(asyncio.create_task(_watch(web)).cancel)

        async def counts():
            return monotonic(), sum(agent.cpu_times()[:2]), await rig.read("Agent.Overruns")

        before, steps_s = await counts(), []
        for _ in range(MEASURED_S // PEER_EVERY_S):
            await asyncio.sleep(PEER_EVERY_S)
            steps_s.append(_peer_step_s())
        passed_s, cpu_s, missed = (new - old for old, new in zip(before, await counts(), strict=True))
        share, mib, step_s = cpu_s / passed_s, agent.memory_info().rss / MIB, median(steps_s)
    steps = cpu_s / (stacks * max(passed_s - missed, 1)) / step_s  # a missed cycle polls nothing
    return Row(
        f"{stacks} stacks polled each second, a bin in {hour_s // 60} min" + (output and f", with {output}"),
        f"{100 * share:.0f} % of a core, {missed} cycles missed, {mib:.0f} MiB, {start_s:.0f} s to start",
        f"a bare two-state FilterPy step: {shown(step_s)}",
        f"{steps:.1f} steps for each stack and second",
        f"{most_steps:g} steps, none missed",
        steps <= most_steps and not missed,
    )


async def thousand_stacks():
    for output in "", "MQTT", "the web server":
        yield await site(1000, HURRIED_S, 2, output)


async def five_thousand_stacks():
    yield await site(5000, REAL_S, 0.8)
    yield await site(5000, REAL_S, 2, "MQTT")


PARTS = {part.__name__: gathered(part) for part in (thousand_stacks, five_thousand_stacks)}
