"""Faults that last, or that no one foresaw: the log stays short, and the rest runs on."""

from math import nan

import numpy as np
import pytest
from structlog.testing import capture_logs

from edge_agent.agent.moment import Statuses
from edge_agent.agent.poller import Poller
from edge_agent.agent.stack import LiveStack
from edge_agent.agent.throttle import Condition
from edge_agent.core.status import Event, Input
from edge_agent.io.sources.base import LinkError, Readings
from edge_agent.io.store.journal import take_up
from edge_agent.io.store.store import Store
from tests.io.store.lives import plant, stack_table

DAY_S = 86400
MONTH = range(0, 30 * DAY_S, 600)


class Scripted:
    """A source that gives, or raises, its `outcome`."""

    outcome = history = None

    async def read(self):
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return Readings(np.array(self.outcome, float), {})


@pytest.fixture
def stacks(configure, tmp_path):
    settings = configure(stack_table(plant())).stacks["A"]
    return [LiveStack(take_up(Store(tmp_path / "none"), name, settings)) for name in "AB"]


@pytest.mark.parametrize(
    ("outcome", "most_lines"),
    [
        (lambda poll: LinkError("no answer"), 1),
        (lambda poll: KeyError("unforeseen"), 1),
        (lambda poll: LinkError(f"reply {poll} is garbled"), 20),
        (lambda poll: LinkError("no answer") if poll % 2 else [0, 1], 20),
        (lambda poll: [0, nan], 2),
        (lambda poll: [0, nan if poll % 2 else 1], 20),
        (lambda poll: [poll % 4 / 10 + 100 * (poll % 4 > 1), 1], 20),
    ],
    ids=["down", "unforeseen", "ever new words", "flapping", "dead sensor", "loose sensor", "jumping counter"],
)
async def test_a_month_of_a_fault_logs_a_few_lines(stacks, monkeypatch, outcome, most_lines):
    poller = Poller("plc", source := Scripted(), stacks[:1])
    monkeypatch.setattr("edge_agent.agent.poller.steady_s", lambda: now_s)
    with capture_logs() as lines:
        for poll, now_s in enumerate(MONTH):  # noqa: B007
            source.outcome = outcome(poll)
            await poller.start()
    assert 1 <= len(lines) <= most_lines


def test_the_log_ends_up_telling_how_a_flapping_fault_stands_and_is_prompt_again_after_a_calm_day():
    condition, problem_at = Condition(), lambda now_s: "lost" if now_s % 1200 or now_s > 20 * DAY_S else ""
    assert [problem_at(now_s) for now_s in MONTH if condition.is_news(problem_at(now_s), now_s)][-1] == "lost"
    assert condition.is_news("", 32 * DAY_S)
    assert condition.is_news("lost", 32 * DAY_S + 1)


def test_the_page_shows_the_latest_event_also_when_the_log_holds_it_back(stacks):
    for count in range(30):
        stacks[0].measurer.advice.events.append(Event(count, "state_changed", f"change {count}"))
        stacks[0].measure(stacks[0].sampler([0, 1], count, count))
    assert stacks[0].moment().status(30).events[-1].text == "change 29"


async def test_an_error_in_one_stack_leaves_its_neighbour_on_the_same_source_running(stacks, monkeypatch):
    broken, sound = stacks
    monkeypatch.setattr(broken.measurer.screen, "take", lambda *_: 1 / 0)
    poller = Poller("plc", source := Scripted(), stacks)
    for hour in range(5):
        source.outcome = [1 + hour] * 4
        await poller.start()
    sound.catch_up()
    bad, good = (stack.moment().status(0) for stack in stacks)
    assert (bad.input, good.input, len(sound.unsaved)) == (Input.BAD_SIGNAL, Input.RUNNING, 4)
    assert "ZeroDivisionError" in bad.problem


def test_a_published_status_stays_as_it_was_while_the_polls_go_on(stacks):
    poller = Poller("plc", Scripted(), stacks)
    poller.take(Readings(np.array([1, 2, 1, nan]), {3: "holding 6 is refused"}), 10, 1000)
    statuses = Statuses({stack.name: stack.moment() for stack in stacks}, 12)
    poller.take(Readings(np.array([1.5, 3, 1.5, 3]), {}), 20, 1010)
    assert (statuses["A"].signals["health"], statuses["A"].data_age_s, statuses["A"].operating_hours) == (2, 2, 1)
    assert (statuses["B"].input, statuses["B"].problem) == (Input.BAD_SIGNAL, "health: holding 6 is refused")
