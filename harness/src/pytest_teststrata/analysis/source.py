"""Reads one Python file in a single pass, into what the rules ask about."""

from __future__ import annotations

import ast
import warnings
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..policy.files import InputError, read_source
from .import_time import called_lines, script_lines
from .names import Code, Module, absolute
from .syntax import FunctionNode, does_nothing, is_literal, last_name

ITERATORS = ("Iterator", "Iterable", "Generator")
IMPORTERS = frozenset({"import_module", "__import__", "importorskip"})
# These call one of their arguments, which is at this position.
RUNNERS = {"to_thread": 0, "run_sync": 0, "run_in_executor": 1}
NOTABLE = frozenset(
    {ast.Assert, ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef}
    | {ast.Import, ast.ImportFrom, ast.Raise, ast.Yield, ast.If}
)


class Import(NamedTuple):
    name: str  # absolute and dotted; `from a import b` gives "a.b"
    line: int
    lazy: bool  # inside a function
    called: bool = False  # by the top level, so that it runs with the file all the same
    scripted: bool = False  # it runs only if the file is the main program


class Class(NamedTuple):
    name: str
    line: int
    bases: tuple[str, ...]
    members: frozenset[str]  # public methods
    attributes: frozenset[str]
    parents: tuple[str, ...]  # the bases, as dotted names through the file's imports
    abstract: bool  # it declares an abstract method


class Function:
    """A function or method, with all that is nested in it; or the rest of the file."""

    fixture: str | None = None  # the name that tests ask for
    result = ""  # the last part of its return annotation
    asserts_at = 0  # the line of the last assertion
    yields_at = 0
    checks_at = 0  # the line of the last call of an `assert_...`, in a fixture
    returns = False  # it ends by returning a value
    empty = False
    constant = False  # it only returns a literal
    predicate = False  # it answers yes or no, and raises nothing itself

    def __init__(self, name: str, owner: str, line: int) -> None:
        self.name = name
        self.owner = owner  # the enclosing classes, each followed by "::"
        self.line = line
        self.names: set[str] = set()  # parameters, variables, attributes and short strings
        self.called: set[str] = set()  # the last part of each called name
        self.uses: set[tuple[str, str]] = set()  # `a` and `b`, for each call of `a.b`
        self.parameters: list[str] = []


class Outline(NamedTuple):
    """What is kept of a file for the rules that look across files."""

    path: str
    module: str
    imports: list[Import]
    functions: list[Function]
    classes: list[Class]
    aliases: dict[str, str]  # the dotted name behind each imported one
    values: dict[str, set[str]]  # the names in what is assigned outside any function


