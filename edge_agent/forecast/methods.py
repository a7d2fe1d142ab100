"""Build the method that a stack's settings name."""

from importlib import import_module

from edge_agent.config.forecast import METHODS, ForecastSettings
from edge_agent.forecast.base import Method, WearCurve


def make_method(settings: ForecastSettings, curve: WearCurve) -> Method:
    module, name = METHODS[settings.method].path.split(":")
    method: Method = getattr(import_module(f"edge_agent.forecast.{module}"), name)(settings, curve)
    return method
