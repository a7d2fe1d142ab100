"""The default method: one probabilistic model of a life. Other packages use these names alone."""

from edge_agent.forecast.adaptive.changes import Step
from edge_agent.forecast.adaptive.earlier import LEAST_PROGRESS, Lived, Population, population
from edge_agent.forecast.adaptive.method import FEWEST_READINGS, Adaptive

__all__ = ["FEWEST_READINGS", "LEAST_PROGRESS", "Adaptive", "Lived", "Population", "Step", "population"]
