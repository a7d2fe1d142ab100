"""One stack's sample out of a row of values."""

from collections.abc import Sequence
from math import isnan, nan

from edge_agent.config.signals import UNITS, Channel, Signal
from edge_agent.io.history.column import Column
from edge_agent.io.history.order.merge import Held
from edge_agent.io.history.tally import Tally
from edge_agent.measure.sample import Sample, Sampler

_FLOAT32_ROUNDING = 1e-6  # a file holds a sentinel to six or seven digits


def columns_of(channels: Sequence[Channel]) -> list[Column]:
    return list(dict.fromkeys(_column(channel) for channel in channels if channel.signal.column))


def _column(channel: Channel) -> Column:
    kind, _, signal = channel
    # With a factor the file may be in any unit, such as the millivolts of a shunt.
    is_converted = kind in UNITS and (abs(signal.column_scale), signal.column_offset) == (1, 0)
    unit = signal.unit or channel.standard_unit if is_converted or kind == "health" else ""
    return Column(signal.column or "", kind, unit)


class Picker:
    def __init__(self, channels: Sequence[Channel], columns: Sequence[Column]) -> None:
        self._sampler = Sampler(channels)
        place_of = {column: place for place, column in enumerate(columns)}
        self._places = [place_of[_column(channel)] for channel in channels]
        self._measured = [self._places[n] for n, channel in enumerate(channels) if channel.kind != "operating_hours"]
        signals = list(enumerate(channel.signal for channel in channels))
        self._sentinels = [(n, code) for n, signal in signals for code in _no_data_codes(signal)]
        self._bits = [(n, signal.bit) for n, signal in signals if signal.bit is not None]
        # Beside a live address, a column may hold the flag that the bit was logged as, or the whole status word.
        self._words = {n for n, signal in signals if not (signal.table or signal.node)}
        scales = ((n, signal.column_scale, signal.column_offset) for n, signal in signals)
        self._scales = [(n, scale, offset) for n, scale, offset in scales if (scale, offset) != (1, 0)]
        self._current = next((channel.signal for channel in channels if channel.kind == "current"), None)
        self._drawn_a = self._fed_a = 0.0  # sums of the positive currents, and of the negative ones

    def sample(self, utc_s: float, row: Sequence[float], tally: Tally) -> Sample | None:
        for place in self._measured:
            if not isnan(row[place]) and type(row[place]) is not Held:
                break
        else:
            return None  # the row has news of other stacks only
        values = [row[place] for place in self._places]
        for n, code in self._sentinels:
            if abs(values[n] - code) <= _FLOAT32_ROUNDING * abs(code):
                values[n] = nan
                tally.cells_dropped["sentinel"] += 1
        for n, bit in self._bits:
            if not isnan(values[n]) and (n in self._words or abs(values[n]) > 1):
                self._words.add(n)
                values[n] = int(values[n]) >> bit & 1
        for n, scale, offset in self._scales:
            values[n] = values[n] * scale + offset
        sample = self._sampler(values, utc_s, utc_s)
        if sample.current_a > 0:
            self._drawn_a += sample.current_a
        elif sample.current_a < 0:
            self._fed_a -= sample.current_a
        return sample

    def remark(self, tally: Tally) -> None:
        """After the last row."""
        if self._current and self._fed_a > self._drawn_a:
            tally.note(
                f"the current in column {self._current.column!r} is mostly negative. If that is how it counts the "
                f"power that the stack gives, set column_scale = {-self._current.column_scale:g} in signals.current"
            )


def _no_data_codes(signal: Signal) -> list[float]:
    """A historian may have logged the register, or the value that it scales to."""
    return [code for raw in signal.sentinels for code in (raw, raw * signal.scale + signal.offset)]
