"""Knows the mocks that one test makes, and finds assertions that only repeat their set-up."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

from .names import Code, Module, Names
from .source import Source
from .statements import Mistake, is_assertion, statements
from .syntax import FunctionNode, does_nothing, first_name, is_literal, last_name, names_in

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
# To use one of these is to run nothing that a test could be about.
INERT = re.compile(
    r"(unittest\.mock|mock|\w*mocker)\.\w+|pytest\.raises|self\.assert[A-Z]\w*|len|print|isinstance"
)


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
    """`given` are the parameters that are fresh mocks, which nothing but the test has."""

    def __init__(self, source: Source, function: FunctionNode, given: Collection[str] = ()) -> None:
        self.source = source
        self.function = function
        self.given = given

    def include(self, node: ast.expr) -> bool:
        """Whether the expression is a mock that the test is seen to make, or a part of one."""
        path = f"{ast.unparse(node)}."
        return any(path.startswith(f"{name}.") for name in self._names)

    def echoes(self) -> Iterator[Mistake]:
        """The assertions that hold a mock's result against what it was told to return."""
        first = min(node.lineno for node in [self.function, *self.function.decorator_list])
        text = "\n".join(self.source.lines[first - 1 : self.function.end_lineno])
        if not tells_a_mock(text):
            return
        body = list(statements(self.function.body))
        for node in (
            () if OVERRULES.search(text) or any(map(self._may_alter_a_mock, body)) else body
        ):
            sides = _compared_in(node)
            if sides and (self._repeats(*sides) or self._repeats(*reversed(sides))):
                yield Mistake(node, "asserts only what its mock was told to return", "other-check")
        checks = [node for node in body if is_assertion(node) or _expects_an_error(node)]
        if checks and self._runs_nothing_else():
            yield Mistake(checks[0], "checks only its own mock", "decorator")

    def _runs_nothing_else(self) -> bool:
        """Whether the test calls its mock itself, and has no code that the mock could reach."""
        function = self.function
        patches = filter(self._makes_one, function.decorator_list)
        if not all(map(self._is_inert, [function.args, *patches, *function.body])):
            return False
        calls = (node for node in ast.walk(function) if isinstance(node, ast.Call))
        own = (last_name(call) for call in calls if self.include(call.func))
        return any(not name.startswith(("assert", "configure_mock")) for name in own)

    def _is_inert(self, node: ast.AST) -> bool:
        match node:
            case ast.ImportFrom(module="unittest.mock") | ast.keyword(arg="spec"):
                return True
            case ast.Import() | ast.ImportFrom() | ast.Global():
                return False
            case ast.arg(arg=name):
                return name in (*self._names, "self", "mocker")
            case ast.Name() | ast.Attribute() if INERT.fullmatch(self.source.resolve(node)):
                return True
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self._names:
                return True
            case ast.Name(id=name):
                is_local = any(not isinstance(each, ast.arg) for each in self._bindings(name))
                is_built_in = hasattr(builtins, self.source.resolve(node))
                is_an_error = is_built_in and name.endswith(("Error", "Exception"))
                return is_local or is_an_error or {name} == self._expected
        return all(map(self._is_inert, ast.iter_child_nodes(node)))

    @cached_property
    def _expected(self) -> set[str]:
        """The errors under `raises`; none if the test may check more of one than its class."""
        body = list(statements(self.function.body))
        if any(isinstance(node, ast.Assert) or _compared_in(node) for node in body):
            return set()
        items = [i for node in body if _expects_an_error(node) for i in getattr(node, "items", ())]
        calls = [item.context_expr for item in items if isinstance(item.context_expr, ast.Call)]
        if any(item.optional_vars for item in items) or any(
            c.keywords or c.args[1:] for c in calls
        ):
            return set()
        return {ast.unparse(error) for call in calls for error in call.args}

    @cached_property
    def _names(self) -> list[str]:
        return [*(made.name for made in self._made), *self.given]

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


def tells_a_mock(text: str) -> bool:
    """Whether the text may tell a mock what to return or to raise."""
    return "return_value" in text or "side_effect" in text


def only_returns_a_mock(fixture: Code, names: Names) -> bool:
    """A plain one, which at most has a `spec`."""
    match [node for node in getattr(fixture.node, "body", ()) if not does_nothing(node)]:
        case [ast.Return(ast.Call() as call) | ast.Expr(ast.Yield(ast.Call() as call))]:
            is_plain = not call.args and all(keyword.arg == "spec" for keyword in call.keywords)
            is_ours = any(isinstance(each, Code) for each in names.resolve(fixture.at(call.func)))
            return (
                is_plain and not is_ours and last_name(call) in ("Mock", "MagicMock", "AsyncMock")
            )
    return False


def _expects_an_error(node: ast.stmt) -> bool:
    entered = (last_name(item.context_expr) for item in getattr(node, "items", ()))
    return any(name in ("raises", "assertRaises") for name in entered)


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
