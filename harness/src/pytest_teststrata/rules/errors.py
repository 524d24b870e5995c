"""Rules on the errors that the source defines and raises."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Iterator

from ..analysis.origins import File, Origins, Value, origins_in
from ..analysis.project import Project
from ..analysis.source import FunctionNode, Source
from ..analysis.syntax import last_name, names_in, words_in
from ..report.findings import Finding
from .context import Context
from .context import File as ParsedFile
from .registry import also

# These report no failure to a caller: they end the program or a task, or mark a gap in the code.
SIGNALS = frozenset(
    "SystemExit KeyboardInterrupt GeneratorExit NotImplementedError AssertionError "
    "CancelledError Exit Abort".split()
)
# Python itself looks for these, when it calls the methods.
PROTOCOLS = {
    "StopIteration": "__next__ send throw",
    "StopAsyncIteration": "__anext__ asend athrow",  # codespell:ignore asend
    "AttributeError": "__getattr__ __getattribute__ __setattr__ __delattr__ __get__ __set__ "
    "__delete__",
    "TypeError": "__hash__ default",  # the second of a JSON encoder
    "KeyError": "__getitem__ __delitem__ __missing__",
    "IndexError": "__getitem__ __setitem__ __delitem__",
}
# pydantic makes its own error of a ValueError that a validator raises.
VALIDATORS = re.compile(r"pydantic\.([\w.]+\.)?\w*[vV]alidator")
ERROR_CLASS = re.compile(r"_?[A-Z]\w*[a-z]\w*|error|timeout|gaierror|herror")
ERROR_NAME = re.compile(r"\w*(Error|Exception)")
EXITS = re.compile(r"sys\.exit|(\w+\.)*\w*parser\.(error|exit)")
TAKE_MESSAGES = frozenset({"add_note", "set_exception"})
MESSAGE_NAMES = frozenset({"message", "msg", "detail", "template"})
# Calls whose result shows their arguments.
FORMATTERS = frozenset(
    "format format_map join substitute safe_substitute dedent fill str _ gettext ngettext".split()
)


def stray_errors(project: Project) -> Iterator[Finding]:
    home = project.tables.layout.errors_module
    paths = [path for path in project.outlines if project.is_source(path)] if home else []
    classes = [(path, found) for path in paths for found in project.outlines[path].classes]
    # A class of the project is an error by its bases, whatever its name; any other by its name.
    ours = {found.name for _, found in classes if found.name not in found.bases}
    foreign = {base for _, found in classes for base in found.bases} - ours
    errors = {name for name in foreign if name.endswith(("Error", "Exception"))}
    while more := {c.name for _, c in classes if errors.intersection(c.bases)} - errors:
        errors |= more
    for path, found in classes:
        if path != home and errors.intersection(found.bases):
            message = f"the error {found.name} is not defined in {home}"
            yield Finding("stray-error", path, found.line, message, f"{path}::{found.name}")


def foreign_errors(project: Project) -> Iterator[Finding]:
    """An error of the project's that is defined in the wrong place is a `stray-error` instead."""
    if not project.tables.layout.own_errors_only:
        return
    origins = origins_in(project)
    for path in filter(project.is_source, list(project.outlines)):
        file = origins.file(path)
        for node in file.raises if file else ():
            if not (file and node.exc):
                continue
            method = next((s.name for s in file.around(node) if isinstance(s, FunctionNode)), "")
            for name in sorted(set(_foreign_classes(origins, Value(node.exc, file)))):
                last = name.rpartition(".")[2]
                if (name == "ValueError" or name.startswith("pydantic")) and _validates(file, node):
                    continue
                if last not in SIGNALS and method not in PROTOCOLS.get(last, "").split():
                    message = f"raises {name}, which is not one of the project's errors"
                    subject = f"{path}::{file.place_of(node)} {name}"
                    yield Finding("foreign-error", path, node.lineno, message, subject)


def _validates(file: File, node: ast.Raise) -> bool:
    """Under such a decorator, or handed to `AfterValidator` and the like."""
    source = file.source
    for function in (scope for scope in file.around(node) if isinstance(scope, FunctionNode)):
        marks = [getattr(each, "func", each) for each in function.decorator_list]
        marks += [c.func for c, _ in source.calls if function.name in map(last_name, c.args)]
        if any(VALIDATORS.fullmatch(source.resolve(mark)) for mark in marks):
            return True
    return False


def _foreign_classes(origins: Origins, raised: Value, depth: int = 0) -> Iterator[str]:
    for node, file in origins.of(raised):
        if isinstance(node, ast.Call) and depth < 4:
            called = node.func
            if isinstance(called, ast.Attribute) and _keeps_the_class(called):
                called = called.value
            yield from _foreign_classes(origins, Value(called, file), depth + 1)
        elif name := origins.outside(Value(node, file)):
            name = name.removeprefix("builtins.")
            built_in = getattr(builtins, name, None)
            imported = "." in name and ERROR_CLASS.fullmatch(name.rpartition(".")[2])
            if imported or (isinstance(built_in, type) and issubclass(built_in, BaseException)):
                yield name


def _keeps_the_class(method: ast.Attribute) -> bool:
    """As `error.with_traceback(...)` and `SomeError.from_response(...)` do."""
    return method.attr == "with_traceback" or bool(ERROR_NAME.fullmatch(last_name(method.value)))


