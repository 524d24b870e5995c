"""A test that expects a failure names one of the project's errors."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.error_classes import INTERFACES, SIGNALS, foreign_name, methods_that_raise
from ..analysis.names import Code, is_class
from ..analysis.origins import Origins
from ..analysis.project import Project
from ..analysis.source import Outline
from ..analysis.syntax import FunctionNode, last_name, names_in
from ..report.findings import Finding
from .context import Context, File
from .registry import rule

OF_UNITTEST = frozenset({"assertRaises", "assertRaisesRegex"})
# Python makes these by itself, around the project's errors or from its declarations.
MADE_BY_PYTHON = ("ExceptionGroup", "FrozenInstanceError", "Warning")
# With these, the test itself limits the time, to show that something waits.
LIMITS_THE_TIME = re.compile(r"asyncio\.(wait_for|timeout|timeout_at)|anyio\.fail_after")
# The methods that an expression calls without naming them.
IMPLIED = {ast.Subscript: "__getitem__", ast.Attribute: "__getattr__", ast.Set: "__hash__"}


@rule(
    "foreign-raises",
    fix="name the project's own error; if the code raises none there, let it",
    scope="project",
    settings=["raises_own_errors"],
)
def foreign_raises(context: Context) -> Iterator[Finding]:
    """`pytest.raises` names a built-in or third-party error, under a layer's `raises_own_errors`.

    `raises(Exception)` also passes on a slip in the test, and `raises(ValueError)` on one in the
    code. Each class of a tuple counts, and so does `assertRaises`. These are no finding:

    - what `foreign-error` lets the source raise: `SystemExit`, pydantic's errors, or a `KeyError`
      around a subscript or a `pop`, for instance;
    - an error that the test, its fixtures or its helpers bring in, to see it come through;
    - the `TimeoutError` of the test's own `asyncio.wait_for` or `asyncio.timeout`;
    - a class that is not known without running the test, such as a parameter.

    `raises(TypeError)` around a call that lacks an argument is a finding. It checks Python, and
    passes on any slip in the call. Leave that to the type checker, or waive it if the signature
    is a promise to users.

    Given:
        # tests/policy.toml
        [layers.unit]
        raises_own_errors = true
        # src/shop/cart.py
        class EmptyCart(ValueError): ...

        def check_out(items):
            if not items:
                raise EmptyCart

    Bad:
        import pytest
        from shop.cart import check_out

        def test_an_empty_cart_is_refused():
            with pytest.raises(ValueError):
                check_out([])

    Good:
        import pytest
        from shop.cart import EmptyCart, check_out

        def test_an_empty_cart_is_refused():
            with pytest.raises(EmptyCart):
                check_out([])
    """
    project = context.project
    for path, outline in project.outlines.items():
        layer = project.policy.layer_of(path) if _may_expect_errors(outline) else None
        if layer and project.tables.layers[layer].raises_own_errors and project.is_test_side(path):
            yield from _in_file(File(context, path))


def _may_expect_errors(outline: Outline) -> bool:
    """Only such a file is read again. The rule needs the outlines of all helpers first."""
    names = {"raises", *OF_UNITTEST}
    return "pytest.raises" in outline.aliases.values() or any(
        not names.isdisjoint(function.called) for function in outline.functions
    )


def _in_file(file: File) -> Iterator[Finding]:
    origins = Origins(file.project.names)
    for call, _ in file.calls:
        if not _expects(file, call):
            continue
        keywords = (k.value for k in call.keywords if k.arg == "expected_exception")
        for expected in [*call.args, *keywords][:1]:
            for outside in sorted(set(_outside(origins, file.code(expected), set()))):
                name = foreign_name(outside, file.context.once(_own_modules))
                if (
                    name
                    and not _is_demanded(file, call, name)
                    and not _is_planted(file, call, name)
                ):
                    message = f"expects {name}, which is not one of the project's errors"
                    yield file.finding(call, message, name)


def _expects(file: File, call: ast.Call) -> bool:
    return last_name(call) in OF_UNITTEST or file.resolve(call.func) == "pytest.raises"


def _own_modules(context: Context) -> frozenset[str]:
    """Any file or folder may be importable by its name, through pytest's `pythonpath`."""
    paths = (path.removesuffix(".py") for path in context.project.python)
    return frozenset({"pytest", "_pytest", "unittest"}.union(*(path.split("/") for path in paths)))


