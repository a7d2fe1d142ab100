"""What needs no broker. The rest is in tests/interop, on mosquitto."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.mqtt import MqttSettings
from edge_agent.core.errors import Refusal
from edge_agent.io.outputs.mqtt import MqttUplink
from edge_agent.io.outputs.mqtt.backlog import BIN_TAGS, LIFE
from edge_agent.io.outputs.mqtt.message import Message, topic_level
from edge_agent.io.outputs.mqtt.sparkplug import Sparkplug
from tests.config.test_mqtt import NAMES
from tests.io.outputs.opcua.rig import STACKS
from tests.io.sources.support import registers


@given(st.text("/+#%2FAü $\U0001f50b"))
def test_a_name_stays_one_level_of_a_topic_and_can_be_read_back(name):
    assert not re.search("[/+#]", topic_level(name))
    assert unquote(topic_level(name)) == name


@given(st.binary(max_size=40) | st.sampled_from([b"null", b'{"online": true}', b"\x12\x03\x0a\x01\xff"]), st.booleans())
def test_nonsense_from_the_broker_changes_nothing(payload, as_command):
    node = Sparkplug(MqttSettings(group="G", node="N", primary_host="H"), 0)
    node.births_due = False
    node.hear(Message(node.topics[not as_command], payload))
    assert not (node.births_due or node.may_publish)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('ca_file = "absent.pem"', r"absent\.pem: No such file.*mqtt\.ca_file"),
        ('ca_file = "agent.toml"', r"agent\.toml: .*as PEM"),
        ('certificate = "agent.toml"\nprivate_key = "agent.toml"', "matching pair"),
        ('user = "site"\npassword.env = "NO_SUCH_PASSWORD"', "NO_SUCH_PASSWORD is not set"),
    ],
)
async def test_a_missing_or_wrong_file_or_secret_stops_the_start(configure, keys, message):
    with pytest.raises(Refusal, match=message):
        await MqttUplink(configure(f"{NAMES}{keys}\n{STACKS}"), None).start()


def test_without_the_extra_the_agent_says_what_to_install(tmp_path):
    plant = "sources.plc = { protocol = 'modbus-tcp', host = '127.0.0.1' }\n" + registers(0)
    (tmp_path / "agent.toml").write_text(plant + NAMES, encoding="utf-8")
    script = (
        "import sys; sys.modules['paho'] = None; from edge_agent.cli import main; sys.exit(main(['run', 'agent.toml']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert 'pip install ".[mqtt]"' in done.stderr


def test_the_manual_names_every_key_and_metric():
    manual = (Path(__file__).parents[4] / "docs" / "mqtt.md").read_text(encoding="utf-8")
    names = [*MqttSettings.model_fields, *(tag.name.replace(".", "/") for tag in (*BIN_TAGS, LIFE))]
    assert [name for name in names if f"`{name}`" not in manual] == []
