"""Goes through the rules. To add one, name it in policy/rules.py and list its function here."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING

from ..judging.baseline import CI_UNREAD
from ..judging.findings import Finding
from ..policy.files import InputError
from ..policy.rules import RULES
from ..running.absent import text_of
from ..running.extent import TEST_FILE, Extent
from . import (
    assertions,
    bare,
    canned,
    cases,
    ci,
    collected,
    conventions,
    credentials,
    demands,
    doubles,
    errors,
    expiry,
    forgiven,
    imports,
    optional,
    orphans,
    permissions,
    ports,
    stand_ins,
    tree,
)
from .elsewhere import Elsewhere
from .left_out import LeftOut, is_a_template
from .project import Project
from .reach import Reach
from .settings import dead_settings
from .source import Source

if TYPE_CHECKING:
    from ..running.golden import GoldenFiles

# Each takes the project, a file of a layer, and that layer.
LAYER_RULES = (
    conventions.names,
    conventions.sections,
    conventions.private_access,
    doubles.construction,
    doubles.mocks,
    canned.canned_mocks,
)
# Each takes the project and any Python file.
FILE_RULES = (
    conventions.shadowed_tests,
    conventions.bad_waivers,
    conventions.banned_words,
    cases.case_classes,
    errors.messages,
    ports.fake_files,
)
# Each takes the project, once all its files have been read.
PROJECT_RULES = (
    bare.forbidden_imports,
    imports.archived_imports,
    assertions.tests_without_assertions,
    doubles.construction_elsewhere,
    canned.canned_elsewhere,
    errors.stray_errors,
    errors.foreign_errors,
    expiry.expired_elsewhere,
    optional.unguarded_imports,
    ports.ports_without_fakes,
    tree.forbidden_paths,
    tree.harness_drift,
    tree.conflicts,
)
# Each takes the project, once all its files have been read, and the collected tests.
TEST_RULES = (
    permissions.forbidden_permissions,
    stand_ins.doubles_in_use,
    demands.unshared_fixtures,
    demands.unclean_databases,
    demands.without_golden,
    optional.needs_of_tests,
    cases.cases_that_never_run,
)
WORKFLOW_RULES = {"suite-not-in-ci", "unknown-suite", "job-not-gated", "unapproved-credentials"}
WORKFLOW_RULES |= {"job-cannot-fail"}
# Rules whose findings can be absent for other reasons than that they were mended.
SEEN_ELSEWHERE = {"coverage-floor", "coverage-area", "golden-mismatch", "golden-score"}
SEEN_ELSEWHERE |= {"missing-credentials", "never-ran"}
NEED_EVERY_TEST = {"unproven-fake", "unapproved-credentials", "golden-minimum", "unused-case"}
NEED_EVERY_TEST |= {"job-cannot-fail"}
NEED_EVERY_TEST |= {"golden-unused", "golden-missing", "golden-edited", "golden-clash"}
# These read a test's text, once they know that it is a test.
OF_ONE_TEST = {"hollow-test", "no-assertion", "shadowed-test", "test-name", "given-when-then"}
OF_ONE_TEST |= {"file-name"}


class Review:
    """What --check-policy, --update-baseline and the checks in a CI job share."""

    def __init__(self, extent: Extent, golden: GoldenFiles | None) -> None:
        self.extent = extent
        self.config = extent.config
        self.marks = extent.marks
        self.outcomes = extent.outcomes
        self.judge = extent.outcomes.judge
        self.policy = extent.policy
        self.golden = golden
        self.records_new = False
        self.in_a_part = False  # of the project, as in an image or an sdist
        self.broken: dict[str, str] = {}
        self.missed: list[str] = []
        self._left_out: LeftOut | None = None
        self._presumed: set[str] = set()
        self.of_the_ci: set[Finding] = set()

    def note_what_is_left_out(self) -> None:
        if self.policy.tables.project.adopted:
            self._left_out = LeftOut(self.config, self.policy.root)
            self.config.pluginmanager.register(self._left_out)

    def remark(self, text: str) -> None:
        self.outcomes.say(text)

    def hold(self, findings: Iterable[Finding]) -> None:
        """Give each finding its verdict."""
        judge = self.judge
        spares_ci = CI_UNREAD in (judge.baseline or ()) and not self.records_new
        for finding in findings:
            if judge.add(finding) and spares_ci and finding in self.of_the_ci:
                judge.verdicts[finding] = "warn"
                judge.add(self._ci_unread())
                self.outcomes.say(
                    "The baseline was recorded without the workflows, so what they show only "
                    "warns. Run `pytest --grow-baseline`."
                )

    def _ci_unread(self) -> Finding:
        path, (subject, rule) = self.policy.relative(self.policy.path), CI_UNREAD
        return Finding(rule, path, 1, "the workflows were not read for the baseline", subject)

    def policy_findings(self, project: Project) -> Iterator[Finding]:
        judges = self.extent.members.judges()
        return (finding for finding in self._findings(project) if judges(finding.path))

    def _findings(self, project: Project) -> Iterator[Finding]:
        whole = self.describe(project) and self.extent.members.are_all_here()
        marks, missed = self.marks, self.missed
        checked = set(RULES) - SEEN_ELSEWHERE - (set() if whole else NEED_EVERY_TEST)
        unreadable = yield from self.file_findings(project)
        project.collected -= self._presumed
        always = self.extent.plain().addopts.m or ""
        for finding in collected.orphans(marks, self.judge, always, whole):
            if not (finding.rule == "orphan-test" and self._jobs_decide()):
                yield finding
        yield from collected.misplaced_markers(marks, self.judge)
        yield from collected.uncollected_classes(project, marks, missed)
        if not self.in_a_part:  # there, a setting may be meant for what is absent
            yield from dead_settings(project, marks.tests, self.knows_every_fixture(whole))
        if not unreadable:  # else that is the likely cause, and says more
            yield from collected.collection_errors(self.broken)
        yield from self.unproven_fakes(project)
        if self.golden:
            yield from self.golden.findings()
        reach = self.read_ci()
        yield from collected.uncollected_files(project, marks, self._left_out, reach)
        if reach:
            found = list(self._ci_findings(project, reach, checked))
            self.of_the_ci = set(found)
            yield from found
        else:
            checked -= {*WORKFLOW_RULES, "orphan-test"}
        self.outcomes.facts["checked_rules"] = () if unreadable or missed else checked

    def describe(self, project: Project) -> bool:
        """Tell the project which its tests are, and return whether all were collected."""
        self.missed = self.extent.missed(but=self.extent.members.away())
        whole = not (self.missed or self.marks.unread)
        collected.describe(project, self.marks, whole)
        self._presume_collected(project, self.missed)
        if project.tables.run.check_in_ci:
            self._presume_run_elsewhere(project)
        return whole

    def knows_every_fixture(self, whole: bool) -> bool:
        return whole

    def _jobs_decide(self) -> bool:
        """Whether a test is an orphan by the CI's own jobs, and not by the suites."""
        return self.policy.tables.project.adopted or not self.policy.tables.suites

    def unproven_fakes(self, project: Project) -> Iterator[Finding]:
        if self.extent.members.are_all_here() and not (self.broken or self.missed):
            yield from ports.unproven_fakes(
                project, collected.pairings(self.marks), self.marks.unread
            )

    def _presume_collected(self, project: Project, missed: list[str]) -> None:
        """The test files that this run was kept from are still test files, and can be read."""
        if not missed:
            return
        project.collected.update(missed)
        more = f" and {len(missed) - 1} more" if missed[1:] else ""
        self.outcomes.say(f"Not judged as a whole: this run did not collect {missed[0]}{more}.")
        # A baseline that lacked their findings would fail the next `--check-policy`.
        for path in missed if self.records_new else ():
            text = text_of(self.policy.root / path) or ""
            project.test_names.update(re.findall(r"\bdef (test\w*)", text))

    def _presume_run_elsewhere(self, project: Project) -> None:
        """A job may collect more than this machine, so the baseline holds those findings too."""
        elsewhere, files = Elsewhere(project, self.extent), set()
        if self.records_new:
            files = set(elsewhere.test_files())
            project.test_names.update(*map(elsewhere.names_in, files))
        for subject, rule in self.judge.baseline or ():
            path, *names = subject.split("::")
            if rule in OF_ONE_TEST and path not in project.collected:  # or it would seem mended
                files.add(path)
                project.test_names.update(names[-1:])
        self._presumed = files - project.collected
        project.collected |= self._presumed

    def file_findings(self, project: Project) -> Generator[Finding, None, bool]:
        """Returns whether a file could not be read."""
        python = [p for p in project.files if p.endswith(".py") and not project.is_set_aside(p)]
        source = [path for path in python if project.is_source(path)]
        tests = [p for p in python if project.is_test_side(p) or TEST_FILE.search(p)]
        unparsed: list[Finding] = []
        for path in dict.fromkeys(source + tests):  # source first: rules for tests ask about it
            try:
                file = Source(self.policy.root, path, project.module_of(path))
            except InputError as error:
                unparsed.append(Finding("unreadable-file", path, error.line, error.cause))
                continue
            project.outlines[path] = file.outline
            for rule in FILE_RULES:
                yield from rule(project, file)
            if project.is_test_side(path) and (name := self.policy.layer_of(path)):
                for layer_rule in LAYER_RULES:
                    yield from layer_rule(project, file, project.tables.layers[name])
        for project_rule in PROJECT_RULES:
            yield from project_rule(project)
        for test_rule in TEST_RULES:
            yield from test_rule(project, self.marks, self.judge)
        unparsed, judges = self._without_data(project, unparsed), self.extent.members.judges()
        yield from unparsed
        return any(judges(each.path) and self.judge.level(each) == "error" for each in unparsed)

    def _without_data(self, project: Project, unparsed: list[Finding]) -> list[Finding]:
        """An existing repository has files that are no Python on purpose, and that nothing runs."""
        if not (left_out := self._left_out) or not unparsed:
            return unparsed
        code = {*project.imported(), *project.collected, *self.marks.unread}
        # These were code when the baseline was written.
        entries = self.judge.baseline or ()
        code.update(name.partition("::")[0] for name, rule in entries if rule != "unreadable-file")

        def is_data(path: str) -> bool:
            for_pytest = TEST_FILE.search(path) or f"/{path}".endswith("/conftest.py")
            among_tests = project.is_test_side(path) and not for_pytest
            return among_tests or bool(left_out.why(path)) or is_a_template(self.policy.root / path)

        return [each for each in unparsed if each.path in code or not is_data(each.path)]

    def read_ci(self) -> Reach | None:
        from ..ci.read import read  # slow to import, and the other checks do without it

        return Reach(self.config, self.marks, read(self.policy.root))

    def orphans(self, project: Project, reach: Reach) -> Iterator[Finding]:
        yield from orphans.without_job(reach, self.judge)
        for path in self.uncollected(project):
            yield from orphans.of_file(reach, project, path)

    def uncollected(self, project: Project) -> list[str]:
        """The test files that are judged by the jobs' paths alone, as this run lacks them."""
        return self.missed if self.records_new else []  # or a job's run would find them new

    def _ci_findings(self, project: Project, reach: Reach, checked: set[str]) -> Iterator[Finding]:
        """`checked` loses the rules of which something unknown may hide a finding."""
        policy, pipeline, say = self.policy, reach.pipeline, self.remark
        unreadable = list(ci.unreadable_files(policy, pipeline, say))
        yield from unreadable
        remarks: list[str] = []
        if not any(self.judge.level(finding) == "error" for finding in unreadable):
            yield from ci.suites_in_ci(policy, pipeline, remarks.append)
            ungated = list(ci.gated_jobs(policy, pipeline))
            yield from ungated
            told = {(each.path, each.line) for each in ungated if not each.subject}
            files = [p for p in self.uncollected(project) if any(orphans.tests_in(project, p))]
            lenient = forgiven.Counted(reach).findings(files, remarks.append)
            yield from (each for each in lenient if (each.path, each.line) not in told)
            yield from orphans.without_shard(reach)
        if unreadable:
            checked -= WORKFLOW_RULES
        if remarks:
            checked -= {"suite-not-in-ci", "job-cannot-fail"}
        yield from credentials.unapproved_jobs(reach)
        if credentials.is_undecided(reach):
            checked.discard("unapproved-credentials")
        if self._jobs_decide() and policy.level("orphan-test") != "off":
            yield from self.orphans(project, reach)
            if unknown := orphans.undecided(reach):
                remarks += unknown
                checked.discard("orphan-test")
        for remark in remarks:
            say(remark)
