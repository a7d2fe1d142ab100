"""One line an event, on standard error."""

import logging
import sys
from contextlib import suppress
from math import inf
from time import monotonic

import structlog

_MOST_REMEMBERED = 100


class Seldom:
    """A log that repeats no line, or only after `every_s`, however often its cause comes back."""

    def __init__(self, every_s: float = inf) -> None:
        self._every_s, self._told_s = every_s, dict[str, float]()

    def warning(self, event: str, **about: object) -> bool:
        """False if the line was held back."""
        line, now_s = f"{event} {about}", monotonic()
        if now_s - self._told_s.get(line, -inf) < self._every_s:
            return False
        self._told_s = dict([*self._told_s.items(), (line, now_s)][-_MOST_REMEMBERED:])
        structlog.get_logger().warning(event, **about)
        return True


class _Stderr:
    def msg(self, line: str) -> None:
        with suppress(OSError):  # a log on a full disk must not stop the agent
            print(line, file=sys.stderr, flush=True)

    debug = info = warning = error = critical = exception = msg


def configure_logs() -> None:
    # The protocol libraries log each failed poll. The agent tells of the same faults once.
    logging.basicConfig(level=logging.CRITICAL)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ", utc=True, key="time"),
            structlog.processors.format_exc_info,
            structlog.processors.LogfmtRenderer(key_order=["time", "level", "event"], bool_as_flag=False),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _Stderr(),
    )
