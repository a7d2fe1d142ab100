"""The default method: one probabilistic model of a life. Other packages use these names alone."""

from edge_agent.forecast.adaptive.causes import Weights
from edge_agent.forecast.adaptive.learning import Learner
from edge_agent.forecast.adaptive.method import FEWEST_READINGS, Adaptive
from edge_agent.forecast.adaptive.population import LEAST_PROGRESS, Lived, Population, population
from edge_agent.forecast.adaptive.prior import prior_of

__all__ = [
    "FEWEST_READINGS",
    "LEAST_PROGRESS",
    "Adaptive",
    "Learner",
    "Lived",
    "Population",
    "Weights",
    "population",
    "prior_of",
]
