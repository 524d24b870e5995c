"""Decides which tests run: the default filter, `--suite`, and `-m`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator

import pytest

from ..policy.files import InputError, nearest, within
from ..policy.loader import markers_in
from ..report.findings import Finding
from . import requested_tests as asked
from .admission import Admission
from .forbidden_permissions import overreaching
from .markers import MarkedTests, MarkerSet, registered_markers, selector
from .run_scope import RunScope


class Selection:
    def __init__(self, extent: RunScope) -> None:
        self.extent = extent
        self.config = config = extent.config
        self.marks = extent.marks
        self.outcomes = extent.outcomes
        self.judge = extent.outcomes.judge
        self.policy = policy = extent.policy
        self.suite_name: str | None = config.getoption("strata_suite")
        suites = policy.tables.suites
        for name, suite in suites.items():
            try:
                selector(suite.select)
            except ValueError as error:
                line = policy.line("suites", name, "select")
                raise InputError(policy.path, f"suites.{name}.select: {error}", line) from None
        if self.suite_name is not None and self.suite_name not in suites:
            hint = nearest(self.suite_name, suites)
            raise pytest.UsageError(f"there is no suite {self.suite_name!r}; {hint}")
        self.suite = suites.get(self.suite_name or "")

    def pytest_sessionstart(self) -> None:
        known = registered_markers(self.config)
        for name in markers_in(self.config.getoption("markexpr")):
            if name not in known and not self.policy.tables.project.adopted:
                raise pytest.UsageError(f"-m: unknown marker {name!r}; {nearest(name, known)}")

    # Last, so that markers added by the project's own hooks count. pytest-split's hook is also
    # `trylast` but registered later, so it shards what is left after this one.
    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        changed, selects = self.marks.review(items), self._filter()
        kinds = self.marks.distinct_sets()
        unwanted = {p for p in kinds if not selects(p.in_suites if self.suite else p.marks)}
        kept: list[pytest.Item] = []
        dropped: list[pytest.Item] = []
        asked_for = asked.among(items, self.extent, unwanted) if unwanted and not self.suite else ()
        for item in items if unwanted or changed else ():
            profile = self.marks.marker_set(item)
            keep = profile not in unwanted or item in asked_for
            if keep and changed and item in changed:
                keep = self._passes_dash_m(profile)
            (kept if keep else dropped).append(item)
        if dropped:
            self.config.hook.pytest_deselected(items=dropped)
            items[:] = kept
        self.outcomes.facts.selected = len(items)
        if dropped and not self.suite and not self.config.getoption("strata_check_ran", None):
            self._say_what_was_left_out(dropped)

    def _filter(self) -> Callable[[frozenset[str]], bool]:
        if self.suite:
            return selector(self.suite.select)
        if self.config.getoption("markexpr") or "-m" in self.config.invocation_params.args:
            return lambda marks: True
        return frozenset(self.policy.tables.run.leave_out).isdisjoint

    def _passes_dash_m(self, profile: MarkerSet) -> bool:
        """pytest applied -m before a late marker's implications were added: apply it again."""
        expression = self.config.getoption("markexpr")
        return "=" in expression or selector(expression)(profile.marks)

    def _say_what_was_left_out(self, dropped: list[pytest.Item]) -> None:
        leave_out = self.policy.tables.run.leave_out
        counts = Counter(
            m for i in dropped for m in leave_out if m in self.marks.marker_set(i).marks
        )
        if counts and not self.config.getoption("markexpr"):
            kinds = ", ".join(f"{count} {name}" for name, count in counts.items())
            how = "use -m or --suite, or name a test"
            if self.config.getoption("keyword") or self.config.getoption("lf", False):
                how = f'add -m "{" or ".join(counts)}"'
            self.outcomes.say(f"Left out by default: {len(dropped)} ({kinds}). To run them, {how}.")

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        if self.suite and not session.items:
            self.outcomes.facts.empty_suite = self._is_empty(selector(self.suite.select))
        refused: dict[pytest.Item, list[Finding]] = {}
        misfits = [*self._misfits(), *overreaching(self.policy, self.marks, self.judge)]
        running = set(session.items) if misfits and not self.outcomes.checking_only else set()
        for item, finding in misfits:
            if item in running and self.judge.level(finding, item) == "error":
                refused.setdefault(item, []).append(finding)
            else:
                self.judge.add(finding, item)
        if refused or any(profile.needs_keys for profile in self.marks.distinct_sets()):
            Admission(self.marks, self.outcomes, self.suite, refused).watch(session.items)

    def _is_empty(self, selects: Callable[[frozenset[str]], bool]) -> bool:
        """In itself, and not because this run was narrowed."""
        plain = self.extent.plain()
        whole = self.extent.members.are_all_here() and not self.extent.missed()
        return whole and not any(
            selects(profile.in_suites) and plain.passes_addopts(item, profile)
            for item, profile in self.marks.with_marker_sets()
        )

    def _misfits(self) -> Iterator[tuple[pytest.Item, Finding]]:
        known = registered_markers(self.config)
        never = self.policy.tables.layout.never_collect
        all_known = all(profile.marks <= known for profile in self.marks.distinct_sets())
        for item, profile in self.marks.with_marker_sets() if never or not all_known else ():
            if not profile.marks <= known:
                for name in sorted(profile.marks - known):
                    message = f"has the unknown marker {name!r}; {nearest(name, known)}"
                    yield item, self.judge.about(item, "unknown-marker", message)
            if never and within(self.policy.relative(item.path), never):
                message = "lies in a folder that is never collected"
                yield item, self.judge.about(item, "never-collected", message)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session, exitstatus: int) -> None:
        outcomes = self.outcomes
        if not self.suite or exitstatus != pytest.ExitCode.NO_TESTS_COLLECTED or outcomes.is_worker:
            return
        if self.suite.allow_empty:
            outcomes.say(f"The suite {self.suite_name} ran no test, which the policy allows.")
        elif outcomes.facts.empty_suite:
            if self.judge.add(empty_suite(self.marks, self.suite_name or "")):
                return
        elif outcomes.facts.selected and self.config.getoption("splits", None):
            outcomes.say("This shard is empty: the suite's tests are in the others.")
        else:
            return
        outcomes.may_be_empty, session.exitstatus = True, pytest.ExitCode.OK


def empty_suite(marks: MarkedTests, name: str) -> Finding:
    policy = marks.policy
    path, line = policy.relative(policy.path), policy.line("suites", name)
    return Finding("empty-suite", path, line, f"the suite {name} selects no test", f"suite {name}")
