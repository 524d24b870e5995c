"""GitHub's expressions. Each gives all the values that it may have when the job runs.

A value that is not known is text that holds a stand-in. A comparison that can't be decided gives
both True and False, so `a == b && 'x' || 'y'` gives both texts.
"""

from __future__ import annotations

import functools
import itertools
import json
import math
import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..runners.unknown import TOKEN, is_known, unknown
from .documents import NUMBER

OPEN, CLOSE = "${{", "}}"
EMBEDDED = re.compile(r"\$\{\{((?:'[^']*'|[^'}$])*)\}\}")
WORD = re.compile(r"'(?:[^']|'')*'|-?\d[\w.]*(?:(?<=[eE])[-+]\d+)?|[\w-]+|[<>=!]=|&&|\|\||\S")
LEVELS = (("||",), ("&&",), ("==", "!="), ("<", "<=", ">", ">="))
ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
SEARCHES = {"contains": str.__contains__, "startswith": str.startswith, "endswith": str.endswith}
LITERALS = {"true": True, "false": False, "null": None}
MAX_VALUES = 32
MAX_TEXT = 200_000
Scope = Mapping[str, Any]


class Partial(dict[str, Any]):
    """An object whose other keys are unknown, where those of a plain one are null."""


class Either(tuple[Any, ...]):
    """One of several values."""


class _Filtered(list[Any]):
    """What `.*` gives: the next key applies to each item."""


class _Node(NamedTuple):
    kind: str
    parts: tuple[Any, ...]
    source: str


def either(values: Iterable[Any]) -> Any:
    found = _distinct(values)
    return found[0] if len(found) == 1 else Either(found)


def options(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Either) else [value]


def is_open(value: Any) -> bool:
    return isinstance(value, str) and not is_known(value)


def values(value: Any, scope: Scope) -> list[Any]:
    """What a value of a workflow may be. One that is a single expression keeps its type."""
    if not isinstance(value, str) or OPEN not in value:
        return [value]
    whole = EMBEDDED.fullmatch(value.strip())
    return evaluate(whole[1], scope) if whole else list(texts(value, scope))


def texts(value: Any, scope: Scope) -> list[str]:
    """What a value may be as text. An expression that it holds twice is the same both times."""
    if not isinstance(value, str) or OPEN not in value:
        return [as_text(value)]
    choices, count = {}, 1
    for source in dict.fromkeys(source.strip() for source in EMBEDDED.findall(value)):
        found = list(dict.fromkeys(map(as_text, evaluate(source, scope))))
        if count * len(found) > MAX_VALUES or set(found) == {"true", "false"}:
            found = [_unknown(source)]
        choices[source], count = found, count * len(found)
    pieces, results = EMBEDDED.split(value), []
    for picked in itertools.product(*choices.values()):
        chosen = dict(zip(choices, picked, strict=True))
        parts = [chosen[piece.strip()] if n % 2 else piece for n, piece in enumerate(pieces)]
        results.append(
            "".join(parts) if sum(map(len, parts)) < MAX_TEXT else unknown("a long text")
        )
    return list(dict.fromkeys(results))


def holds(condition: Any, scope: Scope) -> bool | None:
    """An `if`. None when it is decided only as the job runs."""
    if condition is None or condition == "":
        return True
    bare = isinstance(condition, str) and OPEN not in condition
    found = evaluate(condition, scope) if bare else values(condition, scope)
    verdicts = set(map(_truth, found))
    return verdicts.pop() if len(verdicts) == 1 else None


def evaluate(source: str, scope: Scope) -> list[Any]:
    try:
        node = _parse(source.strip())
        return _evaluate(node, scope) if node else [_unknown(source)]
    except (ValueError, LookupError, OverflowError, RecursionError):
        return [_unknown(source)]


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, (int, float)):
        return f"{value:.15g}"
    return "Array" if isinstance(value, list) else "Object"


def equal(left: Any, right: Any) -> bool | None:
    if isinstance(left, Either) or isinstance(right, Either) or is_open(left) or is_open(right):
        return None
    if isinstance(left, str) and isinstance(right, str):
        return left.lower() == right.lower()
    return left is right or _number(left) == _number(right)


def _unknown(source: str) -> str:
    return unknown(f"{OPEN} {' '.join(source.split())[:200]} {CLOSE}")


def _distinct(found: Iterable[Any]) -> list[Any]:
    keys = ((id(v) if isinstance(v, (list, dict, tuple)) else (type(v), v), v) for v in found)
    return list(dict(keys).values())


def _truth(value: Any) -> bool | None:
    if is_open(value):
        return True if TOKEN.sub("", value) else None
    return isinstance(value, (list, dict)) or bool(value)


