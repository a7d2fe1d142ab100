import asyncio
import gc
import sys
import time
import tracemalloc

import pytest

from edge_agent.config.signals import Target
from edge_agent.io.sources.base import LinkError
from edge_agent.io.sources.modbus import unit
from edge_agent.io.sources.modbus.requester import _QUIET_TIMEOUTS
from tests.io.sources.modbus_device import crc, words
from tests.io.sources.support import QUICK, asked, first_values, indicators, only, opened, registers, values
from tests.support import until

tcp_only, rtu_only = only("modbus-tcp"), only("modbus-rtu-over-tcp", "modbus-rtu")


async def test_readings_come_in_the_order_of_the_file(device, configure):
    device.put(0, [*words("f", 140.5, "CDAB"), *words("h", -125)])
    device.put(0, [6265], table="input")
    stacks = indicators(
        "holding = 2, type = 'int16', scale = 0.1, offset = 100",
        "input = 0, type = 'uint16'",
        "holding = 0, type = 'float32', order = 'CDAB'",
        "holding = 2, type = 'uint16'",
    )
    async with opened(configure(device.source() + stacks)) as (source,):
        assert not device.connections
        assert await values(source) == [87.5, 6265, 140.5, 65411]
    assert device.requests == [(1, 3, 0, 3), (1, 4, 0, 1)]


@tcp_only
@pytest.mark.parametrize(("setting", "requests"), [("", [(0, 2), (5, 1)]), ("max_gap_registers = 3", [(0, 6)])])
async def test_a_gap_is_bridged_only_if_allowed(device, configure, setting, requests):
    device.put(0, range(10, 20))
    async with opened(configure(device.source(extra=setting) + registers(0, 1, 5))) as (source,):
        assert await values(source) == [10, 11, 15]
    assert asked(device) == requests


async def test_a_refused_gap_is_left_out_until_the_next_plan(device, configure, monkeypatch):
    device.put(0, [10, 11])
    device.put(5, [15])
    async with opened(configure(device.source(extra="max_gap_registers = 9") + registers(0, 1, 5))) as (source,):
        assert await values(source) == await values(source) == [10, 11, 15]
        assert asked(device) == [(0, 6), (0, 2), (5, 1), (0, 2), (5, 1)]
        device.put(0, range(10, 20))
        monkeypatch.setattr(unit, "monotonic", lambda: time.monotonic() + unit.REPLAN_S)
        assert await values(source) == [10, 11, 15]
        assert asked(device) == [(0, 6)]


@tcp_only
@pytest.mark.parametrize(
    ("limit", "setting", "counts"), [(125, "", [124, 16]), (41, "max_registers = 41", [40] * 3 + [20]), (40, "", None)]
)
async def test_requests_keep_to_the_limit_and_split_no_value(device, configure, limit, setting, counts):
    device.most_registers = limit
    device.put(0, [word for number in range(70) for word in words("f", number)])
    config = configure(device.source(extra=setting) + registers(*range(0, 140, 2), kind="float32"))
    async with opened(config) as (source,):
        await source.read()
        asked(device)
        assert await values(source) == list(range(70))
    found = [count for _, count in asked(device)]
    assert found == counts if counts else max(found) <= limit and len(found) <= 6


@tcp_only
async def test_a_refused_register_is_that_signals_problem_alone(device, configure):
    device.put(0, [10, 11])
    async with opened(configure(device.source() + registers(0, 1, 2))) as (source,):
        assert await values(source) == [10, 11, "holding 2 is refused: illegal data address"]
        device.put(2, [12])
        assert await values(source) == [10, 11, 12]


@pytest.mark.parametrize(
    ("tamper", "told"),
    [
        (lambda body: bytes([3, body[1] - 2]) + body[2:-2], "2 registers with 1"),
        (lambda body: bytes([3, body[1] + 2]) + body[2:] + b"\0\0", "2 registers with 3"),
        (lambda body: body[:-2], "cut short|garbled"),
        (lambda body: bytes([3, body[1] + 1]) + body[2:] + b"\0", "2 registers with 2.5"),
        (lambda body: b"\x04" + body[1:], "not for the request"),
        (lambda body: b"\x83\x0b", "does not answer the gateway"),
    ],
    ids=["short", "long", "cut", "odd count", "other function", "gateway"],
)
@only("modbus-tcp", "modbus-rtu-over-tcp")  # a serial line has the same frames
async def test_a_wrong_reply_is_never_data(device, configure, tamper, told):
    device.put(0, [10, 11])
    async with opened(configure(device.source(extra=f"{QUICK}\nretries = 1") + registers(0, 1))) as (source,):
        device.tamper_body = tamper
        with pytest.raises(LinkError, match=told):
            await source.read()
        device.tamper_body = lambda body: body
        assert await first_values(source) == [10, 11]


