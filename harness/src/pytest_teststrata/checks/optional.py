"""Rules on tests of what may not be installed."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..judging.judge import Judge
from ..running.marks import Marks
from .project import Project


def unguarded_imports(project: Project) -> Iterator[Finding]:
    yield from ()


def unmarked_frameworks(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()
