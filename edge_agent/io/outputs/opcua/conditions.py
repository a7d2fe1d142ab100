"""Each stack's alarms as conditions of OPC 10000-9: raised, cleared, acknowledged, and kept across restarts."""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import structlog
from asyncua import ua

from edge_agent.config.server import ANYONE
from edge_agent.core.status import AgentStatus, Event
from edge_agent.io.outputs.links import LinkWatch
from edge_agent.io.outputs.opcua.values import GOOD, Values, node_id, standard, variant
from edge_agent.io.outputs.tags import FORECAST_TAGS, as_datetime, stack_path
from edge_agent.io.store.store import Store

log = structlog.get_logger()

CONDITIONS = "Conditions"
NO_LINK = "NoLink"
LONGEST_COMMENT = 500
_STORED_AS, _FORMAT = "opcua_conditions", 1
_RETRY_S = 10.0


class Kind(NamedTuple):
    severity: int  # from 1 to 1000
    condition_class: str
    text: str


# Each follows the tag of its name, but for the last, which follows Input.
KINDS = {
    "Warning": Kind(500, "Maintenance", "Remaining life is short: plan the replacement"),
    "Alarm": Kind(800, "Maintenance", "Remaining life is very short or over: replace the stack"),
    "Upset": Kind(700, "Process", "The stack has fallen far faster than wear does: check fuel, air and water"),
    "StepSeen": Kind(300, "Maintenance", "A lasting step has no explanation: note whether it was a sensor or a repair"),
    NO_LINK: Kind(600, "System", "The agent cannot read the stack's controller"),
}
_FLAGS = [tag for tag in FORECAST_TAGS if tag.name in KINDS]
ACKNOWLEDGE, ADD_COMMENT = standard("AcknowledgeableConditionType_Acknowledge"), standard("ConditionType_AddComment")
ENABLE, DISABLE = standard("ConditionType_Enable"), standard("ConditionType_Disable")
METHODS = ACKNOWLEDGE, ADD_COMMENT, ENABLE, DISABLE


class Condition(NamedTuple):
    """A condition's state, which is also the event that tells of it. Each change makes a new one.

    The names of its fields are the stored format.
    """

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
    user: str = ""  # who wrote the comment; with no comment, who has acknowledged
    commented_s: float = 0.0
    quality: tuple[ua.StatusCode, float] = (GOOD, 0.0)  # and since when. It is not stored

    @property
    def retained(self) -> bool:
        return self.active or not self.acknowledged

    @property
    def source(self) -> ua.NodeId:
        return node_id(stack_path(self.stack))

    def changed(self, now_s: float, **changes: Any) -> "Condition":
        return self._replace(event_id=secrets.token_hex(16), time_s=now_s, **changes)

    def node(self, path: str) -> ua.NodeId:
        return node_id(f"{stack_path(self.stack)}.{path}")

    def field(self, path: str) -> ua.Variant:
        """By its browse path. The empty one selects the condition itself."""
        if path not in FIELDS:
            return ua.Variant(None if path else self.node(f"{CONDITIONS}.{self.kind}"))
        return variant(FIELDS[path].get(self), FIELDS[path].data_type)


_STORED_FIELDS = Condition._fields[:-1]


class Field(NamedTuple):
    data_type: str
    get: Callable[[Condition], Any]
    variable_type: str = "PropertyType"


def no_entries(condition: Condition) -> list[Any]:
    return []