def _outside(origins: Origins, expected: Code, seen: set[Code]) -> Iterator[str]:
    """The names from outside the project among the classes. A choice of several is unknown."""
    found = origins.of(expected) if expected not in seen else []
    seen.add(expected)
    for origin in found if len(found) == 1 else ():
        if isinstance(origin, str):
            yield origin
        elif isinstance(origin.node, ast.Tuple):
            for each in origin.node.elts:
                yield from _outside(origins, origin.at(each), seen)


def _is_demanded(file: File, call: ast.Call, name: str) -> bool:
    """Whether the code under `raises` may be such that no error of the project's would do."""
    error = name.rpartition(".")[2]
    if error in SIGNALS or error.endswith(MADE_BY_PYTHON) or name.startswith("pydantic"):
        return True
    methods = methods_that_raise(error, *INTERFACES)
    item, statement, *_ = file.module.around(call)
    body = getattr(statement, "body", []) if isinstance(item, ast.withitem) else call.args[1:]
    if not body:  # it is handed on, as a parameter for instance
        return bool(methods)
    named = names_in(*body)
    nodes = [node for line in body for node in ast.walk(line)]
    used = {IMPLIED.get(type(node)) for node in nodes} | named | {f"__{n}__" for n in named}
    if not methods.isdisjoint(used) or (error == "TypeError" and named & {"dump", "dumps"}):
        return True
    if error == "TimeoutError":
        return any(LIMITS_THE_TIME.fullmatch(file.resolve(node)) for node in nodes)
    names = (file.code(node) for node in nodes if isinstance(node, ast.Name | ast.Attribute))
    return name == "ValueError" and any(_checks_its_values(file.project, each) for each in names)


def _checks_its_values(project: Project, name: Code) -> bool:
    """An enum and a model of pydantic's refuse a value with a ValueError."""
    classes = filter(is_class, project.names.resolve(name))
    bases = (base for each in classes for base in project.names.ancestors(each))
    return any(isinstance(base, str) and base.startswith(("enum.", "pydantic")) for base in bases)


def _is_planted(file: File, call: ast.Call, name: str) -> bool:
    """Whether the tests' own code may be what raises the error."""
    error, project, module = name.rpartition(".")[2], file.project, file.module
    functions = [outer for outer in module.around(call) if isinstance(outer, FunctionNode)]
    for node in module.parents:
        divides = error == "ZeroDivisionError" and _divides_by_zero(node)
        if divides or (isinstance(node, ast.Name | ast.Attribute) and last_name(node) == error):
            around = list(module.around(node))
            tests = [n for n in around if isinstance(n, FunctionNode) and n.name.startswith("test")]
            if set(tests) <= set(functions) and (divides or _is_handed_on(file, around)):
                return True
    reached = list(names_in(*functions) | {a.arg for f in functions for a in f.args.args})
    for helper in (f for each in reached for f in project.helpers.get(each, ())):  # it grows
        if error in helper.names and helper.called.isdisjoint({"raises", *OF_UNITTEST}):
            return True
        reached += [n for n in helper.parameters if helper.fixture and n not in reached]
    return False


def _divides_by_zero(node: ast.AST) -> bool:
    """`1 / 0` is a common way to make a callback fail."""
    match node:
        case ast.BinOp(op=ast.Div() | ast.FloorDiv(), right=ast.Constant(0)):
            return True
    return False


def _is_handed_on(file: File, around: list[ast.AST]) -> bool:
    """Raised, made, or given to something, and not only expected, caught or given another name."""
    user = next(outer for outer in around if not isinstance(outer, ast.Tuple | ast.keyword))
    if isinstance(user, ast.Call):
        return not _expects(file, user) and last_name(user) not in ("isinstance", "suppress")
    if isinstance(user, ast.Assign):
        return not isinstance(user.targets[0], ast.Name)
    return isinstance(user, ast.Raise | ast.List | ast.Dict)
