import struct
from math import isfinite, isnan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.signals import Signal, Target
from edge_agent.io.sources.base import Beat
from edge_agent.io.sources.modbus.plan import Span, plan
from edge_agent.io.sources.modbus.registers import WORD, Decoder, decode, encode
from tests.io.sources.modbus_device import words

FORMS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
FORMS |= {"int64": "q", "uint64": "Q"}
types, orders = st.sampled_from(list(FORMS)), st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"])
spans = st.builds(
    lambda table, start, size: Span(table, start, start + size),
    st.sampled_from(["holding", "input"]),
    st.integers(0, 300),
    st.sampled_from([1, 2, 4]),
)


@pytest.mark.parametrize(
    ("order", "registers"),
    {
        "ABCD": [0x47F1, 0x2064],
        "CDAB": [0x2064, 0x47F1],
        "BADC": [0xF147, 0x6420],
        "DCBA": [0x6420, 0xF147],
    }.items(),
)
def test_the_letters_name_the_bytes_in_the_order_of_the_wire(order, registers):
    assert decode(registers, Signal(holding=0, type="float32", order=order)).value == 123456.78125


@given(types, orders, st.binary(min_size=8, max_size=8))
def test_any_bits_give_their_number_or_a_problem(kind, order, bits):
    (number,) = struct.unpack_from(f">{FORMS[kind]}", bits)
    registers = words(FORMS[kind], number, order)
    reading = decode(registers, Signal(holding=0, type=kind, order=order, scale=0.5, offset=3))
    if isfinite(number):
        assert reading == (number * 0.5 + 3, tuple(registers), "")
        assert encode(number, Target(holding=0, type=kind, order=order)) == registers or not 0 < abs(number) < 2**53
    else:
        assert isnan(reading.value) and reading.problem


@pytest.mark.parametrize(
    ("kind", "sentinel", "raw"),
    [
        ("int16", 32767, 32767),
        ("int16", 0x8000, -32768),
        ("uint16", -1, 65535),
        ("uint32", 0xFFFFFFFF, 0xFFFFFFFF),
        ("uint64", 2**64 - 1, 2**64 - 1),
        ("int64", 2**63, -(2**63)),
        ("float32", -999.9, -999.9),
        ("float32", 3.4028235e38, 3.4028235e38),
    ],
)
def test_a_sentinel_is_matched_as_stored_and_before_scaling(kind, sentinel, raw):
    signal = Signal(holding=0, type=kind, scale=0.1, sentinels=[sentinel])
    assert "sentinel" in decode(words(FORMS[kind], raw), signal).problem
    assert decode(words(FORMS[kind], 100), signal).value == 10


@given(st.sampled_from([("bcd16", "H", 4), ("bcd32", "I", 8)]), orders, st.integers(0, 10**8 - 1))
def test_bcd_is_a_decimal_digit_to_each_four_bits(form, order, number):
    kind, letter, digits = form
    number %= 10**digits
    registers = words(letter, sum(number // 10**place % 10 << 4 * place for place in range(digits)), order)
    assert decode(registers, Signal(holding=0, type=kind, order=order)).value == number
    assert encode(number, Target(holding=0, type=kind, order=order)) == registers


@pytest.mark.parametrize("word", [0x000A, 0x1E10, 0xFFFF])
def test_what_is_not_bcd_is_no_number(word):
    assert decode([word], Signal(holding=7, type="bcd16")).problem == "holding 7 holds no BCD number"


@given(st.sampled_from(["int16", "uint16", "int32", "uint64"]), orders, st.binary(min_size=8, max_size=8), st.data())
def test_a_bit_is_counted_from_the_lowest_of_the_whole_value(kind, order, bits, data):
    (number,) = struct.unpack_from(f">{FORMS[kind]}", bits)
    digits = "".join(f"{byte:08b}" for byte in struct.pack(f">{FORMS[kind]}", number))
    bit = data.draw(st.integers(0, len(digits) - 1))
    signal = Signal(holding=0, type=kind, order=order, bit=bit)
    assert decode(words(FORMS[kind], number, order), signal).value == int(digits[-1 - bit])


@given(orders, st.integers(-(2**31), 2**31 - 1), st.integers(-10, 10))
def test_an_exponent_is_a_power_of_ten_in_the_same_byte_order(order, number, exponent):
    signal = Signal(holding=0, type="int32", order=order, exponent={"holding": 5})
    reading = decode([*words("i", number, order), *words("h", exponent, order)], signal)
    assert reading.value == float(f"{number}e{exponent}")


@given(st.lists(st.tuples(types, orders, st.integers(0, 100), st.integers(0, 100)), min_size=1, max_size=30))
def test_signals_that_are_decoded_together_each_get_their_own_number_and_problem(forms):
    signals = [Signal(holding=0, type=kind, order=order, scale=2, sentinels=[no]) for kind, order, _, no in forms]
    each = [words(FORMS[kind], number, order) for kind, order, number, _ in forms]
    starts = np.cumsum([0, *map(len, each[:-1])])
    values, problems = Decoder(signals)(np.concatenate(each).astype(WORD), starts)
    np.testing.assert_equal(values, [np.nan if number == no else 2 * number for _, _, number, no in forms])
    assert sorted(problems) == np.flatnonzero(np.isnan(values)).tolist()


def test_an_exponent_that_is_not_implemented_is_no_power_of_ten():
    reading = decode([600, 0x8000], Signal(holding=0, type="int16", exponent={"holding": 5}))
    assert isnan(reading.value) and reading.problem.startswith("holding 5, the exponent of holding 0,")


def test_a_scaled_value_that_equals_a_sentinel_is_data():
    assert decode([9990], Signal(holding=0, type="int16", scale=0.1, sentinels=[999])).value == 999


@given(types, st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_what_is_written_never_wraps(kind, one, other):
    target, signal = Target(holding=0, type=kind, scale=0.1), Signal(holding=0, type=kind)
    lower, higher = (decode(encode(value, target), signal).value for value in sorted([one, other]))
    assert lower <= higher


@pytest.mark.parametrize(
    ("kind", "value", "register"), [("int16", 200_000, 32767), ("uint16", 200_000, 65535), ("uint16", -5, 0)]
)
def test_integers_saturate(kind, value, register):
    assert encode(value, Target(holding=0, type=kind)) == [register]


@given(types, st.integers(0, 2**32 - 1) | st.sampled_from([2**15 - 1, 2**16 - 1, 2**24, 2**31 - 1]))
def test_a_heartbeat_changes_for_ever(kind, count):
    target = Target(holding=0, type=kind)
    assert encode(Beat(count), target) != encode(Beat(count + 1), target)


@given(st.lists(spans, max_size=60), st.integers(4, 125), st.integers(0, 10))
def test_a_plan_fetches_each_value_whole_and_keeps_to_its_limits(wanted, most, gap):
    blocks = plan(wanted, most, gap)
    assert sorted(span for block in blocks for span in block.spans) == sorted(set(wanted))
    for (table, start, stop), members in blocks:
        assert stop - start <= most
        assert all(span.table == table and start <= span.start and span.stop <= stop for span in members)
        used = {register for span in members for register in range(span.start, span.stop)}
        assert "." * (gap + 1) not in "".join("x" if register in used else "." for register in range(start, stop))
