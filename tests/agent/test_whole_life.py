"""A stack's troubles, as an HMI sees them through the running agent."""

import pytest

from simulators.plants.incidents import Poisoning, SensorStep
from simulators.plants.plant import Plant

LIFE_H = 900
TROUBLED = Plant(
    "sofc",
    life_h=LIFE_H,
    step_h=1,
    stops=0,
    load="constant",
    poisonings=[Poisoning(at_h=200, for_h=20, loss_percent=9, builds_h=1, clears_h=2)],
    sensor_steps=[SensorStep(at_h=300, percent=2)],
)


async def test_an_upset_a_noted_sensor_change_and_a_restart(site):
    plc = await site.add_stack(TROUBLED)
    site.tables += "plans.cool = { temperature_c = 720 }\nexpected_life_h = 1000\nexperience = 'lost.json'\n"

    async def age_to(hours):
        plc.until_h = hours
        await site.shows("Stacks.A.OperatingHours", lambda now: now >= hours - 1)

    async def read(*tags):
        return await site.read(*(f"Stacks.A.{tag}" for tag in tags))

    plc.until_h = 3
    await site.start()
    assert await site.shows("Stacks.A.RUL.P50", lambda hours: hours > 0) == pytest.approx(1000, rel=0.1)
    assert site.events("experience") == ["experience_left_out"]

    await age_to(215)
    await site.shows("Stacks.A.Upset", True)
    assert await read("State", "Alarm") == [2, False]  # although the voltage is past the limit
    await age_to(260)
    await site.shows("Stacks.A.Upset", False)

    await age_to(400)
    await site.shows("Stacks.A.StepSeen", True)
    noted = await site.command("note", "A", "sensor")
    assert noted.returncode == 0, noted.stderr
    await site.shows("Stacks.A.StepSeen", False)
    median_h, cool_h = await read("RUL.P50", "Plans.cool.RUL.P50")
    assert median_h == pytest.approx(LIFE_H - 400, rel=0.15)
    assert cool_h > 1.2 * median_h

    await site.stop()
    plc.silent = True
    await site.start(fresh=True)
    assert await read("StepSeen", "RUL.P50", "Plans.cool.RUL.P50") == pytest.approx([False, median_h, cool_h], rel=0.01)
    kinds = [event.kind for event in site.folder.store.latest_events("A", 50)]
    assert [kind for kind in kinds if kind.startswith(("upset", "step"))] == [
        "upset_raised",
        "upset_cleared",
        "step_seen_raised",
        "step_seen_cleared",
    ]
