"""The checks of --check-policy, after the tests of a CI job.

A job sees less than a developer's whole run, and other things. It reports only what that run
would report too, so that a baseline which was recorded there leaves it green.
"""

from __future__ import annotations

import gc
import re
import sys
import warnings
from collections.abc import Generator, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import pytest

from ..guard.isolation import Isolation
from ..judging.findings import Finding
from ..running.extent import Extent
from . import collected
from .checkout import Checkout
from .elsewhere import Elsewhere
from .project import Project
from .reach import Reach
from .review import OF_ONE_TEST, Review

if TYPE_CHECKING:
    from ..running.golden import GoldenFiles

# What these miss may be in a file that is absent here, or that this Python can't parse.
NEED_EVERY_FILE = {"no-assertion", "port-without-fake", "unproven-fake", "stray-error"}
NEED_EVERY_FILE |= {"unused-case", "unregistered-case"}
# These go by what does not exist, and an sdist or an image may leave out any file.
NEED_THE_CHECKOUT = {"dead-setting", "empty-suite", "golden-minimum", "golden-missing"}
NEED_THE_CHECKOUT |= {"golden-unused"}
# A baseline has these only for the tests that its machine collected.
NEED_THE_TEST = {"orphan-test", "marker-placement"}
ONLY_HERE = re.compile(r"syntax error|can't be read|is nested")


