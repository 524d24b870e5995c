"""Finds the banned words in what the source's errors say."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from ..analysis.error_classes import ERROR_NAME
from ..analysis.names import Code
from ..analysis.origins import Origins
from ..analysis.syntax import FunctionNode, last_name, names_in, words_in
from ..report.findings import Finding
from .context import File
from .registry import also

EXITS = re.compile(r"sys\.exit|(\w+\.)*\w*parser\.(error|exit)")
TAKE_MESSAGES = frozenset({"add_note", "set_exception"})
MESSAGE_NAMES = frozenset({"message", "msg", "detail", "template"})
# Calls whose result shows their arguments.
FORMATTERS = frozenset(
    "format format_map join substitute safe_substitute dedent fill str _ gettext ngettext".split()
)


@also("banned-word", scope="source")
def banned_word_in_a_message(file: File) -> Iterator[Finding]:
    """Also in a private module, since its errors reach the user all the same."""
    origins, told = Origins(file.project.names), set()
    for node, parts in _messages_in(origins, file):
        texts = [text for part in parts for text in _texts(origins, part, set())]
        for word in file.project.tables.layout.banned_words:
            if (node.lineno, word) not in told and any(_has(text, word) for text in texts):
                told.add((node.lineno, word))
                message = f"an error's message has the banned word {word!r}"
                subject = f"{file.path}::{file.module.place_of(node)} message {word}"
                yield Finding("", file.path, node.lineno, message, subject)


def _messages_in(origins: Origins, file: File) -> Iterator[tuple[ast.stmt, list[Code]]]:
    """Each statement that gives an error its words, with the expressions that do."""
    for node in file.module.parents:
        if isinstance(node, ast.Raise) and node.exc:
            calls = origins.calls_behind(raised := file.code(node.exc))
            yield node, [raised, *(call.at(a) for call in calls for a in _arguments(call.node))]
        elif isinstance(node, ast.Assert) and node.msg:
            yield node, [file.code(node.msg)]
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            yield node, list(map(file.code, _passed_on(origins, node.value, file)))
        elif isinstance(node, ast.ClassDef) and _is_an_error(node):
            for line, parts in _own_words(node):
                yield line, list(map(file.code, parts))


def _passed_on(origins: Origins, call: ast.Call, file: File) -> Iterator[ast.expr]:
    """The arguments that a call makes an error of, as a helper such as `fail(message)` does."""
    if EXITS.fullmatch(file.resolve(call.func)) or last_name(call) in TAKE_MESSAGES:
        yield from _arguments(call)
        return
    for called in origins.of(file.code(call.func)):
        if isinstance(called, Code) and isinstance(function := called.node, FunctionNode):
            raised = (n.exc for n in ast.walk(function) if isinstance(n, ast.Raise) and n.exc)
            shown = names_in(*raised)
            names = [a.arg for a in function.args.posonlyargs + function.args.args]
            given = zip((n for n in names if n not in ("self", "cls")), call.args, strict=False)
            yield from (argument for name, argument in given if name in shown)
            yield from (keyword.value for keyword in call.keywords if keyword.arg in shown)


def _is_an_error(node: ast.ClassDef) -> bool:
    return any(map(ERROR_NAME.fullmatch, [node.name, *map(last_name, node.bases)]))


def _own_words(error: ast.ClassDef) -> Iterator[tuple[ast.stmt, list[ast.expr]]]:
    """What an error's class says by itself, whoever raises it."""
    for line in error.body:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            target = line.targets[0] if isinstance(line, ast.Assign) else line.target
            if MESSAGE_NAMES.intersection(words_in(last_name(target))):
                yield line, [line.value]
    for method in (node for node in error.body if isinstance(node, FunctionNode)):
        if method.name == "__init__":
            yield method, [*method.args.defaults, *filter(None, method.args.kw_defaults)]
        for node in ast.walk(method):
            if isinstance(node, ast.Return) and node.value and method.name == "__str__":
                yield node, [node.value]
            elif isinstance(node, ast.Expr) and last_name(node.value) == "__init__":
                yield node, _arguments(node.value)


def _texts(origins: Origins, value: Code, seen: set[Code]) -> Iterator[str]:
    """The literal parts of a message, or of the message of an error."""
    for origin in origins.of(value):
        if isinstance(origin, Code) and origin not in seen:
            seen.add(origin)
            if isinstance(origin.node, ast.Constant) and isinstance(origin.node.value, str):
                yield origin.node.value
            for part in _shown_by(origin.node):
                yield from _texts(origins, origin.at(part), seen)


def _shown_by(node: ast.AST) -> list[ast.expr]:
    """The parts of an expression that appear in its text."""
    if isinstance(node, ast.Call):
        name = last_name(node)
        shown = _arguments(node) if name in FORMATTERS or ERROR_NAME.fullmatch(name) else []
        on_a_text = hasattr(str, name) or name in FORMATTERS or name == "with_traceback"
        if isinstance(node.func, ast.Attribute) and on_a_text:
            shown.append(node.func.value)
        return shown
    if isinstance(node, ast.FormattedValue | ast.Starred):
        return [node.value]
    if isinstance(node, ast.JoinedStr | ast.BinOp | ast.Tuple | ast.List):
        return [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    return node.values if isinstance(node, ast.Dict) else []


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
