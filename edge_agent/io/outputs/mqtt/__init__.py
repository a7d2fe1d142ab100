"""Private: the uplink to an MQTT broker, as Sparkplug B or plain JSON."""

from edge_agent.core.errors import Refusal

try:
    from edge_agent.io.outputs.mqtt.uplink import MqttUplink
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] not in ("paho", "google"):
        raise
    raise Refusal('[mqtt] needs the extra `mqtt`; run `pip install ".[mqtt]"` in the agent\'s source folder') from None

__all__ = ["MqttUplink"]
