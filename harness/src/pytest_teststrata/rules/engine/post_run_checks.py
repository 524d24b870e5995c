"""The checks of --check-policy, after the tests of a CI job.

A job sees less than a developer's whole run, and other things. It reports only what that run
would report too, so that a baseline which was recorded there leaves it green.
"""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Generator
from functools import cached_property
from typing import TYPE_CHECKING

import pytest

from ...analysis.project import Project
from ...ci import Reach
from ...guard.isolation import Isolation
from ...phrases import first_few
from ...report.findings import Finding
from ...run.run_scope import RunScope
from ..registry import RULES, Need
from ..suites import selected_by
from .checkout import Checkout
from .lean_run import collector_paused
from .platform_dependent import PlatformDependence
from .policy_check import PolicyCheck, describe_tests, error_count

if TYPE_CHECKING:
    from ...golden.plugin import GoldenFiles

# A file with such an error may be sound for another Python or another user.
ONLY_HERE = re.compile(r"syntax error|can't be read|is nested")


class PostRunChecks(PolicyCheck):
    after_tests = True

    def __init__(self, run_scope: RunScope, golden: GoldenFiles | None, guard: Isolation) -> None:
        super().__init__(run_scope, golden)
        self.guard = guard
        self._project: Project | None = None
        self._unparsed: list[str] = []
        self._reach: Reach | None = None
        self._not_judged: list[str] = []
        self.note_exclusions()

    def pytest_collection_finish(self) -> None:
        self._project = Project(self.policy)  # what the tests leave behind is not the project's

    # A wrapper, so that it is done before a worker sends its findings.
    @pytest.hookimpl(wrapper=True)
    def pytest_sessionfinish(self, exitstatus: int) -> Generator[None, None, None]:
        finished = self.run_log.ran_its_course and exitstatus != pytest.ExitCode.USAGE_ERROR
        if self._project and finished:
            tracer = sys.gettrace()
            sys.settrace(None)  # coverage would measure the checks, and slow them
            try:
                with self.guard.paused(), collector_paused(), warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self._check(self._project)
            except Exception as error:  # the tests' reports must still be written
                self.run_log.say(f"ERROR in the policy's checks: {error!r}")
            finally:
                sys.settrace(tracer)
        return (yield)

    def _check(self, project: Project) -> None:
        self.checkout = Checkout(project)
        self.platforms = PlatformDependence(project, self.run_scope)
        found = self.policy_findings(project)
        levels = {finding: self.judge.level(finding) for finding in found}
        new = [f for f in found if levels[f] in ("error", "warn") and self._is_sure(f)]
        foreign = self._foreign(
            {_place(f) for f in new}, {f.path for f in new if f not in self.ci_findings}
        )
        new = [finding for finding in new if _place(finding) not in foreign]
        self.hold([*new, *(finding for finding in found if levels[finding] == "recorded")])
        verdicts = self.judge.verdicts
        if self.judge.lenient:  # also those that no baseline could hold
            verdicts.update({finding: "warn" for finding in new if finding in verdicts})
        errors = sum(verdicts.get(finding) == "error" for finding in set(new))
        self.run_log.facts.errors_after_tests = errors
        self.run_log.say(self._verdict(errors))

    def _verdict(self, errors: int) -> str:
        reasons = {"absent": self.checkout.absent, "not parsed": self._unparsed}
        reasons["not collected"] = [*self.missed, *self.marks.unread]
        gaps = [f"{first_few(paths)} ({why})" for why, paths in reasons.items() if paths]
        gaps += self._not_judged + self.lacking
        if not errors and not self.marks.tests:
            return "Policy: no test was collected, so none was checked."
        if not gaps:
            return f"Policy: {error_count(errors)}."
        return (
            f"Policy: {error_count(errors)} in what this job saw. Out of sight: {'; '.join(gaps)}."
        )

    def describe(self, project: Project) -> bool:
        """A file that this job did not collect is still read for the tests that it plainly has."""
        platforms = self.platforms
        describe_tests(project, self.marks, every_class=True)
        project.collected = {path for path in project.collected if not platforms.is_a_sample(path)}
        # Another folder's settings do not tell which files the project leaves out.
        own = self.config.rootpath.resolve() == self.policy.root
        self.missed = sorted(set(self.run_scope.missed()).intersection(project.present))
        for path in self.missed:
            if own or not platforms.looks_like_a_sample(path):
                project.collected.add(path)
                if self.config.getini("python_functions") == ["test"]:
                    names = re.findall(r"(?m)^(?:async )?def (test\w*)", platforms.text(path))
                    project.test_names.update(names)
        return not (self.missed or self.marks.unread)

    def has(self, need: Need) -> bool:
        complete = not (self.checkout.absent or self._unparsed)
        if need in ("every-file", "checkout"):
            return complete and (need == "every-file" or self.checkout.is_whole)
        return super().has(need)

    def checked_rules(self) -> list[str]:
        whole = self.has("checkout") and self.context.all_collected
        return [n for n in self.dispatch.checked() if whole and "test-names" in RULES[n].needs]

    def unreadable_code(self, project: Project) -> list[Finding]:
        found = super().unreadable_code(project)
        only_here = {finding.path for finding in found if ONLY_HERE.match(finding.message)}
        self._unparsed = sorted(only_here - self._foreign(only_here, only_here))
        return [finding for finding in found if finding.path not in only_here]

    def read_ci(self) -> Reach | None:
        if not self.checkout.is_whole:
            self._not_judged.append("the CI's files (no git checkout)")
            return None
        pipeline = self.pipeline()
        self._reach = Reach(self.config, self.marks, pipeline)
        return self._reach if pipeline.files or pipeline.faults else None

    def judged_by_path(self, project: Project) -> list[str]:
        return [
            path
            for path in self.missed
            if path in project.collected and "waive" not in self.platforms.text(path)
            if not self._recorded.get(path, set()) & {"orphan-test", "uncollected-file"}
        ]

    def _foreign(self, paths: set[str], files: set[str]) -> set[str]:
        """The `paths` that git ignores, and the `files` that an earlier step may have left."""
        unused = files - {self.policy.relative(path) for path in {t.path for t in self.marks.tests}}
        return self.checkout.ignored(paths) | set(filter(self.checkout.is_leftover, unused))

    def _is_sure(self, finding: Finding) -> bool:
        """Whether the run that recorded the baseline would have had this finding too."""
        rule, path, platforms = finding.rule, finding.path, self.platforms
        if self._recorded.get(path, set()) & {"unreadable-file", "collection-error"}:
            return False  # the baseline's machine could not look into it
        if not self.dispatch.meets(RULES[rule].needs):  # known only once the files were read
            return False
        if "collected-test" in RULES[rule].needs and not path.endswith((".yml", ".yaml")):
            return platforms.is_collected_everywhere(finding.subject.partition("::")[0])
        if rule == "suite-not-in-ci":
            name = finding.subject.removeprefix("suite ")
            files = {self.policy.relative(test.path) for test in selected_by(self.context, name)}
            needs_a_job = not self.policy.tables.suites[name].allow_empty
            return needs_a_job or any(map(platforms.is_collected_everywhere, files))
        if rule == "uncollected-file":
            return not self._unparsed and self._is_forgotten(path)
        return rule != "conflict-marker" or path not in self._unparsed

    def _is_forgotten(self, path: str) -> bool:
        """Whether an uncollected file is surely not left out on purpose."""
        if path in self._seen:
            return self.platforms.is_collected_everywhere(path)
        # pytest did not come to it. Only its settings at the root and the CI tell if that is meant.
        at_root = self.config.rootpath.resolve() == self.policy.root
        if not (at_root and self.checkout.is_whole) or self.platforms.may_be_ignored(path):
            return False
        if self.config.getoption("inifilename") or self.config.getoption("override_ini"):
            return False
        if self.context.reach or self._reach:
            return True
        named_as_test = self.run_scope.plain().is_test_file(self.policy.root / path)
        return not named_as_test and not self.checkout.may_name(path)

    @cached_property
    def _seen(self) -> set[str]:
        return self.run_scope.seen()

    @cached_property
    def _recorded(self) -> dict[str, set[str]]:
        """The rules in the baseline, by file."""
        rules: dict[str, set[str]] = {}
        for subject, rule in self.judge.baseline or ():
            rules.setdefault(subject.partition("::")[0], set()).add(rule)
        return rules


def _place(finding: Finding) -> str:
    """The file that it is about. A dead setting may name one that only a developer has built."""
    return finding.subject.partition(" ")[2] if finding.rule == "dead-setting" else finding.path
