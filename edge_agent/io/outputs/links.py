"""Which stacks have lost their link for long enough to tell a SCADA host."""

from edge_agent.core.status import AgentStatus, Input

LOST_AFTER_S = 3.0  # a shorter loss would only make an alarm chatter, and every orderly stop ends with one
FIRST_READ_WITHIN_S = 15.0


class LinkWatch:
    def __init__(self) -> None:
        self._down_since_s: dict[str, float] = {}
        self._untried: set[str] | None = None

    def follow(self, status: AgentStatus) -> dict[str, bool]:
        """The stacks that have no link now, each with whether it counts as lost yet."""
        down = [name for name, stack in status.stacks.items() if stack.input is Input.NO_LINK]
        if not status.heartbeat:  # nothing has been polled
            return dict.fromkeys(down, False)
        now_s = status.utc_s
        # With `min`, a clock that is stepped back cannot put the alarm off.
        self._down_since_s = {name: min(self._down_since_s.get(name, now_s), now_s) for name in down}
        untried = self._untried = set(down) if self._untried is None else self._untried.intersection(down)
        return {
            name: now_s - since_s >= (FIRST_READ_WITHIN_S if name in untried else LOST_AFTER_S)
            for name, since_s in self._down_since_s.items()
        }
