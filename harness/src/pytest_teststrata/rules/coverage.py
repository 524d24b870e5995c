"""Holds each area's coverage, over all recorded data, to its floor."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from ..analysis.project import Project
from ..policy.files import SetupError, need, within
from ..report.findings import Finding
from .context import Context
from .registry import also


def coverage_floors(project: Project, say: Callable[[str], None]) -> Iterator[Finding]:
    policy, table = project.policy, project.tables.coverage
    if not table.floors:
        raise SetupError("the policy has no [coverage.floors] to check")
    where = policy.relative(policy.path)
    files = [
        path for path in project.files if path.endswith(".py") and not within(path, table.exempt)
    ]
    with _combined(project) as coverage:
        for area, floor in table.floors.items():
            line = policy.line("coverage", "floors", area)
            # Named one by one, so that a file that no test imported counts as uncovered.
            inside = [str(policy.root / path) for path in files if within(path, [area])]
            if not inside and within(area, project.tables.planned.paths):
                say(f"{area}: planned, floor {floor:g}%")
                continue
            if not inside:
                yield Finding("coverage-area", where, line, f"{area} matches no file", area)
                continue
            percent = coverage.report(inside, file=io.StringIO(), ignore_errors=False)
            shown = f"{area}: {int(percent * 10) / 10}% covered, floor {floor:g}%"
            say(shown)
            if percent < floor:
                yield Finding("coverage-floor", where, line, shown, area)


@contextlib.contextmanager
def _combined(project: Project) -> Iterator[Any]:
    """The project's coverage settings over a merged copy of its data, which stays untouched."""
    module = need("coverage", "coverage", "--check-coverage")
    before = os.getcwd()
    os.chdir(project.policy.root)  # coverage finds its settings and relative files from here
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            base = project.policy.root / module.Coverage().get_option("run:data_file")
            found = [base, *base.parent.glob(f"{base.name}.*")]
            data = [str(path) for path in found if path.is_file()]
            if not data:
                raise SetupError("there is no coverage data: run `pytest --cov` first")
            coverage = module.Coverage(data_file=os.path.join(scratch, "combined"))
            coverage.combine(data, strict=True, keep=True)
            yield coverage
    except module.CoverageException as error:
        raise SetupError(f"the coverage data can't be used: {error}") from None
    finally:
        os.chdir(before)


@also("coverage-floor", scope="project")  # WIRING
def _coverage_floor_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_floors) if f.rule == "coverage-floor")


@also("coverage-area", scope="project")  # WIRING
def _coverage_area_0(context: Context) -> Iterator[Finding]:
    yield from (f for f in context.once(_floors) if f.rule == "coverage-area")


def _floors(context: Context) -> list[Finding]:
    return list(coverage_floors(context.project, context.say))
