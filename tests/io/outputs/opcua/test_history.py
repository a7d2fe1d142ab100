from datetime import UTC, datetime

import numpy as np
import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.io.outputs.opcua import history as history_module
from edge_agent.io.outputs.opcua.history import History
from edge_agent.io.outputs.tags import Tag
from edge_agent.io.store.store import Store
from tests.io.outputs.opcua.rig import BEGAN_S, ListArchive, forecast, node

NO_TIME = ua.get_win_epoch()


def at(hours):
    return datetime.fromtimestamp(BEGAN_S + 3600 * hours, UTC)


def request(nodes, start=NO_TIME, end=NO_TIME, most=0, point=None, bounds=False):
    return ua.HistoryReadParameters(
        ua.ReadRawModifiedDetails(False, start, end, most, bounds),
        ReleaseContinuationPoints=False,
        NodesToRead=[ua.HistoryReadValueId(each, ContinuationPoint=point) for each in nodes],
    )


def voltages(bins):
    return History(lambda _: ("A", Tag("", "reference_voltage_v", "Double")), ListArchive(bins))


def processed(function, start, end, step_ms):
    return ua.ReadProcessedDetails(
        start, end, step_ms, [ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{function}"))]
    )


async def test_an_hmi_gets_its_trends(rig, client):
    rig.archive.bins = [forecast(hours, rul=None) for hours in range(1, 24)] + [forecast(h) for h in range(24, 60)]

    async def trend(name, *window):
        found = await node(client, name).read_raw_history(*window, return_bounds=False)
        return [(data.SourceTimestamp, data.Value.Value) for data in found]

    assert await trend("Health", at(1), at(3)) == [(at(1), 0.3 + 1e-5), (at(2), 0.3 + 2e-5)]
    assert await trend("ReferenceVoltage", at(3), at(1)) == [(at(3), 63.997), (at(2), 63.998)]
    assert await trend("RUL.P50", at(0), None, 2) == [(at(24), 4976), (at(25), 4975)]  # none while learning
    assert await trend("RUL.P05", None, at(50), 2) == [(at(50), 3950), (at(49), 3951)]
    assert await trend("RUL.Mean", at(30), at(30)) == [(at(30), 5170)]
    assert await trend("RUL.P95", at(70), at(80)) == []


async def test_a_long_trend_comes_in_bounded_pages(rig, client):
    rig.archive.bins = [forecast(hours) for hours in range(5200)]
    health, median = node(client, "Health"), node(client, "RUL.P50")
    pages = await client.uaclient.history_read(request([health.nodeid, median.nodeid], at(0), at(9000)))
    assert [(len(page.HistoryData.DataValues), bool(page.ContinuationPoint)) for page in pages] == [(2500, True)] * 2
    whole = await median.read_raw_history(at(0), at(9000), return_bounds=False)
    assert [data.Value.Value for data in whole] == [5000 - hours for hours in range(5200)]


async def test_what_has_no_history_is_refused(client):
    health = node(client, "Health").nodeid
    at_times = request([health])
    at_times.HistoryReadDetails = ua.ReadAtTimeDetails()
    for asked, status in [
        (request([node(client, "DataAge").nodeid]), "BadHistoryOperationUnsupported"),
        (at_times, "BadHistoryOperationUnsupported"),
        (request([health], point=b"from another server"), "BadContinuationPointInvalid"),
    ]:
        assert (await client.uaclient.history_read(asked))[0].StatusCode.name == status
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await client.uaclient.history_read(request([health] * 101))


@given(
    runs=st.lists(st.tuples(st.sampled_from([1, 2, 130]), st.booleans(), st.booleans()), max_size=6),
    most=st.integers(1, 150),
    backwards=st.booleans(),
)
async def test_pages_join_up_whatever_the_gaps_and_repeated_times(runs, most, backwards):
    bins, time_s = [], BEGAN_S
    for length, blank, same_time in runs:
        for _ in range(length):
            time_s += 0 if same_time else 1 / 3
            bins.append(forecast(utc_s=time_s, reference_voltage_v=None if blank else float(len(bins))))
    history, values, point = voltages(bins), [], None
    for _ in range(len(bins) + 1):
        window = (at(1), at(-1)) if backwards else (at(-1), at(1))
        (page,) = await history.read(request([ua.NodeId("U", 2)], *window, most, point))
        assert len(page.HistoryData.DataValues) <= most
        values += [data.Value.Value for data in page.HistoryData.DataValues]
        if not (point := page.ContinuationPoint):
            break
    expected = [stored.reference_voltage_v for stored in bins if stored.reference_voltage_v is not None]
    assert (values, point) == (expected[::-1] if backwards else expected, None)


async def test_aggregates_are_advertised_and_carry_the_historians_bits(rig, client):
    for owner in ua.ObjectIds.HistoryServerCapabilities, ua.ObjectIds.Server_ServerCapabilities:
        functions = await (await client.get_node(owner).get_child("0:AggregateFunctions")).get_children_descriptions()
        assert {each.BrowseName.Name for each in functions} == {"Average", "Minimum", "Maximum", "Interpolative"}
    assert (
        await client.get_node(ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability).read_value() is True
    )
    rig.archive.bins = [forecast(hours) for hours in (3, 4, 5, 7)]

    async def trend(function, name="RUL.P50"):
        result = await node(client, name).history_read(processed(function, at(0), at(10), 2 * 3.6e6))
        assert [data.SourceTimestamp for data in result.HistoryData.DataValues] == [*map(at, range(0, 10, 2))]
        return [(data.Value.Value, data.StatusCode.value) for data in result.HistoryData.DataValues]

    none, calculated, interpolated, partial, uncertain = (None, 0x809B0000), 0x401, 0x402, 0x404, 0x40A40000
    assert await trend("Average") == [none, (4997, calculated), (4995.5, calculated), (4993, calculated), none]
    edge = calculated | partial
    assert await trend("Maximum") == [none, (4997, edge), (4996, 0), (4993, edge), none]
    assert (await trend("Minimum"))[2] == (4995, calculated)
    assert (await trend("Minimum", "StateOfHealth"))[2] == (97, 0x410)
    assert await trend("Interpolative") == [
        none,
        none,
        (4996, 0),
        (4994, interpolated),
        (4993, uncertain | interpolated),
    ]


async def test_an_aggregate_that_cannot_be_is_refused(client):
    for details, status in [
        (processed("Total", at(0), at(1), 0), "BadAggregateNotSupported"),
        (processed("Average", at(1), at(1), 0), "BadInvalidArgument"),
        (processed("Average", NO_TIME, at(1), 0), "BadInvalidArgument"),
        (processed("Average", at(0), at(1), float("nan")), "BadInvalidArgument"),
        (ua.ReadProcessedDetails(at(0), at(1), 0, []), "BadAggregateListMismatch"),
    ]:
        assert (await node(client, "Health").history_read(details)).StatusCode.name == status


@given(
    stored=st.lists(st.tuples(st.integers(-5, 45), st.none() | st.floats(-1e3, 1e3)), max_size=60),
    step_h=st.sampled_from([0, 1, 2.5, 7, 100]),
    function=st.sampled_from(["Average", "Minimum", "Maximum", "Interpolative"]),
    backwards=st.booleans(),
    limits=st.sampled_from([(5000, 50_000), (3, 50_000), (5000, 2)]),
)
async def test_aggregates_are_numpys_in_either_direction_however_they_are_paged(
    stored, step_h, function, backwards, limits
):
    stored = sorted(dict(stored).items() if function == "Interpolative" else stored, key=lambda pair: pair[0])
    history = voltages([forecast(hours, reference_voltage_v=volts) for hours, volts in stored])
    start_h, end_h, sign = (40, 0, -1) if backwards else (0, 40, 1)
    asked, found = request([ua.NodeId()]), []
    asked.HistoryReadDetails = processed(function, at(start_h), at(end_h), 3.6e6 * step_h)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history_module, "MOST_VALUES", limits[0])
        patch.setattr(history_module, "MOST_BINS", limits[1])
        while not found or asked.NodesToRead[0].ContinuationPoint:
            (page,) = await history.read(asked)
            assert 0 < len(page.HistoryData.DataValues) <= limits[0]
            found += [data.Value.Value for data in page.HistoryData.DataValues]
            asked.NodesToRead[0].ContinuationPoint = page.ContinuationPoint
    hours, volts = np.array([pair for pair in stored if pair[1] is not None]).reshape(-1, 2).T
    starts, gone = np.arange(0, 40, step_h or 40), sign * (hours - start_h)
    if function == "Interpolative":
        expected = np.interp(start_h + sign * starts, hours, volts, left=np.nan) if len(hours) else starts * np.nan
    else:
        reduce = {"Average": np.mean, "Minimum": np.min, "Maximum": np.max}[function]
        groups = (volts[(gone >= start) & (gone < min(start + (step_h or 40), 40))] for start in starts)
        expected = [reduce(group) if len(group) else np.nan for group in groups]
    assert np.array(found, float) == pytest.approx(expected, nan_ok=True, abs=1e-9)


