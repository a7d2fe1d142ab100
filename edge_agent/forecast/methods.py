"""Build the method that a stack's settings name."""

from importlib import import_module

from edge_agent.config.forecast import METHODS, ForecastSettings
from edge_agent.forecast.adaptive.method import Adaptive
from edge_agent.forecast.base import Method, WearCurve
from edge_agent.forecast.knowledge import Knowledge


def make_method(settings: ForecastSettings, curve: WearCurve, knowledge: Knowledge) -> Method:
    """The papers' methods see wear alone, as published. Only the default method makes use of `knowledge`."""
    if not (path := METHODS[settings.method].path):
        return Adaptive(knowledge)
    module, name = path.split(":")
    method: Method = getattr(import_module(f"edge_agent.forecast.papers.{module}"), name)(settings, curve)
    return method
