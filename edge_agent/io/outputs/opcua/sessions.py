"""Sessions that can only read and acknowledge, and that hold a bounded share of memory."""

import secrets
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.subscription_service import SubscriptionService

from edge_agent.io.outputs.opcua.access import Access
from edge_agent.io.outputs.opcua.conditions import Condition, Conditions
from edge_agent.io.outputs.opcua.filters import MOST_ELEMENTS
from edge_agent.io.outputs.opcua.history import MOST_NODES, MOST_VALUES, History
from edge_agent.io.outputs.opcua.methods import MOST_CALLS, call_methods
from edge_agent.io.outputs.opcua.parts import part_of
from edge_agent.io.outputs.opcua.space import Browser, SharedSpace
from edge_agent.io.outputs.opcua.standard import add_standard_nodes
from edge_agent.io.outputs.opcua.subscriptions import MonitoredItems
from edge_agent.io.outputs.opcua.values import status_code

MOST_SESSIONS = 32
MOST_SUBSCRIPTIONS = 100  # in a session
LONGEST_QUEUE = 100
SHORTEST_INTERVAL_MS = 20.0  # at 0 the library would send a forecast tag by tag

CAPABILITIES = {  # those that are not here have no limit, or nothing to list
    "LocaleIdArray": ["en"],
    "MinSupportedSampleRate": SHORTEST_INTERVAL_MS,
    "MaxSessions": MOST_SESSIONS,
    "MaxSubscriptions": MOST_SESSIONS * MOST_SUBSCRIPTIONS,
    "MaxSubscriptionsPerSession": MOST_SUBSCRIPTIONS,
    "MaxMonitoredItemsQueueSize": LONGEST_QUEUE,
    "MaxWhereClauseParameters": MOST_ELEMENTS,
    "MaxNodesPerHistoryReadData": MOST_NODES,
    "MaxNodesPerMethodCall": MOST_CALLS,
    "AccessHistoryDataCapability": True,
    "ServerTimestampSupported": True,
    "MaxReturnDataValues": MOST_VALUES,
}


class Services(InternalServer):
    def __init__(self, access: Access, space: SharedSpace, history: History, conditions: Conditions) -> None:
        super().__init__(access)
        self.access, self.space, self.history, self.conditions = access, space, history, conditions
        # The library has handed an address space of its own to each of its services.
        self.aspace = self.isession.aspace = self.subscription_service.aspace = space
        self.attribute_service._aspace = self.node_mgt_service._aspace = space
        self.view_service = Browser(space)
        self.supported_tokens = access.tokens  # type: ignore[assignment]
        self.allow_remote_admin = False
        self.max_connections = MOST_SESSIONS
        self.max_subscriptions = MOST_SUBSCRIPTIONS
        # From a random start, or a client would take another's subscription for the one that it had before a restart.
        self.subscription_ids = count(secrets.randbelow(2**31))
        self.max_monitored_item_queue_size = LONGEST_QUEUE
        self.max_unacked_messages_per_subscription = 20

    @property
    def sessions(self) -> list[Any]:
        """Oldest first."""
        return list(self._external_sessions.values())

    def announce(self, changed: Sequence[Condition]) -> None:
        for session in self.sessions:
            for subscription in session.subscriptions.values():
                subscription.monitored_item_srv.announce(changed)

    async def load_standard_address_space(self, shelf_file: Any = None) -> None:
        add_standard_nodes(self.node_mgt_service)

    def create_session(self, name: str, user: Any = None, external: bool = False) -> InternalSession:
        return Session(self, name)

    def register_server(self, server: Any, conf: Any = None) -> None:
        """The library would let anyone, with no session, fill its list of servers."""
        raise ua.uaerrors.BadServiceUnsupported

    async def stop(self) -> None:
        if self.time_task:
            self.time_task.cancel()  # or stopping would wait for its next second
            self.time_task = None
        for session in self.sessions:
            await session.close_session()
        await super().stop()


