"""The lives in whatever `learn` is given: recorded history, exports, stores, or experience files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

from edge_agent.config.root import Config
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.forecast.adaptive import FEWEST_READINGS
from edge_agent.forecast.experience import EarlierLife, distinct
from edge_agent.forecast.learning import Learner
from edge_agent.io.files import is_database
from edge_agent.io.history.archives import refuse_pipe
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.history.tally import Tally
from edge_agent.io.store.checkpoint import as_it_was
from edge_agent.io.store.experience import read_experience, stored_learner
from edge_agent.io.store.folder import explained
from edge_agent.io.store.store import Store
from edge_agent.tools.learn.exports import ExportedLife, exported_lives, is_export
from edge_agent.tools.lives import RecordedLives

_TOO_SHORT = (
    f"it has fewer than {FEWEST_READINGS} readings, or is shorter than 20 bins; check its columns with "
    "`edge-agent replay`, or lower forecast.bin_h"
)
_ONE_RECORD = (
    "The files are read as one record. If each is another life, learn from each by itself, and then from those results"
)
_NO_LIKE_STACK = "the configuration has no stack of its model"


class Taught(NamedTuple):
    life: EarlierLife
    limit: float  # the one that it ran under, as `EarlierLife.loss_at_limit` takes it; NaN if that is not known


@dataclass
class Gathered:
    config: Config
    taught: list[Taught] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def from_files(self, paths: Sequence[Path], on_progress: Callable[[float], None]) -> None:
        recorded = []
        for path in paths:
            try:
                path = path / "store.sqlite" if path.is_dir() else path
                refuse_pipe(path)
                is_store = is_database(path)
            except OSError as error:
                raise Refusal(
                    f"{path}: {error.strerror}; name a record, an export, a backup or a state folder"
                ) from None
            site = f"{path.parent.name if path.name == 'store.sqlite' else path.stem}: "
            if is_store:
                self.from_store(Store(path), site)
            elif path.suffix.lower() == ".json":
                self.taught += [Taught(life, float("nan")) for life in read_experience(path)]
            elif is_export(path):
                tally = Tally()
                for exported in exported_lives(path, tally):
                    self._from_export(exported, site)
                self.remarks += tally.notes
            else:
                recorded.append(path)
        if recorded:
            self._from_history(recorded, on_progress)

    def distinct(self) -> list[Taught]:
        """A life that came twice, as in two backups of one site, counts once. What was learnt just now comes last."""
        taught = sorted(self.taught, key=lambda each: not isnan(each.limit))
        counts_as = sorted(distinct([each.life for each in taught]).items())
        self.remarks += [
            f"{taught[place].life.name} is the same life as {taught[other].life.name}, and counts once."
            for place, other in counts_as
            if place != other
        ]
        return [taught[place] for place, other in counts_as if place == other]

    def _from_history(self, paths: Sequence[Path], on_progress: Callable[[float], None]) -> None:
        samples = StackSamples(self.config, paths, on_progress)
        stacks = {name: self.config.stacks[name] for name in samples.stacks}
        records = {name: RecordedLives(stack) for name, stack in stacks.items()}
        lives = {name: [(record.measurer, Learner(record.stack))] for name, record in records.items()}
        try:
            for name, sample in samples:
                for closed in (record := records[name]).take(sample):
                    if closed:
                        lives[name][-1][1].add(closed)
                    else:
                        lives[name].append((record.measurer, Learner(record.stack)))
        except Refusal as refusal:
            raise Refusal(f"{refusal}\n{_ONE_RECORD}" if len(paths) > len(stacks) else str(refusal)) from None
        stem = f"{paths[0].stem}: " if len(stacks) == 1 else ""  # one configuration may serve many such records
        self.remarks += samples.tally.notes
        for name, own in lives.items():
            for number, (measurer, learner) in enumerate(own, 1):
                title = f"{name}, life {number}" if own[1:] else name
                for closed in measurer.finish():
                    learner.add(closed)
                self.remarks += [f"{title}: {text}." for text in measurer.advice.texts.values()]
                self._keep(f"{stem}{title}", learner)

    def from_store(self, store: Store, site: str = "") -> None:
        with explained(store.path):
            for name, life in store.lives():
                if (saved := store.checkpoint(name, life)) and store.last(name, life):
                    stack = self._like(name, saved["identity"], own_site=not site)
                    learner = stored_learner(store, name, life, stack) if stack else None
                    self._keep(f"{site}{name}, life {life}", learner)

    def _from_export(self, exported: ExportedLife, site: str) -> None:
        title, stack = f"{site}{exported.stack}, life {exported.life}", self._like(exported.stack, exported.identity)
        if not stack:
            return self._keep(title, None)
        learner = Learner(stack, exported.notes)
        for closed in exported.bins:
            if (closed.reference_voltage_v is None) != (stack.model == INDICATOR):
                return self._keep(title, None)
            if isnan(closed.wear):  # only its differences matter
                closed = replace(closed, wear=-(closed.reference_voltage_v or 0.0) / (stack.cells or 1))
            learner.add(closed)
        return self._keep(title, learner)

    def _like(self, name: str, identity: Mapping[str, Any], *, own_site: bool = False) -> StackSettings | None:
        """The configured stack of that name, or else the first of that model, under the life's own nameplate."""
        for other, stack in sorted(self.config.stacks.items(), key=lambda each: each[0] != name):
            if then := as_it_was(stack, {"identity": identity}):
                return then if own_site and other == name else then.model_copy(update={"events": ()})
        return None

    def _keep(self, title: str, learner: Learner | None) -> None:
        if learner and (life := learner.life(title)):
            self.taught.append(Taught(life, learner.limit))
            self.remarks += (f"{title}: {text}." for text in self._steps(learner))
        else:
            self.remarks.append(f"{title} is left out, because {_TOO_SHORT if learner else _NO_LIKE_STACK}.")

    def _steps(self, learner: Learner) -> Iterator[str]:
        for step in learner.unexplained_steps:
            taken_as = "damage" if step.size > 0 else "a change of sensor"
            yield f"the step at {step.at_h:.0f} h is taken as {taken_as}; if it was not, note what it was"
