"""The rule against mocks that answer with a canned value."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.double_usage import MOCK, Double, words_around
from ..analysis.names import Code, Names
from ..analysis.reached_code import graph_of, lines_of
from ..analysis.source import Source
from ..analysis.syntax import FunctionNode, first_name, is_literal, last_name, names_in
from ..report.findings import Finding
from .context import Context, File
from .registry import also, rule

SIGNS = ("return_value", "side_effect", "read_data", "and_return", "thenReturn", "Mock", "mock")
OTHER_LIBRARIES = frozenset({"and_return", "thenReturn"})  # flexmock and mockito
SERIES = frozenset({"iter", "list", "tuple", "cycle", "repeat", "chain", "range"})
ERROR = re.compile(r"(?i)(error|exception|exc|err|timeout|interrupt|exit|violation|failure)s?$")
# These make a mock fit for a `with`, and answer no question.
CONTEXT_MANAGER = re.compile(r"__a?(enter|exit)__\.return_value$")


@rule(
    "canned-mock",
    fix="use a fake, which computes its answers from what it was given",
    settings=["forbid_canned_mocks"],
)
def canned_mock(file: File) -> Iterator[Finding]:
    """A mock in a layer with `forbid_canned_mocks` has a fixed answer.

    That is a `return_value`, a `side_effect` that lists answers or ignores its arguments, or
    `read_data`. A mock that only raises or records calls has none. The fixtures and helpers that
    the layer's tests use count too, and a word of `mocks_allowed_for` excuses a mock. The rule does
    not see a stub that is a class of your own.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_canned_mocks = true

    Bad:
        from unittest.mock import Mock

        def test_sums_the_prices():
            price_of = Mock(return_value=2)
            assert sum(map(price_of, ["tea", "tea"])) == 4

    Good:
        def test_sums_the_prices():
            price_of = {"tea": 2, "soup": 5}.get
            assert sum(map(price_of, ["tea", "soup"])) == 7
    """
    if file.settings.forbid_canned_mocks:
        for mock, finding in _CannedAnswers(file.project.names, file).found():
            if not mock.has_any(file.settings.mocks_allowed_for):
                yield finding


@also("canned-mock", scope="project")
def canned_mocks_elsewhere(context: Context) -> Iterator[Finding]:
    """In the fixtures and helpers that a layer's tests use, and that lie outside such a layer."""
    project, graph = context.project, graph_of(context.project)
    strict = {name for name, layer in project.tables.layers.items() if layer.forbid_canned_mocks}
    waiting: dict[str, dict[Double, Finding]] = {}
    for path in filter(project.is_test_side, project.outlines):
        outside = path not in project.collected and project.policy.layer_of(path) not in strict
        if outside and (source := project.read(path)):
            waiting[path] = dict(_CannedAnswers(project.names, source).found())
    if not any(waiting.values()):
        return
    if context.presumed or not context.all_collected:
        context.unsure.add("canned-mock")
    for item, layer in context.tests_under("forbid_canned_mocks"):
        for code in graph.serving(item, graph.called).code:
            for mock in list(answers := waiting.get(code.path, {})):
                if mock.line in lines_of(code.node) and not mock.has_any(layer.mocks_allowed_for):
                    finding, user = answers.pop(mock), project.policy.relative(item.path)
                    yield finding._replace(message=f"{finding.message}; {user} uses it")


