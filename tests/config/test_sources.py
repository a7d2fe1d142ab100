import pytest

from edge_agent.cli import main
from edge_agent.core.errors import Refusal
from tests.io.sources.support import indicators

TCP = "protocol = 'modbus-tcp', host = 'plc'"
RTU = "protocol = 'modbus-rtu', port = 'COM3'"
UA = "protocol = 'opcua', endpoint = 'opc.tcp://plc'"
REGISTER, NODE = "holding = 0, type = 'int16'", "node = 'ns=2;i=1'"


def text(source, signal=None):
    return f"sources.plc = {{ {source} }}\n" + indicators(signal or (NODE if "opcua" in source else REGISTER))


@pytest.mark.parametrize(
    ("source", "told"),
    [
        ("protocol = 'modbus-tcp', host = 'plc:502'", "host: .*its own key"),
        (f"{TCP}, max_registers = 126", "max_registers: .*125"),
        (f"{TCP}, baudrate = 9600", "baudrate: unknown key"),
        (f"{TCP}, write_function = 5", "write_function: should be 16"),
        (f"{UA}, accept_expired_certificate = true", "accept_expired_certificate: has no effect"),
        (f"{RTU}, unit_id = 0", "unit_id: 0 is the broadcast"),
        (f"{RTU}, parity = 'even'", "parity: .*E"),
        ("protocol = 'opcua', endpoint = 'plc:4840'", "endpoint: is not an endpoint"),
        ("protocol = 'opcua', endpoint = 'opc.tcp://plc:99999'", "endpoint: is not an endpoint"),
        ("protocol = 'opcua', endpoint = 'opc.tcp://me:hunter2@plc'", "endpoint: must not hold"),
        (f"{UA}, security = 'Sign', user = 'me', password = 'hunter2'", "password: a password does not belong"),
        (f"{UA}, user = 'me', password.env = 'X'", "user: .*allow_insecure"),
        (f"{UA}, security = 'Sign', user = 'me'", "password: is missing"),
        (f"{UA}, certificate = 'a.der', private_key = 'a.pem'", "certificate: needs security"),
    ],
)
def test_a_mistake_in_a_source_is_named_and_no_password_repeated(configure, source, told):
    with pytest.raises(Refusal, match=f":1: sources.plc.{told}") as caught:
        configure(text(source))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("source", "signal", "told"),
    [
        (TCP, "holding = 400101, type = 'int16'", "is holding = 100"),
        (TCP, "input = 300001, type = 'int16'", "is input = 0"),
        (TCP, "holding = 65535, type = 'float32'", "past the last register"),
        (TCP, f"{REGISTER}, scale = 0.1, sentinels = [3276.7]", "before scale"),
        (TCP, f"{REGISTER}, index = 1", "give node"),
        (TCP, "discrete = 100003", "is discrete = 2"),
        (TCP, "coil = 3, type = 'int16'", "one bit"),
        (TCP, "coil = 3, bit = 0", "one already"),
        (TCP, "holding = 3, bit = 16", "the bits 0 to 15"),
        (TCP, "holding = 3, type = 'float32', bit = 1", "no bits to pick"),
        (TCP, f"{REGISTER}, exponent.input = 1", "one table"),
        (TCP, "holding = 0, type = 'int32', exponent.holding = 1", "within the value"),
        (f"{TCP}, max_registers = 10", f"{REGISTER}, exponent.holding = 10", "spans 11 registers"),
        (TCP, f"{REGISTER}, field = 'Amps'", "give node"),
        (TCP, f"{REGISTER}, column_scale = -1", "give column, or use scale"),
        (UA, f"{NODE}, field = 'Stack..Amps'", "from the outermost"),
        (UA, f"{NODE}, exponent.holding = 1", "one table"),
        (UA, f"{NODE}, order = 'CDAB'", "registers only"),
        (UA, "node = 'Stack.Current'", "not a node id"),
        (UA, "node = 'ns=70000;i=1'", "not a node id"),
        (UA, "node = 'ns=2;i=5000000000'", "not a node id"),
        (UA, "node = 'ns=2;g=1234'", "not a node id"),
    ],
)
def test_a_mistake_in_a_signal_is_named(configure, source, signal, told):
    with pytest.raises(Refusal, match=f"signals.health.*{told}"):
        configure(text(source, signal))


def test_an_endpoint_without_a_port_has_the_standard_one(configure):
    assert configure(text(UA)).sources["plc"].endpoint == "opc.tcp://plc:4840"


@pytest.mark.parametrize(
    ("source", "poll_s", "timeout_s"),
    [(TCP, 0.02, 1), (TCP, 2, 2), (TCP, 600, 3), (UA, 0.02, 3), (UA, 600, 5), (f"{TCP}, timeout_s = 9", 1, 9)],
)
def test_the_timeout_follows_the_poll_interval_within_bounds(configure, source, poll_s, timeout_s):
    assert configure(text(source)).sources["plc"].timeout_for(poll_s) == timeout_s


@pytest.mark.parametrize(
    ("first", "second", "key"),
    [
        (RTU, f"{RTU}, unit_id = 2, baudrate = 9600", "baudrate"),
        (TCP, "protocol = 'modbus-rtu-over-tcp', host = 'PLC'", "protocol"),
        (UA, "protocol = 'opcua', endpoint = 'opc.tcp://plc:4840/', security = 'Sign'", "security"),
    ],
)
def test_sources_on_one_link_must_agree_on_it(configure, first, second, key):
    with pytest.raises(Refusal, match=f"sources.other.{key}: should be as in source"):
        configure(text(first).replace("\n", f"\nsources.other = {{ {second} }}\n", 1))


@pytest.mark.parametrize(
    ("protocol", "unit", "noted"), [("rtu-over-tcp", 248, True), ("rtu-over-tcp", 247, False), ("tcp", 255, False)]
)
def test_a_reserved_unit_id_on_a_serial_line_is_noted_and_not_refused(
    configure, tmp_path, capsys, protocol, unit, noted
):
    source = f"sources.plc = {{ protocol = 'modbus-{protocol}', host = '127.0.0.1', unit_id = {unit} }}\n"
    configure(source + indicators("holding = 0, type = 'int16'"))
    assert not main(["check", str(tmp_path / "agent.toml")])
    assert ("is reserved on a serial line" in capsys.readouterr().out) == noted
