"""Finds the cases that never run: those that are not registered, and those that no test takes."""

from __future__ import annotations

import ast
import posixpath
import re
import sys
from collections.abc import Iterator
from functools import cached_property

from ..analysis.case_registrations import (
    ADDERS,
    Registration,
    by_hand,
    decorated,
    is_case,
    is_named_for_cases,
    top_level,
)
from ..analysis.source import Source
from ..analysis.syntax import last_name, names_in
from ..report.findings import Finding
from ..run.run_scope import TEST_FILE
from .context import Context
from .registry import rule

# A class with one of these bases is no case.
HELPERS = re.compile(r"\w*(Enum|Error|Exception)|Flag|Protocol|NamedTuple|TypedDict|ABC(Meta)?")
NOT_IMPORTED = "Nothing imports its file while the tests are collected."


@rule(
    "unregistered-case",
    fix="register it with `@case`, or begin a helper's name with `_`",
    scope="project",
    needs=["every-file"],
    settings=["case_files"],
)
def unregistered_case(context: Context) -> Iterator[Finding]:
    """A class in one of the `case_files` is not registered, and is no base class or helper.

    Given:
        # tests/policy.toml
        [layout]
        case_files = ["*_cases.py"]

    Bad:
        # tests/unit/title_cases.py
        class Blank:
            title = ""

    Good:
        # tests/unit/title_cases.py
        @case("title-blank")
        class Blank:
            title = ""
    """
    return context.once(Cases).unregistered()


@rule(
    "unused-case",
    fix='have a test take it, as in `parametrize("case", registry.parameters(PREFIX))`',
    scope="project",
    needs=["every-file"],
    settings=["case_files"],
)
def unused_case(context: Context) -> Iterator[Finding]:
    """A case is registered, and no test takes it.

    Given:
        # tests/policy.toml
        [layout]
        case_files = ["*_cases.py"]

        # tests/registry.py
        def case(case_id):
            return lambda definition: definition

        # tests/unit/title_cases.py
        from tests.registry import case

        @case("title-blank")
        class Blank:
            title = ""

    Bad:
        def test_title():
            assert "".strip() == ""

    Good:
        import pytest
        from tests.unit.title_cases import Blank

        @pytest.mark.parametrize("case", [Blank])
        def test_title(case):
            assert case.title.strip() == ""
    """
    if not context.all_collected:
        context.unsure.add("unused-case")
    if context.marks.tests:
        yield from context.once(Cases).unused()


