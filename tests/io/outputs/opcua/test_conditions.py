import time

import pytest
from asyncua import ua
from asyncua.common.events import get_filter_from_event_type

from edge_agent.core.errors import Refusal
from edge_agent.core.status import Input
from edge_agent.io.outputs.opcua import events
from edge_agent.io.outputs.opcua.conditions import Condition, Conditions
from edge_agent.io.outputs.opcua.values import Values
from edge_agent.io.pki import own_certificate
from tests.io.outputs.opcua.rig import ODD_NAME, STACKS, ListArchive, forecast, node, read, running, serving
from tests.io.outputs.opcua.test_access import secured
from tests.io.outputs.web import fleet
from tests.support import until

ANYONE = 'may_acknowledge = ["*"]'
CALM = running(forecast=forecast(warning=False))
REFRESH_END = ua.NodeId(ua.ObjectIds.RefreshEndEventType)


class AlarmList:
    """What an HMI hears, through the library's own event client."""

    _rule = None  # the library finds it with a request for each field, and every server has the same

    async def open(self, client, notifier=None, where=None):
        self.client, self.events = client, []
        self.subscription = await client.create_subscription(20, self)
        type = client.get_node(ua.ObjectIds.AlarmConditionType)
        AlarmList._rule = self._rule or await get_filter_from_event_type([type])
        rule = ua.EventFilter(self._rule.SelectClauses, where or self._rule.WhereClause)
        await self.subscription.subscribe_events(notifier or client.nodes.server, type, rule, queuesize=1)
        return self

    def event_notification(self, event):
        self.events.append(event)

    async def news(self):
        """What has come since the last call, and what a refresh gives."""
        number = ua.Variant(self.subscription.subscription_id, ua.VariantType.UInt32)
        await call(self.client, ua.NodeId(ua.ObjectIds.ConditionType), "ConditionType_ConditionRefresh", number)
        await until(lambda: self.events and self.events[-1].EventType == REFRESH_END)
        heard, self.events = self.events, []
        start = [event.EventType for event in heard].index(ua.NodeId(ua.ObjectIds.RefreshStartEventType))
        return heard[:start], heard[start + 1 : -1]


def call(client, target, method, *arguments):
    return client.get_node(target).call_method(ua.NodeId(getattr(ua.ObjectIds, method)), *arguments)


def acknowledge(client, event, comment="", event_id=None):
    method = "AcknowledgeableConditionType_Acknowledge"
    return call(client, event.NodeId, method, event_id or event.EventId, ua.LocalizedText(comment))


def states(heard):
    """Stack A's: the condition, active, acknowledged, retained."""
    own = (event for event in heard if event.SourceName == "A")
    return [(e.ConditionName, getattr(e, "ActiveState/Id"), getattr(e, "AckedState/Id"), e.Retain) for e in own]


async def test_an_alarm_rises_clears_and_stays_listed_until_it_is_acknowledged(configure, free_port):
    async with serving(configure, free_port(), ANYONE, first=CALM) as rig, rig.client() as client:
        alarms = await AlarmList().open(client)
        assert await alarms.news() == ([], [])
        for hours in 101, 102:
            await rig.publish(running(forecast=forecast(hours, alarm=True)))
        raised, listed = await alarms.news()
        assert states(raised) == [("Warning", True, False, True), ("Alarm", True, False, True)]
        assert [(e.SourceName, e.Severity) for e in raised] == [
            ("A", 500),
            ("A", 800),
            (ODD_NAME, 500),
            (ODD_NAME, 800),
        ]
        assert [event.EventId for event in listed] == [event.EventId for event in raised]
        assert raised[0].SourceNode == node(client, "Stacks.A").nodeid

        await acknowledge(client, raised[0], "<b>ordered</b>")
        assert await read(client, "Conditions.Warning.Comment") == (ua.LocalizedText("<b>ordered</b>", "en"), "Good")
        with pytest.raises(ua.uaerrors.BadConditionBranchAlreadyAcked):
            await acknowledge(client, raised[0])
        with pytest.raises(ua.uaerrors.BadEventIdUnknown):
            await acknowledge(client, raised[1], event_id=raised[3].EventId)
        await rig.publish(CALM)
        changed, listed = await alarms.news()
        cleared = [("Warning", False, True, False), ("Alarm", False, False, True)]
        assert (states(changed), states(listed)) == ([("Warning", True, True, True), *cleared], cleared[1:])

        for event in listed:
            await client.get_node(event.NodeId).call_method("0:Acknowledge", event.EventId, ua.LocalizedText(""))
        assert (await alarms.news())[1] == []


