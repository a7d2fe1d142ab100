"""The store as the uplink's queue. All that is kept here is how far each stack's bins, and the events, have got."""

import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple
from zlib import crc32

from edge_agent.core.status import Event, Forecast
from edge_agent.io.outputs.mqtt.message import Value
from edge_agent.io.outputs.tags import Basis, Tag, status_at
from edge_agent.io.store.store import BinCursor, Store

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
    events: int = 0
    event_digest: int | None = None  # of the event there, as a restored store gives its number to another

    def copy(self) -> "_Cursors":
        return self._replace(bins=self.bins.copy())


class Backlog:
    """Delivery is at least once: whatever is not known to have arrived is sent again.

    A message is first sent, then confirmed by the broker, and has arrived once the primary host has outlived it.
    """

    def __init__(self, store: Store, stacks: Collection[str], waits_for_host: bool) -> None:
        self._store, self.stacks = store, stacks
        self._unsure_s = HOST_MAY_MISS_S if waits_for_host else 0.0
        self.host_session: float | None = None  # of the primary host that was last sent to
        self._saved = self._arrived = self._load()
        self._saved_s = time.monotonic()
        self.rewind(host_missed=True)

    @property
    def stack_in_hand(self) -> str | None:
        return self._behind[0] if self._behind and self._begun else None

    def rewind(self, *, host_missed: bool) -> None:
        """To what the broker has confirmed; or further, if the host may not have had all that from the broker."""
        if host_missed:
            self.confirmed = self._arrived
            self._with_broker: deque[tuple[float, _Cursors]] = deque()
        self._sent = self.confirmed.copy()
        self._behind: deque[str] = deque()
        self._looked_s, self._more_events, self._begun = -inf, False, False

    def take(self, most: int) -> Iterator[tuple[str, StoredBin | Event]]:
        """Events go first, since they are few and may be urgent."""
        if time.monotonic() > self._looked_s + LOOK_EVERY_S:
            self._look()
        if self._more_events and most:
            events = self._store.events_after(self._sent.events, most)
            self._more_events, most = len(events) == most, most - len(events)
            for cursor, stack, event in events:
                self._sent = self._sent._replace(events=cursor, event_digest=_digest(event))
                yield stack, event
        while self._behind and most:
            stack = self._behind[0]
            bins = self._store.bins_after(stack, self._sent.bins.get(stack), most)
            self._begun, most = len(bins) == most, most - len(bins)
            if not self._begun:
                self._behind.popleft()
            for place, forecast in bins:
                self._sent.bins[stack] = place
                yield stack, StoredBin(place[0], forecast)

    def confirm(self) -> None:
        """The broker has all that was taken so far."""
        now_s, self.confirmed = time.monotonic(), self._sent.copy()
        if not self._with_broker or now_s >= self._with_broker[-1][0] + self._unsure_s / 10:
            self._with_broker.append((now_s, self.confirmed))
        while self._with_broker and now_s >= self._with_broker[0][0] + self._unsure_s:
            self._arrived = self._with_broker.popleft()[1]
        if now_s > self._saved_s + SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        self._saved_s, stored = time.monotonic(), {"format": _FORMAT, **self._arrived._asdict()}
        if self._arrived != self._saved and self._store.remember(_STORED_AS, stored):
            self._saved = self._arrived

    def _look(self) -> None:
        last = {} if self._behind else self._store.last_cursors()
        if self._sound(self._sent, last) != self._sent:  # an older store has been restored
            self._saved = self._arrived = self._load()
            self.rewind(host_missed=True)
        self._behind += (name for name in self.stacks if name in last and last[name] != self._sent.bins.get(name))
        self._looked_s, self._more_events = time.monotonic(), True

    def _load(self) -> _Cursors:
        stored: Any = self._store.recall(_STORED_AS)
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            return _Cursors({})
        last = self._store.last_cursors()
        bins = {name: (life, at_h) for name, (life, at_h) in stored["bins"].items() if name in last}
        return self._sound(_Cursors(bins, stored["events"], stored.get("event_digest")), last)

    def _sound(self, cursors: _Cursors, last: dict[str, BinCursor]) -> _Cursors:
        """Without those that point at what the store no longer has. One that cannot be read says nothing."""
        bins = {name: at for name, at in cursors.bins.items() if at <= last.get(name, at)}
        if cursors.events and self._store.events_after(0, 1):
            found = self._store.events_after(cursors.events - 1, 1)
            if not found or (
                found[0][0] == cursors.events and cursors.event_digest not in (None, _digest(found[0][2]))
            ):
                return _Cursors(bins)
        return cursors._replace(bins=bins)


def _digest(event: Event) -> int:
    return crc32(repr((event.utc_s, event.kind, event.text)).encode())
