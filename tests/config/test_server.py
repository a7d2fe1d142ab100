import pytest

from edge_agent.core.errors import Refusal
from tests.io.outputs.opcua.rig import STACKS

USER = 'users.hmi = { env = "HMI_PASSWORD" }'
EVERYWHERE = 'endpoint = "opc.tcp://0.0.0.0:4840"'


@pytest.mark.parametrize(
    ("table", "encrypted", "local"),
    [
        ("", False, "opc.tcp://127.0.0.1:4840"),
        ('endpoint = "opc.tcp://LocalHost"', False, "opc.tcp://localhost:4840"),
        ('endpoint = "opc.tcp://[::1]:5000/agent"', False, "opc.tcp://[::1]:5000"),
        ('endpoint = "opc.tcp://[::]:5000"', True, "opc.tcp://[::1]:5000"),
        ('endpoint = "opc.tcp://127.0.0.1.example:1"', True, "opc.tcp://127.0.0.1.example:1"),
        (EVERYWHERE, True, "opc.tcp://127.0.0.1:4840"),
        (f"{EVERYWHERE}\nallow_insecure = true", False, "opc.tcp://127.0.0.1:4840"),
        ("encrypt = true", True, "opc.tcp://127.0.0.1:4840"),
        (USER, True, "opc.tcp://127.0.0.1:4840"),
    ],
)
def test_when_the_server_is_encrypted(configure, table, encrypted, local):
    settings = configure(f"[opcua_server]\n{table}\n{STACKS}").opcua_server
    assert (settings.encrypted, settings.local_endpoint) == (encrypted, local)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f"encrypt = false\n{EVERYWHERE}", "encrypt: .*allow_insecure = true"),
        (f"encrypt = false\n{USER}", "encrypt: .*in the clear"),
        (f"allow_insecure = true\n{USER}", "allow_insecure: .*users need"),
        ("allow_insecure = true\nencrypt = true", "allow_insecure: .*remove one"),
        ('names = ["opc.tcp://edge-pc"]', "names: should be a host name"),
        ('users.hmi = "hunter2"', "users.hmi: a password does not belong"),
        *(
            (f'endpoint = "{endpoint}"', "endpoint: should be like")
            for endpoint in ("127.0.0.1:4840", "http://x:1", "opc.tcp://:4840", "opc.tcp://x:0", "opc.tcp://x:70000")
        ),
        ('endpoint = "opc.tcp://me:hunter2@x:1"', "endpoint: should be like"),
    ],
)
def test_mistakes_are_named_with_their_line(configure, table, message):
    with pytest.raises(Refusal, match=rf"agent\.toml:2: opcua_server\.{message}") as refusal:
        configure(f"[opcua_server]\n{table}\n{STACKS}")
    assert "hunter2" not in str(refusal.value)
