import asyncio
import struct
from contextlib import asynccontextmanager

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient

from simulators.plc.modbus import Registers
from tests.support import until

READ_VOLTAGE = "03 0004 0002"  # 50 is 4248 0000 in IEEE 754


@asynccontextmanager
async def wire(link):
    reader, writer = await asyncio.open_connection(link.host, link.port)
    try:
        yield reader, lambda text: writer.write(bytes.fromhex(text))
    finally:
        writer.close()


@pytest.mark.parametrize(("protocol", "framer"), [("modbus-tcp", "socket"), ("modbus-rtu-over-tcp", "rtu")])
async def test_a_client_reads_signals_and_truth_and_writes_only_where_it_may(serving, protocol, framer):
    link, _ = await serving(protocol=protocol)
    async with AsyncModbusTcpClient(link.host, port=link.port, framer=FramerType(framer)) as client:
        words = (await client.read_holding_registers(0, count=21)).registers
        assert client.convert_from_registers(words[:6], client.DATATYPE.FLOAT32) == [0, 100, 50]
        assert words[20] == 7000
        truth = (await client.read_input_registers(0, count=2)).registers
        assert client.convert_from_registers(truth, client.DATATYPE.FLOAT32) == 1000
        await client.write_registers(200, [1, 2])
        await client.write_register(205, 3)
        assert (await client.read_holding_registers(200, count=6)).registers == [1, 2, 0, 0, 0, 3]
        assert (await client.write_register(2, 0)).exception_code == 2


@pytest.mark.parametrize(
    ("fault", "asked", "reply"),
    [
        ({"kind": "byte_order", "order": "CDAB"}, READ_VOLTAGE, "03 04 0000 4248"),
        ({"kind": "byte_order", "order": "BADC"}, READ_VOLTAGE, "03 04 4842 0000"),
        ({"kind": "byte_order", "order": "DCBA"}, READ_VOLTAGE, "03 04 0000 4842"),
        ({"kind": "byte_order", "order": "DCBA", "signal": "current"}, READ_VOLTAGE, "03 04 4248 0000"),
        ({"kind": "address_shift", "registers": 1}, "03 0005 0002", "03 04 4248 0000"),
        ({"kind": "no_gaps"}, "03 0000 0015", "83 02"),
        ({"kind": "no_gaps"}, READ_VOLTAGE, "03 04 4248 0000"),
        ({"kind": "read_limit", "most": 2}, "03 0000 0003", "83 03"),
        ({"kind": "read_limit", "most": 2}, READ_VOLTAGE, "03 04 4248 0000"),
        ({"kind": "exception", "code": 6}, READ_VOLTAGE, "83 06"),
        ({"kind": "exception", "code": 6, "every": 2}, READ_VOLTAGE, "03 04 4248 0000"),
        ({"kind": "lost_reply", "every": 1}, READ_VOLTAGE, ""),
        ({"kind": "silent_gaps"}, "03 0000 0015", ""),
        ({"kind": "zeros"}, READ_VOLTAGE, "03 04 0000 0000"),
        ({"kind": "write_function", "function": 6}, "10 00CC 0001 02 0001", "90 01"),
        ({"kind": "write_function", "function": 6}, "06 00CC 0001", "06 00CC 0001"),
        ({"kind": "short_reply"}, READ_VOLTAGE, "03 02 4248"),
        ({"kind": "value", "signal": "voltage", "value": 1e300}, READ_VOLTAGE, "03 04 7F80 0000"),
        ({"kind": "value", "signal": "cell_voltages.1", "value": float("nan")}, "03 0014 0001", "03 02 FFFF"),
    ],
)
def test_a_fault_changes_the_reply(controller, fault, asked, reply):
    plc = controller(fault)
    plc.tick(0)
    assert Registers(plc).answer(1, bytes.fromhex(asked), 0) == bytes.fromhex(reply)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(
    st.sampled_from([1, 3, 4, 6, 16]),
    st.integers(0, 300),
    st.integers(0, 130),
    st.binary(max_size=9),
    st.integers(1, 14),
)
def test_any_request_gets_its_function_or_an_exception(controller, function, first, count, rest, length):
    request = (struct.pack(">BHH", function, first, count) + rest)[:length]
    reply = Registers(controller()).answer(1, request, 0)
    assert reply[0] == function or reply in [bytes([function + 0x80, code]) for code in (1, 2, 3)]


