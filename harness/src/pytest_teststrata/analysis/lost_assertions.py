"""Finds assertions that never run, or whose failure is caught and dropped."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from .mock_assertions import MOCK_ASSERTIONS
from .source import Source
from .statements import Mistake, is_assertion, is_filler, is_read, statements
from .syntax import FunctionNode, does_nothing, first_name, is_literal, last_name, names_in

ANY_ERROR = frozenset({"Exception", "BaseException"})
CATCH_A_FAILURE = ANY_ERROR | {"AssertionError"}
# What a comparison or a look-up may raise by itself.
FROM_READING = re.compile(r"(Assertion|Attribute|Type|Key|Index|Lookup|Name|UnboundLocal)Error")
LOGS = re.compile(r"print\w*|debug|info|warning|error|exception")
RECORDS = re.compile(r"_*(append|add|extend|update|set|put|send|record|mark|fail|skip|xfail)")
EXPECTS = re.compile(r"pytest\.(raises|warns|deprecated_call)$|self\.assert(Raises|Warns|Logs)")
TOO_LATE = "asserts after the statement that raises, so never"


def in_raises(
    source: Source,
    function: FunctionNode,
    body: list[ast.stmt],
    call: ast.Call,
    info: ast.expr | None,
) -> Iterator[Mistake]:
    """In the body of `with raises(...) as info`."""
    raised = next((n for n, node in enumerate(body) if type(node) is ast.Raise), len(body))
    if late := next(filter(is_assertion, statements(body[raised:])), None):
        yield Mistake(late, TOO_LATE)
    elif _takes_any_error(source, function, call, info) and (lost := _plain_assertion(body)):
        yield Mistake(lost, "takes the failure of this assertion for the error")
    elif body[1:] and _ends_too_late(body, names_in(*call.args[:1]), info):
        yield Mistake(body[-1], TOO_LATE)


def _takes_any_error(
    source: Source, function: FunctionNode, call: ast.Call, info: ast.expr | None
) -> bool:
    """Not if a pattern, or a later look at the error, tells a failed assertion from it."""
    if len(call.args) != 1 or call.keywords:
        return False
    errors = set(map(source.resolve, getattr(call.args[0], "elts", call.args)))
    if errors.isdisjoint(ANY_ERROR) or "AssertionError" in errors:
        return False
    return not info or (isinstance(info, ast.Name) and not is_read(info.id, function))


def _ends_too_late(body: list[ast.stmt], errors: set[str], info: ast.expr | None) -> bool:
    """The block passes only by an error. If its last assertion can raise none, it never runs."""
    last = body[-1]
    if not is_assertion(last) or not errors or "AssertionError" in errors:
        return False
    if info and last_name(info) in names_in(last):
        return True
    if not all(name[0].isupper() for name in errors) or is_assertion(body[0]):
        return False  # the error comes from a table, or the block is a list of attempts
    if isinstance(last, ast.Expr) and last_name(last.value) in MOCK_ASSERTIONS:
        return True
    return not any(map(FROM_READING.match, errors)) and _only_reads(last)


def in_try(function: FunctionNode, node: ast.Try, loop: ast.stmt | None) -> Iterator[Mistake]:
    handler = next(filter(_catches_a_failure, node.handlers), None)
    # With an `else`, the failure is what is expected.
    if handler and all(map(_is_quiet, handler.body)) and not node.orelse:
        yield from swallowed(function, node.body, loop)


def in_finally(node: ast.Try) -> Iterator[Mistake]:
    """A `return` there drops whatever was raised, unless something has looked at it first."""
    last = node.finalbody[-1]
    if not isinstance(last, ast.Return) or (last.value and not is_literal(last.value)):
        return
    looks = any(is_assertion(part) or type(part) is ast.If for part in statements(node.finalbody))
    lost = next(filter(is_assertion, statements(node.body)), None)
    if lost and not looks and not any(map(_catches_a_failure, node.handlers)):
        yield Mistake(lost, "returns in `finally`, which drops this failure")


def swallowed(
    function: FunctionNode, body: list[ast.stmt], loop: ast.stmt | None
) -> Iterator[Mistake]:
    """In a block whose errors are dropped. An attempt that is repeated later is no mistake."""
    inside = list(statements(body))
    assertions = [node for node in inside if is_assertion(node) or _is_self_fail(node)]
    if not assertions or isinstance(loop, ast.While):
        return
    last = assertions[-1]
    if any(_records_success(node) for node in inside if node.lineno > last.lineno):
        return
    around = statements([loop]) if loop else inside
    if any(isinstance(node, ast.Break | ast.Return | ast.Raise) for node in around):
        return
    later = (node for node in statements(function.body) if node.lineno > last.lineno)
    if ast.dump(last) not in map(ast.dump, filter(is_assertion, later)):
        yield Mistake(last, "catches the failure of this assertion, and drops it")


def at_return(function: FunctionNode, node: ast.Return) -> Iterator[Mistake]:
    """For a `return` directly in the function's body."""
    place = function.body.index(node)
    before, after = statements(function.body[:place]), statements(function.body[place:])
    if any(map(is_assertion, after)) and not any(map(is_assertion, before)):
        yield Mistake(node, "returns before its assertions")
    elif isinstance(node.value, ast.Compare):
        yield Mistake(node, "returns a comparison, in place of asserting it", "decorator")


