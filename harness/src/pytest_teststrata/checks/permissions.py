"""Finds tests whose markers allow what their layer forbids."""

from __future__ import annotations

from collections.abc import Iterator

from ..judging.findings import Finding
from ..judging.judge import Judge
from ..running.marks import Marks
from ..running.overreach import overreaching
from .project import Project


def forbidden_permissions(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    """Every run refuses such tests. This finds them without one."""
    for item, finding in overreaching(project.policy, marks, judge):
        if judge.level(finding, item):  # a waiver on one parameter is seen only on the item
            yield finding
