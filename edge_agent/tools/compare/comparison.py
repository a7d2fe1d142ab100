"""Rank the methods on each life and on the fleet, in which each life can also be forecast from all the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, product
from time import perf_counter

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.core.arrays import Array
from edge_agent.core.errors import Refusal
from edge_agent.forecast.experience import EarlierLife
from edge_agent.forecast.knowledge import EarlierLives
from edge_agent.forecast.learning import Learner
from edge_agent.forecast.papers.rate_prior import lives_left_h
from edge_agent.tools.compare import entrants
from edge_agent.tools.compare.backtest import Result, Scores, Trial
from edge_agent.tools.compare.entrants import EXPERIENCE, OF_A_FLEET, Entrant
from edge_agent.tools.compare.record import RecordedLife

FEWEST_LIVES = 3  # that make a fleet


class Comparison:
    """Lives that have not ended are among `records`, and have no trial. They teach, and are not scored."""

    def __init__(self, records: Mapping[str, RecordedLife], end_h: float | None) -> None:
        self.records = records
        self.rankings: dict[Trial, list[Result]] = {}  # best first
        self.left_out: list[str] = []  # the reasons
        for name, record in records.items():
            try:
                self.rankings[Trial(name, record, end_h)] = []
            except Refusal as reason:
                self.left_out.append(str(reason))
        if not self.rankings:
            raise Refusal("\n".join(self.left_out))
        self.is_fleet = len(self.rankings) >= FEWEST_LIVES

    def run(self, named: Sequence[Entrant] | None, on_progress: Callable[[float], None]) -> None:
        """By default on every method, less those that cannot run. One that is `named` and cannot is refused."""
        chosen = named or entrants.everyone() + (entrants.named(",".join(OF_A_FLEET)) if self.is_fleet else [])
        for done, (trial, entrant) in enumerate(turns := list(product(self.rankings, chosen))):
            on_progress(done / len(turns))
            try:
                result = self._from_the_others(trial, entrant) if entrant.label in OF_A_FLEET else trial.run(entrant)
                self.rankings[trial] = _ranked([*self.rankings[trial], result])
            except Refusal as reason:
                if named:
                    raise
                if str(reason) not in self.left_out:
                    self.left_out.append(str(reason))

    def pooled(self) -> list[Result]:
        """The mean scores of the methods that ran on every stack, best first."""
        by_method: dict[str, list[Result]] = {}
        for result in chain.from_iterable(self.rankings.values()):
            by_method.setdefault(result.method, []).append(result)
        return _ranked(_mean(results) for results in by_method.values() if len(results) == len(self.rankings))

    def _from_the_others(self, trial: Trial, entrant: Entrant) -> Result:
        stack = trial.record.stack
        others = {name: life for name, life in self._lives.items() if name != trial.name and not life.misfit(stack)}
        ends_h = [other.end_h for other in self.rankings if other.name in others]
        if len(ends_h) < FEWEST_LIVES - 1:
            raise Refusal(f"{trial.name}: {entrant.label} needs {FEWEST_LIVES} like stacks whose lives have ended")
        if entrant.label == EXPERIENCE:
            # Any experience file of its own may hold this very life, so it is set aside.
            return trial.run(entrant, EarlierLives([*others.values()]))
        began = perf_counter()
        return trial.result(entrant, life_table(ends_h, trial.hours), (perf_counter() - began) / len(trial.hours))

    @cached_property
    def _lives(self) -> dict[str, EarlierLife]:
        lives = {}
        for name, record in self.records.items():
            learner = Learner(record.stack)
            for closed in record.bins:
                learner.add(closed)
            if life := learner.life(name):
                lives[name] = life
        return lives


def life_table(ends_h: Sequence[float], ages_h: Array) -> Array:
    """P05, P50 and P95 at each age, from a log-normal fit to other lives. It looks at nothing but the age."""
    logs, freedom = np.log(ends_h), len(ends_h) - 1
    scale = max(float(logs.std(ddof=1)), 1e-9) * np.sqrt(1 + 1 / len(logs))
    return lives_left_h(float(logs.mean()), scale, freedom, ages_h, np.array(STANDARD_LEVELS))


def _mean(results: Sequence[Result]) -> Result:
    methods, quantiles_h, scores, costs_ms = zip(*results, strict=True)
    mean_scores = Scores(*np.mean(scores, axis=0).tolist())
    return Result(methods[0], np.concatenate(quantiles_h), mean_scores, float(np.mean(costs_ms)))


def _ranked(results: Iterable[Result]) -> list[Result]:
    """By pinball loss, which a method can lower only by being both right and honest about its doubt."""
    return sorted(results, key=lambda result: result.scores.pinball_loss)
