import pytest
from asyncua import ua

from edge_agent.core.status import Input
from tests.io.outputs.opcua.rig import Screen, forecast, node, read, running
from tests.support import until

LOST = "UncertainNoCommunicationLastUsableValue"


@pytest.mark.parametrize(("kind", "band"), [(ua.DeadbandType.Absolute, 10), (ua.DeadbandType.Percent, 0.005)])
async def test_a_deadband_hides_neither_a_slow_drift_nor_a_change_of_status(rig, client, kind, band):
    subscription = await client.create_subscription(20, screen := Screen())
    await subscription.deadband_monitor(node(client, "RUL.P50"), band, kind, queuesize=50)
    for hours in range(101, 126):
        await rig.publish(running(forecast=forecast(hours)))
    await rig.publish(running(forecast=forecast(125), input=Input.NO_LINK))
    await rig.publish(running(forecast=None))
    await rig.publish(running(forecast=forecast(125)))
    await until(lambda: len(screen.seen) >= 6)
    drift = [(4900, "Good"), (4889, "Good"), (4878, "Good")]
    assert screen.seen == [*drift, (4875, LOST), (None, "BadWaitingForInitialData"), (4875, "Good")]


async def test_only_changes_are_sent_and_an_item_enabled_again_gets_its_value(rig, client):
    subscription = await client.create_subscription(20, screen := Screen())
    await subscription.subscribe_data_change(node(client, "StateOfHealth"), queuesize=50)
    for hours in range(101, 110):
        await rig.publish(running(forecast=forecast(hours)))
    await rig.publish(running(input=Input.NO_LINK))
    await until(lambda: len(screen.seen) >= 2)
    for mode in ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting:
        await subscription.set_monitoring_mode(mode)
    await until(lambda: len(screen.seen) >= 3)
    assert screen.seen == [(97, "Good"), (97, LOST), (97, LOST)]


async def test_a_queue_keeps_the_newest_values_up_to_its_limit_however_it_is_asked_for(rig, client):
    subscription = await client.create_subscription(20, screen := Screen())
    item = await subscription.subscribe_data_change(node(client, "Agent.Heartbeat"), queuesize=10**6)
    (revised,) = await subscription.modify_monitored_item(item, 0, 10**6)
    assert revised.RevisedQueueSize == 100
    await until(lambda: screen.seen)
    for _ in range(500):
        await rig.publish(running())
    await until(lambda: len(screen.seen) > 100)
    assert [beat for beat, _ in screen.seen] == [1, *range(402, 502)]


async def test_the_tags_of_a_forecast_arrive_in_one_message(rig, client):
    messages = []
    asked = ua.CreateSubscriptionParameters(0, 10_000, 1000, PublishingEnabled=True)
    made = await client.uaclient.create_subscription(asked, messages.append)
    items = [
        ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node(client, f"RUL.{name}").nodeid, ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle),
        )
        for handle, name in enumerate(("P05", "P50", "P95"))
    ]
    await client.uaclient.create_monitored_items(ua.CreateMonitoredItemsParameters(made.SubscriptionId, 2, items))

    def delivered():
        batches = [batch for message in messages for batch in message.NotificationMessage.NotificationData]
        return [[item.Value.Value.Value for item in batch.MonitoredItems] for batch in batches]

    await until(delivered)
    await rig.publish(running(forecast=forecast(101)))
    await until(lambda: len(delivered()) > 1)
    assert delivered() == [[3900, 4900, 6900], [3899, 4899, 6899]]


async def monitored(client, subscription, name, mode=ua.MonitoringMode.Reporting, **parameters):
    value = ua.ReadValueId(node(client, name).nodeid, ua.AttributeIds.Value)
    asked = ua.MonitoringParameters(subscription._client_handle + 1, **parameters)
    subscription._client_handle += 1
    return (await subscription.create_monitored_items([ua.MonitoredItemCreateRequest(value, mode, asked)]))[0]


