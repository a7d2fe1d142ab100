"""Back-test a fleet: forecast each life from all the others, beside a table of their lengths."""

from collections.abc import Mapping, Sequence
from time import perf_counter

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.core.arrays import Array
from edge_agent.core.errors import Refusal
from edge_agent.forecast.knowledge import EarlierLives
from edge_agent.forecast.learning import Learner
from edge_agent.forecast.papers.rate_prior import lives_left_h
from edge_agent.tools.compare.backtest import Result, Trial, ranked
from edge_agent.tools.compare.entrants import EXPERIENCE, Entrant
from edge_agent.tools.compare.record import RecordedLife
from edge_agent.tools.compare.scores import Scores

FEWEST_LIVES = 3


class Fleet:
    def __init__(self, records: Mapping[str, RecordedLife], trials: Sequence[Trial]) -> None:
        """Lives that have not ended are among `records` and not among `trials`. They teach, and are not scored."""
        self._ends_h, self._lives = {trial.name: trial.end_h for trial in trials}, {}
        for name, record in records.items():
            learner = Learner(record.stack)
            for closed in record.bins:
                learner.add(closed)
            if life := learner.life(name):
                self._lives[name] = life

    def run(self, trial: Trial, entrant: Entrant) -> Result:
        stack = trial.record.stack
        others = {name: life for name, life in self._lives.items() if name != trial.name and not life.misfit(stack)}
        ends_h = [self._ends_h[name] for name in others if name in self._ends_h]
        if len(ends_h) < FEWEST_LIVES - 1:
            raise Refusal(f"{trial.name}: {entrant.label} needs {FEWEST_LIVES} like stacks whose lives have ended")
        if entrant.label == EXPERIENCE:
            # Any experience file of its own may hold this very life, so it is set aside.
            return trial.run(entrant, EarlierLives([*others.values()]))
        began = perf_counter()
        return trial.result(entrant, life_table(ends_h, trial.hours), (perf_counter() - began) / len(trial.hours))


def life_table(ends_h: Sequence[float], ages_h: Array) -> Array:
    """P05, P50 and P95 at each age, from a log-normal fit to other lives. It looks at nothing but the age."""
    logs, freedom = np.log(ends_h), len(ends_h) - 1
    scale = max(float(logs.std(ddof=1)), 1e-9) * np.sqrt(1 + 1 / len(logs))
    return lives_left_h(float(logs.mean()), scale, freedom, ages_h, np.array(STANDARD_LEVELS))


def pooled(rankings: Sequence[tuple[Trial, Sequence[Result]]]) -> list[Result]:
    """The mean scores of the methods that ran on every stack, best first."""
    by_method: dict[str, list[Result]] = {}
    for _, results in rankings:
        for result in results:
            by_method.setdefault(result.method, []).append(result)
    return ranked(
        [
            Result(
                method,
                np.concatenate([each.quantiles_h for each in results]),
                Scores(*np.mean([each.scores for each in results], axis=0).tolist()),
                float(np.mean([each.cost_ms for each in results])),
            )
            for method, results in by_method.items()
            if len(results) == len(rankings)
        ]
    )
