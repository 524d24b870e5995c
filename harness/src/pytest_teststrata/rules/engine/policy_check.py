"""What --check-policy, --update-baseline and the checks after a CI job's tests share."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ...analysis.project import Project
from ...phrases import count, first_few
from ...policy.files import text_of, within
from ...report.baseline import CI_UNREAD
from ...report.findings import Finding
from ...run.markers import MarkedTests
from ...run.rule_names import knows_every_rule
from ...run.run_scope import TEST_FILE, RunScope
from ..context import Context
from ..registry import RULES, Need, rule_named
from .dispatch import Dispatch
from .excluded_files import Exclusions, is_a_template

if TYPE_CHECKING:
    from ...ci import Pipeline, Reach
    from ...golden.plugin import GoldenFiles

# A run that has collected tests, and read the files, has these.
AFTER_COLLECTING: set[Need] = {"test-names", "collected-test", "every-file", "checkout"}
# Each of these has an option of its own.
ON_REQUEST: set[Need] = {"coverage", "reports"}


class PolicyCheck:
    """Tells the rules what this run has seen, calls them, and has their findings judged."""

    after_tests = False

    def __init__(self, run_scope: RunScope, golden: GoldenFiles | None) -> None:
        self.run_scope = run_scope
        self.config = run_scope.config
        self.marks = run_scope.marks
        self.run_log = run_scope.run_log
        self.judge = run_scope.run_log.judge
        self.policy = run_scope.policy
        self.golden = golden
        self.records_new = False
        self.is_partial_copy = False  # of the project, such as an image or an sdist
        self.broken: dict[str, str] = {}
        self.missed: list[str] = []
        self._exclusions: Exclusions | None = None
        self.ci_findings: set[Finding] = set()
        self.clones = _clones(self.config)
        self.lacking: list[str] = []  # each file that a named clone did not give, with the cause

    def note_exclusions(self) -> None:
        if self.policy.tables.project.adopted:
            self._exclusions = Exclusions(self.config, self.policy.root)
            self.config.pluginmanager.register(self._exclusions)

    def hold(self, findings: Iterable[Finding]) -> None:
        """Give each finding its verdict."""
        judge = self.judge
        spares_ci = CI_UNREAD in (judge.baseline or ()) and not self.records_new
        for finding in findings:
            if judge.add(finding) and spares_ci and finding in self.ci_findings:
                judge.verdicts[finding] = "warn"
                judge.add(self._ci_unread())
                self.run_log.say(
                    "The baseline was recorded without the workflows, so what they show only "
                    "warns. Run `pytest --grow-baseline`."
                )

    def _ci_unread(self) -> Finding:
        path, (subject, rule) = self.policy.relative(self.policy.path), CI_UNREAD
        return Finding(rule, path, 1, "the workflows were not read for the baseline", subject)

    def new_context(self, project: Project) -> Context:
        context = Context(project, self.marks, self.judge, self.run_log.say, self.read_ci)
        context.broken, context.exclusions, context.golden = (
            self.broken,
            self._exclusions,
            self.golden,
        )
        context.after_tests = self.after_tests
        return context

    def policy_findings(self, project: Project) -> list[Finding]:
        self.context = context = self.new_context(project)
        context.all_members = self.run_scope.members.are_all_here()
        context.all_collected = self.describe(project) and context.all_members
        context.missed, context.judged_by_path = self.missed, self.judged_by_path(project)
        context.knows_every_rule = (
            context.all_members
            and not self.after_tests
            and knows_every_rule(self.run_scope, self.missed)
        )
        context.always_selected = self.run_scope.plain().addopts.m or ""
        rules = [name for name, rule in RULES.items() if not ON_REQUEST.intersection(rule.needs)]
        self.dispatch = dispatch = Dispatch(context, self.has, rules)
        found = list(dispatch.of_files())
        judges = self.run_scope.members.judges()
        context.unreadable = [f for f in self.unreadable_code(project) if judges(f.path)]
        found += dispatch.of_project()
        self.ci_findings = dispatch.from_the_ci
        self.run_log.facts.checked_rules = self.checked_rules()
        return [finding for finding in found if finding.crash or judges(finding.path)]

    def has(self, need: Need) -> bool:
        if need == "ci":
            return self.context.reach is not None
        if need == "every-test":
            return self.context.all_collected
        return need in AFTER_COLLECTING and not (need == "checkout" and self.is_partial_copy)

    def checked_rules(self) -> list[str]:
        """The rules whose entries in the baseline are mended if this run has not found them."""
        unreadable = (f._replace(rule="unreadable-file") for f in self.context.unreadable)
        blind = self.missed or "error" in map(self.judge.level, unreadable)
        return [] if blind else sorted(self.dispatch.checked())

    def describe(self, project: Project) -> bool:
        """Tell the project which its tests are, and return whether all were collected."""
        self.missed = self.run_scope.missed(but=self.run_scope.members.away())
        whole = not (self.missed or self.marks.unread)
        describe_tests(project, self.marks, whole)
        self._presume_collected(project, self.missed)
        if project.tables.run.check_in_ci:
            self._presume_collected_by_jobs(project)
        return whole

    def say_what_was_missed(self, missed: list[str]) -> None:
        if missed:
            self.run_log.say(
                f"Not judged as a whole: this run did not collect {first_few(missed)}."
            )

    def _presume_collected(self, project: Project, missed: list[str]) -> None:
        """The test files that this run was kept from are still test files, and can be read."""
        project.collected.update(missed)
        self.say_what_was_missed(missed)
        # A baseline that lacked their findings would fail the next `--check-policy`.
        for path in missed if self.records_new else ():
            text = text_of(self.policy.root / path)
            project.test_names.update(re.findall(r"\bdef (test\w*)", text))

    def _presume_collected_by_jobs(self, project: Project) -> None:
        """A job may collect more than this machine, so the baseline holds those findings too."""
        from .platform_dependent import PlatformDependence

        platforms, files = PlatformDependence(project, self.run_scope), set()
        if self.records_new:
            files = set(platforms.test_files())
            project.test_names.update(*map(platforms.names_in, files))
        for subject, rule in self.judge.baseline or ():
            path, *names = subject.split("::")
            # Else the entry would seem mended.
            if "test-names" in rule_named(rule).needs and path not in project.collected:
                files.add(path)
                project.test_names.update(names[-1:])
        self.context.presumed = files - project.collected
        project.collected |= self.context.presumed

    def unreadable_code(self, project: Project) -> list[Finding]:
        """The files that can't be parsed, less an adopted repository's samples and templates."""
        unparsed = self.context.unreadable
        if not (exclusions := self._exclusions) or not unparsed:
            return unparsed
        code = {*project.imported(), *project.collected, *self.marks.unread}
        # These were code when the baseline was written.
        entries = self.judge.baseline or ()
        code.update(name.partition("::")[0] for name, rule in entries if rule != "unreadable-file")

        def is_data(path: str) -> bool:
            for_pytest = TEST_FILE.search(path) or f"/{path}".endswith("/conftest.py")
            among_tests = project.is_test_side(path) and not for_pytest
            return (
                among_tests or bool(exclusions.why(path)) or is_a_template(self.policy.root / path)
            )

        return [each for each in unparsed if each.path in code or not is_data(each.path)]

    def read_ci(self) -> Reach | None:
        from ...ci import Reach

        return Reach(self.config, self.marks, self.pipeline())

    def pipeline(self) -> Pipeline:
        from ...ci import read_pipeline  # slow to import, and few checks need it

        pipeline = read_pipeline(self.policy.root, self.clones)
        self.lacking = [f"{fault.path} ({fault.cause})" for fault in pipeline.lacking()]
        return pipeline

    def judged_by_path(self, project: Project) -> list[str]:
        """The test files that are judged by the jobs' paths alone, as this run lacks them."""
        return self.missed if self.records_new else []  # or a job's run would find them new


def _clones(config: pytest.Config) -> dict[str, Path]:
    if not config.option.strata_ci_clone:
        return {}
    from ...ci import named_clones

    return named_clones(config.option.strata_ci_clone, config.invocation_params.dir)


def error_count(errors: int) -> str:
    return count(errors, "error") if errors else "no errors"


def describe_tests(project: Project, marks: MarkedTests, every_class: bool) -> None:
    """Tell the project which of its files and functions are tests."""
    relative, source = marks.policy.relative, project.tables.project.source
    doctests = {item.path for item in marks.tests if isinstance(item, pytest.DoctestItem)}
    others = {item.path for item in marks.tests if not isinstance(item, pytest.DoctestItem)}
    # A doctest does not make a test file of a source module, whose own rules would then lapse.
    project.collected = {path for path in map(relative, doctests) if not within(path, source)}
    project.collected.update(map(relative, others))
    project.test_names = {getattr(item, "originalname", "") for item in marks.tests}
    if every_class:
        parents = {item.parent for item in marks.tests}
        classes = (parent.obj for parent in parents if isinstance(parent, pytest.Class))
        project.lineage = {base.__name__ for cls in classes for base in cls.__mro__}
