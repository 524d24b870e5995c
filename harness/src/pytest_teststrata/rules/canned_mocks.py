"""Finds mocks that answer with a canned value."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.helpers import functions_of, reached, support_files
from ..analysis.project import Project
from ..analysis.source import Function, Source
from ..analysis.syntax import FunctionNode, first_name, is_literal, last_name, names_in
from ..policy.tables import Layer
from ..report.findings import Finding
from .context import Context, File
from .doubles import MOCK, has_word
from .registry import also

SIGNS = re.compile(r"return_value|side_effect|read_data|and_return|thenReturn|[Mm]ock")
OTHER_LIBRARIES = frozenset({"and_return", "thenReturn"})  # flexmock and mockito
SERIES = frozenset({"iter", "list", "tuple", "cycle", "repeat", "chain", "range"})
ERROR = re.compile(r"(?i)(error|exception|exc|err|timeout|interrupt|exit|violation|failure)s?$")
# These make a mock fit for a `with`, and answer no question.
PLUMBING = re.compile(r"__a?(enter|exit)__\.return_value$")
Canned = tuple[int, int, str]  # its first and last line, and what is set


def canned_mocks(project: Project, source: Source, layer: Layer) -> Iterator[Finding]:
    for canned in _Reader(source).found() if layer.forbid_canned_mocks else ():
        if not _is_excused(source, canned, layer):
            yield _finding(source, canned, "")


def canned_elsewhere(project: Project) -> Iterator[Finding]:
    """In the fixtures and helpers that a layer's tests use, and that lie outside such a layer."""
    layers = {n: layer for n, layer in project.tables.layers.items() if layer.forbid_canned_mocks}
    waiting: dict[tuple[str, int], list[tuple[Source, Canned]]] = {}
    for source in support_files(project) if layers else ():
        if project.policy.layer_of(source.path) not in layers:
            for canned in _Reader(source).found():
                key = source.path, _function_at(source, canned[0]).line
                waiting.setdefault(key, []).append((source, canned))
    for name, layer in layers.items():
        for start in functions_of(project, name) if waiting else ():
            for path, function in reached(project, start, through_fixtures=True):
                for source, canned in list(here := waiting.get((path, function.line), [])):
                    if not _is_excused(source, canned, layer):
                        here.remove((source, canned))
                        yield _finding(source, canned, f"; {start.path} uses it")


def _finding(source: Source, canned: Canned, more: str) -> Finding:
    line, _, what = canned
    subject = source.subject(_function_at(source, line), what)
    message = f"gives a mock a canned answer, by {what}{more}"
    return Finding("canned-mock", source.path, line, message, subject)


def _is_excused(source: Source, canned: Canned, layer: Layer) -> bool:
    """By a word in the statement, or in the name of the fixture that makes the mock."""
    lines = source.text.split("\n")[canned[0] - 1 : canned[1]]
    text = " ".join([*lines, _function_at(source, canned[0]).fixture or ""])
    return any(has_word(text, word) for word in layer.mocks_allowed_for)


def _function_at(source: Source, line: int) -> Function:
    for node, function in source.functions:
        first = min(part.lineno for part in [node, *node.decorator_list])
        if first <= line <= (node.end_lineno or 0):
            return function
    return source.top


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.nodes = list(ast.walk(source.tree)) if SIGNS.search(source.text) else []
        self.values: dict[tuple[Function, str], list[ast.AST]] = {}  # what each name is bound to
        for node in self.nodes:
            if isinstance(node, FunctionNode):
                around = _function_at(source, node.lineno)
                scope = source.top if around.line == node.lineno else around
                self.values.setdefault((scope, node.name), []).append(node)
            for target, value in _assigned(node):
                if isinstance(target, ast.Name):
                    key = _function_at(source, target.lineno), target.id
                    self.values.setdefault(key, []).append(value)

    def found(self) -> list[Canned]:
        found = set()
        for node in self.nodes:
            if isinstance(node, ast.Call | ast.Assign | ast.AnnAssign):
                what = self._in_call(node) if isinstance(node, ast.Call) else self._assigns(node)
                found |= {(node.lineno, node.end_lineno or node.lineno, each) for each in what}
        return sorted(found)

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
            if (is_data or not PLUMBING.search(path)) and last_name(value) != "DEFAULT":
                yield "return_value"
        elif "return_value" in parts and is_literal(value):
            yield "return_value"

    def _bound(self, node: ast.AST) -> list[ast.AST]:
        """What a name may stand for; anything else stands for itself."""
        if not isinstance(node, ast.Name):
            return [node]
        function = _function_at(self.source, node.lineno)
        outer = (
            [] if node.id in function.parameters else self.values.get((self.source.top, node.id))
        )
        return self.values.get((function, node.id)) or outer or []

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


@also("canned-mock", scope="tests")  # WIRING
def _canned_mock_0(file: File) -> Iterator[Finding]:
    yield from (
        f for f in canned_mocks(file.project, file, file.settings) if f.rule == "canned-mock"
    )


@also("canned-mock", scope="project")  # WIRING
def _canned_mock_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in canned_elsewhere(context.project) if f.rule == "canned-mock")
