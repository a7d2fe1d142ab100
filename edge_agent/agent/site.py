"""All that the configuration describes, in the running agent, and the changes that a person makes to it."""

import asyncio
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from edge_agent.agent.journal import SHOWN_EVENTS, Journal, since
from edge_agent.agent.keeper import SAVE_EVERY_S, Keeper
from edge_agent.agent.poller import Poller
from edge_agent.agent.stack import LiveStack
from edge_agent.config.forecast import METHODS
from edge_agent.config.load import load_config, refusal
from edge_agent.config.root import Config
from edge_agent.core.errors import Refusal
from edge_agent.core.schema import Mistake
from edge_agent.core.status import SITE, Event
from edge_agent.io.outputs.tags import iso_time
from edge_agent.io.sources import make_sources
from edge_agent.io.sources.base import Source
from edge_agent.io.store.edits import Edit, amend
from edge_agent.io.store.experience import knowledge_of
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.journal import TakenUp, basis_of, changed_keys, site_changes, take_up
from edge_agent.io.store.resume import unclaimed
from edge_agent.io.store.schema import Update
from edge_agent.io.store.store import LAST_SAVE

# The listeners, and whatever clients have agreed with them, stay as they are.
_READ_AT_THE_START = ("opcua_server", "web", "mqtt")


def load_live_config(path: Path) -> Config:
    if mistakes := list(_not_for_live_use(config := load_config(path))):
        raise refusal(path, mistakes)
    return config


