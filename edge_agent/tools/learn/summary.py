"""What a set of lives teaches, in words and as a report."""

from collections.abc import Callable, Iterator, Sequence
from math import exp, expm1, isnan, log, sqrt
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import LEAST_PROGRESS, Lived, Population, population
from edge_agent.forecast.causes import Weights
from edge_agent.forecast.knowledge import EarlierLives
from edge_agent.forecast.scale import limit_of
from edge_agent.models import causes_of
from edge_agent.tools.learn.gather import Taught
from edge_agent.tools.report.document import Section, Table
from edge_agent.views.chart import Chart
from edge_agent.views.marks import Dots, Level, Line, Mark, Name, Tone, series_tone
from edge_agent.views.words import hours

_FEWEST_TO_JUDGE = 4  # lives, before one can be unlike the rest
_ODD_LENGTH, _ODD_SHAPE, _LEAST_ODD_SHAPE = 0.99, 3.0, 0.08
_LEAST_SPREAD = 0.2  # of log(life) among like stacks
_MOST_DRAWN, _MOST_NAMED, _LONGEST_NAME = 60, 10, 22
_AGES = np.linspace(0, 1, 51)
_Z_90 = 1.645
_CAUSES: dict[str, tuple[str, Callable[[float], str]]] = {
    "load": ("a tenth more of the rated current changes the rate of wear by {}", lambda w: f"{expm1(w / 10):+.0%}"),
    "temperature": ("10 K more change the rate of wear by {}", lambda w: f"{expm1(10 * w):+.0%}"),
    "starts": ("a start costs as much as {} hours at the rated point", lambda w: _rounded(exp(w))),
    "load_changes": ("a change of load costs as much as {} hours at the rated point", lambda w: _rounded(exp(w))),
    "idling": ("an hour of idling costs {} hours more", lambda w: _rounded(exp(w))),
}


class Kind(NamedTuple):
    """Lives that can be held against one limit."""

    title: str
    size: int
    known: Population | None


def kinds(taught: Sequence[Taught], stacks: Sequence[StackSettings]) -> Iterator[Kind]:
    groups: dict[tuple[str, str | None, bool], list[Taught]] = {}
    for each in taught:
        groups.setdefault((each.life.model, each.life.unit, each.life.falls), []).append(each)
    for (model, unit, _), group in groups.items():
        limits = [each.limit for each in group if not isnan(each.limit)]
        limits = limits or [limit for s in stacks if not group[0].life.misfit(s) and (limit := limit_of(s)) is not None]
        lives = EarlierLives([each.life for each in group])
        known = population(lives, median(limits)) if limits else None
        yield Kind(f"{model} ({unit})" if unit else model, len(group), known)


def sentences(kind: Kind) -> Iterator[str]:
    if not (known := kind.known):
        yield (
            f"{_lives(kind.size)} of model {kind.title}. None has come {LEAST_PROGRESS:.0%} of the way to the "
            "limit, so under that limit they do not yet say how long a life is."
        )
        return
    ended = sum(each.ended for each in known.lived)
    others = len(known.lived) - ended
    unfinished = f", and {others} did not" if others else ""
    yield f"{_lives(kind.size)} of model {kind.title}: {ended} reached the limit{unfinished}."
    centre, scale, freedom = known.length.shifted(*known.head_start.gain())
    reach = scale * stdtrit(freedom, 0.95)
    low, middle, high = (hours(exp(centre + off)) for off in (-reach, 0, reach))
    yield f"A new stack like these will last about {middle}, and nine in ten from {low} to {high}."
    if ended < 3:
        yield "So few finished lives count for little, and the interval is wide for that reason."
    furthest = max(min(each.wear[-1], 1.0) for each in known.lived)
    yield _shape(np.mean([each.at(_AGES) for each in known.lived if each.wear[-1] >= 0.9 * furthest], axis=0))
    yield from _causes(known)
    for each, reason in _unlike_the_rest(known.lived):
        yield f"{each.life.name} is unlike the rest: {reason}. If it had a fault of its own, learn again without it."


def section(kind: Kind) -> Section:
    if not kind.known:
        return Section(f"Model {kind.title}", [*sentences(kind)])
    lived = kind.known.lived
    odd = {each.life.name for each, _ in _unlike_the_rest(lived)}
    rows = [
        [
            each.life.name,
            each.life.hours[-1],
            f"{each.wear[-1]:.0%}",
            each.life_h,
            "known" if each.ended else "forecast",
        ]
        for each in lived
    ]
    table = Table(["Life", "Hours on record", "Way to the limit", "Length, h", "The length is"], rows)
    charts = [_paths(lived, odd, in_shares=False), _paths(lived, odd, in_shares=True)]
    return Section(f"Model {kind.title}", [*sentences(kind), *charts, table])


