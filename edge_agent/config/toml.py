"""What no TOML parser offers: the line on which each key stands, and a key or a value as TOML."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date, time

import tomli

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*\''''
_TOKEN = re.compile(rf"#[^\n]*|{_STRING}|[\w-]+|[\n=\[\]{{}},]", re.DOTALL)


def leaves(value: object, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], object]]:
    """Each plain value of a parsed text, with the path of its key."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(inner, (*path, key))
    elif isinstance(value, list):
        for inner in value:
            yield from leaves(inner, path)
    else:
        yield path, value


def key_lines(text: str) -> dict[tuple[str, ...], int]:
    """The first line of every key path in a valid text. The elements of a list share their list's path."""
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()  # from the last [header]
    brackets: list[tuple[str, tuple[str, ...]]] = []  # those open in a value, each with the path that it belongs to
    path, in_value, in_header, line = table, False, False, 1
    for token in _TOKEN.findall(text):
        if token == "\n":
            if not brackets:
                path, in_value, in_header = table, False, False
        elif token == "=":
            in_value = True
        elif token == "[" and not in_value:
            path, in_header = (), True
        elif token == "]" and in_header:
            table = path
        elif token in ("[", "{"):
            brackets.append((token, path))
            in_value = token == "["
        elif token in ("]", "}"):
            path, in_value = brackets.pop()[1], True
        elif token == ",":
            path, in_value = brackets[-1][1], brackets[-1][0] == "["
        elif not in_value and not token.startswith("#"):
            path = (*path, tomli.loads(f"key = {token}")["key"] if token[0] in "\"'" else token)
            lines.setdefault(path, line)
        line += token.count("\n")
    return lines


def with_strings_replaced(text: str, replace: Callable[[str], str]) -> str:
    """Comments and layout stay as they are."""

    def token(found: re.Match[str]) -> str:
        old = tomli.loads(f"key = {found[0]}")["key"] if found[0][0] in "\"'" else None
        return found[0] if old is None or (new := replace(old)) == old else toml_value(new)

    return _TOKEN.sub(token, text)


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{toml_key(key)} = {toml_value(inner)}" for key, inner in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, date | time):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and flags are TOML's too
