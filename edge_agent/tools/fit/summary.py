"""A fit as TOML to paste, with a summary in comments."""

import re
from collections.abc import Iterator, Sequence

from edge_agent.config.stack import StackSettings
from edge_agent.config.toml import toml_value
from edge_agent.tools.fit.points import Series
from edge_agent.tools.fit.solve import Fit, Match
from edge_agent.views.words import printable

POOR_FIT_V = 0.01  # rms, per cell


def as_toml(name: str, stack: StackSettings, series: Sequence[Series], shared: Fit, alone: Sequence[Fit]) -> str:
    """`alone` has a fit of each series by itself, or is empty if there is only one."""
    lines = [comment(text) for text in _summary(name, stack, series, shared, alone)]
    lines.append(f"[stacks.{_key(name)}.parameters]")
    given = stack.parameters.model_dump(exclude_unset=True)
    for key, estimate in shared.estimates.items():
        bounds = f"95 %: {estimate.low:.4g} to {estimate.high:.4g}"
        caveat = "" if estimate.firm else "; poorly determined, but the former value does not fit"
        lines.append(f"{key} = {_rounded(estimate.value)}  # {bounds}{caveat}")
    for key, (value, why) in shared.kept.items():
        if key in given:
            lines.append(f"{key} = {toml_value(given[key])}  # not determined: {why}")
        else:
            lines.append(f"# {key} keeps its default, {value:.4g}, and is not determined: {why}")
    others = (key for key in given if key not in shared.estimates and key not in shared.kept)
    lines += [f"{key} = {toml_value(given[key])}  # as configured; not fitted" for key in others]
    return "\n".join(lines) + "\n"


def comment(text: str) -> str:
    """A file's name may hold a line break."""
    return f"# {printable(text)}".rstrip()


def _summary(
    name: str, stack: StackSettings, series: Sequence[Series], shared: Fit, alone: Sequence[Fit]
) -> Iterator[str]:
    unit = stack.physics().HEALTH_UNIT
    yield f"Stack {name}, model {stack.model}. Errors are per cell."
    for place, (each, match) in enumerate(zip(series, shared.matches, strict=True)):
        densities = [point.load.density_a_cm2 for point in each.points]
        span_h = each.points[-1].hours - each.points[0].hours
        extent = f"over {span_h:.4g} h" if span_h else "as a curve at one age"
        yield ""
        yield f"{each.name}: {each.usable} samples {extent}, from {min(densities):.3g} to {max(densities):.3g} A/cm2"
        yield from (f"  {remark}" for remark in each.remarks)
        drift = f" to {match.last_health:.3g}" if match.last_health != match.first_health else ""
        health = f"{match.first_health:.3g}{drift} {unit}".strip()
        even = f" and an even loss of {1e3 * match.even_loss_v:.1f} mV" if match.even_loss_v else ""
        yield f"  with the parameters below: {_errors(match, each)}, at health {health}{even}"
        if alone:
            yield f"  with parameters of its own: {_errors(alone[place].matches[0], each)}"
            yield from (f"    {key} = {_rounded(found.value)}" for key, found in alone[place].estimates.items())
    yield ""
    if any(match.even_loss_v for match in shared.matches):
        yield "An even loss is the same at every load. The model has no term for it, so it is not in the table."
    worst_v = max(match.rms_v for match in shared.matches)
    if worst_v > POOR_FIT_V:
        yield "This is a poor fit. Check the nameplate and the units, and use data from steady operation."
    if alone and worst_v > max(2 * max(each.matches[0].rms_v for each in alone), 1e-3):
        yield "Each fits better by itself: they differ in more than the model can express."
    if not shared.estimates:
        yield "These data determine no parameter. A polarisation curve would."
    elif shared.kept:
        yield "The bounds hold if the model and the values that are not determined are right."
    yield "This table takes the place of the stack's `parameters`."


def _errors(match: Match, series: Series) -> str:
    outliers = f" without {match.outliers} outliers in {len(series.points)} points" if match.outliers else ""
    return f"{1e3 * match.rms_v:.2f} mV rms, {1e3 * match.largest_v:.1f} mV at most{outliers}"


def _rounded(value: float) -> str:
    return repr(float(f"{value:.5g}"))


def _key(name: str) -> str:
    """In ASCII, which survives any console's code page."""
    if re.fullmatch(r"[A-Za-z0-9_-]+", name):
        return name
    return '"' + re.sub(r"[^ !#-\[\]-~]", lambda odd: f"\\U{ord(odd[0]):08X}", name) + '"'
