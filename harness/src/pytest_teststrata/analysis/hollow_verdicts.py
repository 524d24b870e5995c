"""Decides whether what looks like a mistake in a test is surely one."""

from __future__ import annotations

import ast
import posixpath
import re
from collections.abc import Iterator
from functools import cached_property

from .broken_assertions import Mistake
from .lineage import Lineage, Placed
from .project import Project
from .single_test import Subject
from .syntax import last_name

# With these words, the author says that the comparison is there to be run.
MEANT = re.compile(
    r"(?i)(\bno|not|n'?t|never|without)\b[\w ]{0,20}(rais|crash|error|exception|throw|fail|warn)"
    r"|segfault|smoke|leak|\bB015\b|pointless-statement|expression-not-assigned"
)
# With these, that there is nothing to put into the test.
MEANT_EMPTY = re.compile(
    r"(?i)\b(not? testable|nothing (else |here )?to (test|check|assert|verify))\b(?! yet)"
    r"|\b(intentionally|deliberately|purposely|purposefully)|on purpose"
)
# Any other mark with arguments may tell a plugin or a fixture what to check.
PLAIN_MARKS = frozenset({"parametrize", "timeout", "filterwarnings", "waive", "asyncio"})
PLAIN_BASES = re.compile(
    r"object|abc\.ABC|typing\.Generic|(unittest|django|rest_framework)\..*TestCase"
)
SETS_UP = re.compile(r"(?i)(async)?(set_?up|tear_?down)")


class Hollows:
    def __init__(self, project: Project) -> None:
        self.project = project

    def of(self, test: Subject, asserting: set[str], checks: bool) -> Iterator[Mistake]:
        """`asserting` names the helpers that assert; `checks` says that the test has a check."""
        if test.function.empty and not self._may_be_empty(test):
            yield Mistake(test.node.lineno, "empty", "is empty")
        for mistake in test.function.mistakes:
            if mistake.kind == "filler":
                sure = not checks
            elif mistake.kind in ("comparison", "operator"):
                watched = mistake.names & asserting or self._is_wrapped(test)
                meant = MEANT.search(test.prose) or (
                    mistake.kind == "operator" and test.compares_for_effect(mistake.line)
                )
                sure = not watched and not meant
            elif mistake.kind in ("returned", "uncalled"):
                sure = not self._is_wrapped(test)
            else:
                sure = not mistake.names & self._defined and not self._has_spies(test, mistake)
            if sure:
                yield mistake

    def switches_off(self, test: Subject) -> bool:
        """Whether it is empty, and overrides a test of a base class, or may: of one not read."""
        if not (test.function.empty and test.owners):
            return False
        own = self._class_of(test)
        ancestors = self._lineage.ancestors(own)
        return any(test.node.name in _members(placed) for placed in ancestors) or any(
            self._is_unread(parent, placed)
            for placed in [own, *ancestors]
            for parent in placed.definition.parents
        )

    def _is_unread(self, parent: str, child: Placed) -> bool:
        if PLAIN_BASES.fullmatch(parent):
            return False
        # A class of the project may merely have the same name.
        file = self.project.file_of(parent, posixpath.dirname(child.path))
        if "." in parent and file not in self.project.outlines:
            return True
        return all(found == child for found in self._lineage.dotted(parent, child.path))

    def _class_of(self, test: Subject) -> Placed:
        path, line = test.source.path, test.owners[-1].lineno
        classes = self.project.outlines[path].classes
        return Placed(path, next(found for found in classes if found.line == line))

    @cached_property
    def _defined(self) -> set[str]:
        outlines = self.project.outlines.values()
        functions = {function.name for outline in outlines for function in outline.functions}
        return functions.union(*(outline.values for outline in outlines))

    @cached_property
    def _lineage(self) -> Lineage:
        return Lineage(self.project, self.project.outlines)

    def _has_spies(self, test: Subject, mistake: Mistake) -> bool:
        """The spies of kgb have a real `called_with`."""
        imports = test.source.outline.imports
        return mistake.kind == "mock" and any(i.name.partition(".")[0] == "kgb" for i in imports)

    def _is_wrapped(self, test: Subject) -> bool:
        """Whether a decorator may supply the check, or expect an error."""
        names = map(test.name_of, test.decorators)
        return not all(re.search(r"\bmark\.|\bpatch\b|\bskip|^hypothesis\.", n) for n in names)

    def _may_be_empty(self, test: Subject) -> bool:
        if test.fixtures or test.has_doctest:
            return True
        # Where it would fail as `no-assertion` instead, its waiver must go on fitting.
        if MEANT_EMPTY.search(test.notes) and self.project.policy.level("no-assertion") != "error":
            return True
        for mark in test.marks:
            name = last_name(mark)
            configured = isinstance(mark, ast.Call) and name not in PLAIN_MARKS
            if configured or name == "django_db" or "mark." not in test.name_of(mark):
                return True
        return bool(test.owners) and self._class_explains(test)

    def _class_explains(self, test: Subject) -> bool:
        """It may wait to be overridden, or only run the set-up."""
        lineage, name, own = self._lineage, test.node.name, self._class_of(test)
        heirs = [c for c in lineage.classes if own in lineage.ancestors(c)]
        if any(name in _members(placed) for placed in heirs):
            return True
        alone = (own.definition.members & self.project.test_names) == {name}
        return alone and any(
            SETS_UP.match(function.name) or function.fixture
            for placed in [own, *lineage.ancestors(own)]
            for function in self.project.outlines[placed.path].functions
            if function.owner.endswith(f"{placed.definition.name}::")
        )


def _members(placed: Placed) -> frozenset[str]:
    return placed.definition.members | placed.definition.attributes
