"""A stack's `forecast` table, and the table of methods."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from edge_agent.core.errors import suggest
from edge_agent.core.schema import Mistake, Positive, Raw, Share, Table, Whole

STANDARD_LEVELS = (0.05, 0.5, 0.95)


class Method(NamedTuple):
    path: str = ""  # in forecast/papers, imported on first use, so that it costs no memory unless it is chosen
    too_slow: str = ""  # why `run` refuses it


METHODS = {
    "adaptive": Method(),
    "ols": Method("ols:Ols"),
    "kalman": Method("kalman:Kalman"),
    "particle": Method("particle:Particle"),
    "ukf": Method("kalman:Unscented"),
    "aukf": Method("kalman:AdaptiveUnscented"),
    "ssue": Method("ssue:Ssue"),
    "ssue-lstm": Method("ssue_lstm:SsueLstm", too_slow="it tunes and trains a neural network for each forecast"),
    "arma": Method("arma:Arma", too_slow="it fits several ARMA models to the whole history for each forecast"),
}


class ForecastSettings(Table):
    method: str = "adaptive"
    bin_h: Annotated[Positive, Field(ge=1e-4)] = 1.0
    horizon_h: Annotated[Positive, Field(le=1e9)] = 200_000.0
    quantiles: Annotated[tuple[Share, ...], Field(min_length=1, max_length=20)] = STANDARD_LEVELS
    window_h: Positive | None = None
    trend: Literal["linear", "exponential", "log-linear"] = "linear"
    particles: Annotated[Whole, Field(ge=100, le=20_000)] = 2000  # more would hold up the poll loop
    seed: Annotated[Whole, Field(ge=0)] = 0

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        method = str(raw.get("method", "adaptive"))
        if method not in METHODS:
            yield ("method",), f"{method!r} is not known; {suggest(method, METHODS)}"

    def conflicts(self) -> Iterator[Mistake]:
        if len({quantile_name(level) for level in self.quantiles}) < len(self.quantiles):
            yield ("quantiles",), "names a quantile twice"
        if self.window_h is not None and not 3 <= self.window_h / self.bin_h <= 1e6:
            yield ("window_h",), f"should hold from 3 to a million bins of {self.bin_h:g} h"

    @property
    def levels(self) -> tuple[float, ...]:
        """The quantiles that are computed: alerts, files and the page always need the standard three."""
        return tuple(sorted({*self.quantiles, *STANDARD_LEVELS}))


def quantile_name(level: float) -> str:
    """P05 for 0.05, and P97_5 for 0.975."""
    whole, _, fraction = f"{100 * level:07.4f}".rstrip("0").partition(".")
    return f"P{whole}_{fraction}" if fraction else f"P{whole}"
