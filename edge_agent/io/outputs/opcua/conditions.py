"""Each stack's alarms as conditions of OPC 10000-9: raised, cleared, acknowledged, and kept across restarts."""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

import structlog
from asyncua import ua

from edge_agent.config.server import ANYONE
from edge_agent.core.status import AgentStatus, Archive, Forecast
from edge_agent.io.outputs.links import LinkWatch
from edge_agent.io.outputs.opcua.values import GOOD, node_id, standard
from edge_agent.io.outputs.tags import as_datetime, stack_path

log = structlog.get_logger()

CONDITIONS = "Conditions"
NO_LINK = "NoLink"
LONGEST_COMMENT = 500
_STORED_AS, _FORMAT = "opcua_conditions", 1
_RETRY_S = 10.0


class Kind(NamedTuple):
    severity: int  # from 1 to 1000
    text: str
    condition_class: str
    input: str  # the tag that it follows
    raised: Callable[[Forecast], bool] = lambda forecast: False


KINDS = {
    "Warning": Kind(
        500, "Remaining life is short: plan the replacement", "Maintenance", "Warning", lambda f: f.warning
    ),
    "Alarm": Kind(
        800, "Remaining life is very short or over: replace the stack", "Maintenance", "Alarm", lambda f: f.alarm
    ),
    "Upset": Kind(
        700,
        "The stack has fallen far faster than wear does: check fuel, air and water",
        "Process",
        "Upset",
        lambda f: f.upset,
    ),
    "StepSeen": Kind(
        300,
        "A lasting step has no explanation: note whether it was a sensor or a repair",
        "Maintenance",
        "StepSeen",
        lambda f: f.step_seen,
    ),
    NO_LINK: Kind(600, "The agent cannot read the stack's controller", "System", "Input"),
}
ACKNOWLEDGE, ADD_COMMENT = standard("AcknowledgeableConditionType_Acknowledge"), standard("ConditionType_AddComment")
ENABLE, DISABLE = standard("ConditionType_Enable"), standard("ConditionType_Disable")
METHODS = ACKNOWLEDGE, ADD_COMMENT, ENABLE, DISABLE


class Condition(NamedTuple):
    """A condition's state, which is also the event that tells of it. Each change makes a new one."""

    stack: str
    kind: str
    active: bool = False
    acknowledged: bool = True
    event_id: str = ""  # in hex
    raised_by: str = ""  # the event of the last activation, which a slow client may still hold
    time_s: float = 0.0
    raised_s: float = 0.0  # or cleared
    acknowledged_s: float = 0.0  # or ceased to be
    comment: str = ""
    user: str = ""

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged

    @property
    def source(self) -> ua.NodeId:
        return node_id(stack_path(self.stack))

    def field(self, path: str) -> ua.Variant:
        if path not in _FIELDS:
            return ua.Variant()
        data_type, _, get = _FIELDS[path]
        value = get(self)
        if data_type == "LocalizedText":
            value = ua.LocalizedText(value, "en")
        elif data_type == "UtcTime":
            value, data_type = as_datetime(value), "DateTime"
        return ua.Variant(value, ua.VariantType[data_type])


def _message(now: Condition) -> str:
    return f"{now.stack}: {KINDS[now.kind].text}" + ("" if now.active else " (cleared)")


def _own(data_type: str, get: Callable[[Condition], Any], variable_type: str = "PropertyType") -> tuple[str, str, Any]:
    return data_type, variable_type, get


def _two_states(name: str, on: str, off: str, get: Callable[[Condition], bool], since: Any = None) -> dict[str, Any]:
    fields = {
        name: _own("LocalizedText", lambda now: on if get(now) else off, "TwoStateVariableType"),
        f"{name}/Id": _own("Boolean", get),
    }
    return fields | ({f"{name}/TransitionTime": _own("UtcTime", since)} if since else {})


