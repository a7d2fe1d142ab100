"""The default forecast's score on each family of lives: alone, with a data sheet, and with earlier lives.

The loss is the pinball loss of log RUL at 5, 50 and 95 %. It is a proper score, so neither a wider nor a narrower
interval than the honest one can lower it.
"""

import argparse
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from benchmarks import families
from benchmarks.papers.records import data_folder
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import EarlierLives
from edge_agent.forecast.learning import Learner

LEVELS = np.array([0.05, 0.5, 0.95])
SHARES = 0.1, 0.25, 0.4, 0.55, 0.7, 0.85  # of the life. Alone, the first is too early to ask
TOLD = "alone", "data sheet", "earlier lives"
PUPILS, TEACHERS, SHEET_SD = 8, 8, 0.35


class Question(NamedTuple):
    told: str
    share: float
    life: families.Life
    forecaster: Forecaster
    last: object  # the bin that it took last

    def ratios(self):
        self.forecaster.forecast = None
        return self.life.ratios(self.forecaster.forecast_on(self.last))


def questions(lives, rng, is_fleet=True):
    """Forecasters that have seen a part of a life, ready to be asked."""
    lives = [lives[n] for n in rng.permutation(len(lives))]
    pupils = [(TOLD[0], life, {}) for life in lives[:PUPILS]]
    for life in lives[:PUPILS]:
        pupils.append((TOLD[1], life, {"expected_life_h": float(life.end_h * rng.lognormal(0, SHEET_SD))}))
    if is_fleet:  # each has teachers of its own, or the luck of one draw would decide the score
        count, known, draws = min(TEACHERS, len(lives) // 2), [*map(learnt, lives)], rng.spawn(1)[0]
        for place in range(len(lives))[-PUPILS:]:
            others = draws.choice(np.delete(range(len(lives)), place), count, replace=False)
            pupils.append((TOLD[2], lives[place], {"earlier": EarlierLives([known[n] for n in others])}))
    for told, life, keys in pupils:
        shares = SHARES[told == TOLD[0] :]
        for share, (forecaster, last) in zip(shares, life.forecasters(shares, **keys), strict=True):
            shared = {id(forecaster.knowledge): forecaster.knowledge}
            yield Question(told, share, life, deepcopy(forecaster, shared), last)


def learnt(life):
    learner = Learner(life.stack)
    for closed in life.bins:
        learner.add(closed)
    return learner.life("earlier")


def scores(asked):
    """For each question: held, late, the error of P50, and the loss. A quantile is off by a factor of 20 at most."""
    off = np.log(np.clip([question.ratios() for question in asked], 1 / 20, 20))
    loss = np.maximum(-LEVELS * off, (1 - LEVELS) * off).mean(axis=1)
    return np.transpose([(off[:, 0] <= 0) & (off[:, 2] >= 0), off[:, 0] > 0, abs(np.expm1(off[:, 1])), loss])


def measured_questions(seed):
    rng = np.random.default_rng(seed)
    lives = families.measured(data_folder()) | families.synthetic(np.random.default_rng(seed))
    return {name: [*questions(each, rng, name in families.FLEETS)] for name, each in lives.items()}


def print_table(results):
    """`results` has the questions and the scores of each family."""
    print("| Lives |", " | ".join(f"{told.capitalize()}: held, late, error, loss" for told in TOLD), "| Most late |")
    print("| --- " * 5 + "|")
    everything = [each for asked, _ in results.values() for each in asked], np.vstack([s for _, s in results.values()])
    for name, (asked, scored) in (results | {"**All**": everything}).items():
        told, shares = np.array([each.told for each in asked]), np.array([each.share for each in asked])
        cells = [_cell(scored[told == each]) for each in TOLD]
        late, share = max((scored[shares == share, 1].mean(), share) for share in SHARES)
        print(
            f"| {name} |", " | ".join(cells), f"| {100 * late:.0f} % at {100 * share:.0f} % |" if late else "| none |"
        )


def _cell(scored):
    if not len(scored):
        return ""
    held, late, _, loss = scored.mean(axis=0)
    return f"{100 * held:.0f} %, {100 * late:.0f} %, {100 * np.median(scored[:, 2]):.0f} %, {loss:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--simulated", action="store_true", help="the simulated plants, in place of measured lives")
    args = parser.parse_args()
    if args.simulated:
        rng = np.random.default_rng(args.seed)
        lives = {kind: [*families.plants(kind, PUPILS + TEACHERS, rng)] for kind in ("sofc", "pem")}
        asked = {f"Simulated {kind.upper()} stacks": [*questions(each, rng)] for kind, each in lives.items()}
    else:
        asked = measured_questions(args.seed)
    print_table({name: (each, scores(each)) for name, each in asked.items()})


if __name__ == "__main__":
    main()