@tcp_only
@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: b"\0\0" + frame[2:],
        lambda frame: b"\x77" + frame[1:],
        lambda frame: frame[:6] + b"\x09" + frame[7:],
    ],
    ids=["transaction 0", "another transaction", "another unit"],
)
async def test_a_reply_to_something_else_is_passed_over(device, configure, spoil):
    device.put(0, [10])
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        device.tamper_frame = lambda frame: spoil(frame[:-1] + b"\x63") + frame
        assert await values(source) == [10]
        device.tamper_frame = spoil
        assert await values(source) is None


@rtu_only
async def test_noise_an_echo_and_another_units_reply_are_passed_over_but_a_bad_crc_is_not(device, configure):
    device.put(0, [10])
    echo, foreign = b"\x01\x03\0\0\0\x01", b"\x02\x03\x02\0\x63"
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        device.tamper_frame = lambda frame: b"\0" + echo + crc(echo) + foreign + crc(foreign) + frame
        assert await values(source) == [10]
        device.tamper_frame = lambda frame: frame[:4] + b"\x63" + frame[5:]
        assert await values(source) is None


async def test_a_late_reply_does_not_answer_a_later_request(device, configure):
    device.put(0, [10])
    device.put(5, [55])
    held = []

    def hold_the_second_and_send_it_late(frame):
        if len(device.requests) == 2:
            held.append(frame)
            return b""
        if held:
            asyncio.get_running_loop().call_later(0.02, device.send, frame)
            return held.pop()
        return frame

    device.tamper_frame = hold_the_second_and_send_it_late
    async with opened(configure(device.source(extra="timeout_s = 0.2") + registers(0, 5))) as (source,):
        assert await values(source) == await values(source) == [10, 55]


@rtu_only
@pytest.mark.parametrize("lags", [(1.3, 1.5, 0.3), (1.1, 3.2, 0.3, 0.3, 0.3), (1.3,) * 5], ids=str)
@pytest.mark.parametrize("units", [1, 2])
async def test_in_a_slow_spell_no_register_gets_anothers_value(device, configure, monkeypatch, lags, units):
    """The replies have the same length and keep their order. The first few each take so many time-outs."""
    monkeypatch.setattr("edge_agent.io.sources.modbus.requester._QUIET_TIMEOUTS", _QUIET_TIMEOUTS)  # as released
    for number in 1, 2:
        device.put(0, range(100 * number, 100 * number + 9), unit=number)
    delays, free_s, loop = iter(()), 0.0, asyncio.get_running_loop()

    def queued(frame):
        nonlocal free_s
        free_s = max(free_s, loop.time()) + 0.002 + 0.1 * next(delays, 0)
        loop.call_at(free_s, device.send, frame)
        return b""

    device.tamper_frame = queued
    text = "".join(device.source(f"u{n}", n, "timeout_s = 0.1") + registers(0, 2, 4, source=f"u{n}") for n in (1, 2))

    async def poll(source, right):
        in_a_row = 0
        while in_a_row < 3 or loop.time() < began_s + 0.1 * sum(lags):
            found = await values(source)
            assert all(isinstance(got, str) or got == own for got, own in zip(found or (), right, strict=False))
            in_a_row = in_a_row + 1 if found == right else 0
            await asyncio.sleep(0.01)

    async with opened(configure(text)) as (first, second):
        await first_values(first)
        delays, began_s = iter(lags), loop.time()
        await asyncio.gather(*map(poll, (first, second)[:units], ([100, 102, 104], [200, 202, 204])))


@rtu_only
async def test_the_reply_to_a_cancelled_request_is_not_taken_for_the_next(device, configure):
    device.put(0, [10])
    held = []
    device.tamper_frame = lambda frame: held.append(frame) or b""
    async with opened(configure(device.source(extra="timeout_s = 0.4") + registers(0))) as (source,):
        reading = asyncio.create_task(source.read())
        await until(lambda: held)
        reading.cancel()
        device.put(0, [11])
        device.tamper_frame = lambda frame: asyncio.get_running_loop().call_later(0.1, device.send, frame) and b""
        asyncio.get_running_loop().call_later(0.05, device.send, held[0])
        assert await first_values(source) == [11]


@tcp_only
async def test_a_reply_that_came_while_the_pc_was_busy_is_in_time(device, configure):
    device.put(0, [10])
    device.tamper_frame = lambda frame: time.sleep(0.3) or frame
    async with opened(configure(device.source(extra="timeout_s = 0.2") + registers(0))) as (source,):
        assert await values(source) == [10]