def _with_time(name: str, data_type: str, get: Callable[[Condition], Any]) -> dict[str, Any]:
    time = _own("UtcTime", lambda now: now.time_s)
    return {name: _own(data_type, get, "ConditionVariableType"), f"{name}/SourceTimestamp": time}


# By browse path. The empty one selects the condition itself.
_FIELDS: dict[str, tuple[str, str, Callable[[Condition], Any]]] = {
    "": _own("NodeId", lambda now: node_id(f"{stack_path(now.stack)}.{CONDITIONS}.{now.kind}")),
    "EventId": _own("ByteString", lambda now: bytes.fromhex(now.event_id)),
    "EventType": _own("NodeId", lambda _: standard("AlarmConditionType")),
    "SourceNode": _own("NodeId", lambda now: now.source),
    "SourceName": _own("String", lambda now: now.stack),
    "Time": _own("UtcTime", lambda now: now.time_s),
    "ReceiveTime": _own("UtcTime", lambda now: now.time_s),
    "Message": _own("LocalizedText", _message),
    "Severity": _own("UInt16", lambda now: KINDS[now.kind].severity),
    "ConditionClassId": _own("NodeId", lambda now: standard(f"{KINDS[now.kind].condition_class}ConditionClassType")),
    "ConditionClassName": _own("LocalizedText", lambda now: f"{KINDS[now.kind].condition_class}ConditionClassType"),
    "ConditionName": _own("String", lambda now: now.kind),
    "BranchId": _own("NodeId", lambda _: ua.NodeId()),
    "Retain": _own("Boolean", lambda now: now.retained),
    "ClientUserId": _own("String", lambda now: now.user),
    "InputNode": _own("NodeId", lambda now: node_id(f"{stack_path(now.stack)}.{KINDS[now.kind].input}")),
    "SuppressedOrShelved": _own("Boolean", lambda _: False),
    **_with_time("Quality", "StatusCode", lambda _: GOOD),
    **_with_time("LastSeverity", "UInt16", lambda _: 0),
    **_with_time("Comment", "LocalizedText", lambda now: now.comment),
    **_two_states("EnabledState", "Enabled", "Disabled", lambda _: True),
    **_two_states("ActiveState", "Active", "Inactive", lambda now: now.active, lambda now: now.raised_s),
    **_two_states(
        "AckedState", "Acknowledged", "Unacknowledged", lambda now: now.acknowledged, lambda now: now.acknowledged_s
    ),
}
FIELD_TYPES = {path: (data_type, variable_type) for path, (data_type, variable_type, _) in _FIELDS.items() if path}


