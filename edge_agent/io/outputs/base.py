"""What the agent asks of an output."""

from typing import Protocol

from edge_agent.core.status import AgentStatus


class Output(Protocol):
    """Built as `Output(config, archive)`."""

    async def start(self) -> None:
        """Begin to serve. Raises `Failure` or `Refusal` with the remedy, for instance when the port is taken."""

    async def publish(self, status: AgentStatus) -> None:
        """Called once before `start`, so that no client sees blank values, and then once a cycle. It never waits."""

    async def stop(self) -> None: ...
