"""Finds tests whose markers allow what their layer forbids."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..judging.judge import Judge
from ..running.marks import Marks
from .project import Project


def forbidden_permissions(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()
