"""What holds for one session with a server: its namespaces, its limits and its nodes' types."""

from collections.abc import Sequence
from typing import Any, Self

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from edge_agent.config.nodes import node_parts
from edge_agent.io.sources.opcua.structure import Layout

_NAMESPACES = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))
_READ_LIMIT = ua.NodeId(ua.Int32(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead))
_MOST_PER_READ = 1000  # also where the server names no limit, so that one reply never holds up the agent for long
_SUBSCRIPTION = ua.CreateSubscriptionParameters(
    RequestedPublishingInterval=1000.0,
    RequestedLifetimeCount=600,
    RequestedMaxKeepAliveCount=10,
    PublishingEnabled=True,
)
_TOO_MUCH = {
    StatusCodes.BadTooManyOperations,
    StatusCodes.BadRequestTooLarge,
    StatusCodes.BadResponseTooLarge,
    StatusCodes.BadEncodingLimitsExceeded,
}


class Session:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.namespaces: list[str] = []
        self._most_per_read = _MOST_PER_READ
        self._resolved: dict[str, ua.NodeId | None] = {}
        self._types: dict[ua.NodeId, ua.VariantType] = {}
        self.monitored: dict[str, ua.StatusCode] = {}  # each node that was asked for, with the server's answer
        self._subscription: int | None = None
        self.layouts: dict[ua.NodeId, tuple[float, Layout | str]] = {}  # by encoding: when it was read, or why not

    @classmethod
    async def begin(cls, client: Client) -> Self:
        session = cls(client)
        if isinstance(most := await session.attribute(_READ_LIMIT), int) and 0 < most < _MOST_PER_READ:
            session._most_per_read = most
        await session.values([])
        return session

    def resolve(self, node: str) -> ua.NodeId | None:
        """None while the server does not have the node's namespace."""
        if node not in self._resolved:
            namespace, identifier = node_parts(node)
            if isinstance(namespace, str) and namespace in self.namespaces:
                namespace = self.namespaces.index(namespace)
            known = isinstance(namespace, int)
            self._resolved[node] = ua.NodeId.from_string(f"ns={namespace};{identifier}") if known else None
        return self._resolved[node]

    async def values(self, nodes: Sequence[str]) -> dict[str, ua.DataValue]:
        """The values of those `nodes` whose namespace the server has.

        A download to the controller can renumber namespaces and leave the session open, so each read checks them.
        """
        for _ in range(3):
            assumed = self.namespaces  # another source may renew them while this one waits
            known = {node: node_id for node in nodes if (node_id := self.resolve(node)) is not None}
            *values, namespaces = await self.attributes([*known.values(), _NAMESPACES])
            if (uris := content(namespaces) or []) == assumed:
                return dict(zip(known, values, strict=True))
            self.namespaces, self._resolved, self._types, self.layouts, self.monitored = list(uris), {}, {}, {}, {}
        raise UaError("the server's namespaces keep changing")

    async def attribute(self, node_id: ua.NodeId, attribute: AttributeIds = AttributeIds.Value) -> Any:
        return content((await self.attributes([node_id], attribute))[0])

    async def attributes(
        self, node_ids: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        while batch := list(node_ids[len(results) : len(results) + self._most_per_read]):
            try:
                answers = await self.client.uaclient.read_attributes(batch, attribute)
            except UaStatusCodeError as error:
                if error.code not in _TOO_MUCH or len(batch) == 1:
                    raise
                self._most_per_read = len(batch) // 2  # it has a limit that it does not name
                continue
            if len(answers or ()) != len(batch):
                raise UaError("the server answers a read with too few or too many values")
            results += answers
        return results

    async def monitor(self, nodes: Sequence[str], interval_s: float) -> None:
        """Has the server sample them. Their values are still read, so that a poll's are all of one moment."""
        service = self.client.uaclient
        for first in range(0, len(nodes), self._most_per_read):
            batch = nodes[first : first + self._most_per_read]
            sampling = ua.MonitoringParameters(SamplingInterval=1000 * interval_s, QueueSize=1, DiscardOldest=True)
            values: list[Any] = [ua.ReadValueId(self.resolve(node), AttributeIds.Value) for node in batch]
            items = [ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, sampling) for value in values]
            try:
                if self._subscription is None:
                    made = await service.create_subscription(_SUBSCRIPTION, self._notice_the_end)
                    self._subscription = made.SubscriptionId
                asked = ua.CreateMonitoredItemsParameters(self._subscription, ua.TimestampsToReturn.Neither, items)
                answers = [result.StatusCode for result in await service.create_monitored_items(asked)]
            except UaStatusCodeError as error:  # if the link is at fault, the next read says so
                answers = [ua.StatusCode(error.code)] * len(batch)
            self.monitored.update(zip(batch, answers, strict=True))

    def _notice_the_end(self, result: ua.PublishResult) -> None:
        if any(
            isinstance(each, ua.StatusChangeNotification) for each in result.NotificationMessage.NotificationData or ()
        ):
            self._subscription, self.monitored = None, {}

    async def follow(self, node_id: ua.NodeId, reference: int, direction: ua.BrowseDirection) -> ua.NodeId | None:
        """The node at the other end of such a reference, if the server shows one."""
        try:
            found = await self.client.get_node(node_id).get_references(reference, direction)
        except UaStatusCodeError:  # if the link is at fault, the next read says so
            return None
        return ua.NodeId(found[0].NodeId.Identifier, found[0].NodeId.NamespaceIndex) if found else None

    async def type_of(self, node_id: ua.NodeId) -> ua.VariantType | ua.StatusCode:
        """The type that a write to the node must have, or the status that tells why there is none."""
        if node_id not in self._types:
            (declared,) = await self.attributes([node_id], AttributeIds.DataType)
            if not status_of(declared).is_good():
                return status_of(declared)
            found = await data_type_to_variant_type(self.client.get_node(content(declared)))
            if found == ua.VariantType.Variant:  # any number will do, so keep to the type that it holds
                (held,) = await self.attributes([node_id])
                found = held.Value.VariantType if held.Value and content(held) is not None else ua.VariantType.Double
            self._types[node_id] = found
        return self._types[node_id]

    async def write(self, node_id: ua.NodeId, value: ua.Variant) -> ua.StatusCode:
        # The value alone: many controllers refuse a write that carries a status or a timestamp.
        data = ua.DataValue(value, StatusCode=None)
        try:
            (status,) = await self.client.uaclient.write_attributes([node_id], [data], AttributeIds.Value)
        except UaStatusCodeError as error:  # some refuse the request as a whole; reading may still work
            status = ua.StatusCode(error.code)
        if not status.is_good():
            self._types.pop(node_id, None)  # a new program may have changed it
        return status


def content(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None


def status_of(data: ua.DataValue) -> ua.StatusCode:
    """Without the low bits, which tell of limits and overflow and would hide the status's name."""
    return ua.StatusCode(ua.UInt32(data.StatusCode.value & 0xFFFF0000 if data.StatusCode else 0))
