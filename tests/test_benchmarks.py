"""The benchmarks reach into the agent's parts, and must still run when those change. No time is judged here."""

import pytest

from benchmarks import speed


@pytest.mark.parametrize(("part", "rows"), [("sample_cost", 1), ("forecast_cost", 2)])
def test_the_agent_and_its_peer_both_run(part, rows, monkeypatch):
    monkeypatch.setattr("benchmarks.measure.ROUNDS", 1)
    assert len(list(speed.PARTS[part]())) == rows
