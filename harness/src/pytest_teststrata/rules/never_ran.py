"""Holds the collected tests against what the JUnit reports of all jobs show."""

from __future__ import annotations

import inspect
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import pytest

from ..ci.junit import Case, Reports, skipped
from ..ci.junit_names import Names, Test, plain
from ..policy.files import SetupError, within
from ..report.findings import Finding
from ..report.judge import Judge, Place
from ..run.absent_tests import has_fixed_cases, has_fixed_params
from ..run.markers import MarkedTests
from .never_ran_jobs import MayStayOff

RULE = "never-ran"
MOST_NAMED = 5
SKIPS = frozenset({"importorskip", "skip", "skipTest", "SkipTest"})


class Record:
    """What the reports say of one function, by its parameters; or of a class, file or folder."""

    def __init__(self) -> None:
        self.ran: set[str] = set()
        self.not_run: dict[str, list[Case]] = {}
        self.runs: set[int] = set()


def never_ran(
    config: pytest.Config,
    marks: MarkedTests,
    judge: Judge,
    reports: Reports,
    say: Callable[[str], None],
) -> Iterator[Finding]:
    """Raises SetupError if the reports are not of these tests."""
    proof = Proof(marks, judge, reports)
    for remark in [*reports.remarks, *proof.passed_over]:
        say(remark)
    named = (item for test in proof.records for item in proof.named(test))
    may_stay_off = MayStayOff(config, marks, named, say)
    excused: dict[str, list[str]] = {}
    for test, items in proof.tests.items():
        findings: list[tuple[pytest.Item, list[Case]]] = []
        for item, cases in proof.unproven(test, items):
            places = [(test.path, case.line) for case in cases] + _skips_in(item, marks)
            if judge.level(judge.about(item, RULE, ""), item, places):
                if jobs := may_stay_off.only(item):
                    excused.setdefault(jobs, []).append(judge.subject(item))
                else:
                    findings.append((item, cases))
        if findings:
            yield proof.about_function(test, findings, len(items))
    for path, report in marks.unread.items():
        if report.skipped and (finding := proof.about_module(path, report)):
            if jobs := may_stay_off.only_file(path):
                excused.setdefault(jobs, []).append(path)
            else:
                yield finding
    for jobs, subjects in excused.items():
        listed = _some(subjects, None if config.getoption("verbose", 0) > 0 else MOST_NAMED)
        say(f"Never ran, but left to {jobs}, which may stay off: {listed}.")
    if proof.unsure:
        say(f"Parameters not judged, as their ids may differ between runs: {_some(proof.unsure)}.")


