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
        shown = as_datetime(value) if tag.data_type == "DateTime" else value
        found_s = None if stack is None else self._found_s(tag, stack)
        variant = ua.Variant(shown, ua.VariantType[tag.data_type], None, False)
        return ua.DataValue(variant, _CODES[quality], now if found_s is None else as_datetime(found_s), now)

    def _found_s(self, tag: Tag, name: str) -> float | None:
        """None stands for this cycle."""
        stack = self.status.stacks[name]
        if tag.basis is Basis.CYCLE:
            return None
        if tag.basis is Basis.FORECAST and stack.forecast:
            found_s = stack.forecast.utc_s
        else:  # while one channel is bad, the others are still read
            found_s = (tag.signal and stack.polled_utc_s) or stack.read_utc_s
        # A historian drops a change of status that repeats the time stamp before it.
        return found_s and max(found_s, self._qualities[name][1])
