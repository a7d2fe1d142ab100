"""The store as the uplink's queue. All that is kept here is how far each stack's bins, and the events, have got."""

import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

from edge_agent.core.status import Archive, BinCursor, Event, Forecast
from edge_agent.io.outputs.mqtt.message import Value
from edge_agent.io.outputs.tags import Basis, Tag, status_at

_STORED_AS, _FORMAT = "mqtt_cursors", 1
LOOK_EVERY_S = 2.0
SAVE_EVERY_S = 30.0
# The broker notices a dead host only after one and a half times the host's keep-alive, and takes messages meanwhile.
HOST_MAY_MISS_S = 180.0


_bin_tag = partial(Tag, owner=attrgetter("forecast"))
BIN_TAGS = (
    _bin_tag("Bin.Current", "current_a", "Double", unit="A"),
    _bin_tag("Bin.Voltage", "voltage_v", "Double", unit="V"),
    _bin_tag("Bin.Temperature", "temperature_c", "Double", unit="degC"),
    _bin_tag("Bin.Starts", "starts", "UInt32"),
    _bin_tag("Bin.LoadChanges", "load_changes", "UInt32"),
)
LIFE = Tag("Bin.Life", "", "UInt32")
_ALSO_IN_A_BIN = {"State", "OperatingHours", "Health", "ReferenceVoltage"}


class StoredBin(NamedTuple):
    life: int
    forecast: Forecast

    def values(self, tags: Sequence[Tag]) -> list[Value]:
        """Of the stack's tags, as they stood when the bin closed, and of the bin's own."""
        then = status_at(self.forecast)
        kept = [tag for tag in tags if tag.basis is Basis.FORECAST or tag.name in _ALSO_IN_A_BIN]
        values = (Value(tag, *tag.read(then)) for tag in (*kept, *BIN_TAGS))
        return [*(each for each in values if each.value is not None), Value(LIFE, self.life)]


class _Cursors(NamedTuple):
    bins: dict[str, BinCursor]
    events: int

    def copy(self) -> "_Cursors":
        return _Cursors(self.bins.copy(), self.events)


class Backlog:
    """Delivery is at least once: whatever is not known to have arrived is sent again in the next session."""

    def __init__(self, archive: Archive, stacks: Collection[str], waits_for_host: bool) -> None:
        self._archive, self._stacks = archive, stacks
        self._doubt_s = HOST_MAY_MISS_S if waits_for_host else 0.0
        self._saved = self._arrived = self._load()
        self._saved_s = time.monotonic()
        self.rewind()

    @property
    def stack_in_hand(self) -> str | None:
        return self._behind[0] if self._behind and self._begun else None

    def rewind(self) -> None:
        self._sent = self._arrived.copy()
        self._with_broker: deque[tuple[float, _Cursors]] = deque()
        self._behind: deque[str] = deque()
        self._looked_s, self._more_events, self._begun = -inf, False, False

    def take(self, most: int) -> Iterator[tuple[str, StoredBin | Event]]:
        """Events go first, since they are few and may be urgent."""
        if time.monotonic() > self._looked_s + LOOK_EVERY_S:
            self._look()
        if self._more_events and most:
            events = self._archive.events_after(self._sent.events, most)
            self._more_events, most = len(events) == most, most - len(events)
            for cursor, stack, event in events:
                self._sent = self._sent._replace(events=cursor)
                yield stack, event
        while self._behind and most:
            stack = self._behind[0]
            bins = self._archive.bins_after(stack, self._sent.bins.get(stack), most)
            self._begun, most = len(bins) == most, most - len(bins)
            if not self._begun:
                self._behind.popleft()
            for place, forecast in bins:
                self._sent.bins[stack] = place
                yield stack, StoredBin(place[0], forecast)

    def confirm(self) -> None:
        """The broker has all that was taken so far."""
        now_s = time.monotonic()
        if not self._with_broker or now_s >= self._with_broker[-1][0] + self._doubt_s / 10:
            self._with_broker.append((now_s, self._sent.copy()))
        while self._with_broker and now_s >= self._with_broker[0][0] + self._doubt_s:
            self._arrived = self._with_broker.popleft()[1]
        if now_s > self._saved_s + SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        self._saved_s, (bins, events) = time.monotonic(), self._arrived
        stored = {"format": _FORMAT, "bins": bins, "events": events}
        if self._arrived != self._saved and self._archive.remember(_STORED_AS, stored):
            self._saved = self._arrived

    def _look(self) -> None:
        self._looked_s, self._more_events = time.monotonic(), True
        if not self._behind:
            last = self._archive.last_cursors()
            self._behind += (name for name in self._stacks if name in last and last[name] != self._sent.bins.get(name))

    def _load(self) -> _Cursors:
        stored: Any = self._archive.recall(_STORED_AS)
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            return _Cursors({}, 0)
        last, bins = self._archive.last_cursors(), {name: (life, at_h) for name, (life, at_h) in stored["bins"].items()}
        # A cursor past a stack's last bin belongs to an earlier stack of that name.
        valid = {name: at for name, at in bins.items() if name in self._stacks and at <= last.get(name, (0, 0.0))}
        return _Cursors(valid, stored["events"])