class Conditions:
    def __init__(self, stacks: Collection[str], may_acknowledge: Collection[str], archive: Archive) -> None:
        self._stacks, self._allowed, self._archive = stacks, may_acknowledge, archive
        self._known: dict[tuple[str, str], Condition] = {}  # those that have ever been raised
        self._links = LinkWatch()
        self._unlinked: set[str] = set()
        self._unsaved, self._tried_s = False, 0.0
        self._saver: asyncio.Task[None] | None = None
        self.announce: Callable[[list[Condition]], None] = lambda changed: None

    @property
    def retained(self) -> list[Condition]:
        return [each for each in self._known.values() if each.retained]

    def find(self, node: ua.NodeId) -> Condition | None:
        path, _, kind = str(node.Identifier).rpartition(f".{CONDITIONS}.")
        stack = path.partition(".")[2]
        known = stack in self._stacks and kind in KINDS and node == Condition(stack, kind).field("").Value
        return self._get(stack, kind) if known else None

    def version(self, kind: str, stack: str) -> object:
        return self._known.get((stack, kind))

    def data_value(self, kind: str, path: str, stack: str) -> ua.DataValue:
        now = self._get(stack, kind)
        return ua.DataValue(now.field(path), GOOD, as_datetime(now.time_s), as_datetime(time.time()))

    def follow(self, status: AgentStatus) -> None:
        self._keep([changed for wanted in self._wanted(status) if (changed := self._set(*wanted, status.utc_s))])
        if self._unsaved and time.monotonic() > self._tried_s + _RETRY_S:
            self._save_soon()

    def may_acknowledge(self, user: str) -> bool:
        return ANYONE in self._allowed or user in self._allowed

    def remark(self, condition: Condition, user: str, comment: str | None, acknowledge: bool) -> None:
        now_s = time.time()
        if acknowledge:
            condition = condition._replace(acknowledged=True, acknowledged_s=now_s)
            log.info("alarm_acknowledged", stack=condition.stack, condition=condition.kind, user=user or "anonymous")
        comment = comment[:LONGEST_COMMENT] if comment else condition.comment
        self._keep([condition._replace(event_id=secrets.token_hex(16), time_s=now_s, comment=comment, user=user)])

    async def load(self) -> None:
        stored: Any = await asyncio.to_thread(self._archive.recall, _STORED_AS)
        if isinstance(stored, dict) and stored.get("format") == _FORMAT:
            for row in stored["conditions"]:
                each = Condition(**{name: row[name] for name in _STORED_FIELDS})
                if each.stack in self._stacks and each.kind in KINDS and (each.active or self._allowed):
                    self._known[each.stack, each.kind] = each
        self._unlinked = {each.stack for each in self._known.values() if each.kind == NO_LINK and each.active}

    async def saved(self) -> None:
        if self._saver:
            await asyncio.shield(self._saver)

    def _get(self, stack: str, kind: str) -> Condition:
        return self._known.get((stack, kind)) or Condition(stack, kind)

    def _wanted(self, status: AgentStatus) -> Iterator[tuple[str, str, bool]]:
        for name in status.changed:
            forecast = status.stacks[name].forecast
            for kind, rule in KINDS.items():
                if kind != NO_LINK:
                    yield name, kind, bool(forecast and rule.raised(forecast))
        # A link that is down, but not yet lost, leaves the condition as it was before the restart.
        unlinked = self._links.follow(status) | self._unlinked.intersection(self._links.down)
        yield from ((name, NO_LINK, name in unlinked) for name in unlinked ^ self._unlinked)
        self._unlinked = unlinked

    def _set(self, stack: str, kind: str, active: bool, now_s: float) -> Condition | None:
        known = self._known.get((stack, kind))
        if active == bool(known and known.active):
            return None
        event_id = secrets.token_hex(16)
        if active or not known:
            return Condition(stack, kind, True, False, event_id, event_id, now_s, now_s, now_s)
        # Where no one may acknowledge, an alarm that has cleared would stay in every list for good.
        acknowledged = known.acknowledged or not self._allowed
        return known._replace(active=False, acknowledged=acknowledged, event_id=event_id, time_s=now_s, raised_s=now_s)

    def _keep(self, changed: list[Condition]) -> None:
        if changed:
            self._known.update(((each.stack, each.kind), each) for each in changed)
            self.announce(changed)
            self._unsaved = True
            self._save_soon()

    def _save_soon(self) -> None:
        if not self._saver or self._saver.done():
            self._saver = asyncio.create_task(self._save())

    async def _save(self) -> None:
        while self._unsaved:
            self._unsaved, self._tried_s = False, time.monotonic()
            if not await asyncio.to_thread(self._write, self.retained):
                self._unsaved = True
                return

    def _write(self, conditions: Iterable[Condition]) -> bool:
        rows = [{name: getattr(each, name) for name in _STORED_FIELDS} for each in conditions]
        return self._archive.remember(_STORED_AS, {"format": _FORMAT, "conditions": rows})


# Spelt out, since these names are the stored format.
_STORED_FIELDS = (
    *("stack", "kind", "active", "acknowledged", "event_id", "raised_by"),
    *("time_s", "raised_s", "acknowledged_s", "comment", "user"),
)
