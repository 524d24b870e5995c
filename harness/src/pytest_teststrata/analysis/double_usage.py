"""Finds the mocks that a file makes, and the mocks and fakes that a test gets."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, cast

import pytest

from .fake_owners import Fakes
from .names import Code, Meaning
from .project import Project
from .reached_code import Route, graph_of, lines_of, parameters_of
from .source import Function, Source
from .syntax import FunctionNode, last_name

MOCK = re.compile(
    r"(unittest\.mock|mock|\w*mocker)\.(\w*Mock|patch(\.(object|multiple))?|create_autospec"
    r"|mock_open|spy|stub)|monkeypatch\.(set|del)attr|flexmock(\.flexmock)?"
)
PLUGINS_MOCK = re.compile(r"\w+_mock")  # a fixture such as httpx_mock
HTTP_MOCKS = {  # what starts one, in each library
    "httpx": "MockTransport",
    "httpx2": "MockTransport",
    "respx": "mock MockRouter start",
    "responses": "activate RequestsMock start",
    "requests_mock": "Mocker mock Adapter",
    "aioresponses": "aioresponses",
    "httpretty": "activate enable enabled",
    "pook": "activate on use",
}
HTTP_FIXTURES = ("httpx_mock", "respx_mock", "requests_mock", "responses")
NAMED_AS_FAKE = re.compile(
    r"_?(Fake|Stub|Dummy|Spy|Mock|InMemory)([A-Z0-9_]\w*)?|(?!Test)\w+(Fake|Stub|Spy|Mock|Double)"
)
FOREIGN_FAKE = re.compile(r"(\w+\.)+Fake[A-Z]\w*")  # as fakeredis.FakeRedis, but not faker.Faker


class Double(NamedTuple):
    """A mock or a fake, at the place where it is made."""

    name: str  # of a fake's class, or of what makes a mock
    path: str  # empty for a plugin's mock and for a parameter of the test
    line: int
    words: str  # the text around it, which may tell which port it stands for
    call: Code | None = None  # of a mock
    target: str = ""  # the dotted name that a patch replaces
    of_http: bool = False  # it answers requests, and does not say for which port

    def has_any(self, words: tuple[str, ...]) -> bool:
        """`llm` begins a word in fake_llm and in AzureLLM, but not in fulfillment."""
        patterns = (rf"(?:(?<![A-Za-z])|(?![a-z]))(?i:{re.escape(word)})" for word in words)
        return any(re.search(pattern, self.words) for pattern in patterns)


def mocks_in(source: Source) -> Iterator[tuple[Double, Function]]:
    """Each call that makes a mock or patches something, with the function that it is in."""
    for name, calls in source.calls_by_name.items():
        for call, function in calls if MOCK.fullmatch(name) else ():
            target = _target(source, call) if re.search("patch|spy", name) else ""
            words = words_around(source, call, function)
            yield Double(name, source.path, call.lineno, words, source.code(call), target), function
    if any(name.partition(".")[0] in HTTP_MOCKS for name in source.aliases.values()):
        yield from _http_mocks_in(source)


def _http_mocks_in(source: Source) -> Iterator[tuple[Double, Function]]:
    """They may be called, entered, or used as a decorator."""
    for node in ast.walk(source.tree):
        used = [getattr(node, "func", None), getattr(node, "context_expr", None)]
        for each in filter(None, [*used, *getattr(node, "decorator_list", ())]):
            library, _, start = (name := source.resolve(each)).partition(".")
            if start in HTTP_MOCKS.get(library, "").split():
                around = (f for outer, f in source.functions if each.lineno in lines_of(outer))
                mock = Double(name, source.path, each.lineno, "", of_http=True)
                yield mock, next(around, source.top)


def words_around(source: Source, node: ast.AST, function: Function) -> str:
    """The lines of a node, and the name of the fixture that it is in."""
    lines = lines_of(node)
    return " ".join([function.fixture or "", *source.lines[lines[0] - 1 : lines[-1]]])


def _target(source: Source, call: ast.Call) -> str:
    """It is given as a string, or as an object and the name of an attribute."""
    given = [*call.args, *(k.value for k in call.keywords if k.arg in ("target", "attribute"))]
    if not given:
        return ""
    if isinstance(given[0], ast.Constant):
        return str(given[0].value)
    if isinstance(given[0], ast.Name) and given[0].id in source.constants:
        return source.constants[given[0].id]
    attribute = [str(node.value) for node in given[1:2] if isinstance(node, ast.Constant)]
    return ".".join([source.resolve(given[0]), *attribute])


class Doubles:
    """Those that a test gets, each with the fixtures that bring it."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.graph = graph_of(project)
        self._mocks = cache(self._mocks_at)
        self._helpers = cache(self._helpers_of)
        self._is_fake = cache(self._is_a_fake_class)

    def mocks(self, item: pytest.Function) -> Iterator[tuple[Double, Route]]:
        """Only those from outside its own layer, since `mocks_in` finds the others."""
        policy, served = self.project.policy, self.graph.serving(item, self._helpers)
        layer = policy.layer_of(policy.relative(item.path))
        for code, route in served.code.items():
            if not self.project.is_test_side(code.path) or policy.layer_of(code.path) != layer:
                lines, maker = lines_of(code.node), getattr(code.node, "name", "")
                for mock in (mock for mock in self._mocks(code.path) if mock.line in lines):
                    yield mock._replace(words=f"{maker} {mock.words}"), route
        for fixture in served.fixtures:
            if PLUGINS_MOCK.fullmatch(fixture.name) and fixture.name not in parameters_of(item):
                written = self.graph.function(fixture.function)
                if not (written and self.graph.is_test_code(written.path)):
                    yield Double("a plugin's mock", "", 0, fixture.name), fixture.route
        ours = {each.name for each in served.fixtures if self.graph.function(each.function)}
        for name in HTTP_FIXTURES:  # also where the job that checks lacks their plugin
            if name in item.fixturenames and name not in {*ours, *parameters_of(item)}:
                yield Double("a plugin's mock", "", 0, name, of_http=True), (name,)

    def fakes(self, item: pytest.Function) -> Iterator[tuple[Double, Route]]:
        """The test's own class and its bases are none, whatever their names."""
        own = [self.graph.class_of(base) for base in item.cls.__mro__] if item.cls else []
        for code, route in self.graph.serving(item, self._helpers).code.items():
            for use in self.graph.contents(code).uses:
                if self._is_fake(use.meaning) and use.meaning not in own:
                    maker = getattr(code.node, "name", "")
                    yield self._fake(use.meaning, code.path, use.line, maker), route
        for value in parameters_of(item).values():
            is_a_class = issubclass(type(value), type)  # `isinstance` would wake a lazy object
            given = self.graph.class_of(cast(type, value) if is_a_class else type(value))
            if given and self._is_fake(given):
                yield self._fake(given, "", 0, ""), ()

    def _mocks_at(self, path: str) -> list[Double]:
        source = self.project.read(path)
        return [mock for mock, _ in mocks_in(source)] if source else []

    def _helpers_of(self, code: Code) -> list[Code]:
        """What a fake uses inside is its own business."""
        return [each for each in self.graph.mentioned(code) if not self._is_fake(each)]

    def _fake(self, fake: Meaning, path: str, line: int, maker: str) -> Double:
        if isinstance(fake, str):
            return Double(fake, path, line, f"{fake} {maker}")
        names = [getattr(fake.node, "name", ""), *map(last_name, getattr(fake.node, "bases", ()))]
        names.append(posixpath.basename(fake.path) if self.graph.holds_fakes(fake.path) else maker)
        return Double(names[0], path, line, " ".join(names))

    def _is_a_fake_class(self, meaning: Meaning) -> bool:
        if isinstance(meaning, str):
            return bool(FOREIGN_FAKE.fullmatch(meaning))
        if not (isinstance(meaning.node, ast.ClassDef) and self.graph.is_test_code(meaning.path)):
            return False
        if any(last_name(base).endswith(("Error", "Exception")) for base in meaning.node.bases):
            return False
        ancestors = [a for a in self.project.names.ancestors(meaning) if isinstance(a, Code)]
        ports = {(port.path, port.definition.name) for port in self._fakes.ports}
        if any((each.path, getattr(each.node, "name", "")) in ports for each in ancestors):
            return True
        return any(map(self._is_written_as_a_fake, [meaning, *ancestors]))

    def _is_written_as_a_fake(self, code: Code) -> bool:
        """By its folder, its name, or a port's name and methods. Without behaviour it is data."""
        if not (isinstance(code.node, ast.ClassDef) and self.graph.is_test_code(code.path)):
            return False
        methods = {each.name for each in code.node.body if isinstance(each, FunctionNode)}
        if methods <= {"__init__", "__post_init__", "__repr__", "__str__"}:
            return False
        if self.graph.holds_fakes(code.path) or NAMED_AS_FAKE.fullmatch(code.node.name):
            return True
        return any(p.definition.members <= methods for p in self._fakes.named_by(code.node.name))

    @cached_property
    def _fakes(self) -> Fakes:
        return Fakes(self.project)


@lru_cache(maxsize=1)
def doubles_of(project: Project) -> Doubles:
    """The one that all rules share."""
    return Doubles(project)
