"""Step the filters of like stacks together, which takes a fraction of the time.

Measuring a sample is a generator. It yields where it needs a step of the filter, and is sent the result. So the same
code serves one stack's replay, and a poll of thousands.
"""

from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np

from edge_agent.measure.curve import Curve
from edge_agent.measure.step import Given, Stepped, step

_T = TypeVar("_T")
Stepping: TypeAlias = Generator[tuple[Curve, Given], Stepped | Exception, _T]

_FEWEST, _MOST = 12, 250  # stacks in a batch. Fewer do not repay NumPy's calls, and more outgrow the processor's cache


def alone(stepping: Stepping[_T]) -> _T:
    try:
        asked = next(stepping)
        while True:
            asked = stepping.send(_step_one(*asked))
    except StopIteration as done:
        result: _T = done.value
        return result


def together(steppings: Iterable[Stepping[_T]]) -> list[_T | Exception]:
    """What each returns, or else what it raises: a fault in one stack leaves the others running."""
    results, rest = [], iter(steppings)
    while batch := [*islice(rest, _MOST)]:
        results += _finish(batch)
    return results


def _finish(steppings: Sequence[Stepping[_T]]) -> list[_T | Exception]:
    results: list[Any] = [None] * len(steppings)
    answers: dict[int, Any] = dict.fromkeys(range(len(steppings)))
    while answers:
        asked = defaultdict[Curve, dict[int, Given]](dict)
        for place, answer in answers.items():
            try:
                curve, given = steppings[place].send(answer)
                asked[curve][place] = given
            except StopIteration as done:
                results[place] = done.value
            except Exception as error:
                results[place] = error
        answers = {}
        for curve, givens in asked.items():
            answers.update(zip(givens, _step_all(curve, [*givens.values()]), strict=True))
    return results


def _step_all(curve: Curve, givens: Sequence[Given]) -> Iterable[Stepped | Exception]:
    if len(givens) >= _FEWEST:
        with np.errstate(all="ignore"):  # a stack whose numbers fail gets NaN, which its tracker looks for
            stepped = _step_one(curve, _stacked(givens))
        if not isinstance(stepped, Exception):
            # Copies, or each stack that stops would keep a whole batch's arrays alive.
            x, P = (map(np.ndarray.copy, each) for each in (stepped.x, stepped.P))
            return map(Stepped, x, P, stepped.y.tolist(), stepped.S.tolist())
    return [_step_one(curve, given) for given in givens]


def _stacked(items: Sequence[Any]) -> Any:
    """One item like these, with an array over them in place of each number or array."""
    if isinstance(first := items[0], tuple | list):
        parts = [*map(_stacked, zip(*items, strict=True))]
        return parts if isinstance(first, list) else type(first)(*parts)
    return np.array(items)


def _step_one(curve: Curve, given: Given) -> Stepped | Exception:
    try:
        return step(curve, given)
    except Exception as error:
        return error
