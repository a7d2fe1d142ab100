"""The numbers of the prior, with wear in spans. `python -m benchmarks.fit_prior` fits them to the score."""

from typing import NamedTuple

from edge_agent.models import MODELS


class Prior(NamedTuple):
    # The odds of each course of wear against a steady one, and the odds that a life begins with wear-in.
    slowing: float
    bend: float
    knee: float
    runaway: float
    wear_in: float
    shocks: float  # a record that scatters wears by many small shocks, which add up to a line and seldom speed up
    scale_free: float  # with nothing known, the density of log(life) falls as life to this power
    reach: float  # but is flat up to so many times the age, so that a steady record is not bent toward a short life
    temper: float  # the power of the likelihood, since no path and no kind of noise is exactly right
    taught_temper: float  # the same, once earlier lives have given paths that are nearer right
    misfit: float  # how far a record bends away from the path that suits it, as a share of its wear so far
    blur: float  # the spread of log(remaining life) on one path
    kinship: float  # how many of the usual paths an earlier life is worth
    tie: float  # how far the tie between path and length among earlier lives holds for the next
    life_spread: float  # of log(life) among like stacks, before any of them has been seen
    season: float  # the usual size of a yearly wave
    least_step: float  # a sudden move that is smaller than this is noise


INDICATOR = Prior(0.58, 0.37, 1.4, 9.1, 1.4, 1.5, 1.8, 2.5, 0.32, 0.38, 0.021, 0.067, 0.65, 0.9, 0.12, 0.01, 0.4)
STACK = Prior(0.05, 0.1, 0.74, 0.15, 0.65, 0.0, 1.3, 12.0, 0.45, 0.45, 0.01, 0.06, 2.0, 0.4, 0.2, 0.03, 0.06)


def prior_of(model: str) -> Prior:
    return STACK if model in MODELS else INDICATOR
