"""Notice that two files, sheets or parts of a table cover one period with different stacks' values."""

from collections.abc import Iterable, Iterator

from edge_agent.core.errors import Refusal
from edge_agent.io.history.shapes.mixing import ONE_STACK, follow_their_own
from edge_agent.io.history.tally import Tally

_WINDOW = 300  # turns from one series to another that are judged together
_MOST_SERIES = 200


def unmixed(
    rows: Iterable[tuple[float, int, int, list[float]]], label: str, tally: Tally
) -> Iterator[tuple[float, int, int, list[float]]]:
    """Passes sorted rows on. Those of one series were neighbours in their file, which their numbers tell."""
    recent: dict[int, dict[int, list[float]]] = {}  # by lane, the last values of each series by their row's number
    turns: dict[int, list[tuple[list[float], list[float], list[float]]]] = {}

    def judge(lane: int) -> None:
        if follow_their_own(turns[lane]):
            raise Refusal(
                f"{label}: two runs of rows cover the same period with different values, as those of two stacks would. "
                f"Give the files or sheets (history.sheet) of one, or the column that names it as history.stack. "
                f"{ONE_STACK}"
            )
        if len(turns.pop(lane)) > _WINDOW / 10:
            tally.note("two runs of rows cover the same period and were joined; they should be of the same stack")

    for row in rows:
        _, lane, number, values = row
        series = recent.setdefault(lane, {})
        latest = next(reversed(series.values()), None)
        own = series.pop(number - 1, None) or series.pop(number + 1, None)
        if own and latest and own is not latest:
            turns.setdefault(lane, []).append((values, latest, own))
            if len(turns[lane]) == _WINDOW:
                judge(lane)
        series[number] = values
        if len(series) > _MOST_SERIES:
            del series[next(iter(series))]
        yield row
    for lane in list(turns):
        judge(lane)
