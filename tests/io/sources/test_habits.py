"""Modbus devices as they are found in the field."""

import asyncio
import itertools
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.transport.serialtransport import SerialTransport

from edge_agent.config.signals import Target
from edge_agent.io.sources.base import LinkError
from edge_agent.io.sources.modbus import unit
from edge_agent.io.sources.modbus.framing import READ_FUNCTIONS, Request, RtuFraming
from tests.io.sources.modbus_device import crc, words
from tests.io.sources.support import QUICK, asked, first_values, indicators, only, opened, registers, values
from tests.support import until

RTU = "modbus-rtu-over-tcp", "modbus-rtu"


async def test_coils_discrete_inputs_and_bits_are_read_from_their_own_tables(device, configure):
    pattern = [1, 0, 0, 1, 1, 0, 1, 0, 0, 1, 1]
    device.put(5, pattern, table="coil")
    device.put(5, [0], table="discrete")
    device.put(5, [0x0049])
    coils = [f"coil = {5 + n}" for n in range(len(pattern))]
    stacks = indicators(*coils, "discrete = 5", "holding = 5, bit = 3", "holding = 5, bit = 2", "coil = 99")
    async with opened(configure(device.source() + stacks)) as (source,):
        assert await values(source) == [*pattern, 0, 1, 0, "coil 99 is refused: illegal data address"]


@only("modbus-tcp")
@pytest.mark.parametrize("exponent_at", [17, 21, 24])
async def test_a_value_and_its_exponent_are_of_one_moment(device, configure, exponent_at):
    forms = itertools.cycle([(600, -1), (6000, -2), (60, 0)])

    def rescale(frame=b""):
        number, exponent = next(forms)
        device.put(20, [number])
        device.put(exponent_at, words("h", exponent))
        return frame

    device.put(15, [0] * 15)
    rescale()
    device.tamper_frame = rescale
    stacks = indicators(f"holding = 20, type = 'uint16', exponent.holding = {exponent_at}", "holding = 15, bit = 0")
    async with opened(configure(device.source(extra="max_registers = 5") + stacks)) as (source,):
        assert [await values(source) for _ in range(3)] == [[60, 0]] * 3


@only("modbus-tcp", "modbus-rtu")
@pytest.mark.parametrize("code", [4, 5, 6, 10, 11])
async def test_a_passing_refusal_costs_no_reading_and_no_write(device, configure, code):
    device.put(0, [10, 0])
    refusals = itertools.cycle([True, True, True, False])
    device.tamper_body = lambda body: bytes([body[0] | 0x80, code]) if next(refusals) else body
    async with opened(configure(device.source(extra="timeout_s = 5") + registers(0))) as (source,):
        assert await values(source) == await values(source) == [10]
        await source.write([(Target(holding=1, type="int16"), 7)])
    assert len(device.requests) == 12


@only("modbus-tcp")
async def test_a_device_failure_that_lasts_is_not_waited_for_at_each_poll(device, configure):
    device.put(0, [10, 0, 12])
    device.tamper_body = lambda body: b"\x83\x04" if body.endswith(b"\x0c") else body
    async with opened(configure(device.source(extra=QUICK) + registers(0, 2))) as (source,):
        await source.read()
        asked(device)
        assert await values(source) == [10, "holding 2 is refused: device failure"]
    assert asked(device) == [(0, 1), (2, 1)]


@pytest.mark.parametrize("fault", ["lost", "garbled", "hung up"])
async def test_two_lost_replies_in_a_row_cost_no_reading(device, configure, fault):
    if fault == "hung up" and device.protocol == "modbus-rtu":
        pytest.skip("a serial line cannot hang up")
    device.put(0, [10])
    spoil = {"lost": lambda _: b"", "garbled": lambda frame: frame[:-3], "hung up": lambda _: device.hang_up() or b""}
    async with opened(configure(device.source(extra="timeout_s = 0.3") + registers(0))) as (source,):
        assert await values(source) == [10]
        device.tamper_frame = lambda frame: spoil[fault](frame) if len(device.requests) < 4 else frame
        assert await values(source) == [10]


@only("modbus-tcp")
async def test_retries_can_be_turned_off(device, configure):
    device.put(0, [10])
    device.tamper_body = lambda body: b"\x83\x06"
    async with opened(configure(device.source(extra="retries = 0") + registers(0))) as (source,):
        with pytest.raises(LinkError, match="is busy"):
            await source.read()
    assert len(device.requests) == 1


@only("modbus-tcp", "modbus-rtu")
@pytest.mark.parametrize("addresses", [(0, 1, 2, 3), (2, 5, 7), (0, 2, 6)])
async def test_an_address_that_silences_the_device_spoils_its_own_signal_alone(
    device, configure, monkeypatch, addresses
):
    device.put(0, range(10, 20))
    device.ignores = lambda function, address, count: address <= 2 < address + count
    expected = [10 + at if at != 2 else "holding 2 gets no usable reply: the unit is silent" for at in addresses]
    config = configure(device.source(extra="timeout_s = 0.1\nretries = 1") + registers(*addresses))
    async with opened(config) as (source,):
        assert await first_values(source) == expected
        asked(device)
        assert await values(source) == expected and (2, 1) not in asked(device)
        device.ignores = lambda *request: False
        monkeypatch.setattr(unit, "monotonic", lambda: time.monotonic() + unit.REST_S)
        assert await values(source) == [10 + at for at in addresses]


