import asyncio
import math
from datetime import UTC, datetime

import numpy as np
from asyncua import ua

from edge_agent.core.status import Input, StackStatus
from tests.io.outputs.opcua.rig import BEGAN_S, ODD_NAME, forecast, node, read, running

ALWAYS_GOOD = {
    "RUL.Valid": (True, "Boolean"),
    "State": (2, "Int32"),
    "Input": (0, "Int32"),
    "Problem": ("", "String"),
    "DataAge": (0.25, "Double"),
    "Agent.Heartbeat": (1, "UInt32"),
    "Agent.CycleTime": (0.004, "Double"),
    "Agent.Overruns": (3, "UInt32"),
    "Agent.ReadErrors": (7, "UInt32"),
    "Agent.StoreOk": (True, "Boolean"),
}
PERISHABLE = {
    "RUL.Mean": (5100, "Double"),
    "RUL.P05": (3900, "Double"),
    "RUL.P50": (4900, "Double"),
    "RUL.P95": (6900, "Double"),
    "RUL.ProbabilityWithinHorizon": (0.99, "Double"),
    "Health": (0.31, "Double"),
    "ReferenceVoltage": (63.9, "Double"),
    "OperatingHours": (100.5, "Double"),
    "StateOfHealth": (97, "Double"),
    "LossRate": (1.9, "Double"),
    "LossRatePerCell": (15.5, "Double"),
    "ReplacementDate": (datetime(2027, 1, 15, 8, tzinfo=UTC), "DateTime"),
    "RateChanged": (False, "Boolean"),
    "Warning": (True, "Boolean"),
    "Alarm": (False, "Boolean"),
    "Upset": (False, "Boolean"),
    "Plans.gentle.RUL.P05": (8000, "Double"),
    "Plans.gentle.Extrapolated": (True, "Boolean"),
    "Signals.Current": (140, "Double"),
    "Signals.Voltage": (63.5, "Double"),
    "Signals.Temperature": (751, "Double"),
    "Signals.OperatingHours": (900, "Double"),
    "Cells.Weakest": (2, "Int32"),
    "Cells.WeakestVoltage": (0.77, "Double"),
    "Cells.Variation": (1.25, "Double"),
    f"Stacks.{ODD_NAME}.RUL.P97_5": (7400, "Double"),
    f"Stacks.{ODD_NAME}.Signals.Health": (0.2, "Double"),
}
RUL = [f"RUL.{name}" for name in ("Mean", "P05", "P50", "P95", "ProbabilityWithinHorizon")]


async def test_the_first_client_finds_every_tag_with_its_value_type_and_time_stamps(client):
    assert (await client.get_namespace_array())[2] == "urn:fuelcell-edge-agent"
    for name, (value, kind) in (ALWAYS_GOOD | PERISHABLE).items():
        data = await node(client, name).read_data_value()
        assert (data.Value.Value, data.Value.VariantType.name) == (value, kind), name
        assert await node(client, name).read_data_type() == ua.NodeId(getattr(ua.ObjectIds, kind))
        assert data.SourceTimestamp and data.ServerTimestamp


async def test_without_good_input_numbers_stay_visible_but_not_good_and_then_recover(rig, client):
    for state, status in [
        (Input.NO_LINK, "UncertainNoCommunicationLastUsableValue"),
        (Input.BAD_SIGNAL, "UncertainLastUsableValue"),
        (Input.IDLE, "Good"),
    ]:
        await rig.publish(running(input=state, problem="why", data_age_s=9.0))
        for name, (value, _) in PERISHABLE.items():
            assert await read(client, name) == (value, status), name
        assert {(await read(client, name))[1] for name in ALWAYS_GOOD} == {"Good"}
        shown = [(await read(client, name))[0] for name in ("RUL.Valid", "Input", "Problem", "DataAge")]
        assert shown == [state is Input.IDLE, state, "why", 9.0]


async def test_a_signal_that_the_stack_can_do_without_is_not_good_while_it_is_missing(rig, client):
    await rig.publish(running(input=Input.IDLE, stale={"temperature"}))
    assert await read(client, "Signals.Temperature") == (751, "UncertainLastUsableValue")
    assert await read(client, "Signals.Current") == (140, "Good")


async def test_one_bad_channel_leaves_the_others_good(rig, client):
    await rig.publish(running(input=Input.BAD_SIGNAL, stale={"voltage"}))
    assert await read(client, "Signals.Voltage") == (63.5, "UncertainLastUsableValue")
    assert await read(client, "Signals.Current") == (140, "Good")


async def test_what_is_not_known_is_waited_for(rig, client):
    for stack in StackStatus(signals={}), running(forecast=forecast(rul=None), signals={}):
        await rig.publish(stack)
        for name in [*RUL, "ReplacementDate", "Signals.Current"]:
            assert await read(client, name) == (None, "BadWaitingForInitialData"), name
        assert await read(client, "RUL.Valid") == (False, "Good")
        # A flag stands though a forecast has failed.
        flag = (True, "Good") if stack.forecast else (None, "BadWaitingForInitialData")
        assert await read(client, "Warning") == flag


async def test_no_tag_is_ever_nan_or_infinite(rig, client):
    await rig.publish(running(health=math.nan, reference_voltage_v=math.inf))
    assert await read(client, "Health") == await read(client, "ReferenceVoltage") == (None, "BadWaitingForInitialData")


async def test_time_stamps_tell_when_a_value_was_found_or_its_status_changed(rig, client):
    async def stamps(*names):
        found = await client.read_attributes([node(client, name) for name in names])
        return {data.SourceTimestamp.timestamp() for data in found}

    await rig.publish(running(forecast=forecast(101)))
    assert await stamps(*RUL, "StateOfHealth") == {BEGAN_S + 101 * 3600}  # also those whose value is the same
    assert await stamps("Signals.Current") == {BEGAN_S + 400_000}
    await rig.publish(running(forecast=forecast(101), input=Input.NO_LINK), utc_s=BEGAN_S + 500_000)
    assert await stamps(*RUL, "Signals.Current") == {BEGAN_S + 500_000}


async def test_one_read_never_mixes_two_forecasts(rig, client):
    nodes = [node(client, name) for name in RUL[:4]]
    await (await client.create_subscription(0, None)).subscribe_data_change(nodes)

    async def churn():
        while True:
            await rig.publish(running(forecast=forecast(rig.heartbeat % 1000)))
            await asyncio.sleep(0)

    publisher = asyncio.create_task(churn())
    readings = [await client.read_values(nodes) for _ in range(200)]
    publisher.cancel()
    assert {(mean - p50, p50 - p05, p95 - p50) for mean, p05, p50, p95 in readings} == {(200, 1000, 2000)}
    assert len({mean for mean, *_ in readings}) > 50


async def test_publishing_never_lets_a_request_in_between(rig, client):
    await (await client.create_subscription(0, None)).subscribe_data_change([node(client, name) for name in RUL])
    interrupted = []
    asyncio.get_running_loop().call_soon(interrupted.append, True)
    await rig.publish(running(forecast=forecast(101)))
    assert not interrupted


async def test_a_numpy_number_is_served_like_any_other(rig, client):
    await rig.publish(running(health=np.float64(0.5)))
    assert await read(client, "Health") == (0.5, "Good")
