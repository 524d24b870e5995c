"""Reads one Python file in a single pass, into what the rules ask about."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ..policy.files import InputError, read_source

FunctionNode = ast.FunctionDef | ast.AsyncFunctionDef
IMPORTERS = frozenset({"import_module", "__import__", "importorskip"})


class Import(NamedTuple):
    name: str  # absolute and dotted; `from a import b` gives "a.b"
    line: int
    lazy: bool  # inside a function


class Class(NamedTuple):
    name: str
    line: int
    bases: tuple[str, ...]
    members: frozenset[str]  # public methods
    attributes: frozenset[str]


class Function:
    """A function or method, with all that is nested in it; or the rest of the file."""

    def __init__(self, name: str, owner: str, line: int) -> None:
        self.name = name
        self.owner = owner  # the enclosing classes, each followed by "::"
        self.line = line
        self.fixture: str | None = None  # the name that tests ask for
        self.names: set[str] = set()  # parameters, variables, attributes and short strings
        self.called: set[str] = set()  # the last part of each called name
        self.asserts_at = 0  # the line of the last assertion
        self.yields_at = 0
        self.returns = False  # it ends by returning a value
        self.predicate = False  # it answers yes or no, and raises nothing itself


class Outline(NamedTuple):
    """What is kept of a file for the rules that look across files."""

    path: str
    module: str
    imports: list[Import]
    functions: list[Function]
    classes: list[Class]


class Source:
    """A parsed file. It is dropped once the rules for single files have seen it."""

    def __init__(self, root: Path, path: str, module: str) -> None:
        self.path = path
        self.text = read_source(root / path)
        self.tree = _parse(path, self.text)
        self.outline = Outline(path, module, [], [], [])
        self.aliases: dict[str, str] = {}
        self.calls: list[tuple[ast.Call, Function]] = []
        self.private: list[tuple[ast.Attribute, Function]] = []
        self.functions: list[tuple[FunctionNode, Function]] = []
        self.classes: list[ast.ClassDef] = []
        self._package = module if path.endswith("__init__.py") else module.rpartition(".")[0]
        self.top = Function("", "", 1)
        self._walk(self.tree.body, self.top, "", False)
        for call, function in self.calls:
            self._import_by_call(call, function)
        self._forget_idle_raises()  # after the walk, which finds the imports that it resolves
        self.constants: dict[str, str] = {}  # the texts that the top level names
        for node in self.tree.body:
            if isinstance(node, ast.Assign):
                self._assignment(last_name(node.targets[0]), node.value)

    def resolve(self, node: ast.AST) -> str:
        """The dotted name that an expression stands for, through the file's imports."""
        parts = []
        while isinstance(node, ast.Attribute | ast.Subscript):
            if isinstance(node, ast.Attribute):
                parts.append(node.attr)
            node = node.value
        start = self.aliases.get(node.id, node.id) if isinstance(node, ast.Name) else "?"
        return ".".join([start, *reversed(parts)])

    def subject(self, function: Function, detail: str = "") -> str:
        return f"{self.path}::{function.owner}{function.name} {detail}".strip()

    def _walk(self, nodes: Iterable[Any], scope: Function, owner: str, typing: bool) -> None:
        stack, names = list(nodes), scope.names
        while stack:  # the hot loop of --check-policy: the commonest nodes come first
            node = stack.pop()
            kind: type = type(node)
            if kind is ast.Name:
                names.add(node.id)
            elif kind is ast.Constant:
                if type(node.value) is str and node.value.isidentifier():
                    names.add(node.value)
            elif kind is ast.Attribute:
                names.add(node.attr)
                if node.attr[0] == "_":
                    self.private.append((node, scope))
                stack.append(node.value)
            elif kind is ast.arg:
                names.add(node.arg)
            elif kind not in NOTABLE or self._visit(node, scope, owner, typing):
                for field in _children(kind):
                    child = getattr(node, field)
                    if type(child) is list:
                        stack += child
                    elif child is not None:
                        stack.append(child)

    def _visit(self, node: ast.AST, scope: Function, owner: str, typing: bool) -> bool:
        """Note a node, and say whether its children are still to be walked."""
        if isinstance(node, ast.Call):
            self.calls.append((node, scope))
            scope.called.add(last_name(node.func))
        elif isinstance(node, ast.Assert):
            if not _always_true(node.test):
                scope.asserts_at = max(scope.asserts_at, node.lineno)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and scope is self.top:
            self._function(node, owner, typing)
            return False
        elif isinstance(node, ast.ClassDef) and scope is self.top:
            self._class(node)
            self._walk(node.decorator_list + node.body, scope, f"{owner}{node.name}::", typing)
            return False
        elif isinstance(node, ast.Import | ast.ImportFrom):
            self._import(node, scope, typing)
            return False
        elif isinstance(node, ast.Raise):
            scope.predicate = False
            if node.exc and last_name(node.exc) == "AssertionError":
                scope.asserts_at = max(scope.asserts_at, node.lineno)
        elif isinstance(node, ast.Yield):
            scope.yields_at = node.lineno
        elif isinstance(node, ast.If):
            negated = isinstance(node.test, ast.UnaryOp) and isinstance(node.test.op, ast.Not)
            if last_name(getattr(node.test, "operand", node.test)) == "TYPE_CHECKING":
                self._walk(node.body, scope, owner, typing or not negated)
                self._walk(node.orelse, scope, owner, typing or negated)
                return False
        return True

    def _function(self, node: FunctionNode, owner: str, typing: bool) -> None:
        function = Function(node.name, owner, node.lineno)
        function.returns = isinstance(node.body[-1], ast.Return) and bool(node.body[-1].value)
        function.predicate = _is_predicate(node)
        for decorator in node.decorator_list:
            if last_name(decorator).endswith("fixture"):
                keywords = {k.arg: k.value for k in getattr(decorator, "keywords", ())}
                function.fixture = str(getattr(keywords.get("name"), "value", node.name))
        self.functions.append((node, function))
        self.outline.functions.append(function)
        self._walk([node.args, *node.decorator_list, *node.body], function, owner, typing)

    def _forget_idle_raises(self) -> None:
        """`pytest.raises(Error)` without its `with` checks nothing."""
        idle = {
            line.value: function
            for node, function in self.functions
            if "raises" in function.called
            for line in node.body
            if isinstance(line, ast.Expr) and isinstance(line.value, ast.Call)
            if len(line.value.args) == 1 and self.resolve(line.value.func) == "pytest.raises"
        }
        if idle:
            real = {f for call, f in self.calls if last_name(call) == "raises" and call not in idle}
            for function in set(idle.values()) - real:
                function.called.remove("raises")

    def _assignment(self, name: str, value: ast.expr) -> None:
        if isinstance(value, ast.Constant) and isinstance(value.value, str):
            self.constants[name] = value.value
        elif name.startswith("test"):
            return
        elif isinstance(value, ast.Call) and last_name(value) == "partial" and value.args:
            function = Function(name, "", value.lineno)
            function.called.add(last_name(value.args[0]))
            function.names |= function.called
            self.outline.functions.append(function)

    def _class(self, node: ast.ClassDef) -> None:
        methods = {n.name for n in node.body if isinstance(n, FunctionNode) and n.name[0] != "_"}
        assigned = {
            last_name(target)
            for n in node.body
            for target in getattr(n, "targets", [getattr(n, "target", None)])
            if target
        }
        bases = tuple(map(last_name, node.bases + [keyword.value for keyword in node.keywords]))
        self.classes.append(node)
        self.outline.classes.append(
            Class(node.name, node.lineno, bases, frozenset(methods), frozenset(assigned))
        )

    def _import(self, node: ast.Import | ast.ImportFrom, scope: Function, typing: bool) -> None:
        for alias in node.names:
            if isinstance(node, ast.Import):
                name, top = alias.name, alias.name.partition(".")[0]
                self.aliases[alias.asname or top] = name if alias.asname else top
            else:
                base = _absolute("." * node.level + (node.module or ""), self._package)
                name = f"{base}.{alias.name}".removesuffix(".*").lstrip(".")
                self.aliases[alias.asname or alias.name] = name
            if not typing:
                self.outline.imports.append(Import(name, node.lineno, scope is not self.top))

    def _import_by_call(self, call: ast.Call, scope: Function) -> None:
        name = last_name(call.func)
        if name in IMPORTERS or self.aliases.get(name) == "importlib.import_module":
            given = [*call.args, *(keyword.value for keyword in call.keywords), None, None]
            module, package = (getattr(node, "value", None) for node in given[:2])
            if isinstance(module, str):
                module = _absolute(module, package if isinstance(package, str) else self._package)
                self.outline.imports.append(Import(module, call.lineno, scope is not self.top))