class Source:
    """A parsed file. It is dropped once the rules for single files have seen it."""

    def __init__(self, root: Path, path: str, module: str) -> None:
        self.path = path
        self.text = read_source(root / path)
        self.tree = _parse(path, self.text)
        self.aliases: dict[str, str] = {}
        self.outline = Outline(path, module, [], [], [], self.aliases, {})
        self.calls: list[tuple[ast.Call, Function]] = []
        self.private: list[tuple[ast.Attribute, Function]] = []  # each `a._b`
        self.functions: list[tuple[FunctionNode, Function]] = []
        self.classes: list[ast.ClassDef] = []
        self.constants: dict[str, str] = {}  # the texts that the top level names
        self.top = Function("", "", 1)
        self._package = module if path.endswith("__init__.py") else module.rpartition(".")[0]
        self._definitions(self.tree.body, "", False)
        # These come after the walk, which finds the imports that they resolve.
        if any(name in self.text for name in IMPORTERS):
            for call, function in self.calls:
                self._import_by_call(call, function)
        self._note_when_imports_run()
        self.outline.classes.extend(map(self._class, self.classes))
        for node in self.tree.body:
            if type(node) is ast.Assign:
                self._assignment(last_name(node.targets[0]), node.value)

    def resolve(self, node: ast.AST) -> str:
        """The dotted name that an expression stands for, through the file's imports."""
        rest = ""
        while type(node) is not ast.Name:
            if type(node) is ast.Attribute:
                rest = f".{node.attr}{rest}"
            elif type(node) is not ast.Subscript:
                return f"?{rest}"
            node = node.value
        return self.aliases.get(node.id, node.id) + rest

    def code(self, node: ast.AST) -> Code:
        """A node of this file, to be handed to `project.names`, which does not keep the file."""
        return Code(node, self.module)

    @cached_property
    def module(self) -> Module:
        return Module(self.path, self.outline.module, self.tree)

    @cached_property
    def calls_by_name(self) -> dict[str, list[tuple[ast.Call, Function]]]:
        """By the dotted name that is called, so that a rule need judge each name only once."""
        found: dict[str, list[tuple[ast.Call, Function]]] = {}
        for pair in self.calls:
            found.setdefault(self.resolve(pair[0].func), []).append(pair)
        return found

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def subject(self, function: Function, detail: str = "") -> str:
        """What the baseline calls a finding in that function."""
        return f"{self.path}::{function.owner}{function.name} {detail}".strip()

    def _definitions(self, body: list[ast.stmt], owner: str, typing: bool) -> None:
        """Walk the body of the file or of a class, and note the names in each assigned value."""
        top, everything = self.top, self.top.names
        for node in reversed(body):
            if type(node) is ast.FunctionDef:
                self._function(node, owner, typing)
            elif type(node) is ast.Assign or type(node) is ast.AnnAssign:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                top.names = self.outline.values.setdefault(last_name(target), set())
                self._walk([node], top, owner, typing)
                everything |= top.names
                top.names = everything
            else:
                self._walk([node], top, owner, typing)

    def _walk(self, stack: list[Any], scope: Function, owner: str, typing: bool) -> None:
        """Empties `stack`. It is the hot loop of --check-policy, so common nodes come first."""
        names = scope.names
        while stack:
            node = stack.pop()
            kind: type = type(node)
            if kind is ast.Name:
                names.add(node.id)
            elif kind is ast.Attribute:
                names.add(node.attr)
                if node.attr[0] == "_":
                    self.private.append((node, scope))
                stack.append(node.value)
            elif kind is ast.Constant:
                if type(node.value) is str and node.value.isidentifier():
                    names.add(node.value)
            elif kind is ast.Call:
                self._call(node, scope)
                stack += node.func, *node.args, *node.keywords
            elif kind is ast.keyword or kind is ast.Expr:
                stack.append(node.value)
            elif kind is ast.Assign:
                stack += *node.targets, node.value
            elif kind is ast.Compare:
                stack += node.left, *node.comparators
            elif kind is ast.arg:
                names.add(node.arg)
            elif kind not in NOTABLE or self._visit(node, scope, owner, typing):
                for field in _child_fields(kind):
                    if child := getattr(node, field):
                        stack += child if type(child) is list else [child]

    def _call(self, node: ast.Call, scope: Function) -> None:
        self.calls.append((node, scope))
        called = node.func
        if type(called) is ast.Attribute:
            name = called.attr
            if type(called.value) is ast.Name:
                scope.uses.add((called.value.id, name))
            elif name == "match" and last_name(called.value) == "golden":  # as in `self.golden`
                scope.uses.add(("golden", name))
        else:
            name = last_name(called)
        scope.called.add(name)
        if name in RUNNERS:
            scope.called.update(map(last_name, node.args[RUNNERS[name] :][:1]))
        if scope.fixture and name.startswith("assert"):
            scope.checks_at = max(scope.checks_at, node.lineno)

    def _visit(self, node: ast.AST, scope: Function, owner: str, typing: bool) -> bool:
        """Note a node, and say whether its children are still to be walked."""
        if isinstance(node, ast.Assert):
            if not _always_true(node.test):
                scope.asserts_at = max(scope.asserts_at, node.lineno)
        elif isinstance(node, (ast.Import, ast.ImportFrom)):
            self._import(node, scope, typing)
            return False
        elif isinstance(node, FunctionNode) and scope is self.top:
            self._function(node, owner, typing)
            return False
        elif isinstance(node, ast.ClassDef) and scope is self.top:
            self.classes.append(node)
            self._definitions(node.body, f"{owner}{node.name}::", typing)
            self._walk([*node.decorator_list], scope, owner, typing)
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
                self._walk([*node.body], scope, owner, typing or not negated)
                self._walk([*node.orelse], scope, owner, typing or negated)
                return False
        return True

    def _function(self, node: FunctionNode, owner: str, typing: bool) -> None:
        function = _signature_of(node, owner)
        self.functions.append((node, function))
        self.outline.functions.append(function)
        self._walk([node.args, *node.decorator_list, *node.body], function, owner, typing)
        for arg in node.args.args if "match" in function.names else ():
            is_golden = arg.arg == "golden" or "Golden" in ast.unparse(arg.annotation or arg)
            # A helper may have another name for it, and a fixture may only hand it on.
            if is_golden and (function.fixture or (arg.arg, "match") in function.uses):
                function.uses.add(("golden", "match"))

    def _assignment(self, name: str, value: ast.expr) -> None:
        """At the top level: a named text, or a `partial`, which counts as a function."""
        if isinstance(value, ast.Constant) and isinstance(value.value, str):
            self.constants[name] = value.value
        elif name.startswith("test"):
            return
        elif isinstance(value, ast.Call) and last_name(value) == "partial" and value.args:
            function = Function(name, "", value.lineno)
            function.called.add(last_name(value.args[0]))
            function.names |= function.called
            self.outline.functions.append(function)

    def _class(self, node: ast.ClassDef) -> Class:
        methods = {n.name for n in node.body if isinstance(n, FunctionNode) and n.name[0] != "_"}
        assigned = {
            last_name(target)
            for n in node.body
            for target in getattr(n, "targets", [getattr(n, "target", None)])
            if target
        }
        bases = tuple(map(last_name, node.bases + [keyword.value for keyword in node.keywords]))
        parents = tuple(map(self.resolve, node.bases))
        decorators = (d for n in node.body for d in getattr(n, "decorator_list", ()))
        abstract = any(last_name(decorator) == "abstractmethod" for decorator in decorators)
        members, attributes = frozenset(methods), frozenset(assigned)
        return Class(node.name, node.lineno, bases, members, attributes, parents, abstract)

    def _import(self, node: ast.Import | ast.ImportFrom, scope: Function, typing: bool) -> None:
        for alias in node.names:
            if isinstance(node, ast.Import):
                name, top = alias.name, alias.name.partition(".")[0]
                self.aliases[alias.asname or top] = name if alias.asname else top
            else:
                base = absolute("." * node.level + (node.module or ""), self._package)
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
                module = absolute(module, package if isinstance(package, str) else self._package)
                self.outline.imports.append(Import(module, call.lineno, scope is not self.top))

    def _note_when_imports_run(self) -> None:
        imports, top = self.outline.imports, self.top
        scripted = script_lines(self.tree) if "__name__" in top.names else set()
        own = (function.name for _, function in self.functions if not function.owner)
        may_run = top.called and any(i.lazy for i in imports) and not top.called.isdisjoint(own)
        called = called_lines(self.tree) if may_run else set()
        if scripted or called:
            imports[:] = [
                found._replace(called=found.line in called, scripted=found.line in scripted)
                for found in imports
            ]


