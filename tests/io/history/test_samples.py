from math import isnan

import pytest

from edge_agent.core.errors import Refusal
from edge_agent.io.history.samples import StackSamples
from tests.io.history.exports import save

TIMED = '[history]\ntime = { column = "t" }\n'


def stack(name, health="", hours='column = "h"'):
    counter = f"signals.operating_hours = {{ {hours} }}" if hours else ""
    health = health or f'column = "{name}"'
    limit = "end_of_life = { health_above = 9 }"
    return f'[stacks.{name}]\nmodel = "indicator"\n{limit}\nsignals.health = {{ {health} }}\n{counter}\n'


@pytest.fixture
def samples(configure, tmp_path):
    return lambda config, *files: StackSamples(configure(config), save(tmp_path, *files))


def healths(found):
    return [(name, sample.health) for name, sample in found]


def test_an_empty_cell_concerns_its_stack_alone(samples):
    found = samples(stack("A") + stack("B") + stack("Live", 'node = "i=1"', ""), "h,A,B\n0,1,5\n1,,6\n2,3,\n")
    assert found.stacks == ["A", "B"]
    assert healths(found) == [("A", 1), ("B", 5), ("B", 6), ("A", 3)]


def test_a_change_of_one_stack_is_no_sample_of_another(samples):
    log = "t,tag,value\n2024-01-01 00:00,A,1\n2024-01-01 00:00,B,5\n2024-01-01 00:10,B,6\n"
    assert healths(samples(TIMED + stack("A", hours="") + stack("B", hours=""), log)) == [("A", 1), ("B", 5), ("B", 6)]


def test_sentinels_are_missing_raw_or_scaled(samples):
    signal = 'column = "A", holding = 0, type = "int16", scale = 0.1, sentinels = [32767]'
    found = samples(stack("A", signal), "h,A\n0,32767\n1,3276.7\n2,3276.6\n")
    assert [isnan(health) for _, health in healths(found)] == [True, True, False]
    assert found.tally.cells_dropped == {"sentinel": 2}


def test_a_scale_and_an_offset_apply_to_the_file_alone_and_after_the_sentinels(samples):
    signal = 'column = "A", column_scale = -0.1, column_offset = 5, node = "i=1", scale = 7, sentinels = [99]'
    first, second = (health for _, health in healths(samples(stack("A", signal), "h,A\n0,20\n1,99\n")))
    assert first == 3 and isnan(second)


def test_a_current_that_is_mostly_negative_earns_the_remedy(samples):
    config = """[stacks.A]
model = "pemfc"
cells = 5
cell_area_cm2 = 100
rated = { current_a = 70, temperature_c = 54 }
end_of_life.voltage_v = 3.2
signals = { current.column = "I", voltage.column = "U", temperature.column = "T", operating_hours.column = "h" }
"""
    file = "h,I,U,T\n0,12 mA,4.7,20\n0.5,0.1 A,4.7,30\n1,-70 A,3.3,54\n"
    list(found := samples(config, file))
    assert "set column_scale = -1 in signals.current" in found.tally.notes[0]
    found = samples(config.replace('"I"', '"I", current.column_scale = -1'), file)
    assert [sample.current_a for _, sample in found] == [-0.012, -0.1, 70] and not found.tally.notes


def test_a_logs_column_of_units_converts_each_row(samples):
    log = "t,tag,value,unit\n2024-01-01 00:00,A,450,mV\n2024-01-01 00:00,I,3,A\n2024-01-01 00:10,A,1.5,V\n"
    assert healths(samples(TIMED + stack("A", 'column = "A", unit = "V"', ""), log)) == [("A", 0.45), ("A", 1.5)]


def test_a_tables_column_of_units_converts_the_value_before_it(samples):
    config, file = stack("A", 'column = "A", unit = "V"'), "h,Unit,A,Unit\n30,min,450,mV\n1,h,1.5,V\n"
    assert [(each.operating_hours, each.health) for _, each in samples(config, file)] == [(0.5, 0.45), (1, 1.5)]


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ("", ["TRUE", "False", "on", "0", "Running"]),
        (", column_scale = -1, column_offset = 1", ["off", "1", "no", "yes", "0"]),
        (", bit = 3", ["8", "1", "73", "65", "-1"]),
        (", bit = 3, holding = 0", ["1", "0", "1", "0", "1"]),
        (", bit = 3, holding = 0", ["73", "1", "8", "0", "9"]),
    ],
    ids=["words", "inverted", "a status word", "the bit alone", "the word of a live bit"],
)
def test_the_running_flag_is_read_in_any_of_its_forms(samples, keys, cells):
    file = "h,A,R\n" + "".join(f"{n},1,{cell}\n" for n, cell in enumerate(cells))
    found = samples(stack("A") + f'signals.running = {{ column = "R"{keys} }}', file)
    assert [sample.running for _, sample in found] == [1, 0, 1, 0, 1]


def test_a_logged_flag_stands_until_it_changes(samples):
    log = "t,tag,value\n2024-01-01 00:00,R,on\n" + "".join(f"2024-01-0{day} 00:00,A,{day}\n" for day in (1, 2, 9))
    found = samples(TIMED + stack("A", hours="") + 'signals.running.column = "R"', log)
    assert [sample.running for _, sample in found] == [1, 1, 1]


def test_values_come_in_standard_units(samples):
    [(_, sample)] = samples(stack("A", hours='column = "h", unit = "min"'), "h,A\n90,1\n")
    assert sample.operating_hours == 1.5


def test_time_is_the_base_where_the_counter_has_no_column(samples):
    [(_, sample)] = samples(TIMED + stack("A", hours='node = "i=2"'), "t,A\n1970-01-02 00:00,1\n")
    assert (sample.time_s, sample.utc_s, isnan(sample.operating_hours)) == (86_400, 86_400, True)


def test_stacks_with_a_counter_each_are_each_put_in_order(samples):
    found = samples(stack("A") + stack("B", hours='column = "g"'), "h,g,A,B\n2,70,3,7\n1,70,2,6\n0,69,1,5\n")
    assert healths(found) == [("A", 1), ("A", 2), ("A", 3), ("B", 5), ("B", 6), ("B", 7)]
    assert found.tally.rows_read == 3


@pytest.mark.parametrize(
    ("config", "remedy"),
    [(stack("A", hours=""), r"stacks\.A: .*\[history\]"), (stack("A", 'node = "i=1"'), r"signals\.health: .*column =")],
)
def test_what_files_need_is_named(samples, config, remedy):
    with pytest.raises(Refusal, match=remedy):
        samples(config, "h,A\n0,1\n")