class _CannedAnswers:
    """Those of one file."""

    def __init__(self, names: Names, source: Source) -> None:
        self.names = names
        self.source = source

    def found(self) -> Iterator[tuple[Double, Finding]]:
        source = self.source
        for node in ast.walk(source.tree) if any(sign in source.text for sign in SIGNS) else ():
            if isinstance(node, ast.Call | ast.Assign | ast.AnnAssign):
                ways = self._in_call(node) if isinstance(node, ast.Call) else self._assigns(node)
                for way in dict.fromkeys(ways):
                    around = (f for each, f in source.functions if node.lineno in lines_of(each))
                    function, line = next(around, source.top), node.lineno
                    mock = Double(way, source.path, line, words_around(source, node, function))
                    message = f"gives a mock a canned answer, by {way}"
                    subject = source.subject(function, way)
                    yield mock, Finding("", source.path, line, message, subject)

    def _assigns(self, node: ast.AST) -> Iterator[str]:
        for target, value in _assigned(node):
            if isinstance(target, ast.Attribute) and self._may_be_a_mock(target):
                yield from self._setting(ast.unparse(target).partition(".")[2], value)
                calls = (v for v in self._bound(target.value) if isinstance(v, ast.Call))
                is_a_method = target.attr not in ("side_effect", "return_value")
                if is_a_method and self._is_stub(value) and any(map(self._makes_a_mock, calls)):
                    yield f"{target.attr}, whose function ignores its arguments"

    def _may_be_a_mock(self, target: ast.Attribute) -> bool:
        """A class of the project's may have a field of the same name."""
        root = first_name(target)
        if not isinstance(target.value, ast.Name):
            return True
        made = [value for value in self._bound(target.value) if isinstance(value, ast.Call)]
        classes = [call for call in made if last_name(call)[:1].isupper()]
        return root != "self" and (not classes or any(map(self._makes_a_mock, classes)))

    def _makes_a_mock(self, call: ast.Call) -> bool:
        name = self.source.resolve(call.func)
        if name.startswith("monkeypatch."):
            return False
        ends = ("Mock", "configure_mock", "mocker.patch", "mocker.patch.object")
        return bool(MOCK.fullmatch(name)) or name.endswith(ends)

    def _in_call(self, call: ast.Call) -> Iterator[str]:
        name = last_name(call)
        if name in OTHER_LIBRARIES and call.args:
            yield name
        elif name == "setattr" and len(call.args) == 3:
            yield from self._setting(str(getattr(call.args[1], "value", "")), call.args[2])
        elif self._makes_a_mock(call):
            is_mock_open = self.source.resolve(call.func).endswith("mock_open")
            for key, value in self._keywords(call):
                yield from [key] if key == "read_data" else self._setting(key, value)
                if "side_effect" not in key and "return_value" not in key and self._is_stub(value):
                    yield f"{key}, whose function ignores its arguments"
            if is_mock_open and call.args[1:]:
                yield "read_data"
            elif any(isinstance(given, ast.Lambda) and self._is_stub(given) for given in call.args):
                yield "a function that ignores its arguments"

    def _keywords(self, call: ast.Call) -> Iterator[tuple[str, ast.AST]]:
        for keyword in call.keywords:
            if keyword.arg and keyword.arg != "new_callable":
                yield keyword.arg, keyword.value
            for table in () if keyword.arg else self._bound(keyword.value):
                if isinstance(table, ast.Dict):
                    keys = (str(getattr(key, "value", "")) for key in table.keys)
                    yield from zip(keys, table.values, strict=True)
                elif isinstance(table, ast.Call) and last_name(table) == "dict":
                    yield from ((k.arg, k.value) for k in table.keywords if k.arg)

    def _setting(self, path: str, value: ast.AST) -> Iterator[str]:
        """`path` leads from a mock to what is set, as in `get.return_value`."""
        parts = path.split(".")
        if parts[-1] == "side_effect":
            if any(map(self._is_a_series, self._bound(value))) or self._is_stub(value, True):
                yield "side_effect"
        elif parts[-1] == "return_value":
            is_data = is_literal(value) and ast.unparse(value) not in ("None", "False", "True")
            if (is_data or not CONTEXT_MANAGER.search(path)) and last_name(value) != "DEFAULT":
                yield "return_value"
        elif "return_value" in parts and is_literal(value):
            yield "return_value"

    def _bound(self, node: ast.AST) -> list[ast.AST]:
        """What a name may stand for in this file; anything else stands for itself."""
        if not isinstance(node, ast.Name):
            return [node]
        meanings = self.names.resolve(self.source.code(node))
        return [m.node for m in meanings if isinstance(m, Code) and m.path == self.source.path]

    def _is_a_series(self, node: ast.AST) -> bool:
        """Of answers. A mock that only raises has none."""
        if isinstance(node, ast.Call) and last_name(node) in SERIES:
            return last_name(node) == "range" or any(
                self._is_a_series(given) or is_literal(given) or last_name(node) == "repeat"
                for argument in node.args[:1]
                if not self._is_an_error(argument)
                for given in self._bound(argument)
            )
        if isinstance(node, ast.BinOp):
            return self._is_a_series(node.left) or self._is_a_series(node.right)
        if isinstance(node, ast.ListComp | ast.GeneratorExp):
            return not self._is_an_error(node.elt)
        items = node.elts if isinstance(node, ast.List | ast.Tuple) else []
        return not all(self._is_an_error(i) or last_name(i) == "DEFAULT" for i in items)

    def _is_an_error(self, node: ast.AST) -> bool:
        return any(ERROR.search(last_name(each)) for each in [node, *self._bound(node)])

    def _is_stub(self, node: ast.AST, even_none: bool = False) -> bool:
        """A function that only returns a value, which its arguments have no say in."""
        for function in self._bound(node):
            if not isinstance(function, ast.Lambda | FunctionNode):
                continue
            answer = _only_answer(function)
            if answer is None or (ast.unparse(answer) == "None" and not even_none):
                continue
            taken = {arg.arg for arg in ast.walk(function.args) if isinstance(arg, ast.arg)}
            calls = [last_name(c) for c in ast.walk(answer) if isinstance(c, ast.Call)]
            if taken.isdisjoint(names_in(answer)) and all(name[:1].isupper() for name in calls):
                return True
        return False


def _only_answer(function: ast.Lambda | ast.FunctionDef | ast.AsyncFunctionDef) -> ast.expr | None:
    """An attribute or an item may be state that changes, so it is none."""
    if isinstance(function, ast.Lambda):
        answer: ast.expr | None = function.body
    else:
        body = function.body[ast.get_docstring(function) is not None :]
        answer = body[0].value if body and isinstance(body[0], ast.Return) else None
    return None if isinstance(answer, ast.Attribute | ast.Subscript) else answer


def _assigned(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    if isinstance(node, ast.AnnAssign) and node.value:
        yield node.target, node.value
    elif isinstance(node, ast.Assign):
        for target in node.targets:
            if not isinstance(target, ast.Tuple):
                yield target, node.value
            elif isinstance(node.value, ast.Tuple):
                yield from zip(target.elts, node.value.elts, strict=False)