def _lives(count: int) -> str:
    return "One life" if count == 1 else f"{count} lives"


def _shape(shape: Array) -> str:
    early, late = np.interp([0.1, 0.8], _AGES, shape).tolist()
    traits = []
    if shape.min() < -0.02:
        traits.append(f"it first gains {-shape.min():.0%} of its way to the limit")
    elif early > 0.16:
        traits.append(f"it wears in, with {early:.0%} of its loss in the first tenth of its hours")
    if late < 0.68:
        traits.append(f"it ends in a knee, with {1 - late:.0%} of its loss in the last fifth of its hours")
    elif late > 0.87:
        traits.append("its wear slows toward the end")
    return f"The shape of a life: {'; '.join(traits) or 'it wears evenly from start to end'}."


def _causes(known: Population) -> Iterator[str]:
    lives = [each.life for each in known.lived]
    usual = causes_of(lives[0].model)
    for name, (weight, sd) in Weights.prior(usual, lives).learned(usual).items():
        text, shown = _CAUSES[name]
        yield f"They suggest that {text.format(f'{shown(weight - _Z_90 * sd)} to {shown(weight + _Z_90 * sd)}')}."


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _unlike_the_rest(lived: Sequence[Lived]) -> Iterator[tuple[Lived, str]]:
    if len(lived) < _FEWEST_TO_JUDGE:
        return
    logs, shapes = np.log([each.life_h for each in lived]), np.array([each.at(_AGES) for each in lived])
    apart = np.sqrt(((shapes - np.median(shapes, axis=0)) ** 2).mean(axis=1))
    for place, each in enumerate(lived):
        others = np.delete(logs, place)
        centre, scale = others.mean(), max(others.std(ddof=1), _LEAST_SPREAD) * sqrt(1 + 1 / len(others))
        if abs(log(each.life_h) - centre) - each.log_sd > scale * stdtrit(len(others) + 1, _ODD_LENGTH):
            verb = "lasted" if each.ended else "is heading for"
            yield each, f"it {verb} {hours(each.life_h)}, and they about {hours(exp(centre))}"
        elif apart[place] > max(_ODD_SHAPE * float(np.median(apart)), _LEAST_ODD_SHAPE):
            yield each, "its wear takes another course"


def _paths(lived: Sequence[Lived], odd: set[str], *, in_shares: bool) -> Chart:
    """Those unlike the rest have their names, and then the shortest and the longest. Each name has its own height."""
    by_length = sorted(lived, key=lambda each: each.life_h)
    middle = (len(lived) - 1) / 2
    places = sorted(range(len(lived)), key=lambda at: (by_length[at].life.name not in odd, -abs(at - middle)))
    named = sorted(places[:_MOST_NAMED])
    marks: list[Mark] = []
    names = []
    for place in reversed(places[:_MOST_DRAWN]):
        each, row = by_length[place], named.index(place) if place in named else None
        tone: Tone = "alarm" if each.life.name in odd else "light" if row is None else series_tone(row)
        unit_h, on_record = each.life_h / 100 if in_shares else 1.0, np.array(each.life.hours)
        marks.append(Line(on_record / unit_h, 100 * each.wear, "Unlike the rest" * (each.life.name in odd), tone))
        ages = np.linspace(on_record[-1] / each.life_h, 1, 0 if each.ended else 20)
        x, y = np.append(on_record, ages * each.life_h) / unit_h, 100 * np.append(each.wear, each.at(ages))
        if not each.ended:
            marks.append(Line(x[len(on_record) :], y[len(on_record) :], "Expected", "light", dashed=True))
        if row is not None:
            height = 90 - 80 * row / max(len(named) - 1, 4)
            names.append(
                Name(float(np.interp(height, np.maximum.accumulate(y), x)), height, _short(each.life.name), tone)
            )
    dots = [Dots([name.x], [name.y], tone=name.tone) for name in names]
    return Chart(
        title="Each life stretched to the same length" if in_shares else "The paths of the lives",
        x_label="Share of the life, %" if in_shares else "Operating hours",
        y_label="Way to the limit, %",
        marks=[*marks, *dots, Level(100, "Limit")],
        y_range=(None, 115),
        note="" if len(named) == len(lived) else "The pale ones lie between those that are named.",
        names=names,
    )


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
