"""Tells what a skip depends on: the conditions around it, and the code behind their names.

import_guards.py searches that code for a check that a module is installed, key_skips.py for a key.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Iterator
from functools import cache

from .names import DEFINITIONS, FUNCTIONS, Code, Names, bound_by
from .syntax import last_name, names_in

CATCH_A_FAILED_IMPORT = {"ImportError", "ModuleNotFoundError", "Exception", "BaseException"}


class Conditions:
    """`fixtures(name, asker)` gives the definitions that may answer a request for a fixture."""

    def __init__(self, names: Names, fixtures: Callable[[str, Code], Iterable[Code]]) -> None:
        self.names = names
        self.fixtures = fixtures
        self._sources_of = cache(self._sources)
        self.definitions = cache(self._definitions)
        self._direct_inputs = cache(self._find_direct_inputs)

    def inputs(self, conditions: Iterable[Code]) -> Iterator[tuple[Code, int]]:
        """The conditions and all the code behind them, each with its distance; nearest first."""
        distances = dict.fromkeys(conditions, 0)
        waiting = list(distances)
        for code in waiting:  # it grows
            yield code, distances[code]
            new = [each for each in self._direct_inputs(code) if each not in distances]
            distances |= dict.fromkeys(new, distances[code] + 1)
            waiting += new

    def _definitions(self, use: Code) -> list[Code]:
        """The functions, classes and assigned values behind a name."""
        return list(filter(None, map(_value_of, self._sources_of(use))))

    def _find_direct_inputs(self, code: Code) -> list[Code]:
        found: list[Code] = []
        for use in filter(is_reference, map(code.at, ast.walk(code.node))):
            found += (c for c in self.definitions(use) if not isinstance(c.node, ast.ClassDef))
            found += (c for source in self._sources_of(use) for c in conditions_around(source))
        return list(dict.fromkeys(found))

    def _sources(self, use: Code) -> list[Code]:
        """Each binding and each computed value on the way from a name to its meaning."""
        steps = self.names.steps(use)
        found = [step for step in steps if bound_by(step.node) or _is_a_value(step.node)]
        for step in steps:
            if isinstance(step.node, ast.arg):
                function = step.module.parents[step.module.parents[step.node]]
                if takes_fixtures(function):
                    found += self.fixtures(step.node.arg, step.at(function))
        return found


def conditions_around(code: Code) -> Iterator[Code]:
    """What decides whether a node is reached: each `if` and `try` around it, and early returns."""
    inner = code.node
    for node in code.module.around(code.node):
        if isinstance(node, ast.If | ast.IfExp):
            yield code.at(node.test)
        elif getattr(node, "handlers", None) or expects_failed_import(node):
            yield code.at(node)
        elif isinstance(node, FUNCTIONS) and inner in node.body:
            for earlier in node.body[: node.body.index(inner)]:
                if isinstance(earlier, ast.If) and isinstance(earlier.body[-1], ast.Return):
                    yield code.at(earlier.test)
        inner = node


def catches_failed_import(handler: ast.ExceptHandler) -> bool:
    return handler.type is None or not CATCH_A_FAILED_IMPORT.isdisjoint(names_in(handler.type))


def expects_failed_import(node: ast.AST) -> bool:
    """Whether it is a `try` that catches an ImportError, or a `with` that takes one."""
    if isinstance(node, ast.With):
        return any(
            last_name(call).lower().endswith(("suppress", "raises", "raisesregex"))
            and CATCH_A_FAILED_IMPORT & names_in(call)
            for call in (item.context_expr for item in node.items)
        )
    return any(map(catches_failed_import, getattr(node, "handlers", ())))


def fixture_options(node: ast.AST) -> dict[str, str]:
    """The name of a fixture, and the other keywords of its `@fixture`. Empty if it is none."""
    for decorator in getattr(node, "decorator_list", ()):
        if last_name(decorator).endswith("fixture"):
            given = {
                k.arg: getattr(k.value, "value", "") for k in getattr(decorator, "keywords", ())
            }
            return {"name": bound_by(node), **{k: str(v) for k, v in given.items() if v}}
    return {}


def takes_fixtures(node: ast.AST) -> bool:
    is_named_as_a_test = isinstance(node, FUNCTIONS) and node.name.startswith("test")
    return is_named_as_a_test or bool(fixture_options(node))


def is_reference(code: Code) -> bool:
    """Whether it reads a whole dotted name: `a.b.c`, but not the `a.b` in that."""
    if not _is_read(code.node):
        return False
    outer = code.module.parents[code.node]
    return not (isinstance(outer, ast.Attribute) and _is_read(outer))


def _is_read(node: ast.AST) -> bool:
    return isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load)


def _is_a_value(node: ast.AST) -> bool:
    return isinstance(node, ast.expr) and not isinstance(node, ast.Name | ast.Attribute)


def _value_of(binding: Code) -> Code | None:
    """A definition or a value itself; for a variable, what an assignment or a loop gives it."""
    if isinstance(binding.node, DEFINITIONS) or _is_a_value(binding.node):
        return binding
    around = binding.module.around(binding.node)
    holder = next(n for n in around if not isinstance(n, ast.Tuple | ast.List | ast.Starred))
    values = (getattr(holder, field, None) for field in ("value", "iter", "context_expr"))
    return next((binding.at(value) for value in values if value), None)
