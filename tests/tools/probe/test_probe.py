import asyncio

import pytest

from edge_agent.tools.probe import quirks
from edge_agent.tools.probe.browse import guess
from edge_agent.tools.probe.survey import survey
from tests.cli import in_process
from tests.io.sources.modbus_device import Device, words
from tests.io.sources.support import indicators

STACK = """
[stacks.A]
model = "sofc"
source = "plc"
cells = 80
cell_area_cm2 = 400
rated = { current_a = 140, temperature_c = 750 }
end_of_life.voltage_loss_percent = 10
write_back.valid = { holding = 50, type = "uint16" }
"""
RIGHT = {
    "current": "holding = 0, type = 'float32'",
    "voltage": "input = 10, type = 'uint16', scale = 0.01",
    "temperature": "holding = 4, type = 'int16', scale = 0.1",
    "operating_hours": "holding = 6, type = 'uint32'",
}


@pytest.fixture
async def plc():
    device = Device()
    device.put(0, [*words("f", 140), 0, 0, 7498, 0, *words("I", 1234)])
    device.put(10, [6265], table="input")
    device.put(20, [*words("f", -140), *words("f", 1022.95), *words("f", 0.783), 32767])
    device.put(30, [1400, 0, 0, 0, 0xFFFF, 0, 0x6265, 0, 0x1234, 0, *words("Q", 1234), 0, 0x49, 0, *words("d", 140)])
    device.put(60, [1], table="coil")
    device.put(70, [1], table="discrete")
    await device.start(0)
    yield device
    device.stop()


def text(plc, **signals):
    return plc.source() + STACK + "".join(f"signals.{kind} = {{ {at} }}\n" for kind, at in (RIGHT | signals).items())


async def test_a_right_configuration_is_passed_with_no_remark_and_no_write(plc, configure):
    surveyed = (await survey(configure(text(plc))))["A"]
    assert [finding.verdict for finding in surveyed.findings] == ["ok"] * 4 and not surveyed.at_rest
    assert not surveyed.remarks and not any(finding.fixes() for finding in surveyed.findings)
    assert {function for _, function, *_ in plc.requests} == {3, 4}


@pytest.mark.parametrize(
    ("kind", "signal", "mistake", "change"),
    [
        ("current", "holding = 0, type = 'float32', order = 'CDAB'", "order", 'order = "ABCD"'),
        ("current", "holding = 0, type = 'float32', order = 'DCBA'", "order", 'order = "ABCD"'),
        ("current", "holding = 1, type = 'float32'", "off by one", "holding = 0"),
        ("current", "holding = 40001, type = 'float32'", "4xxxx", "holding = 0"),
        ("current", "holding = 40001, type = 'float32', order = 'CDAB'", "4xxxx", "holding = 0"),
        ("current", "holding = 0, type = 'int32'", "type", 'type = "float32"'),
        ("current", "holding = 20, type = 'float32'", "negative", "scale = -1"),
        ("current", "holding = 0, type = 'float32', scale = 0.01", "scale", "scale = 1"),
        ("voltage", "input = 10, type = 'uint16'", "scale", "scale = 0.01"),
        ("voltage", "input = 11, type = 'uint16', scale = 0.01", "off by one", "input = 10"),
        ("voltage", "input = 30011, type = 'uint16', scale = 0.01", "3xxxx", "input = 10"),
        ("voltage", "holding = 10, type = 'uint16', scale = 0.01", "other table", "input = 10"),
        ("voltage", "holding = 24, type = 'float32'", "one cell's", "scale = 80"),
        ("temperature", "holding = 22, type = 'float32'", "kelvin", 'unit = "K"'),
        ("temperature", "holding = 4, type = 'int16', scale = 0.1, unit = 'K'", "degC", 'unit = "degC"'),
        ("temperature", "holding = 4, type = 'int16'", "scale", "scale = 0.1"),
        ("temperature", "holding = 5, type = 'int16', scale = 0.1", "off by one", "holding = 4"),
        ("current", "holding = 30, type = 'uint16'", "power of ten", "exponent = { holding = 34 }"),
        (
            "current",
            "holding = 30, type = 'uint16', scale = 10",
            "power of ten",
            "exponent = { holding = 34 }, scale = 1",
        ),
        ("current", "holding = 47, type = 'float32'", "wider", 'type = "float64"'),
        ("voltage", "holding = 36, type = 'uint16', scale = 0.01", "BCD", 'type = "bcd16"'),
        ("running", "holding = 45, type = 'uint16'", "status word", "bit = 0 or 3 or 6"),
        ("running", "holding = 60, type = 'uint16'", "single bit", "coil = 60"),
        ("running", "coil = 70", "other table", "discrete = 70"),
        ("running", "discrete = 10071", "1xxxx", "discrete = 70"),
        ("operating_hours", "holding = 6, type = 'uint32', order = 'CDAB'", "order", 'order = "ABCD"'),
    ],
)
async def test_the_mistake_that_was_made_is_named_first(plc, configure, kind, signal, mistake, change):
    findings = (await survey(configure(text(plc, **{kind: signal}))))["A"].findings
    (doubted,) = [finding for finding in findings if finding.verdict != "ok"]
    assert doubted.channel.kind == kind
    assert mistake in doubted.fixes()[0].mistake and doubted.fixes()[0].change == change
    assert {function for _, function, *_ in plc.requests} <= {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("kind", "signal", "change", "value"),
    [
        ("current", "holding = 30, type = 'uint16', scale = 0.1", "exponent = { holding = 34 }, scale = 1", 140),
        ("operating_hours", "holding = 38, type = 'uint16'", 'type = "bcd16"', 1234),
        ("operating_hours", "holding = 40, type = 'uint32'", 'type = "uint64"', 1234),
    ],
)
async def test_a_plausible_value_that_may_mean_something_else_is_pointed_out(
    plc, configure, kind, signal, change, value
):
    findings = (await survey(configure(text(plc, **{kind: signal}))))["A"].findings
    assert {finding.verdict for finding in findings} == {"ok"}
    assert [fix[1:] for finding in findings for fix in finding.fixes()] == [(change, value)]