@only("modbus-tcp", "modbus-rtu-over-tcp")
async def test_the_pauses_are_kept_before_reads_and_writes_and_after_each_new_connection(device, configure):
    device.put(0, [10, 0, 12])
    device.deaf_after_connecting_s, device.deaf_after_replying_s = 0.05, 0.02
    keys = "connect_delay_s = 0.3\nrequest_gap_s = 0.02\nretries = 0"
    async with opened(configure(device.source(extra=keys) + registers(0, 2))) as (source,):
        for _ in range(2):
            assert await values(source) == [10, 12]
            await source.write([(Target(holding=1, type="int16"), 7)])
            device.hang_up()
    assert device.connections == 2


@only("modbus-tcp")
async def test_a_device_is_left_to_others_between_polls_and_waited_for_when_they_have_it(device, configure):
    device.put(0, [10, 0])
    device.put(0, [20], unit=2)
    device.most_connections = 1
    text = device.source("a", 1, "keep_connection = false\ntimeout_s = 20") + device.source("b", 2, "timeout_s = 20")
    async with opened(configure(text + registers(0, source="a") + registers(0, source="b"))) as (a, b):

        async def poll():
            found = await values(a)
            await a.write([(Target(holding=1, type="int16"), 7)])
            return found

        assert await asyncio.gather(poll(), values(b)) == [[10], [20]] and device.connections == 1
        await until(lambda: not device.open_connections)
        _, scada = await asyncio.open_connection("127.0.0.1", device.port)
        await until(lambda: device.open_connections)
        asyncio.get_running_loop().call_later(0.05, scada.close)
        assert await values(a) == [10]


@pytest.mark.parametrize(("has", "set_to"), [(6, 16), (16, 6)])
async def test_a_device_with_one_write_function_is_told_which_to_try(device, configure, has, set_to):
    device.put(0, [10, 0, 0])
    device.put(0, [0], table="coil")
    device.functions = {3, 5, has}
    writes = [(Target(holding=1, type="float32", order="CDAB"), 1234.5), (Target(coil=0), 1)]
    async with opened(configure(device.source(extra=f"write_function = {set_to}") + registers(0))) as (source,):
        with pytest.raises(LinkError, match=f"holding 1-2: illegal function; try write_function = {has}"):
            await source.write(writes)
    async with opened(configure(device.source(extra=f"write_function = {has}") + registers(0))) as (source,):
        await source.write(writes)
    assert list(device.units[1]["holding"].values()) == [10, *words("f", 1234.5, "CDAB")]
    assert device.units[1]["coil"] == {0: 1}


@only(*RTU)
@pytest.mark.parametrize("after", [b"", b"\0"], ids=["plain", "with a zero byte"])
async def test_an_adapters_echo_is_never_taken_for_a_reply(device, configure, after):
    device.put(800, [1234])
    device.put(1024, [0, 1234])
    device.put(768, [1] * 20, table="coil")
    device.echo = lambda request: request + after
    coils = [f"coil = {768 + n}" for n in range(20)]  # the reply to these is as long as its request
    stacks = indicators(*coils, "holding = 800, type = 'uint16'", "holding = 1024, type = 'uint32'")
    async with opened(configure(device.source(extra=f"{QUICK}\nwrite_function = 6") + stacks)) as (source,):
        assert await first_values(source) == [1] * 20 + [1234, 1234]
        await source.write([(Target(holding=800, type="uint16"), 7)])
        with pytest.raises(LinkError, match="illegal data address"):
            await source.write([(Target(holding=9, type="uint16"), 7)])
        device.units.clear()
        with pytest.raises(LinkError, match="is silent"):
            await source.read()


@given(
    st.sampled_from(["holding", "coil"]),
    st.integers(1, 247),
    st.integers(0, 1400),
    st.integers(1, 24),
    st.sampled_from([b"", b"\0", b"\xff"]),
    st.binary(min_size=48, max_size=48),
)
def test_the_first_reply_found_behind_an_echo_is_the_real_one_however_the_bytes_arrive(
    table, unit_id, address, count, glitch, data
):
    request, framing = Request(unit_id, READ_FUNCTIONS[table], address, count), RtuFraming()
    size = 2 * count if table == "holding" else (count + 7) // 8
    reply = bytes([unit_id, request.function, size]) + data[:size]
    stream = framing.frame(request) + glitch + reply + crc(reply)
    found = (each for end in range(len(stream) + 1) for each in framing.replies(request, stream[:end]))
    assert next(each for each in found if not request.mismatch(each)) == reply[1:]


@only("modbus-rtu")
async def test_a_replugged_adapter_is_found_where_the_port_is_polled_as_on_windows(
    device, configure, monkeypatch, caplog
):
    monkeypatch.setattr(SerialTransport, "force_poll", True)
    device.put(0, [10])
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        assert await first_values(source) == [10]
        device.stop()
        assert await values(source) is None
        await device.start(device.port)
        assert await first_values(source) == [10]
    assert not caplog.records


@only("modbus-rtu")
async def test_a_port_that_stays_open_but_dead_is_opened_again(device, configure):
    device.put(0, [10])
    async with opened(configure(device.source(extra=QUICK) + registers(0))) as (source,):
        assert await first_values(source) == [10]
        with device.replugged_unseen():
            await device.start(device.port)
            assert await first_values(source) == [10]
