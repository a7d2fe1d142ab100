"""What the agent writes to a controller, for HMIs that read only the PLC."""

from edge_agent.config.signals import Target
from edge_agent.config.stack import StackSettings
from edge_agent.config.write_back import quantile_keys
from edge_agent.core.status import StackStatus
from edge_agent.io.sources.base import Beat


def write_back_values(stack: StackSettings, status: StackStatus, heartbeat: int) -> list[tuple[Target, float]]:
    """One cycle's writes, in an order that is safe wherever they break off.

    `valid` falls before the RUL is touched and rises only after it, and the heartbeat vouches for all before it.
    """
    values: dict[str, float] = {} if status.valid else {"valid": 0}
    if rul := status.rul:
        values["rul_mean"] = rul.mean_h
        values |= {key: rul.quantiles_h[level] for key, level in quantile_keys(stack).items()}
    values |= {"valid": int(status.valid), "heartbeat": Beat(heartbeat)}
    return [(stack.write_back[key], value) for key, value in values.items() if key in stack.write_back]