_TIME = Field("UtcTime", lambda now: now.time_s)
_DATED, _TWO_STATE = "ConditionVariableType", "TwoStateVariableType"
FIELDS = {
    "EventId": Field("ByteString", lambda now: bytes.fromhex(now.event_id)),
    "EventType": Field("NodeId", lambda _: standard("AlarmConditionType")),
    "SourceNode": Field("NodeId", lambda now: now.source),
    "SourceName": Field("String", lambda now: now.stack),
    "Time": _TIME,
    "ReceiveTime": _TIME,
    "Message": Field(
        "LocalizedText", lambda now: f"{now.stack}: {KINDS[now.kind].text}{'' if now.active else ' (cleared)'}"
    ),
    "Severity": Field("UInt16", lambda now: KINDS[now.kind].severity),
    "ConditionClassId": Field("NodeId", lambda now: standard(f"{KINDS[now.kind].condition_class}ConditionClassType")),
    "ConditionClassName": Field("LocalizedText", lambda now: f"{KINDS[now.kind].condition_class}ConditionClassType"),
    "ConditionSubClassId": Field("NodeId", no_entries),
    "ConditionSubClassName": Field("LocalizedText", no_entries),
    "ConditionName": Field("String", lambda now: now.kind),
    "BranchId": Field("NodeId", lambda _: ua.NodeId()),
    "Retain": Field("Boolean", lambda now: now.retained),
    "ClientUserId": Field("String", lambda now: now.user),
    "InputNode": Field("NodeId", lambda now: now.node("Input" if now.kind == NO_LINK else now.kind)),
    "SuppressedOrShelved": Field("Boolean", lambda _: False),
    "Quality": Field("StatusCode", lambda now: now.quality[0], _DATED),
    "Quality/SourceTimestamp": Field("UtcTime", lambda now: now.quality[1] or now.time_s),
    "LastSeverity": Field("UInt16", lambda _: 0, _DATED),
    "LastSeverity/SourceTimestamp": _TIME,
    "Comment": Field("LocalizedText", lambda now: now.comment, _DATED),
    "Comment/SourceTimestamp": Field("UtcTime", lambda now: now.commented_s or now.time_s),
    "EnabledState": Field("LocalizedText", lambda _: "Enabled", _TWO_STATE),
    "EnabledState/Id": Field("Boolean", lambda _: True),
    "ActiveState": Field("LocalizedText", lambda now: "Active" if now.active else "Inactive", _TWO_STATE),
    "ActiveState/Id": Field("Boolean", lambda now: now.active),
    "ActiveState/TransitionTime": Field("UtcTime", lambda now: now.raised_s),
    "AckedState": Field(
        "LocalizedText", lambda now: "Acknowledged" if now.acknowledged else "Unacknowledged", _TWO_STATE
    ),
    "AckedState/Id": Field("Boolean", lambda now: now.acknowledged),
    "AckedState/TransitionTime": Field("UtcTime", lambda now: now.acknowledged_s),
}


