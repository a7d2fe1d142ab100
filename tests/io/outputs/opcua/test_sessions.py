"""What belongs to one session stays with it."""

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from tests.io.authority import Issued
from tests.io.outputs.opcua.rig import Screen, node, read, running, serving
from tests.io.outputs.opcua.test_access import secured
from tests.io.outputs.opcua.test_limits import vanish
from tests.support import until


async def republished(client, subscription, number):
    request = ua.RepublishRequest(Parameters=ua.RepublishParameters(subscription, number))
    return struct_from_binary(ua.RepublishResponse, await client.uaclient.protocol.send_request(request))


async def test_only_a_message_that_was_sent_and_not_acknowledged_is_republished(client):
    made = await client.uaclient.create_subscription(ua.CreateSubscriptionParameters(20, 10_000, 1), lambda _: None)
    client.uaclient.session._publish_task.cancel()  # this test publishes by hand
    health = ua.ReadValueId(node(client, "Health").nodeid, ua.AttributeIds.Value)
    item = ua.MonitoredItemCreateRequest(health, ua.MonitoringMode.Reporting)
    await client.uaclient.create_monitored_items(ua.CreateMonitoredItemsParameters(made.SubscriptionId, 2, [item]))
    await client.uaclient.set_publishing_mode(ua.SetPublishingModeParameters(True, [made.SubscriptionId]))

    async def sent():
        return (await client.uaclient.publish([])).Parameters.AvailableSequenceNumbers

    assert await until(sent) == [1]
    for _ in range(2):
        assert (await republished(client, made.SubscriptionId, 1)).NotificationMessage.NotificationData
    acknowledged = await client.uaclient.publish(
        [ua.SubscriptionAcknowledgement(made.SubscriptionId, n) for n in (1, 7)]
    )
    assert [status.name for status in acknowledged.Parameters.Results] == ["Good", "BadSequenceNumberUnknown"]
    for number in 1, 2:
        with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
            await republished(client, made.SubscriptionId, number)
    with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
        await republished(client, made.SubscriptionId + 1, 1)


async def test_a_subscription_is_its_sessions_alone_and_its_id_is_not_given_again(configure, free_port):
    numbers = set()
    for _ in range(2):
        async with serving(configure, free_port()) as rig, rig.client() as client, rig.client() as other:
            subscription = await client.create_subscription(20, screen := Screen())
            item = await subscription.subscribe_data_change(node(client, "Health"))
            numbers.add(number := subscription.subscription_id)
            service = other.uaclient
            for request in (
                service.update_subscription(ua.ModifySubscriptionParameters(number)),
                service.delete_monitored_items(ua.DeleteMonitoredItemsParameters(number, [item])),
                service.set_monitoring_mode(ua.SetMonitoringModeParameters(number, ua.MonitoringMode.Disabled, [item])),
                republished(other, number, 1),
            ):
                with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
                    await request
            results = await service.set_publishing_mode(ua.SetPublishingModeParameters(False, [number]))
            assert {each.name for each in results + await service.delete_subscriptions([number])} == {
                "BadSubscriptionIdInvalid"
            }
            await rig.publish(running(health=0.4))
            await until(lambda: (0.4, "Good") in screen.seen)
    assert len(numbers) == 2


async def test_a_session_moves_to_a_new_connection_only_once_its_checks_pass(
    configure, free_port, tmp_path, monkeypatch
):
    monkeypatch.setenv("PASSWORD", "secret")
    hmi, other = (Issued(name).saved(tmp_path) for name in ("hmi", "other"))
    async with serving(configure, free_port(), 'users.shift = { env = "PASSWORD" }') as rig:
        for name, identity in ("hmi", hmi), ("other", other):
            (rig.pki / "trusted" / name).write_bytes(identity.der)
        first = await secured(rig, hmi, "shift", "secret")
        await first.connect()
        await (await first.create_subscription(20, screen := Screen())).subscribe_data_change(node(first, "Health"))

        async def with_its_token(identity):
            client = await secured(rig, identity)
            await client.connect_sessionless()
            client.uaclient.protocol.authentication_token = first.uaclient.protocol.authentication_token
            client._server_nonce, client._policy_ids = first._server_nonce, first._policy_ids
            return client

        for identity, password, status in (
            (hmi, "mistyped", "BadUserAccessDenied"),
            (other, "secret", "BadSecurityChecksFailed"),
        ):
            refused = await with_its_token(identity)
            with pytest.raises(getattr(ua.uaerrors, status)):
                await refused.activate_session("shift", password)
            with pytest.raises(ua.UaStatusCodeError):
                await refused.uaclient.protocol.send_request(ua.ReadRequest())
            await vanish(refused)
        await rig.publish(running(health=0.4))
        await until(lambda: (0.4, "Good") in screen.seen)

        second = await with_its_token(hmi)
        await second.activate_session("shift", "secret")
        await until(lambda: len(rig.server._server.bserver.clients) == 1, seconds=10)
        assert await read(second, "Health") == (0.4, "Good")
        for client in first, second:
            await vanish(client)