def _number(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip() or "0"
        return float(text) if NUMBER.fullmatch(text) else math.nan
    return math.nan if isinstance(value, (list, dict)) else float(value or 0)


@functools.lru_cache(maxsize=2048)
def _parse(source: str) -> _Node | None:
    parser = _Parser(source)
    node = parser.binary(0)
    return None if parser.words[parser.at] else node


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.at = source, 0
        self.matches = list(WORD.finditer(source))
        self.words = [*(match[0] for match in self.matches), ""]

    def take(self, *wanted: str) -> str:
        word = self.words[self.at]
        if wanted and word not in wanted:
            raise ValueError(word)
        self.at += 1
        return word

    def node(self, start: int, kind: str, *parts: Any) -> _Node:
        first, last = self.matches[start].start(), self.matches[self.at - 1].end()
        return _Node(kind, parts, self.source[first : min(last, first + 200)])

    def binary(self, level: int) -> _Node:
        if level == len(LEVELS):
            return self.operand()
        start, left = self.at, self.binary(level + 1)
        while self.words[self.at] in LEVELS[level]:
            left = self.node(start, self.take(), left, self.binary(level + 1))
        return left

    def operand(self) -> _Node:
        start, word = self.at, self.take()
        if word == "!":
            return self.node(start, "!", self.operand())
        node = self.primary(start, word)
        while self.words[self.at] in (".", "["):
            bracket = self.take() == "["
            if self.words[self.at] == "*":
                parts: tuple[Any, ...] = (self.take(), node)
            else:
                key = self.binary(0) if bracket else self.node(start, "value", self.take())
                parts = (".", node, key)
            if bracket:
                self.take("]")
            node = self.node(start, *parts)
        return node

    def primary(self, start: int, word: str) -> _Node:
        if word == "(":
            inner = self.binary(0)
            self.take(")")
            return inner
        if word[0] == "'" and len(word) > 1:
            return self.node(start, "value", word[1:-1].replace("''", "'"))
        if word[0] in "-0123456789":
            return self.node(start, "value", float.fromhex(word) if "x" in word else float(word))
        if word in LITERALS:
            return self.node(start, "value", LITERALS[word])
        if not word[0].isalpha():
            raise ValueError(word)
        if self.words[self.at] != "(":
            return self.node(start, "name", word.lower())
        arguments = []
        while self.take("(", ",", ")") != ")":
            if self.words[self.at] != ")":
                arguments.append(self.binary(0))
        return self.node(start, word.lower() + "()", *arguments)


def _evaluate(node: _Node, scope: Scope) -> list[Any]:
    if node.kind == "value":
        return [node.parts[0]]
    if node.kind == "name":
        return options(scope[node.parts[0]]) if node.parts[0] in scope else [_unknown(node.source)]
    found: list[Any] = []
    if node.kind in ("&&", "||"):
        stops, goes_on = node.kind == "||", False
        for value in _evaluate(node.parts[0], scope):
            truth = _truth(value)
            if truth is None or truth is stops:
                found.append("" if truth is None and not stops else value)
            goes_on |= truth is not stops
        found += _evaluate(node.parts[1], scope) if goes_on else []
    else:
        parts = [_evaluate(part, scope) for part in node.parts]
        if math.prod(map(len, parts)) > 8 * MAX_VALUES:
            return [_unknown(node.source)]
        for given in itertools.product(*parts):
            found += options(_apply(node, given))
    return found if len(found) == 1 else _distinct(found)


def _apply(node: _Node, given: tuple[Any, ...]) -> Any:
    kind, verdict = node.kind, None
    if kind == ".":
        return _member(given[0], given[1], node.source)
    if kind == "!":
        verdict = None if (truth := _truth(given[0])) is None else not truth
    elif kind in ("==", "!="):
        verdict = None if (same := equal(*given)) is None else same == (kind == "==")
    elif kind in ORDERS:
        if not any(map(is_open, given)):
            both_text = all(isinstance(value, str) for value in given)
            verdict = ORDERS[kind](*(v.lower() if both_text else _number(v) for v in given))
    elif kind == "contains()" and isinstance(given[0], list):
        verdicts = {equal(item, given[1]) for item in given[0]}
        verdict = True if True in verdicts else None if None in verdicts else False
    elif kind[:-2] in SEARCHES:
        if not any(map(is_open, given)):
            verdict = SEARCHES[kind[:-2]](as_text(given[0]).lower(), as_text(given[1]).lower())
    elif kind in ("always()", "success()"):
        verdict = True
    elif kind not in ("failure()", "cancelled()"):
        return _convert(kind, given, node.source)
    return Either((True, False)) if verdict is None else verdict


def _member(owner: Any, key: Any, source: str) -> Any:
    if is_open(owner) or is_open(key):
        return _unknown(source)
    if isinstance(owner, _Filtered):
        items = [_member(item, key, source) for item in owner]
        return _Filtered(item for item in items if item is not None)
    if isinstance(owner, list):
        index = _number(key)
        return owner[int(index)] if 0 <= index < len(owner) else None
    if not isinstance(owner, dict):
        return None
    if (name := as_text(key)) in owner:
        return owner[name]
    alike = (value for other, value in owner.items() if other.lower() == name.lower())
    return next(alike, _unknown(source) if isinstance(owner, Partial) else None)


def _convert(kind: str, given: tuple[Any, ...], source: str) -> Any:
    first = given[0]
    if kind == "case()":
        results = []
        for test, result in zip(given[:-1:2], given[1::2], strict=True):
            results += [] if _truth(test) is False else [result]
            if _truth(test):
                return either(results)
        return either([*results, given[-1]])
    if kind == "format()" and len(as_text(first)) * max(len(as_text(v)) for v in given) < 10**7:
        pattern = r"\{\{|\}\}|\{(\d+)\}"
        return re.sub(
            pattern, lambda m: as_text(given[int(m[1]) + 1]) if m[1] else m[0][0], as_text(first)
        )
    if is_open(first) or not _is_settled(first):
        return _unknown(source)
    if kind == "*":
        owners = first if isinstance(first, _Filtered) else [first]
        return _Filtered(item for owner in owners for item in _items(owner))
    if kind == "join()":
        items = first if isinstance(first, list) else [first]
        return (as_text(given[1]) if given[1:] else ",").join(map(as_text, items))
    if kind == "fromjson()":
        return json.loads(as_text(first), parse_int=float)
    if kind == "tojson()":
        nested = isinstance(first, (list, dict, str)) or first is None
        return json.dumps(first, indent=2, ensure_ascii=False) if nested else as_text(first)
    return _unknown(source)


def _items(value: Any) -> Iterable[Any]:
    return value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()


def _is_settled(value: Any) -> bool:
    return not isinstance(value, (Partial, Either)) and all(map(_is_settled, _items(value)))
