"""The α-λ plot (Saxena et al. 2010): forecasts beside the remaining life that there really was."""

from collections.abc import Mapping

from edge_agent.views.chart import Chart
from edge_agent.views.marks import Band, Line, Mark, Values, series_tone


def alpha_lambda(
    end_h: float,
    medians: Mapping[str, tuple[Values, Values]],
    *,
    interval: tuple[Values, Values, Values] | None = None,
    start_h: float = 0.0,
    alpha: float = 0.2,
    title: str = "Forecasts against the true remaining life (α-λ)",
) -> Chart:
    """For a life that ended at `end_h` operating hours.

    `medians` has, by label, the operating hours of the forecasts and their median remaining life.
    `interval` is the hours, P05 and P95 of one of them.
    """
    ends, life_h = [start_h, end_h], end_h - start_h
    marks: list[Mark] = [Band(*interval, "90 % interval")] if interval else []
    cone = f"Within {100 * alpha:g} % of the truth"
    marks += [
        Band(ends, [(1 - alpha) * life_h, 0], [(1 + alpha) * life_h, 0], cone, "dark", dashed=True),
        Line(ends, [life_h, 0], "True remaining life"),
    ]
    for place, (label, (hours, median_h)) in enumerate(medians.items()):
        dashed = series_tone(place) in map(series_tone, range(place))
        marks.append(Line(hours, median_h, label, series_tone(place), dashed))
    return Chart(
        title=title,
        x_label="Operating hours at the forecast",
        y_label="Remaining life, h",
        marks=marks,
        x_range=(start_h, end_h),
        y_range=(0, 2 * life_h),
        note="A forecast above the true line is late: it promises more life than there was.",
    )
