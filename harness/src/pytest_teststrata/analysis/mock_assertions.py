"""Knows the mocks that one test makes, and finds assertions that only repeat their set-up."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from .names import Module
from .source import Source
from .statements import Mistake, is_assertion, statements
from .syntax import FunctionNode, first_name, is_literal, last_name, names_in

# A mock answers any name with another mock, so these pass without their `assert_`.
MOCK_CHECKS = frozenset(
    {"called_once", "called_with", "called_once_with", "not_called", "any_call", "has_calls"}
    | {"awaited_once", "awaited_with", "awaited_once_with", "not_awaited", "any_await"}
    | {"has_awaits"}
)
MOCK_ASSERTIONS = frozenset(f"assert_{name}" for name in (*MOCK_CHECKS, "called", "awaited"))
MAKES_A_MOCK = re.compile(r"(unittest\.mock|mock|\w*mocker)\.(\w*Mock|patch|create_autospec|spy)\b")
# With one of these in the test, a call may give something else than its `return_value`.
OVERRULES = re.compile(r"\b(side_effect|wraps|spy|stop|stopall|reset_mock|resetall|reload)\b")


class Made(NamedTuple):
    name: str  # of its variable; one that no variable has, if it has none
    call: ast.Call
    last: int  # the line at which a patch ends


class Answer(NamedTuple):
    """What a mock was told to return, and the lines in which that holds."""

    call: str  # without its arguments, as in `client.get()`
    value: ast.expr
    first: int
    last: int


class OwnMocks:
    def __init__(self, source: Source, function: FunctionNode) -> None:
        self.source = source
        self.function = function

    def include(self, node: ast.expr) -> bool:
        """Whether the expression is a mock that the test is seen to make, or a part of one."""
        path = f"{ast.unparse(node)}."
        return any(path.startswith(f"{made.name}.") for made in self._made)

    def echoes(self) -> Iterator[Mistake]:
        """The assertions that hold a mock's result against what it was told to return."""
        first = min(node.lineno for node in [self.function, *self.function.decorator_list])
        text = "\n".join(self.source.lines[first - 1 : self.function.end_lineno])
        if "return_value" not in text or OVERRULES.search(text):
            return
        body = list(statements(self.function.body))
        for node in () if any(map(self._may_alter_a_mock, body)) else body:
            sides = _compared_in(node)
            if sides and (self._repeats(*sides) or self._repeats(*reversed(sides))):
                yield Mistake(node, "asserts only what its mock was told to return", "other-check")

    def _may_alter_a_mock(self, node: ast.stmt) -> bool:
        """Real code that is called for its effect may wrap it, as `add_retries(client)` does."""
        call = self._behind(node.value) if isinstance(node, ast.Expr) else None
        if not isinstance(call, ast.Call) or is_assertion(node) or self._makes_one(call):
            return False
        return not (self.include(call.func) or last_name(call) == "print")

    def _repeats(self, result: ast.expr, expected: ast.expr) -> bool:
        # Two calls of `Money(1)` are two objects, and comparing them runs real code.
        if not (is_literal(expected) or isinstance(expected, ast.Name)):
            return False
        value = ast.dump(expected)
        answers = [answer for answer in self._answers if ast.dump(answer.value) == value]
        if not answers or len(self._bindings(getattr(expected, "id", ""))) > 1:
            return False
        call = self._behind(result)
        return isinstance(call, ast.Call) and any(
            answer.call == self._path(call) and answer.first <= call.lineno <= answer.last
            for answer in answers
        )

    @cached_property
    def _made(self) -> list[Made]:
        function, end = self.function, self.function.end_lineno or 0
        patches = [each for each in reversed(function.decorator_list) if self._makes_one(each)]
        given = [arg.arg for arg in function.args.args if arg.arg not in ("self", "cls")]
        # A patch that is given its replacement passes no argument.
        passing = [each for each in patches if not _has_replacement(each)]
        found = [(name, call, end) for name, call in zip(given, passing, strict=False)]
        for node in ast.walk(function):
            if isinstance(node, ast.Assign):
                found += [(ast.unparse(target), node.value, end) for target in node.targets]
            elif isinstance(node, ast.AnnAssign) and node.value:
                found.append((ast.unparse(node.target), node.value, end))
            elif isinstance(node, ast.Expr):
                found.append(("", node.value, end))
            for item in node.items if isinstance(node, ast.With | ast.AsyncWith) else ():
                name = ast.unparse(item.optional_vars) if item.optional_vars else ""
                found.append((name, item.context_expr, getattr(node, "end_lineno", end)))
        return [
            Made(name or f"<{call.lineno}:{call.col_offset}>", call, last)
            for name, call, last in found
            if isinstance(call, ast.Call) and self._makes_one(call)
        ]

    def _makes_one(self, node: ast.expr) -> bool:
        called = self.source.resolve(node.func) if isinstance(node, ast.Call) else ""
        return bool(MAKES_A_MOCK.match(called))

    @cached_property
    def _answers(self) -> list[Answer]:
        found, end = [], self.function.end_lineno or 0
        told: list[tuple[str, ast.expr, int]] = [
            (f"{name}()", keyword.value, call.lineno)
            for name, call, _ in self._made
            for keyword in call.keywords
            if keyword.arg == "return_value"
        ]
        for node in statements(self.function.body):
            if isinstance(node, ast.Assign) and self._is_a_return_value(node.targets[0]):
                told.append((self._path(node.targets[0]), node.value, node.lineno))
        for path, value, line in told:
            if len(self._bindings(re.split(r"\W", path)[0])) < 2:
                found.append(Answer(path, value, line, end))
            # While a patch lasts, what it replaces is that mock too.
            for name, call, last in self._made:
                if path.startswith((f"{name}.", f"{name}(")) and (target := self._patched(call)):
                    found.append(Answer(target + path.removeprefix(name), value, line, last))
        return found

    def _is_a_return_value(self, target: ast.expr) -> bool:
        """A mock from a fixture is known by its name, as in `mock_client.get.return_value`."""
        named = "mock" in first_name(target).lower() and len(names_in(target)) > 2
        return last_name(target) == "return_value" and (named or self.include(target))

    def _patched(self, call: ast.Call) -> str:
        """What a patch replaces, as the test would write it; nothing for a patch not yet begun."""
        maker, texts = self.source.resolve(call.func), list(map(_text, call.args))
        begun = "mocker" in maker or not isinstance(
            self._scope.parents[call], ast.Assign | ast.AnnAssign | ast.Expr
        )
        if begun and maker.endswith(".patch.object") and texts[1:] and texts[1]:
            return f"{self._path(call.args[0])}.{texts[1]}"
        return texts[0] if begun and maker.endswith(".patch") and texts else ""

    def _path(self, node: ast.expr, is_owner: bool = True) -> str:
        """`a.b().c` for both `a.b(1).c` and `a.b.return_value.c`."""
        if isinstance(node, ast.Call):
            return f"{self._path(node.func, False)}()"
        if isinstance(node, ast.Attribute):
            part = "()" if node.attr == "return_value" else f".{node.attr}"
            return self._path(node.value) + part
        # A function that was imported by its name stays the real one when its module is patched.
        is_a_module = is_owner and isinstance(node, ast.Name)
        return self.source.resolve(node) if is_a_module else ast.unparse(node)

    def _behind(self, node: ast.expr) -> ast.expr:
        """Without `await`; for a variable that is assigned once, its value."""
        if isinstance(node, ast.Name) and len(bindings := self._bindings(node.id)) == 1:
            line = self._scope.parents[bindings[0]]
            if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
                node = line.value
        return node.value if isinstance(node, ast.Await) else node

    def _bindings(self, name: str) -> list[ast.AST]:
        return self._scope.members(self.function).get(name, [])

    @cached_property
    def _scope(self) -> Module:
        """The test alone, which spares a walk of the whole file."""
        return Module(self.source.path, "", ast.Module([self.function], []))


def _compared_in(node: ast.stmt) -> list[ast.expr]:
    """The two sides of an assertion of equality. `assert x` holds `x` against True."""
    if isinstance(node, ast.Assert):
        test = node.test
        if isinstance(test, ast.Compare):
            equal = len(test.ops) == 1 and isinstance(test.ops[0], ast.Eq | ast.Is)
            return [test.left, *test.comparators] if equal else []
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            return [test.operand, ast.Constant(False)]
        return [test, ast.Constant(True)]
    call = node.value if isinstance(node, ast.Expr) else None
    if isinstance(call, ast.Call) and last_name(call) in ("assertEqual", "assertIs"):
        return call.args[:2] if call.args[1:] else []
    return []


def _has_replacement(patch: ast.expr) -> bool:
    given, keywords = getattr(patch, "args", []), getattr(patch, "keywords", [])
    by_position = len(given) > (2 if last_name(patch) == "object" else 1)
    return by_position or last_name(patch) == "dict" or any(k.arg == "new" for k in keywords)


def _text(node: ast.expr) -> str:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
