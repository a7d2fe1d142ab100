"""A command without the second that a process takes to start."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from subprocess import CompletedProcess

import structlog

from edge_agent import cli


def run(*arguments, main=cli.main):
    """Gives what `subprocess.run` would. It takes over the standard streams, so only one may run at a time."""
    logging = structlog.get_config()
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as errors:
        status = main([*map(str, arguments)])
    structlog.configure(**logging)
    assert "Traceback" not in errors.getvalue(), errors.getvalue()
    return CompletedProcess(arguments, status, out.getvalue(), errors.getvalue())
