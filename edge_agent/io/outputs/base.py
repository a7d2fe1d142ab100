"""What the agent asks of an output."""

from typing import Protocol

from edge_agent.config.root import Config
from edge_agent.core.status import AgentStatus


class Output(Protocol):
    """Built as `Output(config, store)`."""

    async def start(self) -> None:
        """Begin to serve. Raises `Failure` or `Refusal` with the remedy, for instance when the port is taken."""

    async def publish(self, status: AgentStatus) -> None:
        """Called once before `start`, so that no client sees blank values, and then once a cycle. It never waits."""

    def reconfigure(self, config: Config) -> None:
        """The stacks have changed. `publish` follows at once with all of them, and clients stay connected."""

    async def stop(self) -> None: ...
