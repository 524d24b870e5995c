"""Finds the fakes and mocks that a test gets, through fixtures too."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..judging.judge import Judge
from ..running.marks import Marks
from .project import Project


def doubles_in_use(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()
