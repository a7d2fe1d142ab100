"""The methods to compare, as the command line names them."""

from contextlib import suppress
from typing import NamedTuple, get_args

from edge_agent.config.forecast import METHODS, ForecastSettings
from edge_agent.core.errors import Refusal, suggest

TRENDS: tuple[str, ...] = get_args(ForecastSettings.model_fields["trend"].annotation)
EXPERIENCE = "experience"
OF_A_FLEET = EXPERIENCE, "life-table"  # these forecast each stack from the others


class Entrant(NamedTuple):
    label: str
    changes: dict[str, object]  # to the stack's own forecast settings

    def settings(self, own: ForecastSettings) -> ForecastSettings:
        changed = own.model_copy(update=self.changes)
        for _, problem in changed.conflicts():
            raise Refusal(f"--methods {self.label}: the window {problem}")
        return changed


def everyone() -> list[Entrant]:
    variants = {"particle": [f"particle:{trend}" for trend in TRENDS]}
    return [_entrant(label) for method in METHODS for label in variants.get(method, [method])]


def named(text: str) -> list[Entrant]:
    """From a list such as "adaptive,ols:200,particle:log-linear"."""
    labels = dict.fromkeys(filter(None, "".join(text.split()).split(",")))
    if not labels:
        raise Refusal(f"--methods names none; choose from {', '.join(METHODS)}")
    return [_entrant(label) for label in labels]


def _entrant(label: str) -> Entrant:
    method, colon, variant = label.partition(":")
    if label in OF_A_FLEET:
        return Entrant(label, {"method": "adaptive"})
    if method not in METHODS:
        raise Refusal(f"--methods: {method!r} is not known; {suggest(method, [*METHODS, *OF_A_FLEET])}")
    if not colon:
        return Entrant(label, {"method": method})
    if method == "particle":
        if variant not in TRENDS:
            raise Refusal(f"--methods {label}: {variant!r} is not a trend; {suggest(variant, TRENDS)}")
        return Entrant(label, {"method": method, "trend": variant})
    if method == "ols":
        with suppress(ValueError):
            if (window_h := float(variant)) > 0:
                return Entrant(label, {"method": method, "window_h": window_h})
        raise Refusal(f"--methods {label}: give the window in hours, as in ols:200")
    raise Refusal(f"--methods {label}: only particle and ols take a variant; write {method}")
