import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.views.axis import Axis
from edge_agent.views.chart import Chart
from edge_agent.views.marks import MOST_POINTS, SIDE, Band, Dots, Level, Line


def draw(*marks, **options):
    return Chart(title="t", x_label="x", y_label="y", marks=marks, **options).html()


def paths(figure):
    plot = ElementTree.fromstring(figure).find(".//svg/svg")
    return [path.get("d") for path in plot]


def points(path):
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path), dtype=float)


def test_a_point_stands_where_the_ticks_say():
    figure = draw(Dots([2000], [0.7]), x_range=(0, 5000), y_range=(0.55, 0.8))
    ticks = {text.text: text for text in ElementTree.fromstring(figure).iter("text")}
    at = [float(ticks["2,000"].get("x")[:-1]), float(ticks["0.70"].get("y")[:-1])]
    assert at == pytest.approx([40, 40])
    assert 100 * points(paths(figure)[0])[0] / SIDE == pytest.approx(at)


@given(st.lists(st.floats(), max_size=4), st.sampled_from([(None, None), (0, None), (None, 1), (1, 1)]))
def test_any_values_give_true_ticks_and_finite_paths(values, fixed):
    axis = Axis.around([np.array(values)], fixed, margin=0.06)
    ticks = axis.ticks()
    assert 2 <= len({tick.label for tick in ticks}) == len(ticks) <= 6
    for share, label in ticks:
        assert -1e-3 < share < 1.001
        assert axis.share(float(label.replace(",", "").replace("−", "-"))) == pytest.approx(share, abs=1e-3)
    marks = Line(values, values), Band(values, values, values), *map(Level, values)
    assert not re.search("nan|inf", "".join(paths(draw(*marks, y_range=fixed))))


def test_thinning_keeps_ends_peaks_and_gaps():
    y = np.zeros(100_001)
    y[12_345], y[77_777], y[40_000:50_000] = 1, -1, np.nan
    (path,) = paths(draw(Line(np.arange(len(y)), y), y_range=(-1, 1)))
    kept = points(path)
    assert len(kept) <= MOST_POINTS and path.count("M") == 2
    assert [kept.min(axis=0).tolist(), kept.max(axis=0).tolist()] == [[0, 0], [SIDE, SIDE]]


def test_text_stays_text():
    text = '</svg><script>"&'
    figure = Chart(title=text, x_label=text, y_label=text, note=text, marks=[Line([0], [0], text)]).html()
    assert "".join(ElementTree.fromstring(figure).itertext()).count(text) == 5
