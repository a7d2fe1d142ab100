"""Sessions that can only read and acknowledge, and that hold a bounded share of memory."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from edge_agent.io.outputs.opcua.access import Access
from edge_agent.io.outputs.opcua.conditions import Condition, Conditions
from edge_agent.io.outputs.opcua.history import MOST_NODES, History
from edge_agent.io.outputs.opcua.methods import call_methods
from edge_agent.io.outputs.opcua.space import Browser, SharedSpace
from edge_agent.io.outputs.opcua.standard import add_standard_nodes
from edge_agent.io.outputs.opcua.subscriptions import MonitoredItems
from edge_agent.io.outputs.opcua.values import status_code

MOST_SESSIONS = 32
MOST_SUBSCRIPTIONS = 100  # in a session
LONGEST_QUEUE = 100
SHORTEST_INTERVAL_MS = 20.0  # at 0 the library would send a forecast tag by tag

CAPABILITIES = {
    "MaxSessions": MOST_SESSIONS,
    "MaxSubscriptionsPerSession": MOST_SUBSCRIPTIONS,
    "MaxMonitoredItemsQueueSize": LONGEST_QUEUE,
    "OperationLimits_MaxNodesPerHistoryReadData": MOST_NODES,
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
        self.max_subscriptions = MOST_SESSIONS * MOST_SUBSCRIPTIONS
        self.max_monitored_item_queue_size = LONGEST_QUEUE
        self.max_unacked_messages_per_subscription = 20

    @property
    def sessions(self) -> list[InternalSession]:
        """Oldest first."""
        return list(self._external_sessions.values())

    def announce(self, changed: Sequence[Condition]) -> None:
        subscription: Any
        for subscription in self.subscription_service.subscriptions.values():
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
        super().__init__(services, services.aspace, services.subscription_service, name)
        # The token lets a client resume its session on a new connection. The library's are consecutive numbers.
        token: Any = secrets.token_bytes(32)
        self.auth_token, self.external = ua.NodeId(token), True
        services.register_external_session(self)

    @property
    def _subscriptions(self) -> list[Any]:
        return [each for each in self.subscription_service.subscriptions.values() if each.session_id == self.session_id]

    def activate_session(self, params: Any, peer_certificate: bytes | None) -> ua.ActivateSessionResult:
        self.iserver.access.check_channel(peer_certificate)
        return super().activate_session(params, peer_certificate)

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(delete_subs=True)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [status_code("BadNotWritable") for _ in params.NodesToWrite]

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        return await self.iserver.history.read(params)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        own = {each.data.SubscriptionId: each.monitored_item_srv for each in self._subscriptions}
        return await call_methods(params, self.user.name or "", own, self.iserver.conditions)

    async def create_subscription(
        self, params: Any, callback: Callable[..., Any], request_callback: Callable[..., Any] | None = None
    ) -> ua.CreateSubscriptionResult:
        if len(self._subscriptions) >= MOST_SUBSCRIPTIONS:
            raise ua.uaerrors.BadTooManySubscriptions
        if not params.RequestedPublishingInterval >= SHORTEST_INTERVAL_MS:
            params.RequestedPublishingInterval = SHORTEST_INTERVAL_MS
        result = await super().create_subscription(params, callback, request_callback)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription)
        return result

    async def create_monitored_items(self, params: Any) -> list[ua.MonitoredItemCreateResult]:
        """A session may have as many items as there are nodes."""
        room = self.iserver.space.size - sum(each.monitored_item_srv.count for each in self._subscriptions)
        params.ItemsToCreate, refused = params.ItemsToCreate[: max(room, 0)], params.ItemsToCreate[max(room, 0) :]
        results = await super().create_monitored_items(params)
        return results + [ua.MonitoredItemCreateResult(status_code("BadTooManyMonitoredItems")) for _ in refused]

    async def transfer_subscriptions(self, params: Any, callback: Any) -> list[ua.TransferResult]:  # type: ignore[override]
        """Refused, so the client subscribes afresh. One that the library has transferred never publishes again."""
        return [ua.TransferResult(status_code("BadSubscriptionIdInvalid")) for _ in params.SubscriptionIds]
