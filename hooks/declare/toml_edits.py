"""Small edits to a TOML text, in its own style. Each is checked by parsing the result."""

import json
import re
from collections.abc import Callable
from typing import Any

from hooks import template
from hooks.repository.requirement_lines import name_of
from pytest_teststrata.policy import editing
from pytest_teststrata.policy.editing import TOKEN, dotted, starts_with, statements
from pytest_teststrata.policy.schema import Keys

from .placement import position


class UnusualError(Exception):
    """The text is written in a way that the edit would get wrong."""


def get(data: Any, keys: Keys) -> Any:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def array(data: Any, *keys: str) -> list[Any]:
    found = get(data, keys)
    return found if isinstance(found, list) else []


def strings(data: Any, *keys: str) -> list[str]:
    return [item for item in array(data, *keys) if isinstance(item, str)]


def written(value: Any, like: str = "") -> str:
    """A value in TOML, with the quotes and the spaces in braces that `like` prefers."""
    if isinstance(value, dict):
        space = " " * (like.count("= { ") >= len(re.findall(r"= \{\w", like)))
        pairs = ", ".join(f"{key} = {written(item, like)}" for key, item in value.items())
        return f"{{{space}{pairs}{space}}}"
    if isinstance(value, list):
        return f"[{', '.join(written(item, like) for item in value)}]"
    quotes = [token[0] for token in TOKEN.findall(like)]
    if quotes.count("'") > quotes.count('"') and "'" not in value:
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False)


def put_item(text: str, keys: Keys, item: str, instead_of: Callable[[str], bool]) -> str:
    """Adds a requirement to an array, which may be missing, or replaces an outdated one."""
    items = get(_parsed(text), keys)
    if items is None:
        return put_key(text, keys, [item])
    row = next((row for row in statements(text) if row.key and row.keys == keys), None)
    if not row:
        raise UnusualError
    old = row.text
    spans, close = _items(old)
    if not isinstance(items, list) or len(spans) != len(items):
        raise UnusualError
    entries = [entry if isinstance(entry, str) else "" for entry in items]
    new = written(item, old if any(entries) else text)
    if gone := [at for at, entry in enumerate(entries) if instead_of(entry)]:
        at, removed = gone[0], 1
        edited = old[: spans[at][0]] + new + old[spans[at][1] :]
    else:
        at, removed = position(entries, name_of(item)), 0
        edited = _inserted(old, spans, close, at, new)
    result = text[: row.start] + edited + text[row.end :]
    return _checked(text, result, keys, [*items[:at], item, *items[at + removed :]])


def put_key(text: str, keys: Keys, value: Any) -> str:
    """Sets a key that is not there, in a table that may be missing."""
    parent, name = keys[:-1], keys[-1]
    # Under the table's own heading, or as dotted keys under one above it.
    rows = [
        row
        for row in statements(text)
        if starts_with(row.keys, parent) and starts_with(parent, row.table)
    ]
    if not rows:
        lines = f"[{dotted(parent)}]\n{dotted((name,))} = {written(value, text)}\n"
        return _checked(text, put_table(text, keys, lines), keys, value)
    entries = [row for row in rows if row.key]
    names = [".".join(row.keys[len(parent) :]) for row in entries]
    at = len(names) if isinstance(value, list) else position(names, name)
    model = (entries or rows)[0]
    first = model.start - len(model.above) if entries else model.end
    place = entries[at - 1].end if at else first
    indent = model.text.removesuffix(model.text.lstrip())
    line = f"{indent}{dotted(keys[len(model.table) :])} = {written(value, text)}\n"
    return _checked(text, text[:place] + line + text[place:], keys, value)


def put_table(text: str, keys: Keys, lines: str) -> str:
    """Puts a table's lines after the last one of its tool, or else after the dependencies."""
    return editing.with_table(
        text, lines, [keys[:3], keys[:2], ("dependency-groups",), ("project",)]
    )


def remove_key(text: str, keys: Keys) -> str:
    """With its table's heading, if nothing else is under it. Comments above it stay."""
    rows = statements(text)
    gone = [row for row in rows if starts_with(row.keys, keys)]
    emptied = {row.table for row in gone} - {r.table for r in rows if r.key and r not in gone}
    edited = text
    for row in reversed(rows):
        if row in gone or row.table in emptied:
            start = row.start if "#" in row.above else row.start - len(row.above)
            edited = edited[:start] + edited[row.end :]
    return _checked(text, edited, keys, None)


def line_in(text: str, keys: Keys, word: str) -> int:
    """The number of the first line that has the word, in or around the value of the keys."""
    for row in statements(text):
        is_near = starts_with(row.keys, keys) or starts_with(keys, row.keys)
        if row.key and is_near and word in row.text:
            return text.count("\n", 0, row.start + row.text.index(word)) + 1
    return 1


def _parsed(text: str) -> dict[str, Any]:
    try:
        return template.parse_toml(text) or {}
    except ValueError:
        raise UnusualError from None


def differ_only_in(before: str, after: str, keys: Keys) -> bool:
    try:
        return bool(_without(_parsed(before), keys) == _without(_parsed(after), keys))
    except UnusualError:
        return False


def _checked(before: str, after: str, keys: Keys, value: Any) -> str:
    if not differ_only_in(before, after, keys) or get(_parsed(after), keys) != value:
        raise UnusualError
    return after


def _without(data: Any, keys: Keys) -> Any:
    """The data without that key, and without the tables that hold nothing else."""
    if not isinstance(data, dict):
        return data
    inner = _without(data.get(keys[0]), keys[1:]) if keys[1:] else None
    return {k: v for k, v in data.items() if k != keys[0]} | ({keys[0]: inner} if inner else {})


def _items(statement: str) -> tuple[list[tuple[int, int]], int]:
    """Where each item of the statement's array starts and ends, and where the array closes."""
    spans: list[tuple[int, int]] = []
    depth, fresh = 0, True
    for found in TOKEN.finditer(statement):
        token = found[0]
        if depth == 1 and token == "]":
            return spans, found.start()
        if depth == 1 and token == ",":
            fresh = True
        elif depth and token.strip() and token[0] != "#":
            spans.append((found.start() if fresh else spans.pop()[0], found.end()))
            fresh = False
        depth += (token in ("[", "{")) - (token in ("]", "}"))
    raise UnusualError


def _inserted(text: str, spans: list[tuple[int, int]], close: int, at: int, new: str) -> str:
    if not spans:
        return text[:close] + (f"    {new},\n" if "\n" in text[:close] else new) + text[close:]
    start, end = spans[max(at - 1, 0)]
    indent = text[text.rfind("\n", 0, start) + 1 : start]
    if not at:
        return text[:start] + new + (", " if indent.strip() else f",\n{indent}") + text[start:]
    rest = re.compile(r"([ \t]*,)?[ \t]*(#.*)?\n").match(text, end)
    if indent.strip() or not rest:  # it shares its line
        return f"{text[:end]}, {new}{text[end:]}"
    comma = "," if rest[1] else ""
    return f"{text[:end]}{'' if comma else ','}{rest[0]}{indent}{new}{comma}\n{text[rest.end() :]}"
