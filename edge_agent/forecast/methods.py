"""Build the method that a stack's settings name."""

from importlib import import_module

from edge_agent.config.forecast import METHODS
from edge_agent.forecast.adaptive import Adaptive
from edge_agent.forecast.base import Method, WearCurve
from edge_agent.forecast.knowledge import Knowledge


def make_method(knowledge: Knowledge, curve: WearCurve) -> Method:
    if not (path := METHODS[knowledge.stack.forecast.method].path):
        return Adaptive(knowledge)
    module, name = path.split(":")
    method: Method = getattr(import_module(f"edge_agent.forecast.papers.{module}"), name)(knowledge, curve)
    return method