async def test_an_item_that_samples_keeps_its_values_until_it_reports(rig, client):
    subscription = await client.create_subscription(20, screen := Screen())
    await monitored(client, subscription, "Health", ua.MonitoringMode.Sampling, QueueSize=2, DiscardOldest=False)
    await monitored(client, subscription, "Agent.Heartbeat")
    for health in 0.4, 0.5:
        await rig.publish(running(health=health))
    await until(lambda: (3, "Good") in screen.seen)
    assert {value for value, _ in screen.seen} <= {1, 2, 3}
    await subscription.set_monitoring_mode(ua.MonitoringMode.Reporting)
    await until(lambda: len(healths := [value for value, _ in screen.seen if value < 1]) == 2 and healths)
    assert [value for value, _ in screen.seen if value < 1] == [0.31, 0.5]


async def test_a_filter_that_is_not_applied_is_refused(client):
    subscription = await client.create_subscription(20, Screen())
    item = await monitored(client, subscription, "Health")
    average = ua.AggregateFilter(AggregateType=ua.NodeId(ua.ObjectIds.AggregateFunction_Average))
    for rule, status in [
        (average, "BadMonitoredItemFilterUnsupported"),
        (ua.EventFilter(), "BadFilterNotAllowed"),
        (ua.DataChangeFilter(DeadbandType=ua.DeadbandType.Percent, DeadbandValue=101), "BadDeadbandFilterInvalid"),
        (ua.DataChangeFilter(DeadbandType=ua.DeadbandType.Absolute, DeadbandValue=-1), "BadDeadbandFilterInvalid"),
    ]:
        assert (await monitored(client, subscription, "Health", Filter=rule)).name == status
        change = ua.MonitoredItemModifyRequest(item, ua.MonitoringParameters(Filter=rule))
        asked = ua.ModifyMonitoredItemsParameters(subscription.subscription_id, 2, [change])
        assert (await client.uaclient.modify_monitored_items(asked))[0].StatusCode.name == status


@pytest.mark.parametrize(
    ("name", "form", "expected"),
    [
        ("Input.EnumStrings", {"IndexRange": "1:2"}, slice(1, 3)),
        ("Input.EnumStrings", {"IndexRange": "1:1000"}, slice(1, None)),
        ("Conditions.Warning.ConditionName", {"IndexRange": "3"}, slice(3, 4)),
        ("Health", {"DataEncoding": ua.QualifiedName("Default Binary")}, None),
        ("Input.EnumStrings", {"IndexRange": "1000"}, "BadIndexRangeNoData"),
        ("Health", {"IndexRange": "0"}, "BadIndexRangeNoData"),
        ("Health", {"IndexRange": "2:2"}, "BadIndexRangeInvalid"),
        ("Health", {"DataEncoding": ua.QualifiedName("Default XML")}, "BadDataEncodingUnsupported"),
    ],
)
async def test_a_read_of_any_kind_gets_the_part_that_it_asks_for_or_a_refusal(client, name, form, expected):
    asked, whole = ua.ReadValueId(node(client, name).nodeid, ua.AttributeIds.Value, **form), await read(client, name)
    part = (None, expected) if isinstance(expected, str) else (whole[0][expected], "Good") if expected else whole
    (found,) = await client.uaclient.read(ua.ReadParameters(NodesToRead=[asked]))
    assert (found.Value.Value, found.StatusCode.name) == part

    subscription = await client.create_subscription(20, screen := Screen())
    request = ua.MonitoredItemCreateRequest(asked, ua.MonitoringMode.Reporting, ua.MonitoringParameters(1))
    (item,) = await subscription.create_monitored_items([request])
    assert ((await until(lambda: screen.seen))[0] if isinstance(item, int) else (None, item.name)) == part

    if name == "Health":
        history = [ua.HistoryReadValueId(asked.NodeId, **form)]
        details = ua.ReadRawModifiedDetails(False, ReturnBounds=False)
        (found,) = await client.uaclient.history_read(ua.HistoryReadParameters(details, 0, False, history))
        assert found.StatusCode.name == (expected or "GoodNoData")