def messages(project: Project, source: Source) -> Iterator[Finding]:
    """Also in a private module, since its errors reach the user all the same."""
    banned = project.tables.layout.banned_words
    if not banned or not project.is_source(source.path):
        return
    origins = origins_in(project)
    file, seen = origins.add(source), set()
    for node, parts in _messages_in(origins, file):
        texts = [text for part in parts for text in _texts(origins, part, set())]
        for word in banned:
            if (node.lineno, word) in seen or not any(_has(text, word) for text in texts):
                continue
            seen.add((node.lineno, word))
            message = f"an error's message has the banned word {word!r}"
            subject = f"{source.path}::{file.place_of(node)} message {word}"
            yield Finding("banned-word", source.path, node.lineno, message, subject)


def _messages_in(origins: Origins, file: File) -> Iterator[tuple[ast.stmt, list[Value]]]:
    """Each statement that gives an error its words, with the expressions that do."""
    for node in file.parents:
        if isinstance(node, ast.Raise) and node.exc:
            raised = Value(node.exc, file)
            calls = origins.calls_behind(raised)
            yield node, [raised, *(Value(a, c.file) for c in calls for a in _arguments(c.node))]
        elif isinstance(node, ast.Assert) and node.msg:
            yield node, [Value(node.msg, file)]
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            yield node, [Value(part, file) for part in _passed_on(origins, node.value, file)]
        elif isinstance(node, ast.ClassDef) and _is_an_error(node):
            for line, parts in _own_words(node):
                yield line, [Value(part, file) for part in parts]


def _passed_on(origins: Origins, call: ast.Call, file: File) -> Iterator[ast.expr]:
    """The arguments that a call makes an error of, as a helper such as `fail(message)` does."""
    if EXITS.fullmatch(file.source.resolve(call.func)) or last_name(call) in TAKE_MESSAGES:
        yield from _arguments(call)
        return
    for function, _ in origins.of(Value(call.func, file)):
        if isinstance(function, FunctionNode):
            raised = (n.exc for n in ast.walk(function) if isinstance(n, ast.Raise) and n.exc)
            shown = names_in(*raised)
            names = [a.arg for a in function.args.posonlyargs + function.args.args]
            given = zip((n for n in names if n not in ("self", "cls")), call.args, strict=False)
            yield from (argument for name, argument in given if name in shown)
            yield from (keyword.value for keyword in call.keywords if keyword.arg in shown)


def _is_an_error(node: ast.ClassDef) -> bool:
    return any(map(ERROR_NAME.fullmatch, [node.name, *map(last_name, node.bases)]))


def _own_words(error: ast.ClassDef) -> Iterator[tuple[ast.stmt, list[ast.expr]]]:
    for line in error.body:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            target = line.targets[0] if isinstance(line, ast.Assign) else line.target
            if MESSAGE_NAMES.intersection(words_in(last_name(target))):
                yield line, [line.value]
    for method in (node for node in error.body if isinstance(node, FunctionNode)):
        defaults = [*method.args.defaults, *filter(None, method.args.kw_defaults)]
        if method.name == "__init__" and defaults:
            yield method, defaults
        for node in ast.walk(method):
            if isinstance(node, ast.Return) and node.value and method.name == "__str__":
                yield node, [node.value]
            elif isinstance(node, ast.Expr) and last_name(node.value) == "__init__":
                yield node, _arguments(node.value)


def _texts(origins: Origins, value: Value, seen: set[ast.AST]) -> Iterator[str]:
    """The literal parts of a message, or of the message of an error."""
    for node, file in origins.of(value):
        if node in seen:
            continue
        seen.add(node)
        parts: list[ast.expr] = []
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.Call):
            name = last_name(node)
            if name in FORMATTERS or ERROR_NAME.fullmatch(name):
                parts = _arguments(node)
            if isinstance(node.func, ast.Attribute) and (
                hasattr(str, name) or name in FORMATTERS or name == "with_traceback"
            ):
                parts.append(node.func.value)
        elif isinstance(node, ast.FormattedValue | ast.Starred):
            parts = [node.value]
        elif isinstance(node, ast.JoinedStr | ast.BinOp | ast.Tuple | ast.List):
            parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
        elif isinstance(node, ast.Dict):
            parts = node.values
        for part in parts:
            yield from _texts(origins, Value(part, file), seen)


def _arguments(call: ast.AST) -> list[ast.expr]:
    if not isinstance(call, ast.Call):
        return []
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _has(text: str, word: str) -> bool:
    """As whole words, in any case: `old_api` is in "the Old API", and `old` is not in "folder"."""
    wanted = " ".join(words_in(word))
    if not wanted or not word.isascii():
        return bool(word and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text, re.IGNORECASE))
    plain = " ".join(re.findall(r"[^\W_]+", text.lower()))
    return f" {wanted} " in f" {' '.join(words_in(text))} " or f" {word.lower()} " in f" {plain} "


@also("banned-word", scope="files")  # WIRING
def _banned_word_0(file: ParsedFile) -> Iterator[Finding]:
    yield from (f for f in messages(file.project, file) if f.rule == "banned-word")


@also("stray-error", scope="project")  # WIRING
def _stray_error_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in stray_errors(context.project) if f.rule == "stray-error")


@also("foreign-error", scope="project")  # WIRING
def _foreign_error_2(context: Context) -> Iterator[Finding]:
    yield from (f for f in foreign_errors(context.project) if f.rule == "foreign-error")