class Site:
    def __init__(self, config: Config, folder: StateFolder) -> None:
        """`folder` must be owned for as long as the agent runs."""
        self.config, self._folder, self._store = config, folder, folder.store
        try:
            self.stacks = self._resumed()
        except sqlite3.DatabaseError:
            folder.repair()
            self.stacks = self._resumed()
        self._point_out_unclaimed_lives()
        self.journal = Journal(SITE, self._store.latest_events(SITE, SHOWN_EVENTS))
        for event in self._time_off():
            self.journal.note(event)
        self.journal.tell(site_changes(self._store, config))
        self.keeper = Keeper(folder, self.stacks, self.journal)
        self.pollers = self._pollers(make_sources(config), config)

    def note(self, stack: str, event: Event) -> None:
        """For what an output has to put on record."""
        if stack in self.stacks:
            self.stacks[stack].note(event)

    async def edit(self, edits: Sequence[Edit], user: str) -> list[str]:
        if unknown := next((edit.stack for edit in edits if edit.stack not in self.stacks), None):
            raise Refusal(f"the running agent has no stack {unknown!r}; run `edge-agent reload` first")
        async with self.keeper.lent([self.stacks[edit.stack] for edit in edits]):
            results = await asyncio.to_thread(amend, self._store, edits, self.config.stacks, user)
            for taken in results:
                self.stacks[taken.news.stack].begin(taken, is_stored=True)
        return [taken.news.events[0].text for taken in results]

    async def reload(self, path: Path, user: str | None, adopt: Callable[[Config], None]) -> list[str]:
        """All that can refuse comes before the first change. `adopt` is told in the instant in which all changes."""
        config, waiting_keys, names = await asyncio.to_thread(self._read_again, path)
        sources, gone = make_sources(config), [name for name in self.stacks if name not in config.stacks]
        async with self.keeper.lent([self.stacks[name] for name in (*names, *gone) if name in self.stacks]):
            results, site_news = await asyncio.to_thread(self._taken_up, config, names, user)
            unchanged = _unchanged_sources(self.config, config)
            retired = [poller for poller in self.pollers if poller.name not in unchanged]
            self.pollers = [poller for poller in self.pollers if poller.name in unchanged]
            await asyncio.gather(*(poller.close(successor=config) for poller in retired))
            for name in gone:
                del self.stacks[name]
            for taken, events in results:
                if stack := self.stacks.get(taken.news.stack):
                    stack.begin(taken)
                else:
                    self.stacks[taken.news.stack] = LiveStack(taken, events)
            self.stacks.update({name: self.stacks.pop(name) for name in config.stacks})  # in the file's order
            self.pollers += self._pollers({name: sources[name] for name in sources if name not in unchanged}, config)
            self.config = config
            self.journal.tell(site_news)
            adopt(config)
        told = [event.text for event in site_news.events]
        told += [f"stack {taken.news.stack}: {event.text}" for taken, _ in results for event in taken.news.events]
        later = [f"These keys take effect only at the next start: {', '.join(waiting_keys)}"] if waiting_keys else []
        return [*(told or ["nothing has changed"]), *later]

    def _pollers(self, sources: Mapping[str, Source], config: Config) -> list[Poller]:
        stacks = defaultdict(list)
        for stack in self.stacks.values():
            stacks[stack.settings.source].append(stack)
        return [Poller(name, source, stacks[name], config.agent.poll_interval_s) for name, source in sources.items()]

    def _read_again(self, path: Path) -> tuple[Config, list[str], list[str]]:
        """The settings that can be taken now, the keys that cannot, and the stacks that are new or changed."""
        wanted = load_live_config(path)
        known = {name: knowledge_of(stack) for name, stack in wanted.stacks.items()}
        had = {gap for stack in self.stacks.values() for gap in stack.forecaster.knowledge.gaps}
        if gaps := [(("stacks", n, "experience"), gap) for n in known for gap in known[n].gaps if gap not in had]:
            raise refusal(path, gaps)
        fixed = {key: getattr(self.config, key) for key in _READ_AT_THE_START}
        fixed["agent"] = wanted.agent.model_copy(update={"state_dir": self.config.agent.state_dir})
        config = wanted.model_copy(update=fixed)
        names = [
            name
            for name, stack in config.stacks.items()
            if stack != self.config.stacks.get(name) or basis_of(stack) != self.stacks[name].basis
        ]
        return config, changed_keys(config, wanted), names

    def _taken_up(
        self, config: Config, names: Sequence[str], user: str | None
    ) -> tuple[list[tuple[TakenUp, list[Event]]], Update]:
        store = self._store
        results = [(take_up(store, n, config.stacks[n], user), store.latest_events(n, SHOWN_EVENTS)) for n in names]
        return results, site_changes(store, config, user)

    def _resumed(self) -> dict[str, LiveStack]:
        return {
            name: LiveStack(take_up(self._store, name, stack), self._store.latest_events(name, SHOWN_EVENTS))
            for name, stack in self.config.stacks.items()
        }

    def _point_out_unclaimed_lives(self) -> None:
        for text in unclaimed(self._store, self.stacks):
            Journal(SITE).log(event := Event(time.time(), "unclaimed_life", text, abnormal=True))
            for stack in self.stacks.values():
                if not stack.forecaster.forecast:  # any stack without a past may be the renamed one
                    stack.note(event)

    def _time_off(self) -> Iterator[Event]:
        now_s, last = time.time(), self._store.recall(LAST_SAVE)
        if last and "copied_utc_s" in last:
            text = f"the store is a backup made at {iso_time(last['copied_utc_s'])}, and lacks what came after"
            yield Event(now_s, "store_restored", text, abnormal=True)
        elif last and not last["stopped"]:
            text = f"the agent ended without notice, as in a power cut, within {SAVE_EVERY_S:g} s of this time"
            yield Event(last["utc_s"], "agent_cut_off", text, abnormal=True)
        off = f", after {since(last['utc_s'], now_s)}" if last else ""
        yield Event(now_s, "agent_started", f"the agent has started{off}")


def _unchanged_sources(then: Config, now: Config) -> set[str]:
    """Those whose connection, which several may share, is used exactly as before."""

    def uses(config: Config) -> dict[str, list[object]]:
        by_link: dict[str, list[object]] = defaultdict(lambda: [config.agent.poll_interval_s])
        for name, stack in config.stacks.items():
            source = config.sources[stack.source or ""]
            by_link[source.link].append((name, stack.source, source, stack.signals, stack.write_back))
        return by_link

    old, new = uses(then), uses(now)
    return {name for name, source in then.sources.items() if old.get(source.link) == new.get(source.link)}


def _not_for_live_use(config: Config) -> Iterator[Mistake]:
    for name, stack in config.stacks.items():
        if not stack.source:
            yield ("stacks", name, "source"), "is missing; `run` needs the name of a [sources.NAME] table"
        if reason := METHODS[stack.forecast.method].too_slow:
            yield ("stacks", name, "forecast", "method"), f"is for `compare` alone: {reason}; choose another"
