"""`--check-ran`: reads the reports before the tests are collected, and judges them after."""

from __future__ import annotations

import os
from pathlib import Path

import pytest

from ...ci import junit
from ...policy.files import SetupError
from ..never_ran import never_ran
from .command import CheckCommand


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
        self.reports = junit.read([path if here == Path.cwd() else here / path for path in paths])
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
        marks, judge, say = self.run_scope.marks, self.outcomes.judge, self.outcomes.say
        for finding in never_ran(self.config, marks, judge, self.reports, say):
            judge.add(finding)
        self.outcomes.facts.reports_judged = True
        if missed := self.run_scope.missed(but=self.run_scope.members.away()):
            more = f" and {len(missed) - 1} more" if missed[1:] else ""
            say(f"Not judged as a whole: this run did not collect {missed[0]}{more}.")
        counted = ("never-ran", "collection-error")
        errors = sum(level == "error" for f, level in judge.verdicts.items() if f.rule in counted)
        say(f"Reports: {self.checks.tally(errors)}.")
