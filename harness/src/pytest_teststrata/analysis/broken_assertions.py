"""Finds the statements of a function that look like a check, and surely are none."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .syntax import FunctionNode, first_name, is_literal, last_name, names_in

# How many arguments each takes when it only makes a context manager.
NEED_WITH = {
    **dict.fromkeys(("pytest.raises", "pytest.warns", "self.assertRaises", "self.assertWarns"), 1),
    **dict.fromkeys(("self.assertRaisesRegex", "self.assertWarnsRegex", "self.assertLogs"), 2),
    "self.assertRaisesMessage": 2,
    "pytest.deprecated_call": 0,
}
MANAGERS = frozenset(name.rpartition(".")[2] for name in NEED_WITH)
# A mock answers any name with another mock, so these pass without their `assert_`.
MOCK_CHECKS = frozenset(
    {"called_once", "called_with", "called_once_with", "not_called", "any_call", "has_calls"}
    | {"awaited_once", "awaited_with", "awaited_once_with", "not_awaited", "any_await"}
    | {"has_awaits"}
)
UNCALLED = frozenset(f"assert_{name}" for name in (*MOCK_CHECKS, "called", "awaited"))
MAKES_A_MOCK = re.compile(r"(unittest\.mock|mock|\w*mocker)\.(\w*Mock|patch|create_autospec|spy)\b")
EXPECTING = re.compile(r"(?i)rais|warn|err|exc|expect|assert|fail|suppress|deprec|catch|check|thro")
# The operators of some libraries assert: `expect(total) == 3`.
FLUENT = re.compile(r"_*(assert\w*|expect|should\w*|ensure|verify|check|must|demand|require)$")
ASSERTION = re.compile(r"assert($|_|[A-Z])")
REPORTING = re.compile(r"print\w*|debug|info|warning|error|exception")
TELLING = re.compile(r"_*(append|add|extend|update|set|put|send|record|mark|fail|skip|xfail)")
WIDE = frozenset({"Exception", "BaseException"})
# What a comparison or a look-up may raise by itself.
FROM_READING = re.compile(r"(Assertion|Attribute|Type|Key|Index|Lookup|Name|UnboundLocal)Error")
BLOCKS = ("body", "handlers", "cases", "orelse", "finalbody")


class Mistake(NamedTuple):
    line: int
    kind: str
    message: str  # it follows the test's name
    names: frozenset[str] = frozenset()  # what the project may define, and so make it meant


class Place(NamedTuple):
    watched: bool = False  # an error or a warning may be what is expected here
    managers: frozenset[str] = frozenset()  # the enclosing context managers
    loop: ast.stmt | None = None


class Reader:
    """Reads statements and few expressions, since it runs on every function of the project."""

    def __init__(self, function: FunctionNode, resolve: Callable[[ast.AST], str]) -> None:
        self.function = function
        self.resolve = resolve
        self.mistakes: list[Mistake] = []
        self._block(function.body, Place())
        self._after_return()
        self._inner_functions()

    def _note(self, node: ast.stmt, kind: str, message: str, *names: str) -> None:
        self.mistakes.append(Mistake(node.lineno, kind, message, frozenset(names)))

    def _block(self, statements: list[ast.stmt], place: Place) -> None:
        for node in statements:
            if type(node) is ast.Expr:
                self._statement(node, place)
            elif type(node) is ast.Assert:
                self._condition(node, node.test)
            elif type(node) is ast.Assign or type(node) is ast.AnnAssign:
                if type(node.value) is ast.Call and not place.watched:
                    self._assignment(node, node.value)
            else:
                self._compound(node, place)

    def _assignment(self, node: ast.Assign | ast.AnnAssign, call: ast.Call) -> None:
        if self._lacks_with(call):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            if all(isinstance(t, ast.Name) and not self._is_read(t.id) for t in targets):
                self._note_idle(node, call)

    def _note_idle(self, node: ast.stmt, call: ast.Call) -> None:
        name = last_name(call.func)
        own = [name] if first_name(call) == "self" else []
        self._note(node, "raises", f"calls {name} without `with`, which checks nothing", *own)

    def _is_read(self, variable: str) -> bool:
        """Or may be, from outside the function or by its name as a text."""
        for part in ast.walk(self.function):
            if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Load):
                if part.id in (variable, "locals", "vars", "eval", "exec"):
                    return True
            elif isinstance(part, ast.Global | ast.Nonlocal) and variable in part.names:
                return True
        return False

    def _compound(self, node: ast.stmt, place: Place) -> None:
        inner = place
        if isinstance(node, ast.With | ast.AsyncWith):
            inner = self._with(node, place)
        elif isinstance(node, ast.For | ast.AsyncFor | ast.While):
            inner = place._replace(loop=node)
        elif isinstance(node, FunctionNode | ast.ClassDef):  # whoever calls it may expect an error
            inner = Place(watched=True)
        elif handlers := getattr(node, "handlers", None):
            self._try(node, handlers, place)
            inner = place._replace(watched=True)
        if not place.watched and (final := getattr(node, "finalbody", None)):
            self._finally(node, final)
        for field in BLOCKS:
            if block := getattr(node, field, None):
                self._block(block, inner if field == "body" else place)

    def _statement(self, node: ast.Expr, place: Place) -> None:
        value = node.value.value if isinstance(node.value, ast.Await) else node.value
        if isinstance(value, ast.Call):
            self._call(node, value, place)
        elif isinstance(value, ast.Attribute):
            if value.attr in UNCALLED or re.match(r"self\.assert[A-Z]\w*$", self.resolve(value)):
                self._note(node, "mock", f"never calls {value.attr}", value.attr)
            elif value.attr in ("called", *MOCK_CHECKS) and self._is_mock(value.value):
                self._note(node, "mock", f"reads {value.attr}, and does not assert it")
        elif not place.watched and _compares(value) and not any(map(FLUENT.match, names_in(value))):
            kind = "operator" if _may_be_overloaded(value) else "comparison"
            self._note(node, kind, "compares without `assert`", *place.managers)

    def _call(self, node: ast.Expr, call: ast.Call, place: Place) -> None:
        name = last_name(call.func)
        if name in MOCK_CHECKS:
            self._condition(node, call)
        elif name == "assertTrue" and call.args:
            self._assert_true(node, call)
        elif name in ("assertEqual", "assertIs") and call.args[1:] and _same(*call.args[:2]):
            self._note(node, "filler", "asserts only what is always true")
        elif not place.watched and self._lacks_with(call):
            self._note_idle(node, call)
        elif name == "approx" and not place.watched and self.resolve(call.func) == "pytest.approx":
            self._note(node, "comparison", "calls approx, and compares nothing with it")

    def _lacks_with(self, call: ast.Call) -> bool:
        # Only a bare name can have been renamed by its import.
        if type(call.func) is not ast.Name and getattr(call.func, "attr", "") not in MANAGERS:
            return False
        if len(call.args) > NEED_WITH.get(self.resolve(call.func), -1):
            return False
        starred = any(isinstance(argument, ast.Starred) for argument in call.args)
        return not starred and all(k.arg not in (None, "func", "f") for k in call.keywords)

    def _assert_true(self, node: ast.Expr, call: ast.Call) -> None:
        test, second = call.args[0], call.args[1:2]
        value = second and is_literal(second[0]) and not _compares(test)
        if value and not isinstance(getattr(second[0], "value", 0), str | bool | None):
            self._note(node, "constant", "gives assertTrue a value, which is only its message")
        elif not (
            isinstance(test, ast.List | ast.Tuple) and is_literal(test)
        ):  # its truth is meant
            self._condition(node, test)

    def _condition(self, node: ast.stmt, test: ast.expr) -> None:
        if isinstance(test, ast.Call):
            name = last_name(test.func)
            if name in MOCK_CHECKS and isinstance(test.func, ast.Attribute):
                self._note(node, "mock", f"calls {name}, where a mock needs assert_{name}", name)
            elif self._lacks_with(test):
                self._note(node, "raises", f"calls {name} without `with`, which checks nothing")
        elif isinstance(test, ast.Attribute):
            name = test.attr
            if name in UNCALLED:
                self._note(node, "mock", f"never calls {name}", name)
            elif name in MOCK_CHECKS and (name.endswith("_with") or self._is_mock(test.value)):
                self._note(node, "mock", f"reads {name}, where a mock needs assert_{name}()", name)
        elif _is_filler(test):
            self._note(node, "filler", "asserts only what is always true")
        elif what := _always_true(test):
            self._note(node, "constant", f"asserts {what}, which is always true")

    def _is_mock(self, node: ast.expr) -> bool:
        """Other doubles have a real `called_once`, so this one must be seen to be made."""
        made: list[tuple[ast.AST | None, ast.expr]] = []
        for part in ast.walk(self.function):
            if isinstance(part, ast.Assign):
                made += [(target, part.value) for target in part.targets]
            elif isinstance(part, ast.withitem):
                made.append((part.optional_vars, part.context_expr))
        patches = [d for d in self.function.decorator_list if self._makes_a_mock(d)]
        given = [a.arg for a in self.function.args.args if a.arg not in ("self", "cls")]
        return first_name(node) in given[: len(patches)] or any(
            f"{ast.unparse(node)}.".startswith(f"{ast.unparse(target)}.")
            for target, value in made
            if target and self._makes_a_mock(value)
        )

    def _makes_a_mock(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Call) and bool(MAKES_A_MOCK.match(self.resolve(node.func)))

    def _with(self, node: ast.With | ast.AsyncWith, place: Place) -> Place:
        watched, managers = place.watched, place.managers
        for item in node.items:
            call = item.context_expr
            if not isinstance(call, ast.Call):  # it may come from a table of outcomes
                watched = True
                continue
            name = self.resolve(call.func).rpartition(".")[2]
            watched, managers = watched or bool(EXPECTING.search(name)), managers | {name}
            if name == "suppress" and {"AssertionError", *WIDE} & names_in(*call.args):
                self._swallowed(node.body, place)
            elif name in ("raises", "assertRaises", "assertRaisesRegex"):
                self._raising(node.body, call, item.optional_vars)
        return Place(watched, managers, place.loop)

    def _raising(self, body: list[ast.stmt], call: ast.Call, info: ast.expr | None) -> None:
        raised = next((n for n, node in enumerate(body) if type(node) is ast.Raise), len(body))
        if late := next(filter(_is_assertion, _statements(body[raised:])), None):
            self._note(late, "unreached", "asserts after the statement that raises, so never")
        elif self._takes_any_error(call, info) and (lost := _plain_assertion(body)):
            self._note(lost, "swallowed", "takes the failure of this assertion for the error")
        elif body[1:]:
            self._after_raising(body, call, info)

    def _takes_any_error(self, call: ast.Call, info: ast.expr | None) -> bool:
        """Not if a pattern, or a later look at the error, tells a failed assertion from it."""
        if len(call.args) != 1 or call.keywords:
            return False
        errors = set(map(self.resolve, getattr(call.args[0], "elts", call.args)))
        if errors.isdisjoint(WIDE) or "AssertionError" in errors:
            return False
        return not info or (isinstance(info, ast.Name) and not self._is_read(info.id))

    def _after_raising(self, body: list[ast.stmt], call: ast.Call, info: ast.expr | None) -> None:
        """The block passes only by an error. If its last assertion raises none, it never runs."""
        last, errors = body[-1], names_in(*call.args[:1])
        if not _is_assertion(last) or not errors or "AssertionError" in errors:
            return
        if info and last_name(info) in names_in(last):
            sure = True
        elif not all(name[0].isupper() for name in errors) or _is_assertion(body[0]):
            sure = False  # the error comes from a table, or the block is a list of attempts
        elif isinstance(last, ast.Expr) and last_name(last.value) in UNCALLED:
            sure = True
        else:
            sure = not any(map(FROM_READING.match, errors)) and _only_reads(last)
        if sure:
            self._note(last, "unreached", "asserts after the statement that raises, so never")

    def _try(self, node: ast.stmt, handlers: list[ast.ExceptHandler], place: Place) -> None:
        for handler in handlers:
            if not handler.type or {"AssertionError", *WIDE} & names_in(handler.type):
                # With an `else`, the failure is what is expected.
                if all(map(_is_quiet, handler.body)) and not getattr(node, "orelse", None):
                    self._swallowed(getattr(node, "body", []), place)
                return

    def _finally(self, node: ast.stmt, final: list[ast.stmt]) -> None:
        """A `return` there drops whatever was raised, unless something has looked at it first."""
        last = final[-1]
        if not isinstance(last, ast.Return) or (last.value and not is_literal(last.value)):
            return
        caught = (handler.type for handler in getattr(node, "handlers", ()))
        if any(not kind or {"AssertionError", *WIDE} & names_in(kind) for kind in caught):
            return
        if any(_is_assertion(part) or type(part) is ast.If for part in _statements(final)):
            return
        if lost := next(filter(_is_assertion, _statements(getattr(node, "body", []))), None):
            self._note(lost, "swallowed", "returns in `finally`, which drops this failure")

    def _swallowed(self, body: list[ast.stmt], place: Place) -> None:
        inside = list(_statements(body))
        assertions = [node for node in inside if _is_assertion(node) or _is_self_fail(node)]
        if not assertions or isinstance(place.loop, ast.While):
            return
        last = assertions[-1]
        # What follows a passed assertion may tell the rest of the test, or end the attempts.
        if any(_tells(node) for node in inside if node.lineno > last.lineno):
            return
        around = _statements([place.loop]) if place.loop else inside
        if any(isinstance(node, ast.Break | ast.Return | ast.Raise) for node in around):
            return
        later = (node for node in _statements(self.function.body) if node.lineno > last.lineno)
        retried = {ast.dump(node) for node in later if _is_assertion(node)}
        if ast.dump(last) not in retried:
            self._note(last, "swallowed", "catches the failure of this assertion, and drops it")

    def _after_return(self) -> None:
        body = self.function.body
        for number, node in enumerate(body, 1):
            if type(node) is ast.Return:
                before, after = _statements(body[:number]), _statements(body[number:])
                if any(map(_is_assertion, after)) and not any(map(_is_assertion, before)):
                    self._note(node, "unreached", "returns before its assertions")
                elif isinstance(node.value, ast.Compare):
                    self._note(node, "returned", "returns a comparison, in place of asserting it")
                return

    def _inner_functions(self) -> None:
        """One that is all of the body, or that is a test which was indented too far."""
        body = self.function.body
        inner = [node for node in body if isinstance(node, FunctionNode)]
        alone = inner and all(node in inner or _is_filling(node) for node in body)
        for node in inner:
            if not (alone or node.name.startswith("test_")):
                continue
            # Any other decorator may run it.
            makers = (getattr(mark, "func", mark) for mark in node.decorator_list)
            if not all(self.resolve(maker).startswith("pytest.mark.") for maker in makers):
                return
            if any(map(self._checks, _statements(node.body))) and not self._is_read(node.name):
                self._note(node, "uncalled", f"never calls {node.name}, which holds assertions")

    def _checks(self, node: ast.stmt) -> bool:
        entered = (item.context_expr for item in getattr(node, "items", ()))
        made = (self.resolve(call.func) for call in entered if isinstance(call, ast.Call))
        return _is_assertion(node) or not NEED_WITH.keys().isdisjoint(made)


def _is_filling(node: ast.stmt) -> bool:
    return type(node) is ast.Pass or (type(node) is ast.Expr and is_literal(node.value))


def _plain_assertion(block: list[ast.stmt]) -> ast.stmt | None:
    """Not the call of a helper that asserts, whose failure may be what is tested."""
    for node in _statements(block):
        name = last_name(node.value) if isinstance(node, ast.Expr) else ""
        known = name in UNCALLED or name in ("assertEqual", "assertTrue", "assertFalse")
        if isinstance(node, ast.Assert) or (known and node is not block[0]):
            return node
    return None


def _statements(block: list[ast.stmt]) -> Iterator[ast.stmt]:
    """In order, with those nested in them; but not those of a definition, which run later."""
    for node in block:
        yield node
        if not isinstance(node, FunctionNode | ast.ClassDef):
            for field in BLOCKS:
                for part in getattr(node, field, ()):
                    yield from _statements([part] if isinstance(part, ast.stmt) else part.body)


def _is_assertion(node: ast.stmt) -> bool:
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        return bool(ASSERTION.match(last_name(node.value)))
    return isinstance(node, ast.Assert)


def _is_self_fail(node: ast.stmt) -> bool:
    """Unlike pytest's `fail`, it raises an AssertionError."""
    call = node.value if isinstance(node, ast.Expr) else None
    return isinstance(call, ast.Call) and (first_name(call), last_name(call)) == ("self", "fail")