class Ride(Review):
    def __init__(self, extent: Extent, golden: GoldenFiles | None, guard: Isolation) -> None:
        super().__init__(extent, golden)
        self.guard = guard
        self._project: Project | None = None
        self._unparsed: list[str] = []
        self._reach: Reach | None = None
        self._not_judged: list[str] = []
        self.note_what_is_left_out()

    def pytest_collection_finish(self) -> None:
        self._project = Project(self.policy)  # what the tests leave behind is not the project's

    # A wrapper, so that it is done before a worker sends its findings.
    @pytest.hookimpl(wrapper=True)
    def pytest_sessionfinish(self, exitstatus: int) -> Generator[None, None, None]:
        finished = self.outcomes.ran_its_course and exitstatus != pytest.ExitCode.USAGE_ERROR
        if self._project and finished:
            tracer, collecting = sys.gettrace(), gc.isenabled()
            sys.settrace(None)  # coverage would measure the checks, and slow them
            gc.disable()
            try:
                with self.guard.paused(), warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self._check(self._project)
            except Exception as error:  # the tests' reports must still be written
                self.outcomes.say(f"ERROR in the policy's checks: {error!r}")
            finally:
                sys.settrace(tracer)
                if collecting:
                    gc.enable()
        return (yield)

    def _check(self, project: Project) -> None:
        self.checkout, self.elsewhere = Checkout(project), Elsewhere(project, self.extent)
        found = list(self.policy_findings(project))
        lacking = [*self.checkout.absent, *self._unparsed]
        levels = {finding: self.judge.level(finding) for finding in found}
        new = [f for f in found if levels[f] in ("error", "warn") and self._is_sure(f, lacking)]
        strays = self._strays(
            {_place(f) for f in new}, {f.path for f in new if f not in self.of_the_ci}
        )
        new = [finding for finding in new if _place(finding) not in strays]
        self.hold([*new, *(finding for finding in found if levels[finding] == "recorded")])
        verdicts = self.judge.verdicts
        if self.judge.lenient:  # also those that no baseline could hold
            verdicts.update({finding: "warn" for finding in new if finding in verdicts})
        whole = self.checkout.is_whole and not (lacking or self.missed or self.marks.unread)
        self.outcomes.facts["checked_rules"] = sorted(OF_ONE_TEST) if whole else []
        errors = sum(verdicts.get(finding) == "error" for finding in set(new))
        self.outcomes.facts["errors_in_ci"] = errors
        self.outcomes.say(self._verdict(errors))

    def _verdict(self, errors: int) -> str:
        reasons = {"absent": self.checkout.absent, "not parsed": self._unparsed}
        reasons["not collected"] = [*self.missed, *self.marks.unread]
        gaps = [f"{_some(paths)} ({why})" for why, paths in reasons.items() if paths]
        gaps += self._not_judged
        count = f"{errors or 'no'} error{'s' * (errors != 1)}"
        if not errors and not self.marks.tests:
            return "Policy: no test was collected, so none was checked."
        if not gaps:
            return f"Policy: {count}."
        return f"Policy: {count} in what this job saw. Out of sight: {'; '.join(gaps)}."

    def describe(self, project: Project) -> bool:
        """A file that this job did not collect is still read for the tests that it plainly has."""
        elsewhere = self.elsewhere
        collected.describe(project, self.marks, every_class=True)
        project.collected = {path for path in project.collected if not elsewhere.is_a_sample(path)}
        # Another folder's settings do not tell which files the project leaves out.
        own = self.config.rootpath.resolve() == self.policy.root
        self.missed = sorted(set(self.extent.missed()).intersection(project.present))
        for path in self.missed:
            if own or not elsewhere.looks_like_a_sample(path):
                project.collected.add(path)
                if self.config.getini("python_functions") == ["test"]:
                    names = re.findall(r"(?m)^(?:async )?def (test\w*)", elsewhere.text(path))
                    project.test_names.update(names)
        return not (self.missed or self.marks.unread)

    def knows_every_fixture(self, whole: bool) -> bool:
        return False  # the job may lack a plugin

    def file_findings(self, project: Project) -> Generator[Finding, None, bool]:
        for finding in super().file_findings(project):
            if finding.rule == "unreadable-file" and ONLY_HERE.match(finding.message):
                self._unparsed.append(finding.path)
            else:
                yield finding
        self._unparsed = sorted(
            set(self._unparsed) - self._strays(set(self._unparsed), set(self._unparsed))
        )
        return False

    def read_ci(self) -> Reach | None:
        from ..ci.read import read

        if not self.checkout.is_whole:
            self._not_judged.append("the CI's files (no git checkout)")
            return None
        pipeline = read(self.policy.root)
        self._reach = Reach(self.config, self.marks, pipeline)
        return self._reach if pipeline.files or pipeline.faults else None

    def remark(self, text: str) -> None:
        """What is unknown of the CI is for --check-policy to tell."""

    def orphans(self, project: Project, reach: Reach) -> Iterator[Finding]:
        if not reach.selectors:  # this very job is one that the files do not show
            return
        conftests = (self.policy.root / p for p in project.files if p.endswith("conftest.py"))
        if reach.ground.first_rewriter(conftests):  # also one that this job did not load
            return
        yield from super().orphans(project, reach)

    def uncollected(self, project: Project) -> list[str]:
        return [
            path
            for path in self.missed
            if path in project.collected and "waive" not in self.elsewhere.text(path)
            if not self._recorded.get(path, set()) & {"orphan-test", "uncollected-file"}
        ]

    def _strays(self, paths: set[str], files: set[str]) -> set[str]:
        """What is not the repository's. Of the `files`, also those that merely lie around."""
        unused = files - {self.policy.relative(path) for path in {t.path for t in self.marks.tests}}
        return self.checkout.ignored(paths) | set(filter(self.checkout.lies_around, unused))

    def _is_sure(self, finding: Finding, lacking: list[str]) -> bool:
        rule, path, elsewhere = finding.rule, finding.path, self.elsewhere
        if self._recorded.get(path, set()) & {"unreadable-file", "collection-error"}:
            return False  # the baseline's machine could not look into it
        if rule in NEED_EVERY_FILE:
            return not lacking
        if rule in NEED_THE_CHECKOUT:
            return self.checkout.is_whole and not lacking
        if rule in NEED_THE_TEST and not path.endswith((".yml", ".yaml")):  # that is about a job
            return elsewhere.is_collected_everywhere(finding.subject.partition("::")[0])
        if rule == "uncollected-file":
            return not self._unparsed and self._is_forgotten(path)
        return rule != "conflict-marker" or path not in self._unparsed

    def _is_forgotten(self, path: str) -> bool:
        if path in self._seen:
            return self.elsewhere.is_collected_everywhere(path)
        # pytest did not come to it. Only its settings at the root and the CI tell if that is meant.
        at_root = self.config.rootpath.resolve() == self.policy.root
        if not (at_root and self.checkout.is_whole) or self.elsewhere.may_be_ignored(path):
            return False
        if self.config.getoption("inifilename") or self.config.getoption("override_ini"):
            return False
        if self._reach:
            return True
        named_as_test = self.extent.plain().is_test_file(self.policy.root / path)
        return not named_as_test and not self.checkout.may_name(path)

    @cached_property
    def _seen(self) -> set[str]:
        return self.extent.seen()

    @cached_property
    def _recorded(self) -> dict[str, set[str]]:
        """The rules in the baseline, by file."""
        rules: dict[str, set[str]] = {}
        for subject, rule in self.judge.baseline or ():
            rules.setdefault(subject.partition("::")[0], set()).add(rule)
        return rules


def _place(finding: Finding) -> str:
    """A dead setting may name a file that only a developer's machine has built."""
    return finding.subject.partition(" ")[2] if finding.rule == "dead-setting" else finding.path


def _some(paths: list[str]) -> str:
    return paths[0] + f" and {len(paths) - 1} more" * (len(paths) > 1)