def _signature_of(node: FunctionNode, owner: str) -> Function:
    """All that can be told without walking the body."""
    function, last = Function(node.name, owner, node.lineno), node.body[-1]
    function.parameters = [a.arg for a in node.args.args + node.args.kwonlyargs]
    if isinstance(last, ast.Return) and last.value:
        function.returns = True
        function.predicate = isinstance(last.value, ast.Compare)
        function.constant = is_literal(last.value) and all(map(does_nothing, node.body[:-1]))
    function.empty = does_nothing(last) and all(map(does_nothing, node.body))
    if node.returns:
        function.result = _result(node.returns)
        function.predicate |= getattr(node.returns, "id", "") == "bool"
    for decorator in node.decorator_list:
        if last_name(decorator).endswith("fixture"):
            keywords = {k.arg: k.value for k in getattr(decorator, "keywords", ())}
            function.fixture = str(getattr(keywords.get("name"), "value", node.name))
    return function


def _always_true(node: ast.expr) -> bool:
    if isinstance(node, ast.Tuple):  # assert (condition, "message")
        return bool(node.elts)
    return isinstance(node, ast.Constant) and bool(node.value)


def _result(annotation: ast.expr) -> str:
    """`Cache`, also for `Iterator[Cache]` as a fixture gives it."""
    if isinstance(annotation, ast.Subscript) and last_name(annotation).endswith(ITERATORS):
        return last_name(getattr(annotation.slice, "elts", [annotation.slice])[0])
    return last_name(annotation)


@cache
def _child_fields(kind: type) -> tuple[str, ...]:
    leaves = ("ctx", "op", "ops", "type_comment", "name", "conversion", "is_async", "simple")
    return tuple(field for field in getattr(kind, "_fields", ()) if field not in leaves)


def _parse(path: str, text: str) -> ast.Module:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a bad escape sequence is the linter's business
            return ast.parse(text)
    except SyntaxError as error:
        raise InputError(path, f"syntax error: {error.msg}", error.lineno or 1) from None
    except (RecursionError, MemoryError):
        raise InputError(path, "is nested too deeply to be parsed") from None
