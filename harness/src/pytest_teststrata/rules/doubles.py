"""Rules on the mocks and fakes that a layer's tests may use.

A mock in the layer's own files is reported at its line. Any other double is reported at each test
that gets it, since it may be right for the tests of another layer.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterable, Iterator

import pytest

from ..analysis.constructions import constructions_of
from ..analysis.double_usage import Double, doubles_of, mocks_in
from ..analysis.names import Code
from ..analysis.project import Project
from ..analysis.reached_code import Route, graph_of
from ..analysis.syntax import FunctionNode, arguments_of, last_name, words_in
from ..policy.tables import Layer
from ..report.findings import Finding
from .context import Context, File
from .registry import also, rule

# These say that something is a double, or which flavour it has, and not what it stands for.
FILLERS = {"mock", "mocked", "fake", "stub", "dummy", "spy", "patched", "async", "db", "sql"}
# To replace the function that supplies something is to replace that too.
SUPPLIER = re.compile(r"^_*(get|make|build|create|new)_|_(for|from_\w+|factory)$")
TAKES_A_BIND = re.compile(r"(sqlalchemy|sqlmodel)\.(.+\.)?((async_)?sessionmaker|(Async)?Session)")

Forbids = Callable[[Project, Double, Layer], bool]
Got = Iterable[tuple[Double, Route]]


@rule("no-mocks", fix="use the real thing, or a fake of its port", settings=["forbid_mocks"])
def no_mocks(file: File) -> Iterator[Finding]:
    """A test under `forbid_mocks` uses a mock or a patch, through a fixture or helper too.

    A word of `mocks_allowed_for`, such as `llm`, excuses a mock that has it in its statement or in
    the name of its fixture. `monkeypatch.setenv` is no mock.

    A mock of HTTP counts too: `httpx.MockTransport`, and those of respx, responses, requests-mock,
    aioresponses, HTTPretty and pook. It does not say which port it stands for, so any word in
    `mocks_allowed_for` excuses it. Only a plugin's fixture named like `httpx_mock` still counts.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_mocks = true

    Bad:
        from unittest.mock import Mock

        def test_sorts_by_length():
            assert sorted(["bb", "a"], key=Mock(side_effect=len)) == ["a", "bb"]

    Good:
        def test_sorts_by_length():
            assert sorted(["bb", "a"], key=len) == ["a", "bb"]
    """
    for mock, function in mocks_in(file) if file.settings.forbid_mocks else ():
        if _forbids_mock(file.project, mock, file.settings) and not _is_an_adapter(file, mock):
            message = f"uses {mock.name} in this layer"
            yield Finding("", file.path, mock.line, message, file.subject(function, mock.name))


@also("no-mocks", scope="project")
def mocks_from_elsewhere(context: Context) -> Iterator[Finding]:
    for item, layer in context.tests_under("forbid_mocks"):
        mocks = _mocks(context.project, item, layer, _forbids_mock)
        yield from _at_test(context, item, "no-mocks", mocks, "uses {} in this layer")


@rule(
    "no-fakes",
    fix="use the real thing, or move the test to a layer that has fakes",
    scope="project",
    settings=["forbid_fakes"],
)
def no_fakes(context: Context) -> Iterator[Finding]:
    """A test under `forbid_fakes` uses a fake, through a fixture or helper too.

    A fake is a class with behaviour that lies in the fakes' folder, implements a port, or is named
    like `FakeClock` or `StubMailer`. A word of `mocks_allowed_for` in its name excuses it. A waiver
    may stand at the test, or where the fake is made.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_fakes = true
        # tests/conftest.py
        import pytest

        class FakeClock:
            def hour(self):
                return 9

        @pytest.fixture
        def clock():
            return FakeClock()

    Bad:
        def test_pads_the_hour(clock):
            assert f"{clock.hour():02}" == "09"

    Good:
        def test_pads_the_hour():
            assert str(9).zfill(2) == "09"
    """
    for item, layer in context.tests_under("forbid_fakes"):
        fakes = doubles_of(context.project).fakes(item)
        forbidden = (got for got in fakes if not got[0].has_any(layer.mocks_allowed_for))
        yield from _at_test(context, item, "no-fakes", forbidden, "uses the fake {} in this layer")


@rule("patched-adapter", fix="pass in the fake of its port instead", settings=["forbid_patching"])
def patched_adapter(file: File) -> Iterator[Finding]:
    """A test patches a module or a class that its layer's `forbid_patching` names.

    It sees a patch of a class or a module, and not of an instance.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_patching = ["shop.mail"]
        # src/shop/mail.py
        def send(text): ...

        def greet(send=send):
            send("Hello")

    Bad:
        from shop import mail

        def test_greets(monkeypatch):
            sent = []
            monkeypatch.setattr(mail, "send", sent.append)
            mail.greet(mail.send)
            assert sent == ["Hello"]

    Good:
        from shop import mail

        def test_greets():
            sent = []
            mail.greet(sent.append)
            assert sent == ["Hello"]
    """
    for mock, function in mocks_in(file) if file.settings.forbid_patching else ():
        if _is_an_adapter(file, mock):
            message = f"patches the adapter {mock.target}"
            yield Finding("", file.path, mock.line, message, file.subject(function, mock.target))


@rule(
    "forbidden-double",
    fix="replace what the code under test talks to directly, such as the session",
    settings=["forbid_doubles_of"],
)
def forbidden_double(file: File) -> Iterator[Finding]:
    """A test mocks, patches or fakes something that its layer's `forbid_doubles_of` names.

    The entries are plain names, such as `engine`. A patch stands for its target, a mock for its
    `spec`, and a fake for its class. Any other mock stands for the variable, parameter or fixture
    that holds it. Case and words such as `mock`, `fake`, `db` and `async` are ignored: `engine`
    covers `AsyncEngine` and `mock_engine`, but not `search_engine`. It also covers what supplies
    one, such as `get_engine` and `engine_for`. Fixtures and helpers count too.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_doubles_of = ["engine"]
        # src/shop/orders.py
        def save(session):
            session.commit()

    Bad:
        from unittest.mock import Mock
        from shop import orders

        def test_commits():
            engine = Mock()
            orders.save(engine.connect())
            engine.connect().commit.assert_called_once()

    Good:
        from unittest.mock import Mock
        from shop import orders

        def test_commits():
            session = Mock()
            orders.save(session)
            session.commit.assert_called_once()
    """
    for mock, function in mocks_in(file) if file.settings.forbid_doubles_of else ():
        name = _forbidden_name(file.project, mock, file.settings)
        if name and not _is_an_adapter(file, mock):
            message = f"replaces {name} with a double"
            yield Finding("", file.path, mock.line, message, file.subject(function, name))


@also("forbidden-double", scope="project")
def forbidden_doubles_from_elsewhere(context: Context) -> Iterator[Finding]:
    project = context.project
    for item, layer in context.tests_under("forbid_doubles_of"):
        got = [*_mocks(project, item, layer, _forbids_double), *doubles_of(project).fakes(item)]
        named = ((d._replace(name=_forbidden_name(project, d, layer)), route) for d, route in got)
        forbidden = ((double, route) for double, route in named if double.name)
        yield from _at_test(context, item, "forbidden-double", forbidden, "uses a double of {}")


def _mocks(project: Project, item: pytest.Function, layer: Layer, forbids: Forbids) -> Got:
    """The forbidden ones that a test gets, unless they are findings where they are made."""
    for mock, route in doubles_of(project).mocks(item):
        in_tests = mock.path and project.is_test_side(mock.path)
        home = project.tables.layers.get((in_tests and project.policy.layer_of(mock.path)) or "")
        if forbids(project, mock, layer) and not (home and forbids(project, mock, home)):
            yield mock, route


def _at_test(
    context: Context, item: pytest.Function, name: str, doubles: Got, message: str
) -> Iterator[Finding]:
    """One finding for a test and all its parameters: the first that is not waived."""
    reported = context.once(_reported)
    for double, route in doubles:
        through = f", through the fixture {' -> '.join(route)}" if route else ""
        finding = context.judge.about(item, name, message.format(double.name) + through)
        made_at = [(double.path, double.line)] if double.path else []
        if finding.key not in reported and context.judge.level(finding, item, made_at):
            reported.add(finding.key)
            yield finding._replace(detail="".join(f"made at {p}:{line}" for p, line in made_at))


def _reported(context: Context) -> set[tuple[str, str]]:
    """The keys of the findings that `_at_test` has made in this run."""
    return set()


def _forbids_mock(project: Project, mock: Double, layer: Layer) -> bool:
    allowed = layer.mocks_allowed_for
    return layer.forbid_mocks and not (allowed if mock.of_http else mock.has_any(allowed))


def _forbids_double(project: Project, mock: Double, layer: Layer) -> bool:
    return bool(_forbidden_name(project, mock, layer))


def _is_an_adapter(file: File, mock: Double) -> bool:
    patterns = file.settings.forbid_patching
    return bool(patterns) and constructions_of(file.project, patterns).covers(
        mock.target, file.path
    )


def _forbidden_name(project: Project, double: Double, layer: Layer) -> str:
    """The name of what it stands for, if `forbid_doubles_of` has that."""

    def essence(name: str) -> list[str]:
        return [word for word in words_in(name) if word not in FILLERS]

    forbidden = [essence(name) or [name] for name in layer.forbid_doubles_of]
    for name in _stands_for(project, double):
        if essence(name) in forbidden or essence(SUPPLIER.sub("", name)) in forbidden:
            return name
    return ""


def _stands_for(project: Project, double: Double) -> Iterator[str]:
    if double.target:
        *owners, attribute = double.target.split(".")
        yield from [attribute, *(owner for owner in owners[-1:] if owner[:1].isupper())]
    elif not (double.call and isinstance(call := double.call.node, ast.Call)):
        yield double.name.rpartition(".")[2]
    elif specs := [*call.args, *(k.value for k in call.keywords if k.arg in ("spec", "spec_set"))]:
        for spec in project.names.resolve(double.call.at(specs[0])):
            yield (
                spec.rpartition(".")[2] if isinstance(spec, str) else getattr(spec.node, "name", "")
            )
    else:
        yield from _holders(project, double.call)


def _holders(project: Project, value: Code) -> Iterator[str]:
    """The names of the variables, parameters and fixtures that a value goes into."""
    module = value.module
    holder = module.parents[value.node]
    scope = next(module.scopes_of(value.node))
    if isinstance(holder, ast.keyword):
        yield holder.arg or ""
    elif isinstance(holder, ast.Return | ast.Yield):
        yield getattr(scope, "name", "")
    elif isinstance(holder, ast.Call) and value.node in holder.args:
        callees = project.names.resolve(value.at(holder.func))
        outside = (callee for callee in callees if isinstance(callee, str))
        if value.node is holder.args[0] and any(map(TAKES_A_BIND.fullmatch, outside)):
            yield "bind"
        for callee in graph_of(project).entered(callees):
            if isinstance(callee.node, FunctionNode):
                given = arguments_of(holder, callee.node)
                yield from (name for name in given if given[name] is value.node)
    elif isinstance(holder, ast.Assign | ast.AnnAssign) and isinstance(value.node, ast.Call):
        targets = holder.targets if isinstance(holder, ast.Assign) else [holder.target]
        yield from map(last_name, targets)
        for use in ast.walk(scope):
            if isinstance(use, ast.Name) and any(b in targets for b in module.bindings(use)):
                yield from _holders(project, value.at(use))
