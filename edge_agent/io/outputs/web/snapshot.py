"""The agent's last status, and whether it still holds."""

from dataclasses import dataclass

from edge_agent.core.status import AgentStatus, StackStatus


@dataclass(frozen=True)
class Snapshot:
    agent: AgentStatus
    stalled_s: float = 0.0  # for how long the heartbeat has stood still; 0 while the agent polls

    @property
    def stalled(self) -> bool:
        return self.stalled_s > 0

    def valid(self, stack: StackStatus) -> bool:
        return stack.valid and not self.stalled

    def data_age_s(self, stack: StackStatus) -> float:
        return stack.data_age_s + self.stalled_s
