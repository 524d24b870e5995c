"""Rules on the classes of the case registry."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from ..judging.findings import Finding
from ..judging.judge import Judge
from ..running.marks import Marks
from .project import Project
from .source import Source, last_name

ISSUE_LINK = re.compile(r"TODO\b.*(https?://\S+\d|#\d+)")


def case_classes(project: Project, source: Source) -> Iterator[Finding]:
    if not _fits(source.path.rpartition("/")[2], project.tables.layout.case_files):
        return
    lines = source.text.split("\n")
    for node in sorted(source.classes, key=lambda node: node.lineno):
        for call in node.decorator_list:
            if not (isinstance(call, ast.Call) and last_name(call) == "case" and call.args):
                continue
            subject, case_id = f"{source.path}::{node.name}", ast.unparse(call.args[0])
            first = project.case_ids.setdefault(case_id, f"{source.path}:{call.lineno}")
            if first != f"{source.path}:{call.lineno}":
                message = f"the id {case_id} is taken by the case at {first}"
                yield Finding("duplicate-case", source.path, call.lineno, message, subject)
            start = call.lineno - 1
            while start and lines[start - 1].lstrip().startswith("#"):
                start -= 1
            manual = any(k.arg == "manual" and getattr(k.value, "value", 0) for k in call.keywords)
            if manual and not any(map(ISSUE_LINK.search, lines[start : node.end_lineno])):
                message = f"the manual case {case_id} has no TODO that links an issue"
                yield Finding("manual-case", source.path, call.lineno, message, subject)


def _fits(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def cases_that_never_run(project: Project, marks: Marks, judge: Judge) -> Iterator[Finding]:
    yield from ()
