"""Stacks that are `like` another. They are filled in before validation, so that every key of a stack is covered."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from edge_agent.config.signals import LIVE_KEYS, TABLES
from edge_agent.core.errors import suggest
from edge_agent.core.schema import KeyPath, Mistake, Raw

KEYS = ("like", "address_offset", "replace")

_NEVER_INHERITED = ("serial", "events", "write_back")  # they belong to one stack, and to one place in a controller
_NAMES = ("node", "field", "column")


class Likes:
    """The `stacks` table with each stack spelled out. One that cannot be is left out, and has a mistake."""

    def __init__(self, typed: Raw) -> None:
        self._typed = typed
        self._mistakes: list[Mistake] = []
        self._done: dict[str, Any] = {}
        for name in typed:
            for stack in reversed(self._lineage(name)):
                self._done[stack] = self._spelled_out(stack)
        self.stacks = {name: self._done[name] for name in typed if self._done[name] is not None}

    def mistakes(self, found: Iterable[Mistake]) -> list[Mistake]:
        """Its own, and those `found` in the whole configuration. One that fifty stacks inherit is told once."""
        found = list(found)
        known = set(found)
        told = list(self._mistakes)
        for path, text in found:
            like = self._like(path[1]) if len(path) > 1 and path[0] == "stacks" else None
            if like is not None and (("stacks", like, *path[2:]), text) in known:
                continue
            if path == ("stacks",) and self._typed:
                continue  # there are stacks, but none could be spelled out
            if len(path) == 3 and path[0] == "stacks" and text.startswith("unknown key; choose"):
                hint = suggest(str(path[2]), KEYS)
                text = f"unknown key; {hint}" if hint.endswith("?") else f"{text}, {', '.join(KEYS)}"
            told.append((path, text))
        return told

    def _like(self, name: Any) -> str | None:
        stack = self._typed.get(name)
        like = stack.get("like") if isinstance(stack, dict) else None
        return like if isinstance(like, str) and like in self._typed else None

    def _lineage(self, name: str) -> list[str]:
        """The stack, the one that it is like, and so on, as far as they are still to be spelled out."""
        lineage: dict[str, None] = {}
        stack: str | None = name
        while stack is not None and stack not in self._done and stack not in lineage:
            lineage[stack] = None
            stack = self._like(stack)
        return list(lineage)

    def _spelled_out(self, name: str) -> Any:
        typed = self._typed[name]
        if not isinstance(typed, dict) or typed.keys().isdisjoint(KEYS):
            return typed
        own = {key: value for key, value in typed.items() if key not in KEYS}
        mistakes = list(self._misuses(name, typed))
        base = None if mistakes else self._done[typed["like"]]
        stack = None
        if isinstance(base, dict):
            shift = _Shift(typed.get("address_offset", 0), typed.get("replace", {}))
            inherited = {key: value for key, value in base.items() if key not in _NEVER_INHERITED}
            if isinstance(signals := base.get("signals"), dict):
                inherited["signals"] = {kind: shift(signal) for kind, signal in signals.items()}
            mistakes = list(shift.mistakes(typed["like"]))
            stack = None if mistakes else inherited | {key: _over(key, inherited.get(key), own[key]) for key in own}
        self._mistakes += [(("stacks", name, *path), text) for path, text in mistakes]
        return stack

    def _misuses(self, name: str, typed: Raw) -> Iterator[Mistake]:
        like, replace = typed.get("like"), typed.get("replace", {})
        others = [other for other in self._typed if other != name]
        if like is None:
            for key in typed.keys() & KEYS:
                yield (key,), 'changes what comes from another stack; add like = "NAME", or remove it'
        elif not isinstance(like, str):
            yield ("like",), 'should be the name of another stack, in quotes, as in like = "A"'
        elif like not in self._typed:
            yield ("like",), f"there is no stack {like!r}; {suggest(like, others) if others else 'add it'}"
        elif like not in self._done:
            yield ("like",), f"leads in a circle back to {name!r}; spell one of these stacks out"
        if type(typed.get("address_offset", 0)) is not int:
            yield ("address_offset",), "should be a whole number of registers, without quotes"
        if not isinstance(replace, dict) or not all(old and isinstance(new, str) for old, new in replace.items()):
            yield ("replace",), 'should pair old and new text, both in quotes, as in { "Stack1" = "Stack2" }'


class _Shift:
    """Moves inherited signals to their own addresses and names."""

    def __init__(self, offset: int, replace: dict[str, str]) -> None:
        self._offset, self._replace = offset, replace
        # All at once, the longest first, so that one replacement never feeds another.
        self._old = re.compile("|".join(map(re.escape, sorted(replace, key=len, reverse=True))))
        self._replaced: set[str] = set()
        self._addresses: list[int] = []

    def __call__(self, signal: Any) -> Any:
        if isinstance(signal, list):
            return [self(run) for run in signal]
        if not isinstance(signal, dict):
            return signal
        moved = dict(signal)
        for key, value in signal.items():
            if key in TABLES and type(value) is int and 0 <= value <= 65535:
                self._addresses.append(value + self._offset)
                moved[key] = self._addresses[-1]
            elif key in _NAMES and isinstance(value, str) and self._replace:
                self._replaced.update(self._old.findall(value))
                moved[key] = self._old.sub(lambda old: self._replace[old[0]], value)
            elif key == "exponent":
                moved[key] = self(value)
        return moved

    def mistakes(self, like: str) -> Iterator[tuple[KeyPath, str]]:
        """A key with no effect would leave this stack reading the other's values."""
        if self._offset and not self._addresses:
            yield ("address_offset",), f"stack {like!r} has no register to move; for nodes and columns use replace"
        if outside := [address for address in self._addresses if not 0 <= address <= 65535]:
            yield ("address_offset",), f"moves an address to {outside[0]}, and addresses run from 0 to 65535"
        for old in self._replace.keys() - self._replaced:
            yield ("replace", old), f"no node, field or column of stack {like!r} holds this text; check its spelling"


def _over(key: str, inherited: Any, own: Any) -> Any:
    """A table is filled in key by key. But limits are replaced together, and an empty table means the defaults."""
    if not (isinstance(inherited, dict) and isinstance(own, dict) and own) or key == "end_of_life":
        return own
    if key == "signals":
        return inherited | {kind: _signal_over(inherited.get(kind), signal) for kind, signal in own.items()}
    return inherited | own


def _signal_over(inherited: Any, own: Any) -> Any:
    """A signal that is described anew must not pick up the other's scale or byte order unseen."""
    if not (isinstance(inherited, dict) and isinstance(own, dict)):
        return own
    places = own.keys() & LIVE_KEYS
    is_new = places and ("type" in own or not places <= inherited.keys())
    return own if is_new else inherited | own
