"""Every port has a fake, and a fake behaves."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from ..analysis.fake_owners import Fakes, holds_fakes
from ..analysis.project import Project
from ..analysis.syntax import FunctionNode, last_name, words_in
from ..report.findings import Finding
from .context import Context, File
from .registry import also, rule

# A fake is always up, has nothing to open or close, and has the same traits all its life.
UNCHANGING = re.compile(
    r"(\w+_)?(health\w*|ping|alive|live(ness)?|ready|readiness|available|reachable|connected|up|ok"
    r"|name|version|kind|dialect|provider|backend|dimensions?|capabilities|enabled|configured)"
    r"|(is_)?(health|supports|can)_\w+|status|describe|check_connection|model(_id)?"
    r"|a?close|open|(dis)?connect|start|stop|shutdown|dispose|flush"
)
OF_THE_STATE = frozenset({"all", "count", "current", "first", "last", "latest", "list", "next"})


def fakes_in(context: Context) -> Fakes:
    """For `context.once`."""
    return Fakes(context.project)


@rule(
    "port-without-fake",
    fix="add a class that implements it to the fakes folder",
    scope="project",
    needs=["every-file"],
)
def port_without_fake(context: Context) -> Iterator[Finding]:
    """A port has no fake of its own.

    A port is a Protocol or an abstract class with a public method, in the `paths` of `[ports]`.

    A fake belongs to the ports that it inherits from or is named for; failing that, to those that
    its fixtures or its file name; failing that, to those that the real adapters in its contract
    inherit from; failing that, to every port that it fits. To serve two ports with the same
    methods, inherit from both.

    Given:
        # tests/policy.toml
        [ports]
        paths = ["src/shop/ports.py"]
        fakes = "tests/fakes"
        real_marks = ["integration"]
        [rules]
        unproven-fake = "off"
        # src/shop/ports.py
        from typing import Protocol

        class Mailer(Protocol):
            def send(self, text): ...

    Bad:
        # tests/fakes/mailer.py
        class FakeMailer:
            def post(self, text):
                self.sent = text

    Good:
        # tests/fakes/mailer.py
        class FakeMailer:
            def send(self, text):
                self.sent = text
    """
    return ports_without_fakes(context.once(fakes_in))


def ports_without_fakes(fakes: Fakes) -> Iterator[Finding]:
    for port in fakes.ports:
        if not fakes.of(port):
            path, found = port
            methods = ", ".join(sorted(found.members))
            message = f"no fake implements the port {found.name} ({methods})"
            detail = "\n".join(
                f"{fake.definition.name} has these methods, but is the fake of "
                f"{own[0].definition.name}; if it is for both, let it inherit from both"
                for fake, own in fakes.own.items()
                if own and fakes.fits(fake, port)
            )
            subject = f"{path}::{found.name}"
            yield Finding("port-without-fake", path, found.line, message, subject, detail)


@also("file-name", scope="files")
def fake_file_name(file: File) -> Iterator[Finding]:
    table, name = file.project.tables.ports, file.path.rpartition("/")[2]
    if not (table and table.fake_names and file.classes and holds_fakes(file.project, file.path)):
        return
    if not any(fnmatchcase(name, pattern) for pattern in table.fake_names):
        yield Finding("", file.path, 1, f"the name is not like {' or '.join(table.fake_names)}")


@rule(
    "constant-fake",
    fix="compute the result from the arguments and the fake's state",
    scope="files",
)
def constant_fake(file: File) -> Iterator[Finding]:
    """A fake's method ignores its arguments and its state, and returns a constant.

    A test on such a fake passes whatever the code under test did. A health check, a name and
    `close` are excused, and so is a method without arguments that is constant in the real adapter
    too.

    Given:
        # tests/policy.toml
        [ports]
        paths = ["src/shop/ports.py"]
        fakes = "tests/fakes"
        real_marks = ["integration"]
        [rules]
        unproven-fake = "off"
        # src/shop/ports.py
        from typing import Protocol

        class Prices(Protocol):
            def of(self, item): ...

    Bad:
        # tests/fakes/prices.py
        class FakePrices(dict):
            def of(self, item):
                return 100

    Good:
        # tests/fakes/prices.py
        class FakePrices(dict):
            def of(self, item):
                return self[item]
    """
    for node, function in file.functions if holds_fakes(file.project, file.path) else ():
        public_method = function.owner and not node.name.startswith("_")
        if public_method and _is_constant(node) and not _is_rightly_so(file.project, node):
            message = f"{node.name} ignores its arguments and state, and returns a constant"
            yield file.finding(node, message)


def _is_constant(method: FunctionNode) -> bool:
    if any(last_name(decorator).endswith("property") for decorator in method.decorator_list):
        return False
    if isinstance(method.returns, ast.Constant) and method.returns.value is None:
        return False  # it has no result, as with a `close` that ends in `return None`
    nodes = [node for statement in method.body for node in ast.walk(statement)]
    parameters = _parameters(method)
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in parameters:
            return False
        # `Note(...)` and `list()` of constants are constants; `next_id()` may not be.
        called = last_name(node) if isinstance(node, ast.Call) else "A"
        if not called[:1].isupper() and called not in ("list", "dict", "set", "tuple", "datetime"):
            return False
    return any(isinstance(node, ast.Return) and node.value for node in nodes)


def _is_rightly_so(project: Project, method: FunctionNode) -> bool:
    """Whether the real adapter's answer is as constant."""
    if _parameters(method) - {"self", "cls", "timeout"}:
        return False
    words = words_in(method.name)
    if UNCHANGING.fullmatch("_".join(words)) and OF_THE_STATE.isdisjoint(words):
        return True
    real = [
        found
        for path, outline in project.outlines.items()
        if project.is_source(path)
        for found in outline.functions
        if found.name == method.name and found.owner and (found.constant or not found.empty)
    ]
    return bool(real) and all(found.constant for found in real)


def _parameters(function: FunctionNode) -> set[str]:
    return {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
