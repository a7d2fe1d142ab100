"""The tags' present values, with their status codes and time stamps. Each is worked out when a client wants it."""

from functools import cache
from typing import Any

from asyncua import ua

from edge_agent.core.status import AgentStatus
from edge_agent.io.outputs.tags import NAMESPACE_INDEX, Basis, Quality, Tag, as_datetime


def status_code(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))


@cache
def standard(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, name))


def node_id(path: Any) -> ua.NodeId:
    return ua.NodeId(path, ua.Int16(NAMESPACE_INDEX))


def variant(value: Any, data_type: str) -> ua.Variant:
    """A time is given in seconds since 1970, and a localised text as a plain one."""
    if isinstance(value, list):
        return ua.Variant(value, ua.VariantType[data_type])
    if data_type in ("DateTime", "UtcTime"):
        value, data_type = as_datetime(value), "DateTime"
    elif data_type == "LocalizedText":
        value = ua.LocalizedText(value, "en")
    return ua.Variant(value, ua.VariantType[data_type], None, False)


GOOD = status_code("Good")
_CODES = {
    Quality.GOOD: GOOD,
    # Uncertain rather than Bad, which would blank the last value on the operator's screen.
    Quality.BAD_SIGNAL: status_code("UncertainLastUsableValue"),
    Quality.NO_LINK: status_code("UncertainNoCommunicationLastUsableValue"),
    Quality.UNKNOWN: status_code("BadWaitingForInitialData"),
}


class Values:
    status: AgentStatus

    def __init__(self) -> None:
        self._qualities: dict[str, tuple[Quality, float]] = {}  # of each stack's input, and when it last changed

    def show(self, status: AgentStatus) -> None:
        self.status = status
        for name in status.changed:
            quality = Quality.of(status.stacks[name])
            if self._qualities.setdefault(name, (quality, 0.0))[0] is not quality:
                self._qualities[name] = quality, status.utc_s

    def quality(self, stack: str) -> tuple[ua.StatusCode, float]:
        """Of the stack's input, and when it last changed."""
        quality, since_s = self._qualities[stack]
        return _CODES[quality], since_s

    def version(self, tag: Tag, stack: str | None) -> object:
        """It stays equal for as long as clients have nothing new to learn, and costs far less than `data_value`."""
        if stack is None:
            return tag.read(self.status)
        now = self.status.stacks[stack]
        # The tags of a new forecast all take its time stamp, also those that come out the same.
        return tag.read(now), now.forecast.utc_s if tag.basis is Basis.FORECAST and now.forecast else None

    def data_value(self, tag: Tag, stack: str | None) -> ua.DataValue:
        value, quality = tag.read(self.status if stack is None else self.status.stacks[stack])
        now = as_datetime(self.status.utc_s)
        if value is None:
            return ua.DataValue(ua.Variant(), _CODES[quality], now, now)
        time_s = None if stack is None or tag.basis is Basis.CYCLE else self._source_time_s(tag, stack)
        return ua.DataValue(
            variant(value, tag.data_type), _CODES[quality], now if time_s is None else as_datetime(time_s), now
        )

    def _source_time_s(self, tag: Tag, name: str) -> float | None:
        stack = self.status.stacks[name]
        if tag.basis is Basis.FORECAST and stack.forecast:
            time_s = stack.forecast.utc_s
        else:  # while one channel is bad, the others are still read
            time_s = (tag.signal and stack.polled_utc_s) or stack.read_utc_s
        # A historian drops a change of status that repeats the time stamp before it.
        return time_s and max(time_s, self._qualities[name][1])
