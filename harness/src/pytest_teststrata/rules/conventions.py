"""Rules on how one test file is named and written."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from ..analysis.syntax import FunctionNode, last_name
from ..report.findings import Finding
from .context import File
from .registry import rule

SECTION = re.compile(r"(?:GIVEN|WHEN|THEN|Given|When|Then)\b")
# In lower case the word counts only at the start of a line, or joined as in "Given and When".
BEFORE_A_SECTION = re.compile(r"(?m)(^\W*|[vh]en\s*([/&+,]|and)\s*)\Z")
COMMENT = re.compile("#(.*)")
IN_ORDER = re.compile("GIVEN.*WHEN.*THEN")
SECOND_WHEN = re.compile("WHEN.*THEN.*WHEN")
BY_NAME = frozenset({"getattr", "setattr", "delattr", "object"})  # the last as in patch.object
NOT_REALLY_PRIVATE = frozenset({"_asdict", "_replace", "_fields", "_make", "_field_defaults"})


@rule(
    "file-name", fix="rename the file", needs=["test-names"], settings=["file_names", "fake_names"]
)
def file_name(file: File) -> Iterator[Finding]:
    """A test file's name fits none of its layer's `file_names`, or a fake's none of `fake_names`.

    Given:
        # tests/policy.toml
        [layers.unit]
        file_names = ["test_*_unit.py"]

    Bad:
        # tests/unit/test_cart.py
        def test_total():
            assert sum([1, 2]) == 3

    Good:
        # tests/unit/test_cart_unit.py
        def test_total():
            assert sum([1, 2]) == 3
    """
    name, patterns = file.path.rpartition("/")[2], file.settings.file_names
    fits = not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)
    if not fits and file.path in file.project.collected:
        yield Finding("", file.path, 1, f"the name is not like {' or '.join(patterns)}")


@rule("test-name", fix="rename the test", needs=["test-names"], settings=["test_names"])
def test_name(file: File) -> Iterator[Finding]:
    """A test's name does not match the regular expression in its layer's `test_names`.

    Given:
        # tests/policy.toml
        [layers.unit]
        test_names = "test_[a-z]+(_[a-z]+){2,}"

    Bad:
        def test_total():
            assert sum([]) == 0

    Good:
        def test_empty_cart_costs_nothing():
            assert sum([]) == 0
    """
    if pattern := file.settings.test_names:
        fits = re.compile(pattern).fullmatch
        for _, test in file.tests:
            if not fits(test.name):
                message = f"{test.name} does not match {pattern}"
                yield Finding("", file.path, test.line, message, file.subject(test))


@rule(
    "given-when-then",
    fix="mark the sections with comments, and test one behaviour in each test",
    needs=["test-names"],
    settings=["given_when_then"],
)
def given_when_then(file: File) -> Iterator[Finding]:
    """A test lacks the sections GIVEN, WHEN and THEN, in that order, or has a second WHEN.

    They may stand in comments or in the docstring.

    Given:
        # tests/policy.toml
        [layers.unit]
        given_when_then = true

    Bad:
        def test_total():
            assert sum([1, 2]) == 3

    Good:
        def test_total():
            # GIVEN two prices
            prices = [1, 2]
            # WHEN they are added
            total = sum(prices)
            # THEN both count
            assert total == 3
    """
    for node, test in file.tests if file.settings.given_when_then else ():
        found = " ".join(_sections_in(_docstring_and_comments(file, node)))
        if not IN_ORDER.search(found.upper()):
            message = f"{test.name} needs the sections GIVEN, WHEN and THEN, in that order"
        elif SECOND_WHEN.search(found):
            message = f"{test.name} has a second WHEN, so it checks more than one behaviour"
        else:
            continue
        yield Finding("", file.path, test.line, message, file.subject(test))


def _sections_in(notes: str) -> Iterator[str]:
    for found in SECTION.finditer(notes):
        word, start = found[0], found.start()
        if word.isupper():
            if not notes[start - 1 : start].isalnum():  # as in STRENGTHEN
                yield word
        elif BEFORE_A_SECTION.search(notes, 0, start):
            yield word


def _docstring_and_comments(file: File, node: FunctionNode) -> str:
    lines, end = file.lines, node.end_lineno or 0
    # A section may be a last comment, with no code under it.
    while end < len(lines) and (
        not (rest := lines[end].lstrip())
        or (rest[0] == "#" and len(lines[end]) - len(rest) > node.col_offset)
    ):
        end += 1
    comments = COMMENT.findall("\n".join(lines[node.lineno - 1 : end]))
    return "\n".join([ast.get_docstring(node, clean=False) or "", *comments])


@rule("private-access", fix="check what a caller can see", settings=["forbid_private"])
def private_access(file: File) -> Iterator[Finding]:
    """A test touches a private name of another object, or of the source.

    It may do so by attribute, by import or by `getattr`. The names of `self`, and of the classes
    in the same file, are the test's own.

    Given:
        # tests/policy.toml
        [layers.unit]
        forbid_private = true

    Bad:
        def test_is_empty(cart):
            assert cart._items == []

    Good:
        def test_is_empty(cart):
            assert cart.total() == 0
    """
    if not file.settings.forbid_private:
        return
    own = {"self", "cls", "super", "type", "__class__", *(node.name for node in file.classes)}
    touched = [(n.attr, n.lineno, f) for n, f in file.private if last_name(n.value) not in own]
    for call, function in file.calls:
        if call.args[1:] and last_name(call) in BY_NAME and last_name(call.args[0]) not in own:
            given = call.args[1]
            if isinstance(given, ast.Constant) and isinstance(given.value, str):
                touched.append((given.value, call.lineno, function))
    project = file.project
    for found in file.outline.imports:
        name = found.name.rpartition(".")[2]
        if name.startswith("_") and project.is_source(project.file_of(found.name, "") or ""):
            touched.append((name, found.line, file.top))
    for name, line, function in touched:
        if name.startswith("_") and not name.endswith("__") and name not in NOT_REALLY_PRIVATE:
            message = f"touches the private {name}"
            yield Finding("", file.path, line, message, file.subject(function, name))


@rule("shadowed-test", fix="rename one of them", scope="files", needs=["test-names"])
def shadowed_test(file: File) -> Iterator[Finding]:
    """A test or a test class is replaced by a later one of the same name, and so never runs.

    Definitions under an `if` are alternatives, and no finding.

    Bad:
        def test_total():
            assert sum([]) == 0

        def test_total():
            assert sum([1, 2]) == 3

    Good:
        def test_total_of_nothing():
            assert sum([]) == 0

        def test_total():
            assert sum([1, 2]) == 3
    """
    if file.path not in file.project.collected:
        return
    for body in [file.tree.body, *(node.body for node in file.classes)]:
        seen: dict[str, int] = {}
        for node in body:
            if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)):
                name = node.name
                if name in seen and (name in file.project.test_names or name.startswith("Test")):
                    message = f"{name} replaces that of line {seen[name]}, which never runs"
                    yield Finding("", file.path, node.lineno, message, f"{file.path}::{name}")
                seen[name] = node.lineno
