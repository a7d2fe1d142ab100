import pytest

from edge_agent.core.errors import Refusal
from tests.cli.in_process import run

SOURCES = """sources.plc = { protocol = "modbus-tcp", host = "plc" }
sources.dcs = { protocol = "opcua", endpoint = "opc.tcp://dcs" }
"""
A = """[stacks.A]
model = "sofc"
source = "plc"
cells = 80
cell_area_cm2 = 400
rated = { current_a = 140, temperature_c = 750 }
end_of_life = { voltage_loss_percent = 10 }
parameters = { fuel = { H2 = 0.97, H2O = 0.03 }, fuel_utilisation = 0.7 }
forecast = { bin_h = 2 }
signals.current = { holding = 0, type = "uint16", exponent = { holding = 1 }, column = "Stack1 I" }
signals.voltage = { input = 10, type = "int32", order = "CDAB", scale = 0.01, column = "Stack1 U" }
signals.temperature = { holding = 4, type = "int16", scale = 0.1, column = "Room" }
signals.running = { coil = 3 }
signals.cell_voltages = [{ input = 20, type = "uint16", count = 2 }]
write_back.valid = { holding = 100, type = "uint16" }
"""
NODES = """[stacks.N]
model = "indicator"
source = "dcs"
end_of_life.health_above = 1
signals.health = { node = "ns=2;s=Hall1.Data", field = "Stack1.Ohms" }
"""


def places(stack):
    return [channel.signal.place for channel in stack.signals.channels()]


def test_every_address_moves_and_write_back_stays_behind(configure):
    stacks = configure(SOURCES + A + '[stacks.B]\nlike = "A"\naddress_offset = 200').stacks
    assert places(stacks["B"]) == ["holding 200", "input 210-211", "holding 204", "coil 203", "input 220", "input 221"]
    assert stacks["B"].signals.current.exponent.holding == 201
    assert (
        stacks["B"].model_copy(update={"signals": stacks["A"].signals, "write_back": stacks["A"].write_back})
        == stacks["A"]
    )
    assert not stacks["B"].write_back and places(stacks["A"])[0] == "holding 0"


def test_a_guarantee_is_inherited_and_a_serial_number_is_not(configure):
    own = 'serial = "X-1"\nguarantee_percent_per_1000h = 0.2\n[stacks.B]\nlike = "A"'
    stacks = configure(SOURCES + A + own).stacks.values()
    assert [(stack.serial, stack.guarantee_percent_per_1000h) for stack in stacks] == [("X-1", 0.2), (None, 0.2)]


def test_offsets_add_up_along_a_chain_in_any_order_of_the_file(configure):
    chain = "".join(f'[stacks.S{n}]\nlike = "S{n - 1}"\naddress_offset = 30\n' for n in range(1500, 0, -1))
    stacks = configure(SOURCES + chain + A.replace("stacks.A", "stacks.S0").replace("100", "60000")).stacks
    assert next(iter(stacks)) == "S1500" and places(stacks["S1500"])[0] == "holding 45000"


def test_names_are_replaced_all_at_once_in_nodes_fields_and_columns(configure):
    more = """[stacks]
M = { like = "N", replace = { Hall1 = "Stack1", Stack1 = "Stack2" } }
B = { like = "A", replace = { Stack1 = "Stack2" } }
"""
    stacks = configure(SOURCES + more + A + NODES).stacks
    assert places(stacks["M"]) == ["ns=2;s=Stack1.Data field Stack2.Ohms"]
    assert [each.signal.column for each in stacks["B"].signals.channels()[:3]] == ["Stack2 I", "Stack2 U", "Room"]


def test_own_keys_win_and_are_never_moved(configure):
    own = """[stacks.B]
like = "A"
address_offset = 200
rated.current_a = 100
end_of_life.voltage_v = 50
parameters.fuel = { H2 = 0.9, N2 = 0.1 }
forecast = {}
signals.current.scale = 2
signals.voltage = { input = 7, type = "uint32" }
signals.temperature.holding = 9
signals.running = { discrete = 1 }
"""
    stack = configure(SOURCES + A + own).stacks["B"]
    current, voltage, temperature = stack.signals.current, stack.signals.voltage, stack.signals.temperature
    assert (stack.rated.current_a, stack.rated.temperature_c, stack.forecast.bin_h) == (100, 750, 1)
    assert stack.end_of_life.voltage_loss_percent is None and stack.parameters.fuel_utilisation == 0.7
    assert places(stack)[:4] == ["holding 200", "input 7-8", "holding 9", "discrete 1"]
    assert (current.scale, temperature.scale) == (2, 0.1)
    assert (voltage.scale, voltage.order) == (1, "ABCD")  # described anew, so nothing of A's is left in it


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ('like = "a"', "B.like: there is no stack 'a'; did you mean 'A'"),
        ("like = 1", "B.like: should be the name"),
        ('like = "B"', "B.like: leads in a circle"),
        ("address_offset = 5", 'B.address_offset: .* add like = "NAME"'),
        ('like = "A"\naddress_offset = "5"', "B.address_offset: should be a whole number"),
        ('like = "A"\naddress_offset = -1', "B.address_offset: moves an address to -1"),
        ('like = "N"\naddress_offset = 5', "B.address_offset: .* use replace"),
        ('like = "A"\nadress_offset = 5', "B.adress_offset: unknown key; did you mean 'address_offset'"),
        ('like = "A"\nreplace = { Stack_1 = "x" }', "B.replace.Stack_1: no node, field or column"),
        ('like = "A"\nreplace = { Hall1.Data = "x" }', "B.replace: should pair old and new text, both in quotes"),
        ('like = "A"\ncells = 0', "B.cells: should be greater"),
        ('address_offset = 96\nlike = "A"', "A.write_back.valid: would overwrite stacks.B.signals.temperature"),
        ('replace = { "ns=2" = "ns=x" }\nlike = "N"', "B.signals.health.node: is not a node id"),
    ],
)
def test_a_mistake_is_told_once_and_at_its_line(configure, keys, told):
    text = f"{SOURCES}{A}{NODES}[stacks.B]\n{keys}"
    line = (SOURCES + A if told.startswith("A") else text + "\n").count("\n")
    with pytest.raises(Refusal, match=f":{line}: stacks.{told}") as refused:
        configure(text)
    assert "\n" not in str(refused.value)


def test_a_mistake_that_many_inherit_is_told_where_it_was_made(configure):
    others = '[stacks.B]\nlike = "A"\n[stacks.C]\nlike = "B"\n'
    with pytest.raises(Refusal, match=r"^[^\n]*:6: stacks.A.cells: [^\n]*$"):
        configure(SOURCES + A.replace("cells = 80", "cells = 0") + others)


def test_check_prints_stacks_that_mean_the_same_and_notes_a_forgotten_offset(configure, tmp_path):
    config = configure(SOURCES + A + '[stacks."Süd 2"]\nlike = "A"\naddress_offset = 200\n[stacks.C]\nlike = "A"')
    notes = [line for line in run("check", tmp_path / "agent.toml").stdout.splitlines() if "Note" in line]
    assert len(notes) == 1 and "C reads the same values as A" in notes[0]
    resolved = run("check", tmp_path / "agent.toml", "--resolved").stdout
    assert "like" not in resolved and configure(SOURCES + resolved) == config
