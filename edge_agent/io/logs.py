"""One line an event, on standard error."""

import logging
import sys
from contextlib import suppress

import structlog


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
