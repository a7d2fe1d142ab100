"""What earlier lives and the data sheet say of a new stack: the shapes that its life may have, and its length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import exp, lgamma, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.paths import AGES, USUAL_ODDS, USUAL_SHAPES, Matches, Record, match, shape_through
from edge_agent.forecast.experience import EarlierLife
from edge_agent.forecast.knowledge import EarlierLives

_MOST_SHAPES = 24  # of earlier lives, so that a forecast costs the same however many there are
_ROUNDS = 30
_NEAR, _FAR = np.linspace(-4, 4, 33), np.linspace(-4, 4, 17)


class Length(NamedTuple):
    """The logarithm of a life in hours: Student's t, with a little chance that the stack is of another kind."""

    centre: float
    scale: float
    freedom: float

    def nodes(self) -> Array:
        return self.centre + np.concatenate((self.scale * _NEAR, _FAR))

    def masses(self, log_lives: Array, longer: Array | float = 0.0) -> Array:
        """The chance that falls to each of these, which rise, with the centre moved by `longer`."""
        off, n = log_lives - self.centre - longer, self.freedom
        peak = exp(lgamma((n + 1) / 2) - lgamma(n / 2)) / sqrt(n * pi) / self.scale
        like = peak * (1 + (off / self.scale) ** 2 / n) ** (-(n + 1) / 2)
        unrelated = 1 / (pi * priors.UNRELATED_SD * (1 + (off / priors.UNRELATED_SD) ** 2))
        masses: Array = (like + priors.UNRELATED_ODDS * (unrelated - like)) * np.gradient(log_lives)
        return masses

    def joined(self, other: "Length") -> "Length":
        ours, theirs = self.scale**-2, other.scale**-2
        centre = (self.centre * ours + other.centre * theirs) / (ours + theirs)
        # Two sources that disagree leave more doubt than either claims.
        apart = (self.centre - other.centre) ** 2 * ours * theirs / (ours + theirs) ** 2
        return Length(centre, sqrt(1 / (ours + theirs) + apart / 2), max(self.freedom, other.freedom))


class Lived(NamedTuple):
    """An earlier life, held against the present limit."""

    life: EarlierLife
    wear: Array  # in spans, at the life's own hours
    ended: bool
    life_h: float  # for one that has not ended, the median of what it will be
    log_sd: float
    shape: Array  # completed, if it has not ended
    worth: float  # of its shape, in finished lives


@dataclass(frozen=True)
class Population:
    length: Length
    lived: Sequence[Lived]
    shapes: Array  # the usual ones first, and then those of earlier lives
    odds: Array
    longer: Array  # than the centre of `length`: the logarithm of the life that each shape comes from
    least_misfit: float


@lru_cache(maxsize=64)
def population(earlier: EarlierLives, expected_life_h: float | None, limit: float, least: float) -> Population | None:
    """`limit` is as `EarlierLife.loss_at_limit` takes it, and `least` is the least misfit. None if nothing is known."""
    paths = [(life, np.array(life.loss) / end) for life in earlier.lives if (end := life.loss_at_limit(limit)) > 0]
    sheet = None
    if expected_life_h:
        sheet = Length(log(expected_life_h), priors.DATA_SHEET_SCALE, priors.DATA_SHEET_FREEDOM)
    if not any(wear.max() >= priors.LEAST_PROGRESS for _, wear in paths):
        return sheet and Population(sheet, (), USUAL_SHAPES, USUAL_ODDS, 0 * USUAL_ODDS, least)
    ended = [_ended(life, wear) for life, wear in paths if wear[-1] >= 1]
    length, running = _completed([(life, wear) for life, wear in paths if wear[-1] < 1], ended, least)
    lived = [*ended, *running]
    shapes, odds, kept = _shapes(lived)
    longer = np.concatenate((0 * USUAL_ODDS, np.log([each.life_h for each in kept]) - length.centre))
    return Population(length.joined(sheet) if sheet else length, lived, shapes, odds, longer, least)


def length_of(logs: Array, variances: Array, worth: float) -> Length:
    """That of one more life, from lives that together tell as much as `worth` finished ones."""
    centre, worth = float(logs.mean()), max(worth, 0.5)
    scatter = float(((logs - centre) ** 2 + variances).mean()) * (worth if worth > 1 else 0.0)
    freedom = priors.LIFE_SPREAD_WORTH + max(worth - 1, 0.0)
    spread_var = (priors.LIFE_SPREAD_WORTH * priors.LIFE_SPREAD**2 + scatter) / freedom
    return Length(centre, sqrt(spread_var * (1 + 1 / worth)), freedom)


