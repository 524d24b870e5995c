"""Tells from the JUnit reports of all jobs which of the collected tests never ran, and why."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pytest

from ...analysis.fixtures import fixtures_of
from ...policy.files import SetupError
from ...run.absent_tests import has_fixed_cases, has_fixed_params
from ...run.markers import MarkedTests
from .names import Names, Test, plain
from .reports import Case, Reports, skipped


class NotRun(NamedTuple):
    """A test that surely never ran, with the cases of the reports that say why."""

    item: pytest.Item
    cases: list[Case]


class Record:
    """What the reports say of one function, by its parameters; or of a class, file or folder."""

    def __init__(self) -> None:
        self.ran: set[str] = set()
        self.not_run: dict[str, list[Case]] = {}
        self.runs: set[int] = set()


class Results:
    def __init__(self, marks: MarkedTests, reports: Reports) -> None:
        """Raises SetupError if the reports are not of these tests."""
        self.marks = marks
        self.tests = _functions(marks)
        self.unsure: list[pytest.Item] = []  # no report has their ids, which may differ there
        self._records: defaultdict[Test, Record] = defaultdict(Record)
        self._unopened = {file: path for path in marks.unread for file in _files_in(path, marks)}
        self.passed_over = self._take_in(reports)
        count = len(reports.files) - len(self.passed_over)
        self.absent = f"absent from {'the report' if count == 1 else f'all {count} reports'}"
        self.files_that_ran = {test.path for test, record in self._records.items() if record.ran}
        self.files_that_ran |= {self._unopened.get(path, path) for path in self.files_that_ran}

    def _take_in(self, reports: Reports) -> list[str]:
        """Returns a remark for each report of other tests, as a folder may hold."""
        names = Names(self.tests, self._unopened)
        for test, items in self.tests.items():
            for classname, name in _other_names(items[0], test):
                names.alias(test, classname, name)
        ours = set()
        for number, run in enumerate(reports.runs):
            for case, match in names.matches(run):
                ours.add(run.file)
                record = self._records[match.test]
                record.runs.add(number)
                found = self.tests.get(match.test)
                if not case.why_not or (run.has_subtests and found and _began(found[0], case)):
                    record.ran.add(match.parameters)
                else:
                    record.not_run.setdefault(match.parameters, []).append(case)
        foreign = {run.file: run.cases[0] for run in reports.runs if run.file not in ours}
        for file, case in foreign.items():
            if file in reports.named or not ours:
                raise SetupError(f"{file}: {self._mismatch(case)}")
        if not ours:
            files = ", ".join(reports.files[:5]) + " and others" * bool(reports.files[5:])
            raise SetupError(f"{files}: no test is named; did the jobs select none?")
        return [f"Passed over: {file}: {self._mismatch(case)}." for file, case in foreign.items()]

    def _mismatch(self, case: Case) -> str:
        theirs = f"{case.classname}.{case.name}".strip(".")[:200]
        ours = next(("::".join([test.path, *test.names]) for test in self.tests), "")
        here = f"tests such as {ours!r}" if ours else "no test"
        return f"not one case is a collected test: it names {theirs!r}, and pytest collects {here}"

    def reported(self) -> Iterator[pytest.Item]:
        """The tests that a report shows, whether they ran or not."""
        for test, record in self._records.items():
            for item in self.tests.get(test, ()):
                if _parameters(item) in record.ran or _parameters(item) in record.not_run:
                    yield item

    def cause(self, tests: Sequence[NotRun]) -> str:
        return _commonest([case for test in tests for case in test.cases]) or self.absent

    def cause_of_file(self, path: str, reason: str) -> tuple[bool, str]:
        """Whether a report shows a module that is skipped here for a `reason`, and its cause."""
        cause = _commonest(self._around(Test(path)))
        return bool(cause), cause or skipped(reason)

    def _around(self, test: Test) -> list[Case]:
        """The skips and errors of the classes, the file and the folders that hold a test."""
        places = [Test(test.path, test.names[:n]) for n in range(len(test.names) or 1)]
        places += [Test(test.path[: slash.start()]) for slash in re.finditer("/", test.path)]
        records = [self._records[place] for place in places if place in self._records]
        return [case for record in records for case in record.not_run.get("", ())]

    def not_run(self, test: Test, items: list[pytest.Item]) -> Iterator[NotRun]:
        """Which of the `items` of one function surely never ran."""
        record = self._records.get(test) or Record()
        ids = {_parameters(item): item for item in items}
        if not record.ran:
            cases = [case for found in record.not_run.values() for case in found]
            cases = cases or self._around(test)
            yield from (NotRun(item, record.not_run.get(key, cases)) for key, item in ids.items())
            return
        if "" in record.ran or "" in ids or record.ran >= ids.keys():
            return
        same_ids = record.ran <= ids.keys()
        marks_that_ran = {self.marks.marker_set(ids[key]).marks for key in record.ran & ids.keys()}
        fixed = same_ids and has_fixed_cases(items[0], _fixed_by_fixtures(items[0]))
        for key, item in ids.items():
            cases = record.not_run.get(key, [])
            if key in record.ran or any("got empty parameter set" in c.why_not for c in cases):
                continue
            if cases:
                sure = same_ids or len(cases) >= len(record.runs)
            else:  # the jobs may not have had it, unless it is spelled out or set apart by a marker
                set_apart = self.marks.marker_set(item).marks not in marks_that_ran
                sure = fixed or (same_ids and set_apart)
            if sure:
                yield NotRun(item, cases)
            else:
                self.unsure.append(item)


def _functions(marks: MarkedTests) -> dict[Test, list[pytest.Item]]:
    tests: dict[Test, list[pytest.Item]] = {}
    parents: dict[object, Test] = {}
    for item, marker_set in marks.with_marker_sets():
        if marker_set.is_a_test:
            if item.parent not in parents:
                nodes = [node for node in item.listchain()[1:-1] if node.path == item.path]
                classes = tuple(node.name for node in nodes[1:])
                parents[item.parent] = Test(marks.policy.relative(item.path), classes)
            path, classes = parents[item.parent]
            tests.setdefault(Test(path, (*classes, item.name.partition("[")[0])), []).append(item)
    return tests


def _files_in(path: str, marks: MarkedTests) -> list[str]:
    root = marks.policy.root
    if not (root / path).is_dir():
        return [path]
    return [marks.policy.relative(file) for file in (root / path).rglob("*.py")]


def _parameters(item: pytest.Item) -> str:
    return plain("".join(item.name.partition("[")[1:]))


def _fixed_by_fixtures(item: pytest.Item) -> list[str]:
    return [each.name for each in fixtures_of(item) if has_fixed_params(each.definition)]


def _other_names(item: pytest.Item, test: Test) -> Iterator[tuple[str, str]]:
    if not item.nodeid.endswith(f"::{item.name}") or not item.nodeid.partition("::")[0]:
        path, *names = item.nodeid.partition("[")[0].split("::")
        *classes, name = [path.removesuffix(".py").replace("/", "."), *names]
        yield ".".join(classes), name
    cls = getattr(item, "cls", None)
    if cls and hasattr(cls, "subTest"):  # unittest goes by where the class is defined
        yield f"{cls.__module__}.{cls.__qualname__}", test.names[-1]


def _began(item: pytest.Item, case: Case) -> bool:
    """Whether a skip may be that of a subtest, which pytest writes as that of the whole test."""
    function = getattr(item, "function", None)
    used = getattr(getattr(function, "__code__", None), "co_names", ())
    if not ("subtests" in getattr(item, "fixturenames", ()) or "subTest" in used):
        return False
    reasons = [getattr(o, "__unittest_skip_why__", "") for o in (function, getattr(item, "cls", 0))]
    for mark in item.iter_markers():
        if mark.name in ("skip", "skipif"):
            reasons += [mark.kwargs.get("reason", "unconditional skip"), *mark.args]
    declared = {skipped(reason) for reason in reasons if isinstance(reason, str)}
    return case.why_not.startswith("skipped") and case.why_not not in declared


def _commonest(cases: Sequence[Case]) -> str:
    """The commonest cause, whatever the order of the reports."""
    counts = Counter(case.why_not for case in cases)
    return min(counts, key=lambda cause: (-counts[cause], cause), default="")