@tcp_only
async def test_a_silent_socket_is_closed_and_a_new_one_opened(device, configure):
    device.put(0, [10])
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        device.tamper_frame = lambda frame: b""
        with pytest.raises(LinkError, match="unit 1 is silent"):
            await source.read()
        await until(lambda: not device.open_connections)
        device.tamper_frame = lambda frame: frame
        assert await first_values(source) == [10]


async def test_a_device_that_goes_away_is_found_again(device, configure):
    """On a serial line it comes back as another terminal, as a replugged adapter does."""
    device.put(0, [10])
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        assert await first_values(source) == [10]
        device.stop()
        assert [await values(source), await values(source)] == [None, None]
        await device.start(device.port)
        assert await first_values(source) == [10]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows gives an adapter the same name again")
async def test_a_missing_adapter_earns_the_advice_of_a_lasting_name(configure):
    config = configure(f"[sources.plc]\nprotocol = 'modbus-rtu'\nport = '/dev/ttyUSB-absent'\n{QUICK}\n" + registers(0))
    async with opened(config) as (source,):
        with pytest.raises(LinkError, match="/dev/serial/by-id"):
            await source.read()


async def test_a_dead_unit_goes_bad_alone_and_is_asked_less_often(device, configure):
    device.put(0, [10], unit=1)
    text = "".join(device.source(f"u{n}", n, QUICK) + registers(0, source=f"u{n}") for n in (1, 2, 3))
    async with opened(configure(text)) as sources:
        await first_values(sources[0])
        cycles = [await asyncio.gather(*map(values, sources)) for _ in range(30)]
        assert cycles.count([[10], None, None]) == 30
        assert sum(unit != 1 for unit, *_ in device.requests) < 15
        device.put(0, [30], unit=3)

        async def third_is_back():
            return await asyncio.gather(*map(values, sources)) == [[10], None, [30]]

        await until(third_is_back)


@tcp_only
async def test_many_units_share_one_connection_and_learn_of_its_silence_together(device, configure):
    for number in range(1, 41):
        device.put(0, [number], unit=number)
    text = "".join(device.source(f"u{n}", n, "timeout_s = 0.2") + registers(0, source=f"u{n}") for n in range(1, 41))
    async with opened(configure(text)) as sources:

        async def all_answer():
            return await asyncio.gather(*map(values, sources)) == [[number] for number in range(1, 41)]

        assert await all_answer() and device.connections == 1
        asked(device)
        device.tamper_frame = lambda frame: b""
        assert await asyncio.gather(*map(values, sources)) == [None] * 40
        assert len({unit for unit, *_ in device.requests}) == 3
        device.tamper_frame = lambda frame: frame
        await until(all_answer)


@tcp_only
async def test_a_device_that_hangs_up_after_each_poll_costs_no_reading_and_no_memory(device, configure):
    device.put(0, [10])
    async with opened(configure(device.source() + registers(0))) as (source,):

        async def memory_after(polls):
            for _ in range(polls):
                assert await values(source) == [10]
                device.hang_up()
            asked(device)
            gc.collect()
            return tracemalloc.get_traced_memory()[0]

        tracemalloc.start()
        try:
            before, after = await memory_after(50), await memory_after(400)
        finally:
            tracemalloc.stop()
    assert device.connections == 450
    assert after - before < 40_000  # 100 bytes a poll


async def test_writes_go_in_order_and_stop_at_a_refusal_that_leaves_reading_alone(device, configure):
    device.put(0, [10, 0, 0, 0])
    rul, absent = Target(holding=1, type="float32", order="CDAB"), Target(holding=9, type="int16")
    async with opened(configure(device.source() + registers(0))) as (source,):
        with pytest.raises(LinkError, match="refuses a write to holding 9: illegal data address"):
            await source.write([(rul, 1234.5), (absent, 1), (Target(holding=3, type="int16"), 1)])
        assert await values(source) == [10]
    assert list(device.units[1]["holding"].values()) == [10, *words("f", 1234.5, "CDAB"), 0]


@tcp_only
async def test_a_device_that_ignores_writes_is_still_read(device, configure):
    device.put(0, [10, 0])
    device.tamper_frame = lambda frame: b"" if frame[7] == 16 else frame
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        with pytest.raises(LinkError, match=r"is silent \(at holding 1\)"):
            await source.write([(Target(holding=1, type="int16"), 1)])
        assert await values(source) == [10]


@tcp_only
async def test_a_write_confirmed_for_another_address_has_failed(device, configure):
    device.put(0, [10, 0])
    device.tamper_body = lambda body: body[:2] + b"\x07" + body[3:]
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        with pytest.raises(LinkError, match="other registers"):
            await source.write([(Target(holding=1, type="int16"), 1)])