def _ended(life: EarlierLife, wear: Array) -> Lived:
    hours = np.array(life.hours)
    past = max(len(wear) - int((wear[::-1] < 1).argmax()), 1) if wear.min() < 1 else 1  # the last crossing counts
    life_h = max(float(np.interp(1.0, wear[past - 1 : past + 1], hours[past - 1 : past + 1])), 1e-6)
    shape = shape_through(np.append(hours[:past] / life_h, 1.0), np.append(wear[:past], 1.0))
    return Lived(life, wear, True, life_h, 0.0, shape, 1.0)


def _completed(
    running: Sequence[tuple[EarlierLife, Array]], ended: Sequence[Lived], least: float
) -> tuple[Length, list[Lived]]:
    """Forecast each unfinished life from the others, and learn the length from all, in turns until they agree.

    To leave the unfinished out would be too gloomy, since it is the long lives that have not ended yet.
    """
    known = np.log([each.life_h for each in ended])
    if not running:
        return length_of(known, 0 * known, len(ended)), []
    shapes, odds, _ = _shapes(ended)
    records = [Record(np.array(life.hours), wear, life.hours[-1], float(wear[-1])) for life, wear in running]
    furthest = max(records, key=lambda record: record.level)
    guess = float(known.mean()) if ended else log(furthest.now_h / max(furthest.level, priors.LEAST_PROGRESS))
    length = Length(guess, 1.0, priors.LIFE_SPREAD_WORTH)
    matches = [match(record, shapes, guess + np.linspace(-2, 4, 49), least) for record in records]
    ends = [np.log(record.now_h + found.left_h) for record, found in zip(records, matches, strict=True)]
    for _ in range(_ROUNDS):
        chances = [_chances(found, odds, length) for found in matches]
        logs = np.array([(chance * end).sum() for chance, end in zip(chances, ends, strict=True)])
        variances = np.array([(c * (end - mean) ** 2).sum() for c, end, mean in zip(chances, ends, logs, strict=True)])
        worth = len(ended) + float(np.maximum(1 - variances / length.scale**2, 0.0).sum())
        length = length_of(np.concatenate((known, logs)), np.concatenate((0 * known, variances)), worth)
    shared_sd = priors.UNFINISHED_DOUBT * (1 - furthest.level) / (1 + len(ended)) ** 2
    length = length._replace(scale=sqrt(length.scale**2 + shared_sd**2))
    lived = []
    for (life, wear), found, chance, mean, variance in zip(running, matches, chances, logs, variances, strict=True):
        likeliest, column = np.unravel_index(chance.argmax(), chance.shape)
        lived_share = life.hours[-1] / exp(found.log_lives[column])
        shape = _continued(np.array(life.hours) / exp(mean), wear, shapes[likeliest], lived_share)
        lived.append(Lived(life, wear, False, exp(mean), sqrt(variance), shape, max(float(wear[-1]), 0.0) ** 2))
    return length, lived


def _chances(found: Matches, odds: Array, length: Length) -> Array:
    chances: Array = found.likelihood * odds[:, None] * length.masses(found.log_lives) + 1e-300
    chances /= chances.sum()
    return chances


def _continued(ages: Array, wear: Array, model: Array, model_age: float) -> Array:
    """An unfinished path, carried on to the limit as `model` goes on from `model_age`."""
    rest = np.interp(np.linspace(min(model_age, 0.95), 1, 20), AGES, model)
    rest = (rest[1:] - rest[0]) / max(rest[-1] - rest[0], 1e-9)
    more_ages = np.linspace(ages[-1], 1, 20)[1:]
    return shape_through(np.append(ages, more_ages), np.append(wear, wear[-1] + (1 - wear[-1]) * rest))


def _shapes(lived: Sequence[Lived]) -> tuple[Array, Array, list[Lived]]:
    """The usual shapes, and those of the lives that tell most, spread evenly from the shortest to the longest."""
    if not lived:
        return USUAL_SHAPES, USUAL_ODDS, []
    kept = list(lived)
    if len(kept) > _MOST_SHAPES:
        least_worth = sorted(each.worth for each in kept)[-_MOST_SHAPES]
        kept = sorted((each for each in kept if each.worth >= least_worth), key=lambda each: each.life_h)
        kept = [kept[place * (len(kept) - 1) // (_MOST_SHAPES - 1)] for place in range(_MOST_SHAPES)]
    odds = np.concatenate((priors.USUAL_SHAPES_WORTH * USUAL_ODDS, [each.worth for each in kept]))
    return np.concatenate((USUAL_SHAPES, [each.shape for each in kept])), odds / odds.sum(), kept
