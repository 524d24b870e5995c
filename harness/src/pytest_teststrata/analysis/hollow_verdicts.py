"""Decides whether what looks like a mistake in a test is surely one."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import cached_property

from .assertion_evidence import Evidence
from .names import Code, Meaning
from .project import Project
from .single_test import SingleTest
from .statements import Mistake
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
PLAIN_DECORATORS = re.compile(r"\bmark\.|\bpatch\b|\bskip|^hypothesis\.")
BASES_WITHOUT_TESTS = re.compile(
    r"object|abc\.ABC|typing\.Generic|(unittest|django|rest_framework)\..*TestCase"
)
SETS_UP = re.compile(r"(?i)(async)?(set_?up|tear_?down)")


class Verdicts:
    def __init__(self, project: Project, evidence: Evidence) -> None:
        self.project = project
        self.evidence = evidence

    def sure_mistakes(self, test: SingleTest, found: list[Mistake]) -> Iterator[Mistake]:
        if test.function.empty and not self._may_be_empty(test):
            yield Mistake(test.node, "is empty")
        yield from (mistake for mistake in found if not self._is_excused(test, mistake, found))

    def _is_excused(self, test: SingleTest, mistake: Mistake, found: list[Mistake]) -> bool:
        # A decorator may supply the check, or expect an error.
        wrapped = not all(PLAIN_DECORATORS.search(test.name_of(d)) for d in test.decorators)
        match mistake.excuse:
            case "other-check":
                idle = [each.node for each in found if each.excuse == "other-check"]
                return self.evidence.apart_from(test, idle)
            case "decorator":
                return wrapped
            case "comparison" | "operator":
                prose = f"{test.node.name.replace('_', ' ')} {test.notes}"
                if wrapped or mistake.names & self.evidence.helpers or MEANT.search(prose):
                    return True
                return mistake.excuse == "operator" and test.compares_for_effect(
                    mistake.node.lineno
                )
            case "own-definition":
                imported = {each.name.partition(".")[0] for each in test.source.outline.imports}
                # The spies of kgb have a real `called_with`.
                return "kgb" in imported or bool(mistake.names & self._defined)
        return False

    def switches_off(self, test: SingleTest) -> bool:
        """Whether it is empty and overrides an inherited test, or may do so in an unread base."""
        if not (test.function.empty and test.owners):
            return False
        own = test.source.code(test.owners[-1])
        bases = self.project.names.ancestors(own)
        inherits_it = any(test.node.name in _members(base) for base in bases)
        return inherits_it or any(map(self._may_hide_tests, [own, *bases]))

    def _may_hide_tests(self, base: Meaning) -> bool:
        if isinstance(base, str):
            return not BASES_WITHOUT_TESTS.fullmatch(base)
        if not isinstance(base.node, ast.ClassDef):
            return True
        return len(self.project.names.bases(base)) < len(base.node.bases)

    @cached_property
    def _defined(self) -> set[str]:
        outlines = self.project.outlines.values()
        functions = {function.name for outline in outlines for function in outline.functions}
        return functions.union(*(outline.values for outline in outlines))

    def _may_be_empty(self, test: SingleTest) -> bool:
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
        return bool(test.owners) and (self._is_overridden(test) or self._only_sets_up(test))

    def _is_overridden(self, test: SingleTest) -> bool:
        names = self.project.names
        return any(
            _name_of(base) == test.owners[-1].name
            for path, outline in self.project.outlines.items()
            for found in outline.classes
            if found.bases and test.node.name in found.members | found.attributes
            for heir in names.lookup(path, found.name)
            if isinstance(heir, Code)
            for base in names.ancestors(heir)
        )

    def _only_sets_up(self, test: SingleTest) -> bool:
        """Whether it is its class's only test, and is there to have the set-up run."""
        own = test.source.code(test.owners[-1])
        if _members(own).keys() & self.project.test_names != {test.node.name}:
            return False
        return any(
            SETS_UP.match(name) or any(last_name(d).endswith("fixture") for d in decorators)
            for each in [own, *self.project.names.ancestors(own)]
            for name, nodes in _members(each).items()
            for decorators in [getattr(nodes[-1], "decorator_list", ())]
        )


def _members(owner: Meaning) -> dict[str, list[ast.AST]]:
    return {} if isinstance(owner, str) else owner.module.members(owner.node)


def _name_of(base: Meaning) -> str:
    return base.rpartition(".")[2] if isinstance(base, str) else getattr(base.node, "name", "")
