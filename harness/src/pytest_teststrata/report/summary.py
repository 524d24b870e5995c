"""Ends the run with a table per layer and the findings, for people and for machines."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from functools import cache
from itertools import compress, groupby, repeat
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from .._pytest_compat import file_getter
from ..policy import allowances
from ..policy.files import write_text
from ..rules.registry import rule_named
from .baseline import CI_UNREAD
from .judge import Verdict
from .run_log import RunLog

if TYPE_CHECKING:
    from .._pytest_compat import TerminalReporter

COLUMNS = {"passed": "passed", "failed": "failed", "error": "failed", "skipped": "skipped"}
COLUMNS |= {"xfailed": "skipped", "xpassed": "passed"}
MOST_WARNINGS = 10  # after a test run; --check-policy and -v list them all


def _function(report: pytest.TestReport) -> str:
    return report.nodeid.partition("[")[0]


class Summary:
    def __init__(self, run_log: RunLog) -> None:
        self.run_log = run_log
        self.policy = run_log.judge.policy
        self._unreported = False

    def pytest_terminal_summary(self, terminalreporter: TerminalReporter) -> None:
        table = self._table(terminalreporter)
        verdicts = self.run_log.verdicts()
        if not (table or verdicts or self.run_log.remarks):
            return
        terminalreporter.section("teststrata")
        for line in table:
            terminalreporter.line(line)
        self._list(terminalreporter, verdicts)
        for remark in self.run_log.remarks:
            terminalreporter.line(remark)

    def _table(self, terminal: TerminalReporter) -> list[str]:
        # Read from the terminal's own records at the end, so that it costs the tests nothing.
        unit = self.policy.tables.project.unit_marker
        place = cache(lambda file: self.policy.relative(terminal.config.rootpath / file))
        rows: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
        for outcome, entries in terminal.stats.items():
            reports = compress(entries, map(isinstance, entries, repeat(pytest.TestReport)))
            for _, group in groupby(reports, _function if unit else file_getter()):
                run = list(group)
                row = rows[self._row_of(run[0], place(run[0].fspath))]
                seconds = list(map(attrgetter("duration"), run))
                row["seconds"] += sum(seconds)
                row[COLUMNS.get(outcome, "")] += len(seconds)
        if not rows:
            return []
        width = max(map(len, [*rows, "layer"]))
        return [f"{'layer':<{width}}  passed  failed  skipped  seconds"] + [
            f"{name:<{width}}  {row['passed']:6.0f}  {row['failed']:6.0f}  "
            f"{row['skipped']:7.0f}  {row['seconds']:7.2f}"
            for name in dict.fromkeys([unit, *self.policy.tables.layers, "(no layer)"])
            if (row := rows.get(name))  # type: ignore[assignment]
        ]

    def _row_of(self, report: pytest.TestReport, path: str) -> str:
        policy = self.policy
        if unit := policy.tables.project.unit_marker:
            test = _function(report).partition("::")[2]
            # Its keywords are its markers, and the names of its file and folders.
            own = policy.implied(set(report.keywords).difference(path.split("/")))
            if not (policy.permissions(own) or allowances.rights(policy, path, test)):
                return unit
        return policy.layer_of(path) or "(no layer)"

    def _list(self, terminal: TerminalReporter, verdicts: list[Verdict]) -> None:
        judge = self.run_log.judge
        brief = not self.run_log.checking_only and terminal.verbosity <= 0
        errors = [verdict for verdict in verdicts if verdict[0] == "error"]
        warnings = [verdict for verdict in verdicts if verdict[0] == "warn"]
        shown = warnings[:MOST_WARNINGS] if brief else warnings
        for level, found in shown + errors:
            finding = judge.shown(found)
            # A failed test has shown its own.
            if level == "warn" or found in judge.verdicts or self._unreported:
                terminal.line(finding.text(level), red=level == "error", yellow=level == "warn")
            if os.environ.get("GITHUB_ACTIONS") == "true":
                terminal.line(
                    finding.annotation(level, self._folder_in_checkout("GITHUB_WORKSPACE"))
                )
        if len(shown) < len(warnings):
            terminal.line(f"... and {len(warnings) - len(shown)} more warnings; -v lists them.")
        if allowed := sum(level == "recorded" and f.key != CI_UNREAD for level, f in verdicts):
            terminal.line(f"Violations that the baseline allows: {allowed}.")
        if warnings and judge.lenient:
            option = f"--{self.policy.tables.project.option_prefix}"
            # Not a bare `pytest`, which may run tests that this command was careful to leave out.
            how = f"add `{option}update-baseline` to your test command"
            if any("reports" in rule_named(finding.rule).needs for _, finding in warnings):
                how = f"run `pytest {option}check-ran PATH {option}update-baseline`"
            terminal.line(f"These only warn until they are recorded: {how}.")

    def _folder_in_checkout(self, variable: str) -> str:
        checkout = Path(os.environ.get(variable) or self.policy.root).resolve()
        if checkout not in self.policy.root.parents:
            return ""
        return f"{self.policy.root.relative_to(checkout).as_posix()}/"

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self._unreported = self.run_log.unreported(session)
        if not self.write_json(session.config):
            session.exitstatus = pytest.ExitCode.USAGE_ERROR

    def write_json(self, config: pytest.Config) -> bool:
        """Write the files of findings that were asked for. False if one can't be."""
        written = True
        for name, content in (("json", self._findings), ("gitlab", self._code_quality)):
            target = config.getoption(f"strata_findings_{name}")
            if not target or self.run_log.is_worker:
                continue
            path = config.invocation_params.dir / target
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                write_text(path, json.dumps(content(), indent=2) + "\n")
            except OSError as error:
                self.run_log.say(f"ERROR: can't write {path}: {error.strerror}")
                written = False
        return written

    def _shown(self) -> list[Verdict]:
        return [(level, self.run_log.judge.shown(f)) for level, f in self.run_log.verdicts()]

    def _findings(self) -> object:
        rows = [{"level": level, **finding.row()} for level, finding in self._shown()]
        return {"format": 1, "findings": rows}

    def _code_quality(self) -> object:
        from .code_quality import issues

        return list(issues(self._shown(), self._folder_in_checkout("CI_PROJECT_DIR")))