@pytest.mark.parametrize(("flag", "name", "severity"), [("upset", "Upset", 700), ("step_seen", "StepSeen", 300)])
async def test_an_upset_or_a_step_is_an_alarm_even_before_there_is_a_remaining_life(rig, client, flag, name, severity):
    await rig.publish(running(forecast=forecast(rul=None, warning=False, **{flag: True})))
    _, listed = await (await AlarmList().open(client)).news()
    assert {(event.ConditionName, event.Severity) for event in listed} == {(name, severity)}
    assert await client.get_node(listed[0].InputNode).read_value() is True


async def test_by_default_no_one_may_acknowledge_so_a_cleared_alarm_leaves_the_list(rig, client):
    alarms = await AlarmList().open(client)
    _, listed = await alarms.news()
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await acknowledge(client, listed[0])
    assert states((await alarms.news())[1]) == [("Warning", True, False, True)]
    await rig.publish(CALM)
    assert (await alarms.news())[1] == []


async def test_only_the_named_users_may_acknowledge(configure, free_port, monkeypatch, tmp_path):
    monkeypatch.setenv("PASSWORD", "secret")
    settings = 'may_acknowledge = ["shift"]\nusers = { shift = { env = "PASSWORD" }, guest = { env = "PASSWORD" } }'
    hmi = own_certificate(tmp_path / "hmi")
    async with serving(configure, free_port(), settings) as rig:
        (rig.pki / "trusted" / "hmi.der").write_bytes(hmi.der)
        async with (
            await secured(rig, hmi, "guest", "secret") as guest,
            await secured(rig, hmi, "shift", "secret") as shift,
        ):
            alarms = await AlarmList().open(guest)
            warning = (await alarms.news())[1][0]
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await acknowledge(guest, warning)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await call(shift, warning.NodeId, "ConditionType_Disable")
            number = ua.Variant(alarms.subscription.subscription_id, ua.VariantType.UInt32)
            with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):  # it is another session's
                await call(shift, ua.NodeId(ua.ObjectIds.ConditionType), "ConditionType_ConditionRefresh", number)
            await acknowledge(shift, warning)
            assert [event.ClientUserId for event in (await alarms.news())[0]] == ["shift"]


def test_a_name_that_is_no_user_cannot_be_allowed(configure):
    with pytest.raises(Refusal, match=r"may_acknowledge.*'shift' is not in opcua_server.users"):
        configure(f'[opcua_server]\nmay_acknowledge = ["shift"]\n{STACKS}')


async def test_conditions_outlast_a_restart_and_follow_what_changed_meanwhile(configure, free_port):
    archive, both = ListArchive(), running(forecast=forecast(alarm=True))
    async with serving(configure, free_port(), ANYONE, archive=archive, first=both) as rig, rig.client() as client:
        alarms = await AlarmList().open(client)
        await acknowledge(client, (await alarms.news())[1][0], "seen")
        killed = ListArchive(kept=dict(archive.kept))
        before = (await alarms.news())[1][0]
    unread = running(input=Input.NO_LINK)
    async with serving(configure, free_port(), ANYONE, archive=killed, first=unread) as rig, rig.client() as client:
        _, listed = await (await AlarmList().open(client)).news()
    assert states(listed) == [("Warning", True, True, True), ("Alarm", False, False, True)]
    assert (listed[0].EventId, listed[0].Time, listed[0].Comment.Text) == (before.EventId, before.Time, "seen")


