"""The memory and processor time of the running agent, seen from outside."""

import asyncio
import urllib.request
from time import monotonic

from benchmarks.measure import Row
from benchmarks.rig import BreakingCable, Rig, free_port

MIB = 2**20
STEP_H = 0.01

# A million samples would take over half an hour at the shortest poll interval that a configuration may set.
HURRIED_RUN = """
import sys
from edge_agent.cli import main, run
load = run.load_live_config
def hurried(path):
    config = load(path)
    return config.model_copy(update={"agent": config.agent.model_copy(update={"poll_interval_s": 0.002})})
run.load_live_config = hurried
sys.exit(main(["run", sys.argv[1]]))
"""


def _five_stacks(tables, name):
    source, _, stack = tables.partition(f"[stacks.{name}]")
    return source + "".join(f"[stacks.{name}{n}]{stack}" for n in range(5))


async def _until_hours(rig, hours, *stacks):
    for stack in stacks:
        while await _hours(rig, stack) < hours:  # noqa: ASYNC110
            await asyncio.sleep(0.5)


async def _hours(rig, stack):
    return await rig.read(f"Stacks.{stack}.OperatingHours")


async def memory():
    """Ten stacks, half on each protocol, once they forecast and the page has been drawn."""
    for with_web, target in ((False, 150), (True, 165)):
        async with Rig() as rig:
            plants = {"M": "modbus-tcp", "U": "opcua"}
            tables = "[agent]\npoll_interval_s = 0.05\n"
            for name, protocol in plants.items():
                tables += _five_stacks((await rig.plant(f"--protocol={protocol}", f"--name={name}"))[1], name)
            web = f"127.0.0.1:{free_port()}"
            agent = await rig.agent(tables + (f'[web]\nlisten = "{web}"\n' if with_web else ""))
            await _until_hours(rig, 100, "M0", "U0")
            for path in ("", "stack?name=M0", "metrics") if with_web else ():
                await asyncio.to_thread(urllib.request.urlopen, f"http://{web}/{path}")
            mib = agent.memory_info().rss / MIB
        what = "Memory of `run`, 10 stacks" + (", with the web server" if with_web else "")
        yield Row(what, f"{mib:.0f} MiB", "", "", f"{target} MiB", mib < target)


async def growth():
    """The same stacks, each connection cut after 200 polls. It counts from the 100,000th sample."""
    async with Rig() as rig:
        tables, cables = "", []
        for name, protocol in (("M", "modbus-tcp"), ("U", "opcua")):
            options = f"--protocol={protocol}", f"--name={name}", "--speed=poll", f"--step-h={STEP_H}"
            port, own = await rig.plant(*options)
            cables.append(BreakingCable(port, requests=200))
            tables += _five_stacks(own.replace(str(port), str(await cables[-1].listen(rig))), name)
        agent = await rig.agent(tables, command=("-c", HURRIED_RUN))

        async def state_after(samples, cuts):
            while True:
                seen = 5 * (await _hours(rig, "M0") + await _hours(rig, "U0")) / STEP_H, sum(c.cuts for c in cables)
                if seen[0] >= samples and seen[1] >= cuts:
                    return *seen, agent.memory_info().rss / MIB
                await asyncio.sleep(1)

        first = await state_after(100_000, 100)
        last = await state_after(first[0] + 1_000_000, first[1] + 1000)
    samples, cuts, mib = (after - before for before, after in zip(first, last, strict=True))
    yield Row(
        f"Growth over {samples:,.0f} samples and {cuts:,} reconnections", f"{mib:.2f} MiB", "", "", "1 MiB", mib < 1
    )


class _Changes:
    def __init__(self):
        self.count = 0

    def datachange_notification(self, node, value, data):
        self.count += 1


async def hundred_stacks(seconds=120):
    """Each stack is its own Modbus unit, and closes a bin a minute. The client subscribes to every tag."""
    async with Rig() as rig:
        _, tables = await rig.plant("--units=100", "--speed=1", f"--speed-after=30:{1 / 60}", "--step-h=0.005")
        agent = await rig.agent(tables)
        await _until_hours(rig, 30, "A100")
        nodes = [rig.hmi.get_node(node_id) for node_id in await asyncio.to_thread(rig.node_ids)]
        changes = _Changes()
        subscription = await rig.hmi.create_subscription(1000, changes)
        await subscription.subscribe_data_change(nodes)
        await asyncio.sleep(3)

        async def counts():
            return monotonic(), sum(agent.cpu_times()[:2]), changes.count, await rig.read("Agent.Overruns")

        before = await counts()
        await asyncio.sleep(seconds)
        passed_s, cpu_s, changed, missed = (new - old for old, new in zip(before, await counts(), strict=True))
    what = f"100 stacks polled each second; {len(nodes)} tags subscribed, {changed / passed_s:.0f} changes a second"
    ours = f"{100 * cpu_s / passed_s:.1f} % of a core, {missed} cycles missed"
    yield Row(what, ours, "", "", "15 %, none", cpu_s < 0.15 * passed_s and not missed)


def gathered(part):
    async def rows():
        return [row async for row in part()]

    return lambda: asyncio.run(rows())


PARTS = {part.__name__: gathered(part) for part in (memory, growth, hundred_stacks)}