NOTABLE = frozenset(
    {ast.Call, ast.Assert, ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef}
    | {ast.Import, ast.ImportFrom, ast.Raise, ast.Yield, ast.If}
)


def last_name(node: ast.AST) -> str:
    """`c` for `a.b.c`, `a.b.c(...)` and `a.b.c[...]`."""
    while isinstance(node, ast.Call | ast.Subscript):
        node = node.func if isinstance(node, ast.Call) else node.value
    if isinstance(node, ast.Attribute):
        return node.attr
    return node.id if isinstance(node, ast.Name) else ""


def _always_true(node: ast.expr) -> bool:
    if isinstance(node, ast.Tuple):  # assert (condition, "message")
        return bool(node.elts)
    return isinstance(node, ast.Constant) and bool(node.value)


def _is_predicate(node: FunctionNode) -> bool:
    last = node.body[-1]
    compares = isinstance(last, ast.Return) and isinstance(last.value, ast.Compare)
    return compares or getattr(node.returns, "id", "") == "bool"


@cache
def _children(kind: type) -> tuple[str, ...]:
    leaves = ("ctx", "op", "ops", "type_comment", "name", "conversion", "is_async", "simple")
    return tuple(field for field in getattr(kind, "_fields", ()) if field not in leaves)


def _absolute(name: str, package: str) -> str:
    rest = name.lstrip(".")
    level = len(name) - len(rest)
    if not level:
        return name
    parts = package.split(".")
    return ".".join(filter(None, [*parts[: len(parts) - level + 1], rest]))


def _parse(path: str, text: str) -> ast.Module:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a bad escape sequence is the linter's business
            return ast.parse(text)
    except SyntaxError as error:
        raise InputError(path, f"syntax error: {error.msg}", error.lineno or 1) from None
    except (RecursionError, MemoryError):
        raise InputError(path, "is nested too deeply to be parsed") from None
