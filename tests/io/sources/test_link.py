import subprocess
import sys

import pytest

from edge_agent.io.sources import link
from edge_agent.io.sources.base import LinkError
from tests.io.sources.support import indicators


def test_the_wait_doubles_up_to_its_cap_and_a_success_ends_it(monkeypatch):
    now_s = 0
    monkeypatch.setattr(link, "monotonic", lambda: now_s)
    monkeypatch.setattr(link, "FIRST_WAIT_S", 1)
    monkeypatch.setattr(link, "LONGEST_WAIT_S", 10)
    backoff = link.Backoff()
    for wait_s in [1, 2, 4, 8, *[10] * 2000, None, 1]:
        if wait_s is None:
            backoff.succeeded()
            continue
        backoff.failed("down")
        now_s += wait_s - 0.5
        with pytest.raises(LinkError, match="down"):
            backoff.check()
        now_s += 0.5
        backoff.check()


def test_only_the_library_of_a_used_source_is_loaded(configure, tmp_path):
    sources = "sources.plc = { protocol = 'modbus-tcp', host = '127.0.0.1' }\n"
    sources += "sources.spare = { protocol = 'opcua', endpoint = 'opc.tcp://127.0.0.1' }\n"
    configure(sources + indicators("holding = 0, type = 'int16'"))
    script = (
        "import sys, pathlib; from edge_agent.config.load import load_config; import edge_agent.io.sources as sources;"
        "print(*sources.make_sources(load_config(pathlib.Path('agent.toml'))), 'asyncua' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split() == ["plc", "False"]
