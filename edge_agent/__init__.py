"""Remaining useful life of fuel-cell stacks.

The names in `__all__` are the whole Python API. Every submodule is private, and may change in any release.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge_agent._api import Forecast, Stack, forecast_health

__version__ = "0.2.0"
__all__ = ["Forecast", "Stack", "forecast_health"]


def __getattr__(name: str) -> object:
    # On first use, so that the command can start, and set numpy's threads, before numpy is imported.
    if name in __all__:
        from edge_agent import _api

        return getattr(_api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