def _is_quiet(node: ast.stmt) -> bool:
    if isinstance(node, ast.Expr):
        return is_literal(node.value) or bool(REPORTING.fullmatch(last_name(node.value)))
    if isinstance(node, ast.Assert):
        return _is_filler(node.test)
    return isinstance(node, ast.Pass | ast.Continue)


def _tells(node: ast.stmt) -> bool:
    if isinstance(node, ast.Expr):
        return bool(TELLING.match(last_name(node.value))) or isinstance(node.value, ast.Await)
    return not _is_quiet(node)


def _only_reads(node: ast.stmt) -> bool:
    """Whether an assertion only holds a variable, a field or a length against a literal."""
    if isinstance(node, ast.Assert) and isinstance(node.test, ast.Compare):
        sides = [node.test.left, *node.test.comparators]
    elif isinstance(node, ast.Expr) and last_name(node.value) == "assertEqual":
        sides = getattr(node.value, "args", [])[:2]
    else:
        return False
    calls = (part for side in sides for part in ast.walk(side) if isinstance(part, ast.Call))
    busy = ast.BinOp | ast.Await | ast.Subscript | ast.comprehension
    if any(isinstance(part, busy) for side in sides for part in ast.walk(side)):
        return False
    return any(map(is_literal, sides)) and all(last_name(call) == "len" for call in calls)


