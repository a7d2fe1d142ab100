"""Which stacks have lost their link for long enough to tell a SCADA host."""

from edge_agent.core.status import AgentStatus, Input

LOST_AFTER_S = 3.0  # a shorter loss would only make an alarm chatter, and every orderly stop ends with one
FIRST_READ_WITHIN_S = 15.0


class LinkWatch:
    def __init__(self) -> None:
        self.down: dict[str, float] = {}  # the stacks that have no link, and for how many more seconds that may pass
        self._utc_s: float | None = None  # of the last status that followed a poll

    def follow(self, status: AgentStatus) -> set[str]:
        """The stacks whose link counts as lost. It must be shown every status."""
        # With `max`, a clock that is stepped back cannot put the alarm off.
        passed_s = 0.0 if self._utc_s is None else max(status.utc_s - self._utc_s, 0.0)
        self.down = {name: left_s - passed_s for name, left_s in self.down.items() if name in status.stacks}
        for name in status.changed:
            if status.stacks[name].input is Input.NO_LINK:
                self.down.setdefault(name, FIRST_READ_WITHIN_S if self._utc_s is None else LOST_AFTER_S)
            else:
                self.down.pop(name, None)
        self._utc_s = status.utc_s if status.heartbeat else None
        return {name for name, left_s in self.down.items() if left_s <= 0}