async def test_a_link_is_lost_only_after_some_seconds_and_a_restart_does_not_clear_it(configure, free_port):
    archive, down, now_s = ListArchive(), running(forecast=None, input=Input.NO_LINK), time.time()
    async with serving(configure, free_port(), archive=archive, first=CALM) as rig, rig.client() as client:
        alarms = await AlarmList().open(client)
        for after_s, stack in (0, down), (2, down), (2.5, CALM), (3, down), (5, down):
            await rig.publish(stack, now_s + after_s)
        assert await alarms.news() == ([], [])
        await rig.publish(down, now_s + 7)
        assert states((await alarms.news())[0]) == [("NoLink", True, False, True)]
    async with serving(configure, free_port(), archive=archive, first=down) as rig, rig.client() as client:
        await rig.publish(down)
        assert await read(client, "Conditions.NoLink.ActiveState.Id") == (True, "Good")
        await rig.publish(CALM)
        assert await read(client, "Conditions.NoLink.ActiveState.Id") == (False, "Good")


async def test_a_client_can_follow_one_stack_or_filter_by_type_and_state(rig, client):
    where = [
        element("And", ua.ElementOperand(1), ua.ElementOperand(2)),
        element("OfType", ua.NodeId(ua.ObjectIds.ConditionType)),
        element("Equals", ".ActiveState.Id", False),
    ]
    one = await AlarmList().open(client, node(client, f"Stacks.{ODD_NAME}"))
    cleared = await AlarmList().open(client, where=ua.ContentFilter(where))
    for stack in CALM, running():
        await rig.publish(stack)
    assert [[event.SourceName for event in part] for part in await one.news()] == [[ODD_NAME] * 2, [ODD_NAME]]
    assert [*map(states, await cleared.news())] == [[("Warning", False, True, False)], []]


async def test_a_long_refresh_comes_whole_and_an_overflow_is_told(configure, free_port, monkeypatch):
    stack = '[stacks.S{}]\nmodel = "indicator"\nend_of_life.health_above = 1\nsignals.health.column = "R"\n'
    async with serving(configure, free_port(), "".join(map(stack.format, range(298)))) as rig, rig.client() as client:
        alarms = await AlarmList().open(client)
        assert len({event.SourceName for event in (await alarms.news())[1]}) == 300
        monkeypatch.setattr(events, "LONGEST_QUEUE", 299)
        await rig.publish(CALM)
        told = [event.Message.Text for event in (await alarms.news())[0]]
        assert told == ["EventQueueOverflow", "RefreshRequired"]


async def test_a_wrong_call_gets_its_status_code(configure, free_port):
    method, text = "AcknowledgeableConditionType_Acknowledge", ua.LocalizedText("")
    async with serving(configure, free_port(), ANYONE) as rig, rig.client() as client:
        warning = node(client, "Conditions.Warning").nodeid
        for error, target, name, arguments in [
            ("BadArgumentsMissing", warning, method, [b"1"]),
            ("BadInvalidArgument", warning, method, ["1", text]),
            ("BadNodeIdInvalid", ua.NodeId("Other.A.Conditions.Warning", 2), method, [b"1", text]),
            ("BadEventIdUnknown", node(client, "Conditions.Alarm").nodeid, method, [b"", text]),
            ("BadMethodInvalid", warning, "Server_GetMonitoredItems", []),
        ]:
            with pytest.raises(getattr(ua.uaerrors, error)):
                await call(client, target, name, *arguments)