@pytest.mark.parametrize(
    ("kind", "protocol", "asked", "reply"),
    [
        ("wrong_transaction", "modbus-tcp", "0007 0000 0006 01 03 0004 0001", "0000 0000 0005 01 03 02 4248"),
        ("wrong_unit", "modbus-tcp", "0007 0000 0006 01 03 0004 0001", "0007 0000 0005 02 03 02 4248"),
        ("bad_crc", "modbus-rtu-over-tcp", "01 03 0000 0001 840A", "01 03 02 0000 B8BB"),  # B844 is right
    ],
)
async def test_a_fault_changes_the_frame(serving, kind, protocol, asked, reply):
    link, _ = await serving({"kind": kind}, protocol=protocol)
    async with wire(link) as (reader, send):
        send(asked)
        assert await reader.readexactly(len(bytes.fromhex(reply))) == bytes.fromhex(reply)


async def test_a_unit_that_is_off_says_nothing_while_its_neighbour_answers(serving):
    link, _ = await serving({"kind": "unit_off", "unit": 1}, units=2)
    async with wire(link) as (reader, send):
        for unit in (1, 3, 2):
            send(f"000{unit} 0000 0006 0{unit} {READ_VOLTAGE}")
        assert (await reader.readexactly(13))[:2] == b"\0\2"


async def test_silence_keeps_the_socket_open_and_drops_requests(serving):
    link, told = await serving({"kind": "silence", "at_h": 1, "for_s": 1})
    async with wire(link) as (reader, send):
        for transaction in (1, 2, 3):  # the second moves the plant on to 1 h
            send(f"000{transaction} 0000 0006 01 {READ_VOLTAGE}")
        await until(lambda: "1.0 h: silence ends" in told)
        send(f"0004 0000 0006 01 {READ_VOLTAGE}")
        assert [(await reader.readexactly(13))[1] for _ in range(3)] == [1, 2, 4]


async def test_a_late_reply_comes_after_the_client_gave_up(serving):
    link, _ = await serving({"kind": "late_reply", "delay_s": 0.5})
    async with wire(link) as (reader, send):
        send(f"0001 0000 0006 01 {READ_VOLTAGE}")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(reader.read(1), 0.05)
        assert (await reader.readexactly(13)).endswith(bytes.fromhex("4248 0000"))


async def test_an_outage_closes_the_connection_and_ends(serving):
    link, told = await serving({"kind": "outage", "at_h": 1, "for_s": 0.5})
    async with wire(link) as (reader, send):
        send(f"0001 0000 0006 01 {READ_VOLTAGE}" * 2)
        assert len(await reader.read()) == 26
    await until(lambda: sum("Serving" in line for line in told) == 2)
    async with wire(link) as (reader, send):
        send("0001 0000 0006 01 03 0000 0002")
        assert (await reader.readexactly(13)).endswith(struct.pack(">f", 1))


@pytest.mark.parametrize(
    ("amps", "flag", "words"),
    [(123.4, "01", "04D2 FFFF"), (60, "01", "1770 FFFE"), (-0.1, "00", "FFF6 FFFE")],
)
def test_the_awkward_forms_hold_the_same_values(controller, amps, flag, words):
    hours = {"kind": "value", "signal": "operating_hours", "value": 1234.5}
    (plc := controller(hours, {"kind": "value", "signal": "current", "value": amps})).tick(0)
    registers, status = Registers(plc, awkward=True), "0049" if flag == "01" else "0041"
    expected = f"04 12 0000 1234 {words} 0000 0000 0043 D028 {status}"
    assert registers.answer(1, bytes.fromhex("04 000A 0009"), 0) == bytes.fromhex(expected)
    assert registers.answer(1, bytes.fromhex("02 0000 0001"), 0) == bytes.fromhex(f"02 01 {flag}")


async def test_an_adapter_echoes_what_a_deaf_device_misses_and_a_second_master_is_turned_away(serving):
    faults = {"kind": "echo"}, {"kind": "deaf_after_reply", "delay_s": 600}, {"kind": "connection_limit", "most": 1}
    link, _ = await serving(*faults, protocol="modbus-rtu-over-tcp")
    request = f"01 {READ_VOLTAGE} 85CA"
    async with wire(link) as (reader, send):
        for replied in (9, 0, 0):
            send(request)
            assert (await reader.readexactly(8 + replied))[:8] == bytes.fromhex(request)
        async with wire(link) as (second, _):
            assert await second.read() == b""