async def test_a_store_that_cannot_be_read_is_not_an_empty_one(rig, client, tmp_path):
    (tmp_path / "store.sqlite").write_bytes(b"not a database" * 100)
    rig.archive.between = Store(tmp_path / "store.sqlite").between
    for details in ua.ReadRawModifiedDetails(False, at(0), at(1)), processed("Average", at(0), at(1), 0):
        assert (await node(client, "Health").history_read(details)).StatusCode.name == "BadDataUnavailable"


async def test_a_history_without_time_stamps_is_refused(client):
    asked = request([node(client, "Health").nodeid], at(0), at(1))
    asked.TimestampsToReturn = ua.TimestampsToReturn.Neither
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        await client.uaclient.history_read(asked)


@pytest.mark.parametrize("most", [0, 1, 2])
@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [  # The examples of OPC 10000-11, 4.4, with hours for minutes. A negative time is that of a missing bound.
        (10, 15, [10, 12, 13, 15]),
        (11, 14, [10, 12, 13, 15]),
        (15, 10, [15, 13, 12, 10]),
        (14, 11, [15, 13, 12, 10]),
        (9, 15, [-9, 10, 12, 13, 15]),
        (11, 17, [10, 12, 13, 15, 16, -17]),
        (10, 10, [10, 12]),
        (11, 11, [10, 12]),
        (14, None, [13, 15, 16, -16 - 1 / 3600]),
        (None, 11, [12, 10, -10 + 1 / 3600]),
    ],
)
async def test_bounding_values_are_those_of_the_specification_however_they_are_paged(start, end, expected, most):
    history = voltages([forecast(hours) for hours in (10, 12, 13, 15, 16)])
    asked, found = (
        request([ua.NodeId()], *(NO_TIME if h is None else at(h) for h in (start, end)), most, bounds=True),
        [],
    )
    while not found or asked.NodesToRead[0].ContinuationPoint:
        (page,) = await history.read(asked)
        assert len(page.HistoryData.DataValues) <= (most or 9)
        found += [(data.SourceTimestamp, data.StatusCode.name) for data in page.HistoryData.DataValues]
        asked.NodesToRead[0].ContinuationPoint = page.ContinuationPoint
    assert found == [(at(abs(hours)), "Good" if hours > 0 else "BadBoundNotFound") for hours in expected]
