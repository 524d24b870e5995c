"""What a rule is called with: a `File`, or the `Context` of the whole project."""

from __future__ import annotations

import ast
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..analysis.project import Project
from ..analysis.source import Function, Source
from ..analysis.syntax import FunctionNode
from ..policy.tables import Layer
from ..report.findings import Finding

if TYPE_CHECKING:
    import pytest

    from ..ci import Reach, Reports
    from ..golden.plugin import GoldenFiles
    from ..report.judge import Judge
    from ..run.markers import MarkedTests
    from .engine.excluded_files import Exclusions

Result = TypeVar("Result")
DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
NO_LAYER = Layer(".")  # type: ignore[arg-type]


class File(Source):
    """A parsed Python file. `path`, `tree`, `text`, `layer`, `resolve` and `finding` are public."""

    def __init__(self, context: Context, path: str) -> None:
        project = context.project
        super().__init__(project.policy.root, path, project.module_of(path))
        self.context, self.project = context, project
        self.layer = project.policy.layer_of(path) if project.is_test_side(path) else None
        self.settings = project.tables.layers[self.layer] if self.layer else NO_LAYER

    @cached_property
    def tests(self) -> list[tuple[FunctionNode, Function]]:
        """The functions that pytest runs."""
        return [pair for pair in self.functions if self.project.is_test(self.path, pair[1])]

    def finding(self, node: ast.AST | int, message: str, what: str = "") -> Finding:
        """The baseline knows it by the function around the node, and by `what` if that is given."""
        line = node if isinstance(node, int) else getattr(node, "lineno", 1)
        subject = "::".join([self.path, *_names_around(self.tree, line)])
        return Finding("", self.path, line, message, f"{subject} {what}".strip())


def _names_around(node: ast.AST, line: int) -> list[str]:
    """The classes around a line, and the outermost function."""
    for child in ast.iter_child_nodes(node):
        first = min(getattr(n, "lineno", 0) for n in [child, *getattr(child, "decorator_list", ())])
        if first <= line <= (getattr(child, "end_lineno", 0) or 0):
            if not isinstance(child, DEFINITIONS):
                return _names_around(child, line)
            return [child.name, *(_names_around(child, line) * isinstance(child, ast.ClassDef))]
    return []


@dataclass
class Context:
    """The project as one run sees it. `root`, `files`, `tests` and `finding` are public."""

    project: Project
    marks: MarkedTests
    judge: Judge
    say: Callable[[str], None]  # adds a line to the run's summary
    read_ci: Callable[[], Reach | None]
    all_collected: bool = True  # every test of the project is in `tests`
    after_tests: bool = False  # in a CI job, which may lack plugins and leaves remarks unsaid
    always_selected: str = ""  # the -m expression in `addopts`, which narrows every suite
    broken: dict[str, str] = field(default_factory=dict)  # pytest's error for a file, by its path
    missed: list[str] = field(default_factory=list)  # test files that this run was kept from
    judged_by_path: list[str] = field(default_factory=list)  # those of them to hold against jobs
    presumed: set[str] = field(default_factory=set)  # test files only another machine collects
    unreadable: list[Finding] = field(default_factory=list)  # the files that could not be parsed
    all_members: bool = True  # of a monorepo are within this run's sight
    knows_every_rule: bool = True  # no conftest.py, which may declare one, is out of sight
    exclusions: Exclusions | None = None
    golden: GoldenFiles | None = None
    reports: Reports | None = None  # the JUnit reports that --check-ran was given
    verbose: bool = False  # a remark may then list everything
    unsure: set[str] = field(default_factory=set)  # rules that may have missed a finding
    _results: dict[object, Any] = field(default_factory=dict)

    @property
    def root(self) -> Path:
        return self.project.policy.root

    @property
    def files(self) -> list[str]:
        """Every file of the project, from its root, but for those that the policy ignores."""
        return self.project.files

    @property
    def tests(self) -> list[pytest.Item]:
        """Every test that was collected, selected or not."""
        return list(self.marks.tests)

    def tests_under(self, key: str) -> Iterator[tuple[pytest.Function, Layer]]:
        """The test functions of the layers that set a key, each with its layer."""
        import pytest  # Copier's hooks import this module, and have no pytest

        policy = self.project.policy
        layers = {name: each for name, each in policy.tables.layers.items() if getattr(each, key)}
        layer_at = cache(lambda file: layers.get(policy.layer_of(policy.relative(file)) or ""))
        for item in self.marks.tests:
            if isinstance(item, pytest.Function) and (layer := layer_at(item.path)):
                yield item, layer

    def finding(
        self, about: pytest.Item | os.PathLike[str] | str, message: str, line: int = 1
    ) -> Finding:
        """A finding at a test's definition, or at a line of a file."""
        if isinstance(about, os.PathLike | str):
            return Finding("", self.project.policy.relative(self.root / about), line, message)
        return self.judge.about(about, "", message)

    @cached_property
    def reach(self) -> Reach | None:
        """Which jobs select each test; None where the CI's files are out of sight."""
        return self.read_ci()

    def once(self, function: Callable[[Context], Result]) -> Result:
        """The result of an analysis that several rules share."""
        if function not in self._results:
            self._results[function] = function(self)
        result: Result = self._results[function]
        return result