def in_inner(source: Source, function: FunctionNode, inner: FunctionNode) -> Iterator[Mistake]:
    """An inner function that is all of the body, or that is a test which was indented too far."""
    alone = all(isinstance(node, FunctionNode) or does_nothing(node) for node in function.body)
    if not (alone or inner.name.startswith("test_")):
        return
    siblings = (node for node in function.body if isinstance(node, FunctionNode))
    decorators = (getattr(d, "func", d) for node in siblings for d in node.decorator_list)
    if not all(source.resolve(each).startswith("pytest.mark.") for each in decorators):
        return  # any other decorator may run it
    inside = list(statements(inner.body))
    entered = (item.context_expr for node in inside for item in getattr(node, "items", ()))
    expects = any(EXPECTS.match(source.resolve(getattr(each, "func", each))) for each in entered)
    if (expects or any(map(is_assertion, inside))) and not is_read(inner.name, function):
        yield Mistake(inner, f"never calls {inner.name}, which holds assertions", "decorator")


def _catches_a_failure(handler: ast.ExceptHandler) -> bool:
    return not handler.type or bool(CATCH_A_FAILURE & names_in(handler.type))


def _plain_assertion(block: list[ast.stmt]) -> ast.stmt | None:
    """Not the call of a helper that asserts, whose failure may be what is tested."""
    for node in statements(block):
        name = last_name(node.value) if isinstance(node, ast.Expr) else ""
        known = name in MOCK_ASSERTIONS or name in ("assertEqual", "assertTrue", "assertFalse")
        if isinstance(node, ast.Assert) or (known and node is not block[0]):
            return node
    return None


def _is_self_fail(node: ast.stmt) -> bool:
    """Unlike pytest's `fail`, it raises an AssertionError."""
    call = node.value if isinstance(node, ast.Expr) else None
    return isinstance(call, ast.Call) and (first_name(call), last_name(call)) == ("self", "fail")


def _is_quiet(node: ast.stmt) -> bool:
    """Whether the statement leaves no trace that the rest of the test could see."""
    if isinstance(node, ast.Expr):
        return is_literal(node.value) or bool(LOGS.fullmatch(last_name(node.value)))
    if isinstance(node, ast.Assert):
        return is_filler(node.test)
    return isinstance(node, ast.Pass | ast.Continue)


def _records_success(node: ast.stmt) -> bool:
    """Whether the statement may tell the rest of the test that the assertion before it passed."""
    if isinstance(node, ast.Expr):
        return bool(RECORDS.match(last_name(node.value))) or isinstance(node.value, ast.Await)
    return not _is_quiet(node)


def _only_reads(node: ast.stmt) -> bool:
    """Whether an assertion only holds a variable, a field or a length against a literal."""
    if isinstance(node, ast.Assert) and isinstance(node.test, ast.Compare):
        sides = [node.test.left, *node.test.comparators]
    elif isinstance(node, ast.Expr) and last_name(node.value) == "assertEqual":
        sides = getattr(node.value, "args", [])[:2]
    else:
        return False
    return any(map(is_literal, sides)) and not any(
        isinstance(part, ast.BinOp | ast.Await | ast.Subscript | ast.comprehension)
        or (isinstance(part, ast.Call) and last_name(part) != "len")
        for side in sides
        for part in ast.walk(side)
    )