class Conditions:
    def __init__(
        self,
        stacks: Collection[str],
        may_acknowledge: Collection[str],
        store: Store,
        values: Values,
        note: Callable[[str, Event], None],
    ) -> None:
        self._stacks, self._allowed, self._store, self._values = stacks, may_acknowledge, store, values
        self._known: dict[tuple[str, str], Condition] = {}  # those that have ever been raised
        self._links, self._note = LinkWatch(), note
        self._unlinked: set[str] = set()
        self._unsaved, self._tried_s = False, 0.0
        self._saver: asyncio.Task[None] | None = None
        self.announce: Callable[[list[Condition]], None] = lambda changed: None

    @property
    def retained(self) -> list[Condition]:
        return [self._get(*key) for key, each in self._known.items() if each.retained]

    def find(self, node: ua.NodeId) -> Condition | None:
        path, _, kind = str(node.Identifier).rpartition(f".{CONDITIONS}.")
        stack = path.partition(".")[2]
        known = stack in self._stacks and kind in KINDS and node == Condition(stack, kind).field("").Value
        return self._get(stack, kind) if known else None

    def version(self, kind: str, stack: str) -> object:
        return self._known.get((stack, kind)), self._values.quality(stack)

    def data_value(self, kind: str, path: str, stack: str) -> ua.DataValue:
        now = self._get(stack, kind)
        return ua.DataValue(now.field(path), GOOD, as_datetime(now.time_s), as_datetime(time.time()))

    def follow(self, status: AgentStatus) -> None:
        changed = [new for wanted in self._wanted(status) if (new := self._set(*wanted, status.utc_s))]
        self._keep(changed)
        # Clients learn of a change of Quality by an event. Only a link that counts as lost is worth one.
        links = (each.stack for each in changed if each.kind == NO_LINK)
        listed = (self._get(stack, flag.name) for stack in links for flag in _FLAGS)
        self._keep([each.changed(status.utc_s) for each in listed if each.retained])
        if self._unsaved and time.monotonic() > self._tried_s + _RETRY_S:
            self._save_soon()

    def keep_only(self, stacks: Collection[str]) -> None:
        """The alarms of a stack that is gone leave the clients' lists."""
        gone, now_s = [each for each in self.retained if each.stack not in stacks], time.time()
        self._keep([each.changed(now_s, active=False, acknowledged=True, raised_s=now_s) for each in gone])
        self._stacks, self._unlinked = stacks, self._unlinked.intersection(stacks)

    def may_acknowledge(self, user: str) -> bool:
        return ANYONE in self._allowed or user in self._allowed

    def comment(self, condition: Condition, user: str, comment: ua.LocalizedText, acknowledge: bool) -> None:
        now_s = time.time()
        if acknowledge:
            condition = condition._replace(acknowledged=True, acknowledged_s=now_s)
            log.info("alarm_acknowledged", stack=condition.stack, condition=condition.kind, user=user or "anonymous")
        verb, said = "acknowledged" if acknowledge else "commented", (comment.Text or "")[:LONGEST_COMMENT]
        text = f"{condition.kind} was {verb}{f': {said!r}' if said else ''}"
        self._note(condition.stack, Event(now_s, f"alarm_{verb}", text, user=user or "anonymous"))
        # OPC 10000-9, 5.5.6: a comment with neither text nor locale leaves the last one as it is.
        if comment.Text or comment.Locale or not condition.comment:
            condition = condition._replace(comment=said, user=user, commented_s=now_s)
        self._keep([condition.changed(now_s)])

    async def load(self) -> None:
        stored: Any = await asyncio.to_thread(self._store.recall, _STORED_AS)
        if isinstance(stored, dict) and stored.get("format") == _FORMAT:
            for each in (Condition(**row) for row in stored["conditions"]):
                if each.stack in self._stacks and each.kind in KINDS and (each.active or self._allowed):
                    self._known[each.stack, each.kind] = each
        self._unlinked = {each.stack for each in self._known.values() if each.kind == NO_LINK and each.active}

    async def saved(self) -> None:
        if self._saver:
            await asyncio.shield(self._saver)

    def _get(self, stack: str, kind: str) -> Condition:
        known = self._known.get((stack, kind)) or Condition(stack, kind)
        return known if kind == NO_LINK else known._replace(quality=self._values.quality(stack))

    def _wanted(self, status: AgentStatus) -> Iterator[tuple[str, str, bool]]:
        for name in status.changed:
            yield from ((name, flag.name, bool(flag.value(status.stacks[name].forecast))) for flag in _FLAGS)
        # A link that is down, but not yet lost, leaves the condition as it was before the restart.
        unlinked = self._links.follow(status) | self._unlinked.intersection(self._links.down)
        yield from ((name, NO_LINK, name in unlinked) for name in unlinked ^ self._unlinked)
        self._unlinked = unlinked

    def _set(self, stack: str, kind: str, active: bool, now_s: float) -> Condition | None:
        known = self._known.get((stack, kind))
        if active == bool(known and known.active):
            return None
        if active or not known:
            event_id = secrets.token_hex(16)
            return Condition(stack, kind, True, False, event_id, event_id, now_s, now_s, now_s)
        # Where no one may acknowledge, an alarm that has cleared would stay in every list for good.
        return known.changed(now_s, active=False, acknowledged=known.acknowledged or not self._allowed, raised_s=now_s)

    def _keep(self, changed: list[Condition]) -> None:
        if changed:
            self._known.update(((each.stack, each.kind), each) for each in changed)
            self.announce([self._get(each.stack, each.kind) for each in changed])
            self._unsaved = True
            self._save_soon()

    def _save_soon(self) -> None:
        if not self._saver or self._saver.done():
            self._saver = asyncio.create_task(self._save())

    async def _save(self) -> None:
        while self._unsaved:
            self._unsaved, self._tried_s = False, time.monotonic()
            rows = [dict(zip(_STORED_FIELDS, each, strict=False)) for each in self.retained]
            if not await asyncio.to_thread(self._store.remember, _STORED_AS, {"format": _FORMAT, "conditions": rows}):
                self._unsaved = True
                return