@pytest.mark.parametrize(
    ("habit", "key"), [("deaf_after_replying_s", "request_gap_s"), ("deaf_after_connecting_s", "connect_delay_s")]
)
async def test_a_pause_that_the_device_needs_is_found_and_the_signals_are_read_with_it(
    plc, configure, monkeypatch, habit, key
):
    both = {"connect_delay_s": 0.6, "request_gap_s": 0.2}
    monkeypatch.setattr(quirks, "PAUSES", [{"request_gap_s": 0.2}, {"connect_delay_s": 0.6}, both])
    setattr(plc, habit, 0.15 if key == "request_gap_s" else 0.45)
    signals = indicators("holding = 0, type = 'float32'", "input = 10, type = 'uint16'")
    surveyed = (await survey(configure(plc.source(extra="timeout_s = 0.3") + signals)))["plc0"]
    assert [remark.text.rpartition("; ")[2] for remark in surveyed.remarks] == [f"add {key} = {2 * both[key]:g}"]
    assert surveyed.findings[0].reading.value == 140


async def test_a_device_with_one_connection_is_no_fault_but_earns_the_key(plc, configure):
    plc.most_connections = 1
    (remark,) = (await survey(configure(text(plc))))["A"].remarks
    assert "keep_connection = false" in remark.text and not remark.is_fault


async def test_on_request_each_target_is_written_with_what_it_holds(plc, configure):
    plc.put(50, [7])
    plc.functions = {3, 4, 6}
    (remark,) = (await survey(configure(text(plc)), write=True))["A"].remarks
    assert remark.is_fault and "try write_function = 6" in remark.text
    config = configure(text(plc).replace("unit_id", "write_function = 6\nunit_id"))
    (remark,) = (await survey(config, write=True))["A"].remarks
    assert not remark.is_fault and plc.requests[-1] == (1, 6, 50, 7)


async def test_a_cold_stack_with_no_load_is_no_mistake(plc, configure):
    plc.put(0, [*words("f", -0.2), 0, 0, 215])
    plc.put(10, [3], table="input")
    surveyed = (await survey(configure(text(plc))))["A"]
    assert surveyed.at_rest and {finding.verdict for finding in surveyed.findings} == {"ok"}


async def test_a_sentinel_is_no_mistake_in_the_configuration(plc, configure):
    config = configure(text(plc, temperature="holding = 26, type = 'int16', scale = 0.1, sentinels = [32767]"))
    finding = (await survey(config))["A"].findings[2]
    assert (finding.verdict, finding.fixes()) == ("bad", [])


async def test_the_command_shows_raw_words_value_verdict_and_remedy(plc, configure, tmp_path):
    async def probe(*flags, **signals):
        configure(text(plc, **signals))
        done = await asyncio.to_thread(in_process.run, "probe", tmp_path / "agent.toml", *flags)
        return done.returncode, " ".join((done.stdout + done.stderr).split())

    status, said = await probe()
    assert status == 0 and "current holding 0-1 (40001) 430C 0000 140 A ok" in said
    status, said = await probe(voltage="input = 10, type = 'uint16'")
    assert status == 1 and "input 10 (30011) 1879 6265 V bad" in said and "scale = 0.01 gives 62.65 V" in said
    status, said = await probe("--browse", "plc")
    assert status == 2 and "Modbus cannot be browsed" in said
    plc.stop()
    status, said = await probe()
    assert status == 1 and "no link" in said and "refused" in said


@pytest.mark.parametrize(
    ("name", "unit", "kind"),
    [
        ("StackCurrent", "", "current"),
        ("AI_17", "A", "current"),
        ("FuelCellVoltage", "V", "voltage"),
        ("cell_voltage_3", "", "cell_voltages"),
        ("CurrentTemperature", "", "temperature"),
        ("TT101", "°C", "temperature"),
        ("TempIn", "", "inlet_temperature"),
        ("H2Flow", "", "fuel_flow"),
        ("Betriebsstunden", "", "operating_hours"),
        ("ValvePosition", "%", ""),
    ],
)
def test_a_variables_name_and_unit_suggest_its_kind(name, unit, kind):
    assert guess(name, unit) == kind
