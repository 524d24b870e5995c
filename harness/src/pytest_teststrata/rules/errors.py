"""Rules on where the source defines its errors, and on which errors it raises."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.error_classes import (
    ERROR_NAME,
    SIGNALS,
    foreign_name,
    interfaces_of,
    methods_that_raise,
)
from ..analysis.names import Code
from ..analysis.origins import Origins
from ..analysis.syntax import FunctionNode, last_name
from ..report.findings import Finding
from .context import Context, File
from .registry import rule

# pydantic makes its own error of a ValueError that a validator raises.
VALIDATORS = re.compile(r"pydantic\.([\w.]+\.)?\w*[vV]alidator")
MOST_CALLS = 4  # between a `raise` and the class, as in `raise class_for(code)(message)`


@rule(
    "stray-error",
    fix="move the class there",
    scope="project",
    needs=["every-file"],
    settings=["errors_module"],
)
def stray_error(context: Context) -> Iterator[Finding]:
    """The source defines an error outside `errors_module`.

    A class of the project is an error by its bases, whatever its name. A class from elsewhere is
    one if its name ends in `Error` or `Exception`.

    Given:
        # tests/policy.toml
        [layout]
        errors_module = "src/shop/errors.py"
        # src/shop/errors.py
        class ShopError(Exception): ...

    Bad:
        # src/shop/cart.py
        from .errors import ShopError

        class EmptyCart(ShopError): ...

    Good:
        # src/shop/errors.py
        class ShopError(Exception): ...

        class EmptyCart(ShopError): ...
    """
    project = context.project
    home = project.tables.layout.errors_module
    paths = filter(project.is_source, project.outlines)
    classes = [(path, found) for path in paths for found in project.outlines[path].classes]
    ours = {found.name for _, found in classes if found.name not in found.bases}
    foreign = {base for _, found in classes for base in found.bases} - ours
    errors = set(filter(ERROR_NAME.fullmatch, foreign))
    while more := {c.name for _, c in classes if errors.intersection(c.bases)} - errors:
        errors |= more
    for path, found in classes:
        if path != home and errors.intersection(found.bases):
            message = f"the error {found.name} is not defined in {home}"
            yield Finding("", path, found.line, message, f"{path}::{found.name}")


@rule(
    "foreign-error",
    fix="raise an error of the project's own, `from` the cause if there is one",
    scope="source",
    settings=["own_errors_only"],
)
def foreign_error(file: File) -> Iterator[Finding]:
    """The source raises a built-in or third-party error, under `own_errors_only`.

    These are not foreign:

    - a bare `raise`, `NotImplementedError`, `AssertionError`, and those that end a program or task;
    - what Python itself asks of a method, such as `KeyError` from `__getitem__`, and what pydantic
      asks of a validator;
    - what callers expect of a mapping, set, sequence, queue or stream, such as `KeyError` from a
      mapping's `pop` or `ValueError` from a sequence's `index`. A class is one by its bases, or
      else by having `__getitem__`, or `__contains__` and `discard`.

    An error that a library raises through your code is not seen. One of your own that is defined
    in the wrong place is a `stray-error`.

    Given:
        # tests/policy.toml
        [layout]
        errors_module = "src/shop/errors.py"
        own_errors_only = true
        # src/shop/errors.py
        class EmptyCart(Exception): ...

    Bad:
        # src/shop/cart.py
        def check_out(items):
            if not items:
                raise ValueError("nothing to pay for")

    Good:
        # src/shop/cart.py
        from .errors import EmptyCart

        def check_out(items):
            if not items:
                raise EmptyCart("nothing to pay for")
    """
    origins = Origins(file.project.names)
    for node in file.module.parents if "raise" in file.text else ():
        if not (isinstance(node, ast.Raise) and node.exc):
            continue
        ours = file.context.once(_source_packages) | {file.module.name.partition(".")[0]}
        raised = {foreign_name(name, ours) for name in _outside(origins, file.code(node.exc))}
        for name in sorted(raised - {""}):
            if not _is_demanded(file, node, name):
                message = f"raises {name}, which is not one of the project's errors"
                subject = f"{file.path}::{file.module.place_of(node)} {name}"
                yield Finding("", file.path, node.lineno, message, subject)


def _source_packages(context: Context) -> frozenset[str]:
    """A module of these is the project's even where its file is absent, as a generated one is."""
    project = context.project
    source = filter(project.is_source, project.python)
    return frozenset(name.partition(".")[0] for path in source for name in project.names_of(path))


def _outside(origins: Origins, raised: Code, calls: int = 0) -> Iterator[str]:
    """The names from outside the project that an expression is, or is made by."""
    for origin in origins.of(raised):
        if isinstance(origin, str):
            yield origin
        elif isinstance(origin.node, ast.Call) and calls < MOST_CALLS:
            called = origin.node.func
            if isinstance(called, ast.Attribute) and _keeps_the_class(called):
                called = called.value
            yield from _outside(origins, origin.at(called), calls + 1)


def _keeps_the_class(method: ast.Attribute) -> bool:
    """As `error.with_traceback(...)` and `SomeError.from_response(...)` do."""
    return method.attr == "with_traceback" or bool(ERROR_NAME.fullmatch(last_name(method.value)))


def _is_demanded(file: File, node: ast.Raise, name: str) -> bool:
    """Whether no error of the project's would do in this place."""
    error = name.rpartition(".")[2]
    functions = [outer for outer in file.module.around(node) if isinstance(outer, FunctionNode)]
    if error in SIGNALS or not functions:
        return error in SIGNALS
    for_pydantic = name == "ValueError" or name.startswith("pydantic")
    if for_pydantic and any(_is_a_validator(file, function) for function in functions):
        return True
    owner = file.code(next(file.module.scopes_of(functions[0])))
    in_a_class = isinstance(owner.node, ast.ClassDef)
    interfaces = interfaces_of(file.project.names, owner) if in_a_class else ()
    return functions[0].name in methods_that_raise(error, *interfaces)


def _is_a_validator(file: File, function: FunctionNode) -> bool:
    """Under such a decorator, or handed to `AfterValidator` and the like."""
    marks = [getattr(each, "func", each) for each in function.decorator_list]
    marks += [call.func for call, _ in file.calls if function.name in map(last_name, call.args)]
    return any(VALIDATORS.fullmatch(file.resolve(mark)) for mark in marks)
