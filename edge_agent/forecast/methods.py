"""Build the method that a stack's settings name."""

from importlib import import_module

from edge_agent.bins import WearCurve
from edge_agent.config.forecast import METHODS, ForecastSettings
from edge_agent.forecast.base import Forecaster


def make_method(settings: ForecastSettings, curve: WearCurve) -> Forecaster:
    module, name = METHODS[settings.method].path.split(":")
    method: Forecaster = getattr(import_module(f"edge_agent.forecast.{module}"), name)(settings, curve)
    return method
