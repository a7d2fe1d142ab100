"""What has changed since a stack or the site was last stored, as events for the journal.

The store keeps the settings, the experience and the release that were last in force, to compare the present ones with.
"""

import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from edge_agent import __version__
from edge_agent.config.load import dotted
from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import SITE, Event, Forecast
from edge_agent.forecast.outlook import changes
from edge_agent.io.store.experience import knowledge_of
from edge_agent.io.store.resume import resume
from edge_agent.io.store.schema import Update
from edge_agent.io.store.store import Store
from edge_agent.pipeline import Monitor

_LONGEST_VALUE = 200
_FLAGS = ("state", "rate_changed", "warning", "alarm", "upset", "step_seen", "unlike_experience")


@dataclass
class Seen:
    """What the agent last knew of a stack, whichever life it is in. The names of the fields are the stored format."""

    median_h: float | None = None
    flags: dict[str, int] = field(default_factory=dict)  # and the state, as they were last told
    watched_utc_s: float | None = None  # since when
    read_utc_s: float | None = None  # of the last good reading
    measured_utc_s: float | None = None  # of the last reading that measuring took, good or not
    outages: dict[str, float] = field(default_factory=dict)  # when each began that has not ended

    @classmethod
    def of(cls, store: Store, name: str) -> "Seen":
        if stored := store.recall(f"seen {name}"):
            return cls(**{key: stored[key] for key in stored.keys() & cls.__dataclass_fields__})
        last = store.last(name, store.present_life(name))
        return cls(read_utc_s=last.utc_s if last else None).showing(last)

    def showing(self, forecast: Forecast | None) -> "Seen":
        flags = {name: int(getattr(forecast, name)) for name in _FLAGS} if forecast else {}
        return replace(self, median_h=forecast.median_h if forecast else None, flags=flags)

    def memo(self, name: str) -> dict[str, Any]:
        return {f"seen {name}": dict(vars(self))}


class TakenUp(NamedTuple):
    settings: StackSettings
    monitor: Monitor
    seen: Seen
    basis: dict[str, Any]
    news: Update  # what has changed, for the caller to store


def take_up(store: Store, name: str, stack: StackSettings, user: str | None = None, *causes: Event) -> TakenUp:
    """The stack where it left off. Each change is told with what it has done to the median, as are the `causes`."""
    (life, monitor), seen = resume(store, name, stack), Seen.of(store, name)
    forecast, key, now = monitor.forecaster.forecast, f"basis {name}", basis_of(stack)
    then = store.recall(key)
    events = [*causes, *_changes(then or (now | {"release": None} if forecast and not causes else now), now, user)]
    if events and forecast:  # its flags follow from the change, and a noted upset is no fall that was seen just now
        flagged: dict[str, Any] = seen.flags | ({"upset": True} if forecast.upset else {})
        events += [replace(each, utc_s=time.time()) for each in changes(replace(forecast, **flagged), forecast)]
    before_h, seen, hours = seen.median_h, seen.showing(forecast), monitor.measurer.hours
    events = [
        replace(each, operating_hours=hours, rul_p50_before_h=before_h, rul_p50_after_h=seen.median_h)
        for each in events
    ]
    news = Update(name, life, events=events, memos={} if then == now else {key: now})
    return TakenUp(stack, monitor, seen, now, news)


def basis_of(stack: StackSettings) -> dict[str, Any]:
    """All that is outside the store and bears on a stack's forecast."""
    earlier = knowledge_of(stack).earlier
    experience = f"{len(earlier.lives)} earlier lives ({earlier.fingerprint[:8]})" if earlier.lives else "none"
    settings = _flat(stack.model_dump(exclude_defaults=True))
    return {"release": __version__, "experience": experience, "settings": settings}


def site_changes(store: Store, config: Config, user: str | None = None) -> Update:
    """Of the settings that belong to no one stack, and of the list of stacks."""
    settings = _flat(_outside_stacks(config, exclude_defaults=True))
    now = {"release": __version__, "stacks": [*config.stacks], "settings": settings}
    then = store.recall("basis") or now
    events = [*_changes(then, now, user)]
    for verb, some, others in (("added", now, then), ("removed", then, now)):
        names = sorted({*some["stacks"]} - {*others["stacks"]})
        events += [Event(time.time(), f"stack_{verb}", f"stack {name} was {verb}", user=user) for name in names]
    return Update(SITE, 0, events=events, memos={"basis": now})


def changed_keys(then: Config, now: Config) -> list[str]:
    """Outside the stacks."""
    old, new = (_flat(_outside_stacks(config), whole_paths=True) for config in (then, now))
    return sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))


def _outside_stacks(config: Config, **how: Any) -> dict[str, Any]:
    sources = {name: source.model_dump(**how) for name, source in config.sources.items()}  # each by its own class
    return config.model_dump(exclude={"stacks", "sources"}, **how) | {"sources": sources}


def _changes(then: Mapping[str, Any], now: Mapping[str, Any], user: str | None) -> Iterator[Event]:
    def event(kind: str, text: str) -> Event:
        return Event(time.time(), kind, text, user=user)

    if then["release"] != now["release"]:
        yield event("release_changed", f"the release went from {then['release'] or '0.1.0'} to {now['release']}")
    old, new = then["settings"], now["settings"]
    if keys := sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
        told = (f"{key} from {_shown(old.get(key))} to {_shown(new.get(key))}" for key in keys)
        yield event("settings_changed", f"changed {'; '.join(told)}")
    if then.get("experience") != now.get("experience"):
        yield event("experience_changed", f"experience changed from {then['experience']} to {now['experience']}")


def _flat(table: Mapping[str, Any], *keys: str, whole_paths: bool = False) -> dict[str, str]:
    """By dotted key. A file goes by its name, so that a site which has moved counts as unchanged."""

    def plain(value: object) -> str:
        return value.name if isinstance(value, Path) and not whole_paths else str(value)

    found: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            found |= _flat(value, *keys, key, whole_paths=whole_paths)
        elif value is not None:
            found[dotted((*keys, key))] = json.dumps(value, default=plain, ensure_ascii=False).removesuffix(".0")
    return found


def _shown(value: str | None) -> str:
    return "(not given)" if value is None else value if len(value) <= _LONGEST_VALUE else f"{value[:_LONGEST_VALUE]}..."
