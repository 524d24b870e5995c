"""Rules on the fixtures that a layer's tests must take."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..judging.judge import Judge
from ..running.marks import Marks
from .project import Project


def unshared_fixtures(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()


def unclean_databases(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()


def without_golden(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()
