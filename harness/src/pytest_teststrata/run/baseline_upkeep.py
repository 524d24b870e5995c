"""Keeps the baseline shrinking: records it once, then reports and drops what was mended."""

from __future__ import annotations

import pytest

from ..policy.files import within
from ..report import baseline
from ..report.baseline import FIXTURE, TEARDOWN, Key
from ..report.findings import Finding
from ..rules.registry import Need, rule, rule_named
from .absent_tests import still_named
from .fixture_users import deciding_tests
from .run_scope import Completion, RunScope


@rule(
    "stale-baseline",
    fix="delete the line, or run the whole of `pytest --update-baseline`",
    level="warn",
    scope="run",
    recordable=False,
)
def stale_entry(path: str, line: int, key: Key) -> Finding:
    """The baseline has an entry for a violation that has been mended.

    Left there, it would let the same violation come back unseen.

    Given:
        # tests/baseline.txt
        no-assertion tests/unit/test_example.py::test_sum

        # tests/unit/test_example.py
        def test_sum():
            assert sum([1, 2]) == 3

    Bad:
        $ pytest --check-policy

    Good:
        $ pytest --update-baseline
    """
    return Finding("stale-baseline", path, line, f"mended: {key[0]} no longer breaks {key[1]}")


class BaselineUpkeep:
    def __init__(self, run_scope: RunScope, completion: Completion, time_scale: float) -> None:
        self.run_scope = run_scope
        self.completion = completion
        self.marks = run_scope.marks
        self.run_log = run_scope.run_log
        self.judge = run_scope.run_log.judge
        self.policy = run_scope.policy
        self.time_scale = time_scale
        self.grows = run_scope.config.option.strata_grow_baseline
        self.updates = self.grows or run_scope.config.option.strata_update_baseline
        self.grows |= self.updates and self.judge.baseline is None
        self.judge.lenient |= self.grows
        # Such a run tests nothing, so it leaves the entries of other rules as they are.
        self.of_reports = bool(run_scope.config.option.strata_check_ran)
        self._passed: set[str] = set()
        self._not_passed: set[str] = set()
        self._torn_down = True  # no fixture's teardown was cut short
        self._left_out = "the tests were not collected"

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.passed:
            self._not_passed.add(report.nodeid)
            self._torn_down &= report.when != "teardown"
        elif report.when == "call":
            self._passed.add(report.nodeid)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """For each entry that this run can judge, note the tests that must pass for that."""
        shared = [key for key in self.judge.baseline or () if key[0].startswith(FIXTURE)]
        if (self.updates or shared) and not self.of_reports:
            self._left_out = self.run_scope.left_out(session, but=self.run_scope.members.away())
        if not self.judge.baseline:
            return
        places = {item: place for place, item in enumerate(self.marks.tests)}
        order = [places[item] for item in session.items if item in places]
        self.run_log.facts.reordered = order != sorted(order)
        tests: dict[str, list[str]] = {}
        for item in self.marks.tests:
            tests.setdefault(self.judge.subject(item), []).append(item.nodeid)
        for subject, _ in self.judge.baseline:
            if subject.startswith(TEARDOWN):
                name = subject.removeprefix(TEARDOWN)
                users = [i for i in self.marks.tests if name in getattr(i, "fixturenames", ())]
                tests[subject] = [item.nodeid for item in users]
        seen, names = self.run_scope.seen(), {subject.rpartition("::")[2] for subject in tests}
        here = self.run_scope.members.in_sight({subject for subject, _ in self.judge.baseline})
        shared = [key for key in shared if key[0] in here]
        self.run_log.facts.tests_of_entry = {
            " ".join(key): tests.get(key[0], []) if _needs(key[1], "test-run") else []
            for key in self.judge.baseline
            if not key[0].startswith(FIXTURE) and self._is_on(key[1])
            if key[0] in here and self._is_in_sight(key, seen, names, key[0] in tests)
        }
        judged = deciding_tests(self.marks, shared, not self._left_out) if shared else ()
        self.run_log.facts.users_of_entry = {
            " ".join(key): groups for key, groups in judged if self._is_on(key[1])
        }

    def _is_on(self, rule: str) -> bool:
        return self.policy.level(rule) != "off" and not (
            _needs(rule, "real-time") and self.time_scale > 1
        )

    def _is_in_sight(self, key: Key, seen: set[str], names: set[str], collected: bool) -> bool:
        subject, rule = key
        path, _, rest = subject.partition("::")
        path, name = path.removesuffix(" at import"), rest.partition(" ")[0].rpartition("::")[2]
        file, running = self.policy.root / path, _needs(rule, "test-run")
        if _needs(rule, "reports") and subject == path:  # a module that was skipped whole
            skipped = path in self.marks.unread and self.marks.unread[path].skipped
            return skipped or path in seen or not file.exists()
        if within(path.partition(" ")[0], self.marks.unread) or within(path, self.marks.unread):
            return False
        if subject.startswith(TEARDOWN) or (subject.endswith(" at import") and file.exists()):
            return self.updates and not (self._left_out or self.marks.unread)
        if (running or _needs(rule, "reports")) and file.exists():
            return path in seen and (collected or not still_named(file, name))
        # The checks look only at tests that were collected.
        return not name.startswith("test") or name in names or not still_named(file, name)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self.run_log.is_worker:
            return
        unjudged = self.of_reports and not self.run_log.facts.reports_judged
        empty = self.run_log.facts.no_tests
        if unjudged or empty or not self.run_log.ran_its_course:
            if self.updates:
                why = "The run had no test" if empty else "The run did not finish"
                self.run_log.say(f"{why}, so the baseline was not written.")
            return
        recorded = self.judge.baseline or {}
        found = {key for _, finding in self.run_log.every_verdict() for key in finding.keys}
        mended = {key for key in recorded if key not in found and self._was_checked(key)}
        if self.run_log.facts.reordered:
            # What only the first caller does, as in a cached helper, may have moved to another.
            new = {f.rule for level, f in self.run_log.every_verdict() if level != "recorded"}
            moved = {rule for rule in new if _needs(rule, "test-run")}
            mended = {key for key in mended if key[1] not in moved}
        shown = self.policy.relative(self.judge.baseline_path)
        if self.updates:
            partial = (
                "" if self.of_reports else self._left_out or self.completion.cut_short(session)
            )
            dropped = set() if partial else mended
            mended = mended - dropped
            merged, into = (set(), set()) if partial or self.of_reports else self._merge()
            kept = (recorded.keys() - dropped - merged) | into
            self._update(shown, kept, len(dropped), partial)
            if into:
                self.run_log.say(
                    f"Entries of shared fixtures: {len(into)}, in place of {len(merged)} others."
                )
            recorded = baseline.read(self.judge.baseline_path) or {}
        for key in sorted(mended):
            self.judge.add(stale_entry(shown, recorded[key], key))

    def _merge(self) -> tuple[set[Key], set[Key]]:
        """The entries that only stand in for shared fixtures, and those that replace them."""
        recorded = (self.judge.baseline or {}).keys()
        verdicts = self.run_log.every_verdict()
        own = {key for _, finding in verdicts if not finding.cover for key in finding.keys}
        covered = [(f.key, f.keys & recorded) for _, f in verdicts if f.cover]
        spare = {key for _, keys in covered for key in keys - own if self._was_checked(key)}
        # An entry for the fixture would also accept what it does for a test that has none.
        new = set() if self.grows else {f.key for level, f in verdicts if level != "recorded"}
        into = {fixture for fixture, keys in covered if keys & spare} - new
        needed = {key for fixture, keys in covered if fixture not in into for key in keys}
        return spare - needed, into

    def _was_checked(self, key: Key) -> bool:
        """Whether this run would have seen the violation, were it still there."""
        facts, rule = self.run_log.facts, key[1]
        entry = " ".join(key)
        tests, users = facts.tests_of_entry.get(entry), facts.users_of_entry.get(entry)
        if tests is None and users is None:
            return False
        if _needs(rule, "reports"):
            return self.of_reports
        if self.of_reports and (self.updates or facts.checked_rules is None):
            return False
        if not _needs(rule, "test-run"):
            return rule in (facts.checked_rules or ())
        if self.run_scope.config.getoption("setuponly", False):
            return False
        if tests is None:
            passed = (self._passed.intersection(group) - self._not_passed for group in users or ())
            return not users or (self._torn_down and all(passed))
        return self._passed.issuperset(tests) and self._not_passed.isdisjoint(tests)

    def _update(self, shown: str, kept: set[Key], dropped: int, partial: str) -> None:
        new = {
            finding.key
            for _, finding in self.run_log.every_verdict()
            if finding.recordable and self.policy.level(finding.rule) == "error"
            if kept.isdisjoint(finding.keys)
            if _needs(finding.rule, "reports") or not self.of_reports
        }
        baseline.write(self.judge.baseline_path, kept | new if self.grows else kept)
        if self.grows:
            self.run_log.mark_recorded(kept | new)
        added = len(new) if self.grows else 0
        self.run_log.say(f"Wrote {shown}: {added} recorded, {dropped} dropped, {len(kept)} kept.")
        if partial:
            rest = " To record the other tests, run them with --grow-baseline." * self.grows
            self.run_log.say(f"Only a whole run drops entries, and {partial}.{rest}")
        if self.judge.baseline is None and (rest := self.run_scope.members.advice("grow-baseline")):
            self.run_log.say(f"New violations now fail everywhere. To record the others', {rest}.")
        if self.of_reports and self.judge.baseline is None and self.policy.tables.project.adopted:
            self.run_log.say(
                "With a baseline, the other rules fail too. Record theirs: pytest --grow-baseline."
            )
        if new and not self.grows:
            self.run_log.say("The baseline only shrinks. To accept new ones: --grow-baseline.")


def _needs(rule: str, need: Need) -> bool:
    return need in rule_named(rule).needs
