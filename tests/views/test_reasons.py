from dataclasses import replace

import numpy as np
import pytest

from edge_agent.core.status import CauseLoss, EarlierPath, Explanation
from edge_agent.views import reasons
from edge_agent.views.life import life_charts
from tests.io.outputs.web import fleet
from tests.io.outputs.web.eventful import STACK, STEP_H, STEP_V, UPSET_H, lived


def charts(last_h, *, noted=False):
    history, status = lived(last_h, noted=noted)
    return life_charts(STACK, history, status.life, status.explanation)


def labelled(chart):
    return {mark.label: mark for mark in chart.marks}


def test_a_single_bin_is_drawn_with_its_forecast_among_the_earlier_lives():
    assert len(lived(12)[0]) == 1
    health, _distribution = charts(12)
    earlier = [mark for mark in health.marks if mark.label == "Earlier lives"]
    assert [line.x[-1] for line in earlier] == pytest.approx([2600, 3400], rel=0.02)
    assert [(line.y[0], line.y[-1]) for line in earlier] == [pytest.approx((64, 58), abs=0.1)] * 2
    assert health.x_range[1] > labelled(health)["Median forecast"].x[1] > 2000


def test_earlier_lives_of_a_falling_indicator_fall():
    stack = fleet.config().stacks["ageing"]
    stack = stack.model_copy(
        update={"end_of_life": stack.end_of_life.model_copy(update={"health_above": None, "health_below": 0.5})}
    )
    path = EarlierPath("old", np.array([0.0, 100, 200]), np.array([-1.0, -0.8, -0.2]))
    health, *_ = life_charts(stack, fleet.lived("new")[0], None, Explanation(earlier_paths=[path]))
    line = labelled(health)["Earlier lives"]
    assert (line.x, line.y) == (pytest.approx([0, 100, 150]), pytest.approx([1, 0.8, 0.5]))


def test_after_a_noted_sensor_step_the_forecast_carries_on_from_the_history():
    marks = labelled(charts(1400, noted=True)[0])
    history = marks["History"]
    assert history.y[-1] == pytest.approx(64 - 0.002 * 1400, abs=0.1)
    assert marks["Median forecast"].y[0] == pytest.approx(history.y[-1], abs=0.1)
    assert marks["As read"].y[-1] - history.y[-1] == pytest.approx(STEP_V, abs=0.1)
    assert marks["Sensor changed"].stretches == [(STEP_H, STEP_H)]
    assert "Unexplained step" not in marks


def test_an_upset_and_a_step_are_told_apart_on_the_chart():
    marks = labelled(charts(1400)[0])
    assert marks["Upset"].stretches == [pytest.approx(UPSET_H, abs=25)]
    assert marks["Unexplained step"].stretches == [pytest.approx((STEP_H, STEP_H), abs=15)]
    assert "Unexplained step" not in labelled(charts(450)[0])


def test_each_plan_has_a_line_and_a_row_marked_if_extrapolated():
    status = lived(1400, noted=True)[1]
    marks, forecast = labelled(charts(1400, noted=True)[0]), status.forecast
    cold_h = forecast.operating_hours + forecast.plans["cold"].rul.quantiles_h[0.5]
    assert marks["Plan cold, extrapolated"].x[1] == cold_h > marks["Plan same"].x[1]
    plans, *_ = reasons.listings(STACK, forecast, status.explanation)
    assert [" ".join(row[0].split()) for row in plans.rows] == [
        "As so far",
        "same (140 A)",
        "cold (680 °C), extrapolated",
    ]


def test_causes_say_what_the_record_cannot_tell():
    causes = [
        CauseLoss("time", 60.4, 50, 70, True),
        CauseLoss("load", 19.3, 10, 30, True),
        CauseLoss("temperature", 0.0, 0, 3, False),
        CauseLoss("load_changes", 10.3, 1, 30, False),
        CauseLoss("steps", 10, 10, 10, True),
    ]
    _, listing = reasons.listings(STACK, lived(1400)[1].forecast, Explanation(causes=causes))
    assert [row[1] for row in listing.rows] == ["61 %", "19 %", "0 %", "10 %", "10 %"]
    assert "cannot yet tell the weight of temperature or load changes," in listing.remark


@pytest.mark.parametrize(
    ("share", "said"),
    [
        (None, "own record alone"),
        (1.0, "almost wholly on earlier lives and the data sheet's 3,000 h"),
        (0.3, "30 % on earlier lives and the data sheet's 3,000 h, and 70 % on this stack's"),
        (0.001, "no longer on earlier lives"),
    ],
)
def test_what_the_forecast_rests_on(share, said):
    status = lived(12)[1]
    assert said in reasons.basis(STACK, replace(status.forecast, prior_share=share), status.explanation)
