"""Finds tests whose markers allow what their layer forbids."""

from __future__ import annotations

from collections.abc import Iterator

from ..analysis.project import Project
from ..report.findings import Finding
from ..report.judge import Judge
from ..run.forbidden_permissions import overreaching
from ..run.markers import MarkedTests
from .context import Context
from .registry import also


def forbidden_permissions(project: Project, marks: MarkedTests, judge: Judge) -> Iterator[Finding]:
    """Every run refuses such tests. This finds them without one."""
    for item, finding in overreaching(project.policy, marks, judge):
        if judge.level(finding, item):  # a waiver on one parameter is seen only on the item
            yield finding


@also("forbidden-permission", scope="project")  # WIRING
def _forbidden_permission_0(context: Context) -> Iterator[Finding]:
    yield from (
        f
        for f in forbidden_permissions(context.project, context.marks, context.judge)
        if f.rule == "forbidden-permission"
    )
