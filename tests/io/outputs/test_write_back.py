import pytest

from edge_agent.core.errors import Refusal
from edge_agent.core.status import Forecast, Input, Rul, StackStatus
from edge_agent.io.outputs.write_back import write_back_values
from edge_agent.io.sources.base import Beat

PLANT = """
sources.plc = { protocol = "modbus-tcp", host = "localhost" }
sources.alias = { protocol = "modbus-tcp", host = "127.0.0.1", port = 502 }
sources.neighbour = { protocol = "modbus-tcp", host = "127.0.0.1", unit_id = 2 }
sources.dcs = { protocol = "opcua", endpoint = "opc.tcp://dcs" }
"""
RUL = Rul(
    mean_h=1100.0, quantiles_h={0.05: 800.0, 0.5: 1000.0, 0.95: 1500.0, 0.975: 1700.0}, probability_within_horizon=1
)


def stack(name, source, signal, write_back=""):
    return f"""
[stacks.{name}]
model = "indicator"
source = "{source}"
end_of_life.health_above = 1
forecast.quantiles = [0.05, 0.975]
signals.health = {{ {signal} }}
write_back = {{ {write_back} }}
"""


def register(address, kind="uint16", table="holding"):
    return f"{table} = {address}, type = '{kind}'"


@pytest.mark.parametrize(
    ("input_", "rul", "expected"),
    [
        (Input.RUNNING, RUL, [("rul_mean", 1100), ("rul_p05", 800), ("rul_p97_5", 1700), ("valid", 1)]),
        (Input.BAD_SIGNAL, RUL, [("valid", 0), ("rul_mean", 1100), ("rul_p05", 800), ("rul_p97_5", 1700)]),
        (Input.RUNNING, None, [("valid", 0)]),
    ],
)
def test_valid_rises_after_the_rul_and_falls_before_it(configure, input_, rul, expected):
    keys = ["heartbeat", "valid", "rul_p97_5", "rul_p05", "rul_mean"]
    targets = ", ".join(f"{key} = {{ {register(10 + place)} }}" for place, key in enumerate(keys))
    settings = configure(PLANT + stack("A", "plc", register(0), targets)).stacks["A"]
    forecast = Forecast(operating_hours=1, utc_s=None, centre_h=1, wear=0, health=0, rul=rul)
    writes = write_back_values(settings, StackStatus(input=input_, signals={}, forecast=forecast), 70_000)
    assert [(keys[target.holding - 10], value) for target, value in writes] == [*expected, ("heartbeat", 70_000)]
    assert isinstance(writes[-1][1], Beat)


def test_nothing_is_written_unasked(configure):
    settings = configure(PLANT + stack("A", "plc", register(0))).stacks["A"]
    assert write_back_values(settings, StackStatus(signals={}), 1) == []


@pytest.mark.parametrize(
    ("source", "targets", "told"),
    [
        ("plc", f"vaild = {{ {register(9)} }}", "vaild: unknown key; did you mean 'valid'"),
        ("plc", f"rul_p50 = {{ {register(9)} }}", "add it to forecast.quantiles"),
        ("plc", "valid = { node = 'ns=2;i=1' }", "speaks modbus-tcp, so give holding"),
        ("dcs", f"valid = {{ {register(9)} }}", "speaks opcua, so give node"),
        ("plc", f"valid = {{ {register(9, table='input')} }}", "input: unknown key"),
        ("plc", f"heartbeat = {{ {register(9)}, scale = 10 }}", "remove scale"),
        ("plc", f"valid = {{ {register(21)} }}", "would overwrite stacks.M.signals.health"),
        ("alias", f"rul_mean = {{ {register(19, 'float32')} }}", "would overwrite stacks.M.signals.health"),
        ("alias", f"valid = {{ {register(30)} }}", "would overwrite stacks.M.write_back.valid"),
        ("plc", f"rul_mean = {{ {register(8, 'int32')} }}, valid = {{ {register(9)} }}", "A.write_back.rul_mean"),
        ("dcs", "valid = { node = 'nsu=urn:dcs;i=017' }", "would overwrite stacks.U.signals.health"),
        ("dcs", "valid = { node = 'ns=3;i=17' }", "would overwrite stacks.U.signals.health"),
    ],
)
def test_a_target_that_could_do_harm_is_refused(configure, source, targets, told):
    with pytest.raises(Refusal, match=told):
        configure(plant_with(source, targets))


@pytest.mark.parametrize(
    ("source", "target"),
    [("plc", register(22)), ("plc", register(0)), ("neighbour", register(20)), ("dcs", "node = 'nsu=urn:other;i=17'")],
    ids=["next register", "an input's number", "another unit", "another namespace"],
)
def test_a_target_of_its_own_is_accepted(configure, source, target):
    assert "valid" in configure(plant_with(source, f"valid = {{ {target} }}")).stacks["A"].write_back


def test_a_stack_without_a_source_has_nowhere_to_write(configure):
    with pytest.raises(Refusal, match="give the stack a source"):
        configure(stack("A", "", "column = 'R'", f"valid = {{ {register(9)} }}").replace('source = ""', ""))


def plant_with(source, targets):
    return (
        PLANT
        + stack("M", "plc", register(20, "float32"), f"valid = {{ {register(30)} }}")
        + stack("U", "dcs", "node = 'nsu=urn:dcs;i=17'")
        + stack("A", source, "node = 'ns=2;s=R'" if source == "dcs" else register(0, table="input"), targets)
    )
