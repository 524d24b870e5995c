"""What the readers of a test's statements share: a mistake, and a few questions about syntax."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from .syntax import FunctionNode, last_name

ASSERTION = re.compile(r"assert($|_|[A-Z])")
BLOCKS = ("body", "handlers", "cases", "orelse", "finalbody")

# What may yet excuse a mistake; hollow_verdicts.py looks for it.
Excuse = Literal[
    "none",
    "other-check",  # it is harmless beside a real check
    "decorator",  # a decorator may use what the test returns or defines
    "comparison",  # it may be there only to run
    "operator",  # the same, and it may run an overloaded operator for its effect
    "own-definition",  # the project may define one of the `names` itself
]


class Mistake(NamedTuple):
    """A statement that looks like a check, and is none."""

    node: ast.stmt
    message: str  # it follows the test's name
    excuse: Excuse = "none"
    names: frozenset[str] = frozenset()  # of the methods or context managers that it involves


def statements(block: list[ast.stmt]) -> Iterator[ast.stmt]:
    """In order, with those nested in them; but not those of a definition, which run later."""
    for node in block:
        yield node
        if not isinstance(node, FunctionNode | ast.ClassDef):
            for field in BLOCKS:
                for part in getattr(node, field, ()):
                    yield from statements([part] if isinstance(part, ast.stmt) else part.body)


def is_assertion(node: ast.stmt) -> bool:
    """An `assert`, or a call such as `self.assertEqual(...)` or `mock.assert_called()`."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        return bool(ASSERTION.match(last_name(node.value)))
    return isinstance(node, ast.Assert)


def is_read(variable: str, function: FunctionNode) -> bool:
    """Whether a local variable may be read: also from outside, or by its name as a text."""
    for part in ast.walk(function):
        if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Load):
            if part.id in (variable, "locals", "vars", "eval", "exec"):
                return True
        elif isinstance(part, ast.Global | ast.Nonlocal) and variable in part.names:
            return True
    return False


def is_filler(test: ast.expr) -> bool:
    """`True` or `1 == 1`, which people assert only to say that a line may be reached."""
    if isinstance(test, ast.Compare):
        same = are_one_constant(test.left, test.comparators[-1])
        return same and isinstance(test.ops[0], ast.Eq | ast.Is)
    return isinstance(test, ast.Constant) and isinstance(test.value, int) and bool(test.value)


def are_one_constant(left: ast.expr, right: ast.expr) -> bool:
    if isinstance(left, ast.Constant) and isinstance(right, ast.Constant):
        # Two spellings of one value test the language, so the widths must match too.
        widths = {(node.end_col_offset or 0) - node.col_offset for node in (left, right)}
        return repr(left.value) == repr(right.value) and len(widths) == 1
    return False
