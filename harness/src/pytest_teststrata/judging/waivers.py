"""Finds the waivers that are written in a file: comments and `waive` marks."""

from __future__ import annotations

import ast
import io
import re
import tokenize
from collections.abc import Iterator
from typing import NamedTuple

from ..policy.files import nearest
from ..policy.rules import RULES

COMMENT = r"#\s*waive\[([^\]]*)\]:?(.*)"
DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Written(NamedTuple):
    """A waiver of one rule, written at `line`, for the lines from `first` to `last`."""

    rule: str
    reason: str
    line: int
    first: int
    last: int

    @property
    def fault(self) -> str | None:
        if self.rule not in RULES:
            return f"waives the unknown rule {self.rule!r}; {nearest(self.rule, RULES)}"
        return None if self.reason.strip() else f"waives {self.rule} without a reason"


def waivers_in(text: str, python: bool) -> list[Written]:
    if "waive" not in text:
        return []
    lines = text.split("\n")
    if not python:
        return list(_commented(lines, list(enumerate(lines, 1)), []))
    try:
        tree = ast.parse(text)
        tokens = list(tokenize.generate_tokens(io.StringIO(text).readline))
    except (SyntaxError, ValueError, RecursionError, MemoryError, tokenize.TokenError):
        return []  # reported as an unreadable file
    comments = [(t.start[0], t.string) for t in tokens if t.type == tokenize.COMMENT]
    spans = [_span(node) for node in ast.walk(tree) if isinstance(node, ast.stmt)]
    return [*_commented(lines, comments, spans), *_marked(tree, len(lines))]


def module_marks(tree: ast.Module) -> Iterator[ast.AST]:
    """Every node within the module's `pytestmark = ...`."""
    for node in tree.body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "pytestmark":
            yield from ast.walk(node.value)


def _commented(
    lines: list[str], comments: list[tuple[int, str]], spans: list[tuple[int, int]]
) -> Iterator[Written]:
    for number, comment in comments:
        if match := re.search(COMMENT, comment):
            target = number  # a comment on a line of its own speaks for the next line of code
            while target < len(lines) and lines[target - 1].lstrip()[:1] in ("#", ""):
                target += 1
            holding = [span for span in spans if span[0] <= target <= span[1]]
            first, last = max(holding, default=(target, target))
            for rule in match[1].split(","):
                yield Written(rule.strip(), match[2], number, min(first, number), last)


def _span(node: ast.stmt) -> tuple[int, int]:
    """The lines of a statement, or of its header if it has a body."""
    first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
    body = getattr(node, "body", None)
    return first, max(node.lineno, body[0].lineno - 1) if body else node.end_lineno or first


def _marked(tree: ast.Module, line_count: int) -> Iterator[Written]:
    places = [(mark, 1, line_count) for mark in module_marks(tree)]
    for node in ast.walk(tree):
        if isinstance(node, DEFINITIONS):
            places += [(d, _span(node)[0], node.end_lineno or 0) for d in node.decorator_list]
    for mark, first, last in places:
        if isinstance(mark, ast.Call) and ast.unparse(mark.func).endswith("mark.waive"):
            reason = next((_text(k.value) for k in mark.keywords if k.arg == "reason"), "")
            rules = [_text(argument) for argument in mark.args] or [""]
            if len(rules) > 1 and not reason and " " in rules[-1]:
                rules.pop()  # the reason without its keyword: one fault, not two
            for rule in rules:
                yield Written(rule, reason, mark.lineno, first, last)


def _text(node: ast.expr) -> str:
    return str(node.value or "") if isinstance(node, ast.Constant) else ast.unparse(node)
