"""Finds, without a run, the tests that a run would refuse for their permissions."""

from __future__ import annotations

from collections.abc import Iterator

from ..report.findings import Finding
from ..run.admission import forbidden_permissions
from .context import Context
from .registry import also


@also("forbidden-permission", scope="project")
def forbidden_before_any_run(context: Context) -> Iterator[Finding]:
    for item, finding in forbidden_permissions(context.marks, context.judge):
        if context.judge.level(finding, item):  # a waiver on one parameter is seen only on the item
            yield finding