class Proof:
    def __init__(self, marks: MarkedTests, judge: Judge, reports: Reports) -> None:
        self.marks = marks
        self.judge = judge
        self.tests = _functions(marks)
        self.unsure: list[str] = []
        self.records: defaultdict[Test, Record] = defaultdict(Record)
        self._unopened = {file: path for path in marks.unread for file in _files_in(path, marks)}
        self.passed_over = self._take_in(reports)
        count = len(reports.files) - len(self.passed_over)
        self.absent = f"absent from {'the report' if count == 1 else f'all {count} reports'}"
        self._files_that_ran = {test.path for test, record in self.records.items() if record.ran}
        self._files_that_ran |= {self._unopened.get(path, path) for path in self._files_that_ran}
        self._recorded = {
            s.partition("::")[0]: s for s, rule in judge.baseline or () if rule == RULE
        }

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
                record = self.records[match.test]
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
            raise SetupError(f"{_some(reports.files)}: no test is named; did the jobs select none?")
        return [f"Passed over: {file}: {self._mismatch(case)}." for file, case in foreign.items()]

    def _mismatch(self, case: Case) -> str:
        theirs = f"{case.classname}.{case.name}".strip(".")[:200]
        ours = next(("::".join([test.path, *test.names]) for test in self.tests), "")
        here = f"tests such as {ours!r}" if ours else "no test"
        return f"not one case is a collected test: it names {theirs!r}, and pytest collects {here}"

    def named(self, test: Test) -> Iterator[pytest.Item]:
        record = self.records[test]
        for item in self.tests.get(test, ()):
            if _parameters(item) in record.ran or _parameters(item) in record.not_run:
                yield item

    def around(self, test: Test) -> list[Case]:
        """The skips and errors of the classes, the file and the folders that hold a test."""
        places = [Test(test.path, test.names[:n]) for n in range(len(test.names) or 1)]
        places += [Test(test.path[: slash.start()]) for slash in re.finditer("/", test.path)]
        records = [self.records[place] for place in places if place in self.records]
        return [case for record in records for case in record.not_run.get("", ())]

    def unproven(
        self, test: Test, items: list[pytest.Item]
    ) -> Iterator[tuple[pytest.Item, list[Case]]]:
        """Each item that surely never ran, with the cases that say why."""
        record = self.records.get(test) or Record()
        ids = {_parameters(item): item for item in items}
        if not record.ran:
            cases = [case for found in record.not_run.values() for case in found]
            cases = cases or self.around(test)
            yield from ((item, record.not_run.get(key, cases)) for key, item in ids.items())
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
                yield item, cases
            else:
                self.unsure.append(self.judge.subject(item))

    def about_function(
        self, test: Test, unproven: list[tuple[pytest.Item, list[Case]]], of: int
    ) -> Finding:
        cases = [case for _, found in unproven for case in found]
        which = ""
        if len(unproven) < of:
            which = f" with {_some(item.name[item.name.find('[') :] for item, _ in unproven)}"
        finding = self.judge.about(unproven[0][0], RULE, f"never ran{which}")
        # A machine that could not import the module has recorded it as a whole.
        if test.path not in self._files_that_ran and (test.path, RULE) in (
            self.judge.baseline or ()
        ):
            finding = finding._replace(subject=test.path)
        return finding._replace(detail=_cause(cases) or self.absent)

    def about_module(self, path: str, report: pytest.CollectReport) -> Finding | None:
        """For one that is skipped here too, so that its tests have no names."""
        if path in self._files_that_ran:
            return None
        file, line, reason = report.longrepr if isinstance(report.longrepr, tuple) else ("", 1, "")
        where = self.marks.policy.relative(file or self.marks.policy.root / path)
        if not within(where, [path]):  # a helper skipped it
            where, line = path, 1
        cause = _cause(self.around(Test(path)))
        message = "none of its tests ran"
        if not cause:
            message += f": it is {self.absent}, and skipped here"
        subject = self._recorded.get(path, path)  # another machine may have recorded its tests
        return Finding(RULE, where, line or 1, message, subject, cause or skipped(reason))


def _functions(marks: MarkedTests) -> dict[Test, list[pytest.Item]]:
    tests: dict[Test, list[pytest.Item]] = {}
    parents: dict[object, Test] = {}
    for item, profile in marks.with_marker_sets():
        if profile.is_a_test:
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
    known = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    return [name for name, found in known.items() if found and has_fixed_params(found[-1])]


def _skips_in(item: pytest.Item, marks: MarkedTests) -> list[Place]:
    """The lines of the test and its fixtures, if they may skip it. A waiver may stand there."""
    known = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    functions = [getattr(item, "function", None), *(f.func for fs in known.values() for f in fs)]
    codes = (getattr(inspect.unwrap(f), "__code__", None) for f in functions if callable(f))
    return [
        (marks.policy.relative(code.co_filename), line)
        for code in codes
        if code and not SKIPS.isdisjoint(code.co_names)
        for line in {line for _, _, line in code.co_lines() if line}
    ]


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


def _cause(cases: Sequence[Case]) -> str:
    """The commonest, whatever the order of the reports."""
    counts = Counter(case.why_not for case in cases)
    return min(counts, key=lambda cause: (-counts[cause], cause), default="")


def _some(names: Iterable[str], most: int | None = MOST_NAMED) -> str:
    unique = list(dict.fromkeys(names))
    more = len(unique) - len(unique[:most])
    return ", ".join(unique[:most]) + (f" and {more} more" if more else "")
