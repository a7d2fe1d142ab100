from dataclasses import replace

import numpy as np
import pytest

from edge_agent.core.status import Rul, State
from edge_agent.views import words
from edge_agent.views.life import life_charts
from tests.io.outputs.web import fleet

HORIZON_H = 200_000


def charts(name, last=None):
    history, status = fleet.lived(name)
    return life_charts(fleet.config().stacks[name], [*history[:-1], last or history[-1]], status.life)


def with_quantiles(*lives_h, state=State.TRACKING):
    rul = Rul(lives_h[1], dict(zip((0.05, 0.5, 0.95), lives_h, strict=True)), 0.5)
    return replace(fleet.lived("ageing")[0][-1], rul=rul, state=state)


def test_a_fuel_cell_is_drawn_in_volts_with_its_fan_on_the_limit():
    health, movement, distribution = charts("fuel cell")
    history, _, limit, fan, median = health.marks
    assert history.y == pytest.approx(64 - 0.002 * np.array(history.x), abs=0.1)
    assert limit.y == pytest.approx(58)
    assert median.y == pytest.approx([61.6, 58], abs=0.05)
    assert fan.x[1] < 3000 < fan.x[2]
    assert movement.marks[-1].y[-1] == pytest.approx(3000, rel=0.01)
    _, curve, dots = distribution.marks
    assert np.interp(dots.x, curve.x, curve.y) == pytest.approx([5, 50, 95], abs=1.5)


def test_no_fan_is_drawn_without_a_trend():
    (health,) = charts("steady")
    assert [mark.label for mark in health.marks if mark.label] == ["History", "Limit, 2.000 mΩ"]


def test_a_quantile_at_the_horizon_never_meets_the_limit():
    health, *others = charts("ageing", with_quantiles(1000, HORIZON_H, HORIZON_H))
    median = health.marks[-1]
    assert np.interp(health.x_range[1], median.x, median.y) == pytest.approx(median.y[0])
    assert all("<path" in chart.html() for chart in (health, *others))


@pytest.mark.parametrize(
    ("lives_h", "headline", "brief"),
    [
        ((8123.4, 12345.6, 19999.9), "12,300 h", "8,120 to 20,000 h"),
        ((0, 0.42, 9.96), "0.42 h", "0 to 10 h"),
        ((900, 5000, HORIZON_H), "5,000 h", "at least 900 h"),
        ((900, HORIZON_H, HORIZON_H), "Over 200,000 h", "at least 900 h"),
        ((HORIZON_H, HORIZON_H, HORIZON_H), "Over 200,000 h", "beyond the horizon"),
    ],
)
def test_remaining_life_in_words(lives_h, headline, brief):
    assert words.remaining_life(with_quantiles(*lives_h), HORIZON_H)[:2] == (headline, brief)


def test_without_a_trend_no_number_is_given():
    wording = words.remaining_life(with_quantiles(50, 700, 9000, state=State.NO_TREND), HORIZON_H)
    assert not any(letter.isdigit() for letter in "".join(wording))
