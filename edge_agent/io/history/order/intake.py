"""One table on its way into the spool, and what its rows show of their order."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf, isnan, nan
from struct import Struct

from edge_agent.io.history.order.spool import Entry, Run
from edge_agent.io.history.shapes.layout import Lane, Layout
from edge_agent.io.history.values.timestamps import DAY_S

_MINUTE_S = 60.0


def packing(columns: Sequence[int]) -> Struct:
    return Struct(f"{len(columns)}d")


@dataclass(eq=False)
class Intake:
    layout: Layout
    present: set[int]  # columns
    with_numbers: set[int] = field(default_factory=set)
    rows: range = range(0)  # in the spool
    earliest: float = inf
    latest: float = -inf
    # Counts of rows, by how the key follows the one before.
    rises: int = 0
    falls: int = 0
    leaps: int = 0  # further than a stamp that lacks its seconds, or its time of day, would
    shared: int = 0  # not at all, though the values differ
    gappy: int = 0  # rows with a missing value

    @property
    def run(self) -> Run:
        ends = self.rows[0], self.rows[-1]
        return Run(*ends) if self.rises >= self.falls else Run(*ends[::-1])

    def entries(
        self, keyed: Iterable[tuple[Lane, float, list[float]]], lane_ids: Sequence[int], first_number: int
    ) -> Iterator[Entry]:
        """Packs the rows, and takes note of them. A row without a key is keyed by its place."""
        numbers = dict.fromkeys(self.layout.lanes, first_number)
        packs = {lane: (own, packing(lane.columns).pack) for lane, own in zip(numbers, lane_ids, strict=True)}
        last_key, last_lane, last_cells = nan, None, b""
        for lane, key, values in keyed:
            if lane is not last_lane:
                lane_id, pack = packs[lane]
                is_proven = self.with_numbers.issuperset(lane.columns)
            number = numbers[lane] = numbers[lane] + 1
            cells = pack(*values)
            if isnan(key):
                key = number
            if (step := key - last_key) > 0:
                self.rises += 1
            elif step < 0:
                self.falls += 1
            elif lane is last_lane and cells != last_cells:
                self.shared += 1
            if _MINUTE_S < abs(step) != DAY_S:
                self.leaps += 1
            if key < self.earliest:
                self.earliest = key
            if key > self.latest:
                self.latest = key
            if isnan(sum(values)):
                self.gappy += 1
            if not is_proven:
                self.with_numbers.update(at for at, value in zip(lane.columns, values, strict=True) if not isnan(value))
                is_proven = self.with_numbers.issuperset(lane.columns)
            last_key, last_lane, last_cells = key, lane, cells
            yield key, lane_id, number, cells
