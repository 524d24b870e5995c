"""Reads YAML as a CI host does, and keeps the line of each key."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...policy.files import InputError, read_text
from ..runners.files import listed

MAX_DEPTH = 60
MAX_VALUES = 1_000_000  # with every alias written out
WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
OLD_WORDS = WORDS | {"yes": True, "on": True, "no": False, "off": False}
NUMBER = re.compile(r"[-+]?(\d{1,18}\.\d*|\.\d+|\d{1,18})([eE][-+]?\d{1,2})?", re.ASCII)


class Table(dict[str, Any]):
    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


class Reference(list[Any]):
    """GitLab's `!reference [job, key]`."""


def table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def line_of(parent: object, key: str) -> int:
    return parent.lines.get(key, 1) if isinstance(parent, Table) else 1


def github_scalar(text: str) -> object:
    """YAML 1.2: `on` and `no` are text, and `3.10` is the number 3.1."""
    if text in (text.lower(), text.upper(), text.title()) and text.lower() in WORDS:
        return WORDS[text.lower()]
    return float(text) if NUMBER.fullmatch(text) else text


def gitlab_scalar(text: str) -> object:
    """YAML 1.1: `on` and `no` are booleans, and `010` is 8."""
    if text.lower() in OLD_WORDS:
        return OLD_WORDS[text.lower()]
    if re.fullmatch(r"[-+]?(0[0-7]{0,18}|[1-9][0-9]{0,18})", text):
        return int(text, 8 if text.lstrip("+-")[0] == "0" else 10)
    return float(text) if "." in text and NUMBER.fullmatch(text) else text


def load(path: Path, scalar: Callable[[str], object]) -> list[Any]:
    """The file's documents. Keys are always text, and a tag that is not known is passed over."""
    import yaml

    # From events, since PyYAML's own builder has no limit on depth or on what aliases multiply.
    events = yaml.parse(read_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    builder = _Builder(path, events, scalar)
    try:
        return [builder.value(next(events), 0) for e in events if _kind(e) == "DocumentStartEvent"]
    except (yaml.YAMLError, ValueError) as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        problem = re.sub(r" '[^<']{3,}'", "", problem)  # a piece of a line, which may be a secret
        raise InputError(path, f"not valid YAML: {problem}", line) from None


def load_gitlab_yaml(path: Path) -> list[Any]:
    """The documents of a file that may have `!reference` or a header. Raises InputError."""
    return load(path, gitlab_scalar)


def _kind(event: object) -> str:
    return type(event).__name__


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any], scalar: Callable[[str], object]) -> None:
        self.path, self.events, self.scalar = path, events, scalar
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self.size = self.deepest = 0

    def value(self, event: Any, depth: int) -> Any:
        kind, size, deepest = _kind(event), self.size, self.deepest
        self.deepest = depth
        if kind == "AliasEvent":
            if event.anchor not in self.anchors:
                raise self.fault(event, "not valid YAML: found undefined alias")
            value, more, height = self.anchors[event.anchor]
            self.grow(event, more, depth + height)
        else:
            self.grow(event, 1 + len(getattr(event, "value", "")) // 20, depth)
            value = self.written(event, kind, depth)
            if event.anchor:
                self.anchors[event.anchor] = (value, self.size - size, self.deepest - depth)
        self.deepest = max(deepest, self.deepest)
        return value

    def written(self, event: Any, kind: str, depth: int) -> Any:
        if kind == "ScalarEvent":
            return self.scalar(event.value) if event.implicit[0] else event.value
        if kind == "SequenceStartEvent":
            items = [self.value(item, depth + 1) for item in self.until("SequenceEndEvent")]
            return Reference(items) if event.tag == "!reference" else items
        found = Table()
        for start in self.until("MappingEndEvent"):
            key = self.value(start, depth + 1)
            key = start.value if _kind(start) == "ScalarEvent" else str(key)
            if key == "<<" and self.scalar is github_scalar:
                cause = (
                    "GitHub refuses the merge key `<<`: write the keys out, or use a whole alias"
                )
                raise self.fault(start, cause)
            value = self.value(next(self.events), depth + 1)
            # Unlike PyYAML, GitLab's parser lets a merge replace the keys that stand before it.
            for part in listed(value)[::-1] if key == "<<" else [{key: value}]:
                found.update(table(part))
                found.lines |= dict.fromkeys(table(part), start.start_mark.line + 1)
        return found

    def until(self, end: str) -> Iterator[Any]:
        while _kind(event := next(self.events)) != end:
            yield event

    def grow(self, event: Any, size: int, depth: int) -> None:
        self.size, self.deepest = self.size + size, depth
        if depth > MAX_DEPTH:
            raise self.fault(event, f"not valid YAML: nested more than {MAX_DEPTH} deep")
        if self.size > MAX_VALUES:
            raise self.fault(event, f"its aliases expand to more than {MAX_VALUES:,} values")

    def fault(self, event: Any, cause: str) -> InputError:
        return InputError(self.path, cause, event.start_mark.line + 1)