def _compares(node: ast.expr) -> bool:
    if isinstance(node, ast.Tuple):  # a == b, "message"
        return bool(node.elts) and _compares(node.elts[0])
    if isinstance(node, ast.BoolOp):  # not `a == b or fail()`
        return all(map(_compares, node.values))
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Compare)


def _may_be_overloaded(node: ast.expr) -> bool:
    """Not `is`; and a comparison with a call's result or a field is seldom run for its effect."""
    if not isinstance(node, ast.Compare) or isinstance(node.ops[0], ast.Is | ast.IsNot):
        return False
    sides = [node.left, *node.comparators]
    return any(isinstance(side, ast.Name) or last_name(side)[:1].isupper() for side in sides)


def _same(left: ast.expr, right: ast.expr) -> bool:
    if isinstance(left, ast.Constant) and isinstance(right, ast.Constant):
        # Two spellings of one value test the language, so the widths must match too.
        widths = {(node.end_col_offset or 0) - node.col_offset for node in (left, right)}
        return repr(left.value) == repr(right.value) and len(widths) == 1
    return False


def _is_filler(test: ast.expr) -> bool:
    """`assert True` is harmless beside a real check: it only says that a line may be reached."""
    if isinstance(test, ast.Compare):
        return _same(test.left, test.comparators[-1]) and isinstance(test.ops[0], ast.Eq | ast.Is)
    return isinstance(test, ast.Constant) and isinstance(test.value, int) and bool(test.value)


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
