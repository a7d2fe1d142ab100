import pytest

from edge_agent.core.errors import Refusal
from tests.io.outputs.opcua.rig import STACKS

NAMES = '[mqtt]\ngroup = "Site"\nnode = "Agent"\n'


@pytest.mark.parametrize(
    ("keys", "encrypted", "port"),
    [
        ("", False, 1883),
        ('host = "broker.example"', True, 8883),
        ('host = "broker.example"\nport = 443', True, 443),
        ('host = "broker.example"\nport = 1883\nencrypt = true', True, 1883),
        ('host = "192.0.2.1"\nallow_insecure = true', False, 1883),
        ('ca_file = "ca.pem"', True, 8883),
    ],
)
def test_tls_is_the_default_beyond_loopback(configure, keys, encrypted, port):
    settings = configure(f"{NAMES}{keys}\n{STACKS}").mqtt
    assert (settings.encrypted, settings.broker_port) == (encrypted, port)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('host = "broker.example"\nport = 1883', r"mqtt\.port.*usually 8883, or set allow_insecure"),
        ('host = "broker.example"\nencrypt = false', r"mqtt\.encrypt.*allow_insecure"),
        ('allow_insecure = true\nca_file = "ca.pem"', r"mqtt\.allow_insecure.*ca_file"),
        ('host = "mqtt://broker"', r"mqtt\.host.*host name"),
        ('user = "site"\npassword = "hunter2"', r"mqtt\.password.*does not belong"),
        ('certificate = "own.pem"', r"mqtt\.private_key.*missing"),
        ('format = "json"\nprimary_host = "Scada"', r"mqtt\.primary_host.*Sparkplug"),
        ('client_id = "a\\u0000"', r"mqtt\.client_id.*printable"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(configure, keys, message):
    with pytest.raises(Refusal, match=message):
        configure(f"{NAMES}{keys}\n{STACKS}")