class Cases:
    """The cases of the whole project, and the tests that take them."""

    def __init__(self, context: Context) -> None:
        self.project = project = context.project
        self.marks = context.marks
        self.sources: list[Source] = []  # those of the tests that may have to do with cases
        for path, outline in project.outlines.items():
            imports = " ".join(found.name for found in outline.imports)
            concerned = is_named_for_cases(project, path) or re.search("case|registry", imports)
            if concerned and project.is_test_side(path) and "pytest_cases" not in imports:
                self.sources += filter(None, [project.read(path)])

    def unregistered(self) -> Iterator[Finding]:
        project = self.project
        classes = [found for outline in project.outlines.values() for found in outline.classes]
        for source in self.sources:
            is_a_test = source.path in project.collected or TEST_FILE.search(source.path)
            if is_a_test or not is_named_for_cases(project, source.path):
                continue
            users = [source, *self._importers(source)]
            excused = {case.name for user in users for case in by_hand(user)}
            excused.update(base for user in users for c in user.outline.classes for base in c.bases)
            excused.update(c.name for c in classes if self._registers_itself(c.bases))
            for node in top_level(source.tree.body):
                if not isinstance(node, ast.ClassDef) or node.name in excused:
                    continue
                if not (self._may_be_registered(source, node) or _is_a_helper(source, node)):
                    message = f"{node.name} is not registered, so it never runs"
                    subject = f"{source.path}::{node.name}"
                    yield Finding("", source.path, node.lineno, message, subject)

    def _may_be_registered(self, source: Source, node: ast.ClassDef) -> bool:
        """Whether it has the decorator with an id, or another that may stand for it."""
        if any(node.lineno <= case.last <= (node.end_lineno or 0) for case in decorated(source)):
            return True
        own = {*(function.name for function in source.outline.functions), *source.outline.values}
        for decorator in (getattr(each, "func", each) for each in node.decorator_list):
            name = source.resolve(decorator)
            if not is_case(source, decorator) and (name in own or self._file_of(name, source)):
                return True
        return False

    def _registers_itself(self, bases: tuple[str, ...]) -> bool:
        hooks = self.project.helpers.get("__init_subclass__", [])
        return any(hook.owner.split("::")[-2] in bases for hook in hooks if hook.owner)

    def unused(self) -> Iterator[Finding]:
        for source in self.sources:
            for case in (*decorated(source), *by_hand(source)):
                registry = self._file_of(case.by, source)
                if not registry or case.manual or self._is_used(case, source, registry):
                    continue
                message = f"no test runs the case {case.title}"
                detail = "" if source.path in self._loaded.values() else NOT_IMPORTED
                subject = f"{source.path}::{case.name}"
                yield Finding("", source.path, case.line, message, subject, detail)

    def _is_used(self, case: Registration, source: Source, registry: str) -> bool:
        if (source.path, case.name) in self._taken or ("", case.text) in self._taken:
            return True
        if case.by_hand and any(name == case.name for _, name in self._taken):
            return True  # its class may come from another file
        for user in self._importers(source):
            functions = (f for f in user.outline.functions if user.path in self._tests or f.fixture)
            if any(case.name in function.names for function in functions):
                return True
        found = is_named_for_cases(self.project, source.path) or self._importers(source)
        if not (found or source.path in self._loaded.values()):
            return False
        prefixes = self._asked.get(registry, ())
        return any(case.text is None or case.text.startswith(prefix) for prefix in prefixes)

    @cached_property
    def _taken(self) -> set[tuple[str, str | None]]:
        """The file and name of each class among the tests' parameters; with no file, each text."""
        found: set[tuple[str, str | None]] = set()
        for item in self.marks.tests:
            for value in item.callspec.params.values() if hasattr(item, "callspec") else ():
                for part in value if issubclass(type(value), tuple) else [value]:
                    kind = part if issubclass(type(part), type) else type(part)
                    if kind is str:
                        found.add(("", part))
                    elif path := self._loaded.get(kind.__module__):
                        found.add((path, kind.__name__))
        return found

    @cached_property
    def _asked(self) -> dict[str, set[str]]:
        """For each registry's file, the prefixes of the case ids that other code asks it for.

        Such cases may run although no collected test has them as parameters: a test may loop over
        them, or stand in a file that this run has not collected.
        """
        partly = any("::" in argument for argument in self.marks.tests[0].config.args)
        found: dict[str, set[str]] = {}
        for source in self.sources:
            unseen = partly or source.path not in self._tests
            for call, _ in source.calls:
                name = source.resolve(call.func)
                last, home = name.rpartition(".")[2], self._file_of(name, source)
                fills = last == "case" or ADDERS.intersection(last.split("_"))
                if not home or home == source.path or fills or last[:1].isupper():
                    continue
                if last != "parameters" or unseen:
                    given = [*call.args, *(keyword.value for keyword in call.keywords)][:1]
                    prefix = "".join(str(p.value) for p in given if isinstance(p, ast.Constant))
                    found.setdefault(home, set()).add(prefix)
        return found

    @cached_property
    def _tests(self) -> set[str]:
        return set(map(self.project.policy.relative, {item.path for item in self.marks.tests}))

    @cached_property
    def _loaded(self) -> dict[str, str]:
        """By its name, the file of each imported module that may hold cases."""
        stems = {posixpath.basename(source.path).removesuffix(".py") for source in self.sources}
        return {
            name: self.project.policy.relative(file)
            for name, module in list(sys.modules.items())
            if name.rpartition(".")[2] in stems and (file := getattr(module, "__file__", None))
        }

    def _file_of(self, name: str, user: Source) -> str | None:
        """The file of the tests that a dotted name leads into."""
        while "." in name:
            path = self.project.file_of(name, posixpath.dirname(user.path))
            if path and self.project.is_test_side(path):
                return path
            name = name.rpartition(".")[0]
        return None

    def _importers(self, source: Source) -> list[Source]:
        return [user for user in self.sources if source.path in self._imported[user.path]]

    @cached_property
    def _imported(self) -> dict[str, set[str | None]]:
        return {
            user.path: {
                self.project.file_of(found.name, posixpath.dirname(user.path))
                for found in user.outline.imports
            }
            for user in self.sources
        }


def _is_a_helper(source: Source, node: ast.ClassDef) -> bool:
    """Whether its name or bases say so, or another definition of the file makes use of it."""
    bases = [*node.bases, *(keyword.value for keyword in node.keywords)]
    if node.name.startswith("_") or any(HELPERS.fullmatch(last_name(base)) for base in bases):
        return True
    others = [other for other in source.classes if other is not node]
    in_functions = any(node.name in f.names for f in source.outline.functions if not f.owner)
    built = any(last_name(call.func) == node.name for call, _ in source.calls)
    return built or in_functions or node.name in names_in(*others)
