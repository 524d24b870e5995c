"""Turns findings into failed tests and exit codes, also across xdist workers."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from ..policy.allowances import ADVICE
from .baseline import FIXTURE
from .facts import Facts
from .findings import Finding, Violation
from .judge import Judge, Place, Verdict


class RunLog:
    """The plugin that gathers a run's findings and remarks, and sets its exit code by them."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self.is_worker = False
        self.checking_only = False  # tests are collected but not run
        self.facts = Facts()
        self.remarks: dict[str, None] = {}  # lines for the summary, each once
        self.from_tests: list[Verdict] = []
        self.pending: dict[pytest.Item, dict[Finding, str]] = {}  # until the phase's report
        self.may_be_empty = False  # no test ran, and that is as it should be
        self.ran_its_course = True  # it was not interrupted, and pytest did not break
        self._failures = Failures(self)

    def say(self, remark: str) -> None:
        self.remarks[remark] = None

    def charge(self, item: pytest.Item, finding: Finding, callers: tuple[Place, ...] = ()) -> bool:
        """Hold a finding against the running test, and say whether it is an error."""
        level = self.judge.level(finding, item, callers)
        if level:
            self.pending.setdefault(item, {})[finding] = level
        return level == "error"

    def fail(self, item: pytest.Item, *findings: Finding) -> None:
        """Charge the findings, and end the test here if one of them is an error."""
        errors = [finding for finding in findings if self.charge(item, finding)]
        if errors:
            raise Violation(self.judge.shown(errors[0]).message)

    def prepare_to_fail(self, config: pytest.Config) -> None:
        """Call it before a phase with findings is reported. Other runs never pay for the hook."""
        if not config.pluginmanager.is_registered(self._failures):
            config.pluginmanager.register(self._failures)

    def verdicts(self) -> list[Verdict]:
        """What a report shows: a line of a shared fixture once, however many tests used it."""
        once: dict[object, Verdict] = {}
        for level, found in self.every_verdict():
            shared = found.subject.startswith(FIXTURE)
            innermost = found.detail.partition(ADVICE)[0].rstrip().rpartition("\n")[2]
            same = (found.key, innermost) if shared else found
            once.setdefault((level, same), (level, found))
        return list(once.values())

    def every_verdict(self) -> list[Verdict]:
        """Everything found in this run, in the order of the files."""
        of_run = [(level, finding) for finding, level in self.judge.verdicts.items()]
        return sorted({*of_run, *self.from_tests}, key=lambda v: (v[1].path, v[1].line, v))

    def mark_recorded(self, keys: set[tuple[str, str]]) -> None:
        """Stop showing the findings that have just entered the baseline."""
        self.judge.verdicts.update({f: "recorded" for f in self.judge.verdicts if f.key in keys})
        self.from_tests = [("recorded" if f.key in keys else v, f) for v, f in self.from_tests]

    def configure(self, config: pytest.Config) -> None:
        self.is_worker = hasattr(config, "workerinput")
        self.checking_only |= bool(config.getoption("collectonly"))
        if hasattr(config.option, "forked") or getattr(config.option, "numprocesses", None):
            config.pluginmanager.register(ChildReports(self))

    def pytest_keyboard_interrupt(self) -> None:
        self.ran_its_course = False

    def pytest_internalerror(self) -> None:
        self.ran_its_course = False

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        sent = getattr(node, "workeroutput", {}).get("teststrata")
        if sent:
            self.facts.add(sent["facts"])
            self.remarks.update(sent["remarks"])
            self.judge.verdicts.update({Finding(*f): level for level, f in sent["of_run"]})
            self.from_tests += [(level, Finding(*f)) for level, f in sent["from_tests"]]

    # Around every plugin's own, some of which put back the exit code that the run began with.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(
        self, session: pytest.Session, exitstatus: int
    ) -> Generator[None, None, None]:
        self.ran_its_course &= exitstatus != pytest.ExitCode.USAGE_ERROR
        if self.is_worker:
            session.config.workeroutput["teststrata"] = {  # type: ignore[attr-defined]
                "facts": vars(self.facts),
                "remarks": self.remarks,
                "of_run": [(level, list(f)) for f, level in self.judge.verdicts.items()],
                "from_tests": [(level, list(f)) for level, f in self.from_tests],
            }
            return (yield)
        yield
        if self.may_be_empty and session.exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
            session.exitstatus = pytest.ExitCode.OK
        errors = "error" in self.judge.verdicts.values() or self.unreported(session)
        if errors and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def unreported(self, session: pytest.Session) -> bool:
        """Whether a test broke a rule, and yet a plugin has let every test pass."""
        return not session.testsfailed and any(level == "error" for level, _ in self.from_tests)


class ChildReports:
    """Takes the findings from the reports of a child process, which may never send others."""

    def __init__(self, run_log: RunLog) -> None:
        self.run_log = run_log

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        sent = getattr(report, "teststrata", ())
        self.run_log.from_tests += [(level, Finding(*finding)) for level, finding in sent]


def _violate() -> None:
    raise Violation("the test broke a rule of the policy")


def _follows_a_refusal(error: BaseException) -> bool:
    """Whether a `Violation` caused it. Its traceback would show the refused call's arguments."""
    errors = [error]
    for each in errors:  # it grows
        members = each.exceptions if "ExceptionGroup" in type(each).__name__ else ()  # type: ignore[attr-defined]
        causes = (each.__cause__, each.__context__, *members)
        errors += [c for c in causes if c is not None and not any(c is known for known in errors)]
    return any(isinstance(each, Violation) for each in errors)


class Failures:
    """The plugin that fails a test's phase in which a rule was broken."""

    def __init__(self, run_log: RunLog) -> None:
        self.run_log = run_log
        self._errors: dict[pytest.Item, dict[Finding, str]] = {}  # of a test's earlier attempts
        self._rerun: pytest.Item | None = None

    # Outermost, so that neither xfail nor a skip can hide a violation.
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        found = self.run_log.pending.pop(item, {})
        if call.when == "setup":
            self._rerun = item if item in self._errors else None
        elif call.when == "call" and item is self._rerun and not report.failed:
            found = self._errors[item] | found  # a rerun does not undo what the test did before
        if found:
            self.run_log.from_tests += [(level, finding) for finding, level in found.items()]
            vars(report)["teststrata"] = [[level, list(f)] for f, level in found.items()]
        if errors := {finding: level for finding, level in found.items() if level == "error"}:
            self._errors[item] = errors
            texts = [self.run_log.judge.shown(finding).text() for finding in errors]
            if report.failed and not (call.excinfo and _follows_a_refusal(call.excinfo.value)):
                texts.append(f"\n{report.longreprtext}")
            report.outcome = "failed"
            report.longrepr = "\n".join(texts)
            vars(report).pop("wasxfail", None)
            if call.excinfo is None and not item.config.getoption("usepdb", False):
                # A plugin may go by the exception: flaky would drop the test from every count.
                call.excinfo = pytest.CallInfo.from_call(_violate, call.when).excinfo
        return report
