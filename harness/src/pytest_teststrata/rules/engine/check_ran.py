"""`--check-ran`: reads the reports before the tests are collected, and judges them after."""

from __future__ import annotations

import os
from pathlib import Path

import pytest

from ...analysis.project import Project
from ...ci import read_reports
from ...policy.files import SetupError
from ..registry import RULES
from .command import CheckCommand
from .dispatch import Dispatch


class CheckRan:
    def __init__(self, checks: CheckCommand) -> None:
        """`checks` sees to it that every test is collected, and that none runs."""
        self.checks = checks
        self.run_scope = checks.run_scope
        self.config = config = checks.config
        self.outcomes = checks.outcomes
        if "" in config.option.strata_check_ran:  # it would mean the whole project
            raise SetupError("--check-ran was given an empty path; is a variable not set?")
        here = config.invocation_params.dir
        # In `--check-ran=a.xml b.xml`, pytest holds the second for a test path.
        more = [word for word in config.option.file_or_dir if word.lower().endswith(".xml")]
        paths = [Path(os.path.expanduser(word)) for word in config.option.strata_check_ran + more]
        self.reports = read_reports([path if here == Path.cwd() else here / path for path in paths])
        config.option.xmlpath = None  # from `addopts`, it may be one of these very reports

    # Before the ratchet's, which reads the findings.
    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self.outcomes.ran_its_course:
            try:
                self._judge()
            except SetupError as error:
                self.outcomes.say(f"ERROR: {error}")
                session.exitstatus = pytest.ExitCode.USAGE_ERROR

    def _judge(self) -> None:
        judge, say = self.outcomes.judge, self.outcomes.say
        context = self.checks.new_context(Project(self.checks.policy))
        context.reports, context.verbose = self.reports, self.config.getoption("verbose", 0) > 0
        rules = [name for name, rule in RULES.items() if "reports" in rule.needs]
        for finding in Dispatch(context, "reports".__eq__, rules).of_project():
            judge.add(finding)
        self.outcomes.facts.reports_judged = context.unsure.isdisjoint(rules)
        if missed := self.run_scope.missed(but=self.run_scope.members.away()):
            more = f" and {len(missed) - 1} more" if missed[1:] else ""
            say(f"Not judged as a whole: this run did not collect {missed[0]}{more}.")
        counted = (*rules, "collection-error")
        errors = sum(level == "error" for f, level in judge.verdicts.items() if f.rule in counted)
        say(f"Reports: {self.checks.tally(errors)}.")