class Session(InternalSession):
    iserver: Services

    def __init__(self, services: Services, name: str) -> None:
        # The library's sessions share one service, in which each can change the others' subscriptions.
        super().__init__(services, services.aspace, SubscriptionService(services.aspace, services), name)
        self.subscriptions: dict[int, Any] = self.subscription_service.subscriptions
        self.certificate: bytes | None = None  # of the client that has activated it
        # The token lets a client resume its session on a new connection. The library's are consecutive numbers.
        token: Any = secrets.token_bytes(32)
        self.auth_token, self.external = ua.NodeId(token), True
        services.register_external_session(self)

    async def create_session(self, params: Any, sockname: Any = None) -> ua.CreateSessionResult:
        self._application_uri = params.ClientDescription.ApplicationUri
        return await super().create_session(params, sockname)

    def activate_session(self, params: Any, peer_certificate: bytes | None) -> ua.ActivateSessionResult:
        self.iserver.access.check_channel(peer_certificate, self._application_uri)
        result = super().activate_session(params, peer_certificate)
        self.certificate = peer_certificate
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(delete_subs=True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        return [*map(part_of, await super().read(params), params.NodesToRead)]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [status_code("BadNotWritable") for _ in params.NodesToWrite]

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        return await self.iserver.history.read(params)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        own = {number: each.monitored_item_srv for number, each in self.subscriptions.items()}
        return await call_methods(params, self.user.name or "", own, self.iserver.conditions)

    async def create_subscription(
        self, params: Any, callback: Callable[..., Any], request_callback: Callable[..., Any] | None = None
    ) -> ua.CreateSubscriptionResult:
        self.subscription_service._sub_id_counter = next(self.iserver.subscription_ids)
        if not params.RequestedPublishingInterval >= SHORTEST_INTERVAL_MS:
            params.RequestedPublishingInterval = SHORTEST_INTERVAL_MS
        result = await super().create_subscription(params, callback, request_callback)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription)
        return result

    async def create_monitored_items(self, params: Any) -> list[ua.MonitoredItemCreateResult]:
        """A session may have as many items as there are nodes."""
        room = self.iserver.space.size - sum(each.monitored_item_srv.count for each in self.subscriptions.values())
        params.ItemsToCreate, refused = params.ItemsToCreate[: max(room, 0)], params.ItemsToCreate[max(room, 0) :]
        results = await super().create_monitored_items(params)
        return results + [ua.MonitoredItemCreateResult(status_code("BadTooManyMonitoredItems")) for _ in refused]

    def publish(self, acks: Any = None) -> tuple[int, list[ua.StatusCode]]:
        unknown = [self._unacknowledged(each.SubscriptionId, each.SequenceNumber) is None for each in acks or ()]
        number, results = super().publish(acks)
        never_sent = status_code("BadSequenceNumberUnknown")
        return number, [
            never_sent if lost and each.is_good() else each for lost, each in zip(unknown, results, strict=True)
        ]

    def republish(self, params: ua.RepublishParameters) -> Any:
        """The library answers Good for any number, and a client that reconnects then asks for ever."""
        if params.SubscriptionId not in self.subscriptions:
            raise ua.uaerrors.BadSubscriptionIdInvalid
        if not (sent := self._unacknowledged(params.SubscriptionId, params.RetransmitSequenceNumber)):
            raise ua.uaerrors.BadMessageNotAvailable
        return sent.NotificationMessage

    def _unacknowledged(self, subscription: int, number: int) -> ua.PublishResult | None:
        own = self.subscriptions.get(subscription)
        return own._not_acknowledged_results.get(number) if own else None

    async def transfer_subscriptions(self, params: Any, callback: Any) -> list[ua.TransferResult]:  # type: ignore[override]
        """Refused, so the client subscribes afresh. One that the library has transferred never publishes again."""
        return [ua.TransferResult(status_code("BadSubscriptionIdInvalid")) for _ in params.SubscriptionIds]
