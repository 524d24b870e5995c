"""Holds the collected tests against what the JUnit reports of all jobs show."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import pytest

from ..analysis.fixtures import code_of, fixtures_of
from ..ci import OptionalJobs, Results
from ..phrases import first_few
from ..policy.files import within
from ..report.findings import Finding
from ..report.judge import Place
from ..run.markers import MarkedTests
from .context import Context
from .registry import rule

RULE = "never-ran"
MOST_NAMED = 5
SKIPS = frozenset({"importorskip", "skip", "skipTest", "SkipTest"})


@rule(
    RULE,
    fix="give one job what it needs, pass that job's report too, or delete the test",
    scope="project",
    needs=["reports"],
)
def never_ran(context: Context) -> Iterator[Finding]:
    """A test, one of its parameters or a whole module is absent or skipped in every JUnit report
    that `--check-ran` is given.

    A test is only listed if it is left to a suite with `credentials`, or to jobs that wait for a
    schedule, an approval or a manual start. A waiver may also stand on the line that skips it.

    Bad:
        import pytest

        @pytest.mark.skip(reason="fails now and then")
        def test_total():
            assert sum([1, 2]) == 3

        $ pytest --junitxml=unit.xml
        $ pytest --check-ran=unit.xml

    Good:
        def test_total():
            assert sum([1, 2]) == 3

        $ pytest --junitxml=unit.xml
        $ pytest --check-ran=unit.xml
    """
    assert context.reports
    marks, judge, say = context.marks, context.judge, context.say
    results = Results(marks, context.reports)
    for remark in [*context.reports.remarks, *results.passed_over]:
        say(remark)

    @cache
    def optional() -> OptionalJobs:  # the CI is read only once a test has not run
        assert context.reach
        return OptionalJobs(context.reach, results.reported())

    recorded = {subject for subject, name in judge.baseline or () if name == RULE}
    excused: dict[str, list[str]] = {}
    for test, items in results.tests.items():
        accused = []
        for each in results.not_run(test, items):
            places = [(test.path, case.line) for case in each.cases] + _skips_in(each.item, marks)
            if judge.level(judge.about(each.item, RULE, ""), each.item, places):
                if jobs := optional().only(each.item):
                    excused.setdefault(jobs, []).append(judge.subject(each.item))
                else:
                    accused.append(each)
        if accused:
            ids = (item.name[item.name.find("[") :] for item, _ in accused)
            which = f" with {first_few(ids, MOST_NAMED)}" if len(accused) < len(items) else ""
            finding = judge.about(accused[0].item, RULE, f"never ran{which}")
            # A machine that could not import the module has recorded it as a whole.
            whole = test.path in recorded and test.path not in results.files_that_ran
            subject = test.path if whole else finding.subject
            yield finding._replace(subject=subject, detail=results.cause(accused))
    # Another machine may have recorded the tests of a module that is skipped here.
    subjects = {subject.partition("::")[0]: subject for subject in sorted(recorded)}
    for path, report in marks.unread.items():
        if report.skipped and path not in results.files_that_ran:
            if jobs := optional().only_file(path):
                excused.setdefault(jobs, []).append(path)
            else:
                yield _of_module(results, path, report)._replace(subject=subjects.get(path, path))
    for jobs, names in excused.items():
        listed = first_few(names, None if context.verbose else MOST_NAMED)
        say(f"Never ran, but left to {jobs}, which may stay off: {listed}.")
    if results.unsure:
        listed = first_few(map(judge.subject, results.unsure), MOST_NAMED)
        say(f"Parameters not judged, as their ids may differ between runs: {listed}.")


def _of_module(results: Results, path: str, report: pytest.CollectReport) -> Finding:
    """For a module that is skipped here too, so that its tests have no names."""
    policy = results.marks.policy
    file, line, reason = report.longrepr if isinstance(report.longrepr, tuple) else ("", 1, "")
    where = policy.relative(file or policy.root / path)
    if not within(where, [path]):  # a helper skipped it
        where, line = path, 1
    reported, cause = results.cause_of_file(path, reason)
    absent = "" if reported else f": it is {results.absent}, and skipped here"
    return Finding(RULE, where, line or 1, f"none of its tests ran{absent}", path, cause)


def _skips_in(item: pytest.Item, marks: MarkedTests) -> list[Place]:
    """The lines of the test and its fixtures, if they may skip it. A waiver may stand there."""
    codes = [code_of(getattr(item, "function", None)), *(each.code for each in fixtures_of(item))]
    return [
        (marks.policy.relative(code.co_filename), line)
        for code in codes
        if code and not SKIPS.isdisjoint(code.co_names)
        for line in {line for _, _, line in code.co_lines() if line}
    ]
