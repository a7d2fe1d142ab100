"""Experience on disk: the files that `learn` writes, and the earlier lives in the store."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from math import inf
from pathlib import Path
from typing import TextIO

from pydantic import ValidationError

from edge_agent.config.knowledge import Note
from edge_agent.config.load import dotted
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.core.schema import mistakes_in
from edge_agent.forecast.experience import FORMAT, VERSION, EarlierLife, Experience, distinct
from edge_agent.forecast.knowledge import EarlierLives, Knowledge
from edge_agent.forecast.learning import Learner
from edge_agent.io.store.checkpoint import as_it_was
from edge_agent.io.store.snapshot import code_digest
from edge_agent.io.store.store import Store

LARGEST_FILE = 8 * 2**20
_MAKE_IT_AGAIN = "write it again with `edge-agent learn`"


def write_experience(file: TextIO, lives: Sequence[EarlierLife]) -> None:
    """A life to a line, so that one is easily struck out."""
    lines = ",\n".join(f"  {life.model_dump_json(exclude_defaults=True)}" for life in lives)
    file.write(f'{{"format": "{FORMAT}", "version": {VERSION}, "lives": [\n{lines}\n]}}\n')


def read_experience(path: Path) -> Sequence[EarlierLife]:
    try:
        found = path.stat()
        if found.st_size > LARGEST_FILE or not path.is_file():
            raise Refusal(f"{path}: an experience file is at most {LARGEST_FILE >> 20} MiB; is this the right file?")
        return _parsed(path, found.st_mtime_ns, found.st_size)
    except OSError as error:
        raise Refusal(
            f"{path}: {error.strerror}; correct the name, or write the file with `edge-agent learn`"
        ) from None


@lru_cache(maxsize=32)  # a site's stacks name the same few files
def _parsed(path: Path, *stamp: int) -> Sequence[EarlierLife]:
    try:
        raw = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        line = f":{error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise Refusal(f"{path}{line}: this is damaged, or is no experience file; {_MAKE_IT_AGAIN}") from None
    if not isinstance(raw, dict) or raw.get("format") != FORMAT:
        raise Refusal(f"{path}: this is no experience file; name one that `edge-agent learn` wrote")
    if isinstance(version := raw.get("version"), int) and version > VERSION:
        raise Refusal(
            f"{path} has version {version}, from a newer release; this one reads up to {VERSION}. "
            f"Install the newer release, or {_MAKE_IT_AGAIN}"
        )
    try:
        return Experience.model_validate(raw).lives
    except ValidationError as error:
        keys, text = next(mistakes_in(error))
        raise Refusal(f"{path} is damaged ({dotted(keys)}: {text}); {_MAKE_IT_AGAIN}") from None


def knowledge_of(stack: StackSettings, notes: Sequence[Note] = (), own: Iterable[EarlierLife] = ()) -> Knowledge:
    """What cannot be used is left out, and is named in the result's `gaps`."""
    lives: list[EarlierLife] = []
    gaps = []
    for path in stack.experience:
        try:
            found = read_experience(path)
        except Refusal as refusal:
            gaps.append(str(refusal))
            continue
        lives += (suitable := [life for life in found if not life.misfit(stack)])
        if not suitable:
            reason = found[0].misfit(stack)
            gaps.append(f"{path} says nothing of this stack, because {reason}; learn from stacks like this one")
    lives += [life for life in own if not life.misfit(stack)]
    return Knowledge(stack, notes, _shared(tuple(lives)), gaps)


def complete_knowledge_of(name: str, stack: StackSettings, own: Iterable[EarlierLife] = ()) -> Knowledge:
    """For offline work, where a refusal costs nothing and a silent gap would mislead."""
    knowledge = knowledge_of(stack, own=own)
    if knowledge.gaps:
        raise Refusal("\n".join(f"{dotted(('stacks', name, 'experience'))}: {gap}" for gap in knowledge.gaps))
    return knowledge


@lru_cache(maxsize=64)
def _shared(lives: tuple[EarlierLife, ...]) -> EarlierLives:
    """A life that is in two files, or in a file and in the store, counts once."""
    return EarlierLives([lives[place] for place in sorted(set(distinct(lives).values()))])


def stored_learner(store: Store, name: str, life: int, stack: StackSettings) -> Learner | None:
    """What a stored life teaches. It is read under its own nameplate, which `stack` may no longer have."""
    saved = store.checkpoint(name, life)
    if not saved or not (then := as_it_was(stack, saved)):
        return None
    present = life == store.present_life(name)
    learner = Learner(then if present else then.model_copy(update={"events": ()}), store.notes(name, life))
    for closed in store.forecasts(name, life):
        learner.add(closed)
    return learner


def own_earlier_lives(store: Store, name: str, life: int, stack: StackSettings) -> Iterator[EarlierLife]:
    """Those that `reset` has ended. Each is gone through once, and then remembered."""
    if life == 1 or not stack.own_experience:
        return
    began_s = min((first.utc_s or inf for first in store.between(name, -inf, inf, 1, False) or ()), default=inf)
    for number in range(1, life):
        # One that overlaps the present life is the same stack, whose history was seeded again.
        if not (last := store.last(name, number)) or (last.utc_s or 0.0) > began_s:
            continue
        key = f"earlier life {[name, number]}"
        basis = repr([code_digest().hex(), stack.model, stack.end_of_life, last.wear, store.notes(name, number)])
        if (memo := store.recall(key)) is None or memo["basis"] != basis:
            learner = stored_learner(store, name, number, stack)
            taught = learner and learner.life(f"{name}, life {number}")
            store.remember(key, memo := {"basis": basis, "life": taught and taught.model_dump(mode="json")})
        if memo["life"]:
            yield EarlierLife.model_validate(memo["life"])