def element(operator, *operands):
    """A string that starts with a dot is a field."""

    def operand(given):
        if isinstance(given, str) and given.startswith("."):
            return ua.SimpleAttributeOperand(
                ua.NodeId(), [*map(ua.QualifiedName, given[1:].split("."))], ua.AttributeIds.Value
            )
        return given if isinstance(given, ua.ElementOperand) else ua.LiteralOperand(ua.Variant(given))

    return ua.ContentFilterElement(ua.FilterOperator[operator], [*map(operand, operands)])


async def test_filters_have_patterns_bits_implicit_casts_and_three_valued_logic(rig, client):
    await rig.publish(running(forecast=forecast(alarm=True)))
    second, both = ua.ElementOperand(1), ["Warning", "Alarm"]
    for elements, expected in [
        ([("Like", ".ConditionName", "W_r[m-o]%")], ["Warning"]),
        ([("Like", ".Message", "%replace the%")], ["Alarm"]),
        ([("Like", ".ConditionName", "[^W]%")], ["Alarm"]),
        ([("Like", ".ConditionName", r"Alar\_")], []),
        ([("Like", ".ConditionName", "*")], []),
        ([("Equals", second, 512), ("BitwiseAnd", ".Severity", 512)], ["Alarm"]),
        ([("Equals", second, 501), ("BitwiseOr", ".Severity", 1)], ["Warning"]),
        ([("GreaterThan", ".Severity", "600")], ["Alarm"]),
        ([("Between", ".Severity", 499.5, "500")], ["Warning"]),
        ([("Equals", ".ActiveState", "Active")], both),
        ([("InList", ".Retain", "no number", "true")], both),
        ([("Not", second), ("Equals", ".Absent", 1)], []),
        ([("Or", second, True), ("Equals", ".Absent", 1)], both),
        ([("IsNull", ".Absent")], both),
    ]:
        alarms = await AlarmList().open(client, where=ua.ContentFilter([element(*each) for each in elements]))
        assert [name for name, *_ in states((await alarms.news())[1])] == expected, elements
    for wrong, status in [
        (element("InView", 1), "BadMonitoredItemFilterUnsupported"),
        (element("Equals", 1), "BadMonitoredItemFilterInvalid"),
        (element("Not", ua.ElementOperand(0)), "BadMonitoredItemFilterInvalid"),
    ]:
        with pytest.raises(getattr(ua.uaerrors, status)):
            await AlarmList().open(client, where=ua.ContentFilter([wrong]))


async def test_a_comment_stays_with_its_author_and_its_time():
    (values := Values()).show(fleet.status(["new"]))
    conditions = Conditions(["new"], ["*"], ListArchive(), values, lambda stack, event: None)
    warning = Condition("new", "Warning", True, False)

    def then(user, text, acknowledge):
        conditions.comment(conditions.retained[0] if conditions.retained else warning, user, text, acknowledge)
        return [
            conditions.retained[0].field(path).Value for path in ("Comment", "ClientUserId", "Comment/SourceTimestamp")
        ]

    first = then("day", ua.LocalizedText("ordered"), acknowledge=False)
    assert then("night", ua.LocalizedText(), acknowledge=True) == first
    assert then("night", ua.LocalizedText("", "en"), acknowledge=False)[:2] == [ua.LocalizedText("", "en"), "night"]
    await conditions.saved()


async def test_a_conditions_quality_follows_the_link(rig, client):
    lost, now_s, alarms = "UncertainNoCommunicationLastUsableValue", time.time(), await AlarmList().open(client)
    await rig.publish(running(input=Input.NO_LINK), now_s)
    assert (await read(client, "Conditions.Warning.Quality"))[0].name == lost
    await rig.publish(running(input=Input.NO_LINK), now_s + 5)
    await rig.publish(running(), now_s + 6)
    heard = [(event.ConditionName, event.Quality.name) for event in (await alarms.news())[0] if event.SourceName == "A"]
    assert heard == [("NoLink", "Good"), ("Warning", lost), ("NoLink", "Good"), ("Warning", "Good")]
    assert await read(client, "Conditions.Warning.ConditionSubClassId") == ([], "Good")
