"""Finds the statements of a test that look like a check, and are none.

It runs on every test, so it reads statements, and enters few expressions.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from . import lost_assertions
from .mock_assertions import MOCK_ASSERTIONS, MOCK_CHECKS, OwnMocks
from .source import Source
from .statements import BLOCKS, Excuse, Mistake, are_one_constant, is_filler, is_read
from .syntax import FunctionNode, first_name, is_literal, last_name, names_in

# How many arguments each takes when it only makes a context manager.
NEED_WITH = {
    **dict.fromkeys(("pytest.raises", "pytest.warns", "self.assertRaises", "self.assertWarns"), 1),
    **dict.fromkeys(("self.assertRaisesRegex", "self.assertWarnsRegex", "self.assertLogs"), 2),
    "self.assertRaisesMessage": 2,
    "pytest.deprecated_call": 0,
}
EXPECTING = re.compile(r"(?i)rais|warn|err|exc|expect|assert|fail|suppress|deprec|catch|check|thro")
FLUENT = re.compile(r"_*(assert\w*|expect|should\w*|ensure|verify|check|must|demand|require)$")
FILLER = "asserts only what is always true"


class Surroundings(NamedTuple):
    """The blocks around a statement."""

    expects_error: bool = False  # or a warning; so a statement may be there only to raise it
    managers: frozenset[str] = frozenset()  # the names of the context managers
    loop: ast.stmt | None = None


NOTHING_AROUND = Surroundings()


class BrokenAssertions:
    def __init__(self, source: Source, function: FunctionNode) -> None:
        self.source = source
        self.function = function
        self.found: list[Mistake] = []
        self.idle: list[ast.Call] = []  # such as `pytest.raises(Error)` without its `with`
        self._block(function.body, NOTHING_AROUND)

    def _note(self, node: ast.stmt, message: str, excuse: Excuse = "none", *names: str) -> None:
        self.found.append(Mistake(node, message, excuse, frozenset(names)))

    def _block(self, block: list[ast.stmt], around: Surroundings) -> None:
        for node in block:
            if type(node) is ast.Assign or type(node) is ast.AnnAssign:
                if type(node.value) is ast.Call and self._lacks_with(node.value):
                    self._assigned_manager(node, node.value, around)
            elif type(node) is ast.Assert:
                self._condition(node, node.test)
            elif type(node) is ast.Expr:
                self._expression(node, around)
            else:
                self.found += self._lost_in(node, around)
                inside = self._inside(node, around)
                for field in BLOCKS:
                    self._block(getattr(node, field, []), inside if field == "body" else around)

    def _inside(self, node: ast.stmt, around: Surroundings) -> Surroundings:
        if isinstance(node, ast.With | ast.AsyncWith):
            calls = [i.context_expr for i in node.items if isinstance(i.context_expr, ast.Call)]
            names = {self.source.resolve(call.func).rpartition(".")[2] for call in calls}
            # A manager that is not made here may come from a table of outcomes.
            expects = len(calls) < len(node.items) or any(map(EXPECTING.search, names))
            return Surroundings(
                around.expects_error or expects, around.managers | names, around.loop
            )
        if isinstance(node, ast.For | ast.AsyncFor | ast.While):
            return around._replace(loop=node)
        if isinstance(node, FunctionNode | ast.ClassDef):  # whoever calls it may expect an error
            return Surroundings(expects_error=True)
        return around._replace(expects_error=True) if getattr(node, "handlers", None) else around

    def _lost_in(self, node: Any, around: Surroundings) -> Iterator[Mistake]:
        source, function = self.source, self.function
        if hasattr(node, "finalbody"):  # `try`, also with `except*`
            yield from lost_assertions.in_try(function, node, around.loop)
            if node.finalbody and not around.expects_error:
                yield from lost_assertions.in_finally(node)
        elif isinstance(node, ast.Return) and node in function.body:
            yield from lost_assertions.at_return(function, node)
        elif isinstance(node, FunctionNode) and node in function.body:
            yield from lost_assertions.in_inner(source, function, node)
        for item in getattr(node, "items", ()):
            if not isinstance(call := item.context_expr, ast.Call):
                continue
            name = source.resolve(call.func).rpartition(".")[2]
            if name == "suppress" and lost_assertions.CATCH_A_FAILURE & names_in(*call.args):
                yield from lost_assertions.swallowed(function, node.body, around.loop)
            elif name in ("raises", "assertRaises", "assertRaisesRegex"):
                yield from lost_assertions.in_raises(
                    source, function, node.body, call, item.optional_vars
                )

    def _expression(self, node: ast.Expr, around: Surroundings) -> None:
        value = node.value.value if isinstance(node.value, ast.Await) else node.value
        if isinstance(value, ast.Call):
            self._call(node, value, around)
        elif isinstance(value, ast.Attribute):
            name = value.attr
            if name in MOCK_ASSERTIONS or re.match(
                r"self\.assert[A-Z]\w*$", self.source.resolve(value)
            ):
                self._note(node, f"never calls {name}", "own-definition", name)
            elif name in ("called", *MOCK_CHECKS) and self._is_a_mock(value.value):
                self._note(node, f"reads {name}, and does not assert it")
        elif _compares(value) and not (around.expects_error or _is_fluent(value)):
            excuse: Excuse = "operator" if _may_be_overloaded(value) else "comparison"
            self._note(node, "compares without `assert`", excuse, *around.managers)

    def _call(self, node: ast.Expr, call: ast.Call, around: Surroundings) -> None:
        name = last_name(call.func)
        if name in MOCK_CHECKS:
            self._condition(node, call)
        elif name == "assertTrue" and call.args:
            self._assert_true(node, *call.args[:2])
        elif name in ("assertEqual", "assertIs"):
            if call.args[1:] and are_one_constant(*call.args[:2]):
                self._note(node, FILLER, "other-check")
        elif around.expects_error:
            return
        elif self._lacks_with(call):
            self._note_idle(node, call)
        elif name == "approx" and self.source.resolve(call.func) == "pytest.approx":
            self._note(node, "calls approx, and compares nothing with it", "comparison")

    def _assert_true(self, node: ast.Expr, test: ast.expr, message: ast.expr | None = None) -> None:
        is_a_value = message and is_literal(message) and not _compares(test)
        if is_a_value and not isinstance(getattr(message, "value", 0), str | bool | None):
            self._note(node, "gives assertTrue a value, which is only its message")
        elif not (isinstance(test, ast.List | ast.Tuple) and is_literal(test)):
            self._condition(node, test)  # the truth of a literal list is what is meant

    def _condition(self, node: ast.stmt, test: ast.expr) -> None:
        if isinstance(test, ast.Call):
            name = last_name(test.func)
            if name in MOCK_CHECKS and isinstance(test.func, ast.Attribute):
                message = f"calls {name}, where a mock needs assert_{name}"
                self._note(node, message, "own-definition", name)
            elif self._lacks_with(test):
                self._note_idle(node, test)
        elif isinstance(test, ast.Attribute):
            name = test.attr
            if name in MOCK_ASSERTIONS:
                self._note(node, f"never calls {name}", "own-definition", name)
            elif name in MOCK_CHECKS and (name.endswith("_with") or self._is_a_mock(test.value)):
                message = f"reads {name}, where a mock needs assert_{name}()"
                self._note(node, message, "own-definition", name)
        elif is_filler(test):
            self._note(node, FILLER, "other-check")
        elif what := _always_true(test):
            self._note(node, f"asserts {what}, which is always true")

    def _is_a_mock(self, node: ast.expr) -> bool:
        """Other doubles have a real `called_once`, so this one must be seen to be made."""
        return OwnMocks(self.source, self.function).include(node)

    def _lacks_with(self, call: ast.Call) -> bool:
        if len(call.args) > NEED_WITH.get(self.source.resolve(call.func), -1):
            return False
        starred = any(isinstance(argument, ast.Starred) for argument in call.args)
        return not starred and all(k.arg not in (None, "func", "f") for k in call.keywords)

    def _assigned_manager(
        self, node: ast.Assign | ast.AnnAssign, call: ast.Call, around: Surroundings
    ) -> None:
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        unused = (isinstance(t, ast.Name) and not is_read(t.id, self.function) for t in targets)
        if not around.expects_error and all(unused):
            self._note_idle(node, call)

    def _note_idle(self, node: ast.stmt, call: ast.Call) -> None:
        name = last_name(call.func)
        excuse: Excuse = "own-definition" if first_name(call) == "self" else "none"
        self._note(node, f"calls {name} without `with`, which checks nothing", excuse, name)
        self.idle.append(call)


def _compares(node: ast.expr) -> bool:
    if isinstance(node, ast.Tuple):  # a == b, "message"
        return bool(node.elts) and _compares(node.elts[0])
    if isinstance(node, ast.BoolOp):  # not `a == b or fail()`
        return all(map(_compares, node.values))
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Compare)


def _is_fluent(node: ast.expr) -> bool:
    """The operators of some libraries assert: `expect(total) == 3`."""
    return any(map(FLUENT.match, names_in(node)))


def _may_be_overloaded(node: ast.expr) -> bool:
    """Not `is`; and a comparison with a call's result or a field is seldom run for its effect."""
    if not isinstance(node, ast.Compare) or isinstance(node.ops[0], ast.Is | ast.IsNot):
        return False
    sides = [node.left, *node.comparators]
    return any(isinstance(side, ast.Name) or last_name(side)[:1].isupper() for side in sides)


def _always_true(test: ast.expr) -> str:
    """What the expression is, if it can't be false."""
    if isinstance(test, ast.Compare):
        if isinstance(test.ops[0], ast.GtE) and not test.ops[1:] and type(test.left) is ast.Call:
            zero = getattr(test.comparators[0], "value", None) == 0
            return "len(...) >= 0" if zero and getattr(test.left.func, "id", "") == "len" else ""
    elif isinstance(test, ast.Constant):
        return "a constant" if test.value else ""
    elif isinstance(test, ast.JoinedStr):
        return "a text" if any(map(_always_true, test.values)) else ""
    elif isinstance(test, ast.Tuple | ast.List):
        filled = any(not isinstance(part, ast.Starred) for part in test.elts)
        return f"a {type(test).__name__.lower()}" if filled else ""
    elif isinstance(test, ast.GeneratorExp | ast.Lambda):
        return "a generator" if isinstance(test, ast.GeneratorExp) else "a lambda"
    elif isinstance(test, ast.BoolOp) and isinstance(test.op, ast.Or):
        return next((f"`or` with {what}" for what in map(_always_true, test.values) if what), "")
    return ""
