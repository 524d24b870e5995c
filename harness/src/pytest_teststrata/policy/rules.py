"""Every rule's name, with how to mend a finding and how much it weighs."""

from ..drift import RESTORE

_MOVE = "or move the test to a layer whose marker allows it"

# Each rule's stable name, and how to mend a finding.
RULES = {
    # While tests run
    "isolation-network": "use a fake, or a marker that allows it; never use the network at import",
    "isolation-loopback": f"use a fake or an in-process client, {_MOVE}",
    "isolation-subprocess": f"use a fake, {_MOVE}",
    "isolation-database": f"use a fake, such as a fake repository, {_MOVE}",
    "isolation-files": "write under `tmp_path`",
    "time-budget": "speed it up or move it; on a slow machine set TEST_TIME_SCALE",
    "hung-test": "give whatever it waits for a time-out, or mark the test `slow`",
    "unmarked-slow": "mark it `slow`, so that the default run leaves it out",
    "unknown-marker": "correct the name, or declare it under [markers] in the policy",
    "missing-credentials": "set it in the job's environment, from a secret",
    "open-transaction": "commit, roll back or close the connection before the test ends",
    "empty-suite": "give it a test, or set `allow_empty = true` on the suite",
    "never-collected": "move the file into a layer if it is still wanted",
    "golden-mismatch": "if the change is intended, run `pytest --update-golden`; review the diff",
    "golden-missing": "run `pytest --update-golden` and commit the file",
    "golden-edited": "change the test, not the file, then run `pytest --update-golden`",
    "golden-unused": "delete it, or run `pytest --update-golden`",
    "golden-score": "record what identifies each result; for amounts, use `golden.match(value)`",
    "golden-clash": "rename a test; call `golden.check` once in each, and name each `golden.match`",
    # --check-policy
    "orphan-test": "have a job select it: by its path or marker, or by a layer and a suite",
    "uncollected-file": "name a file test_*.py, in a layer; name a class Test*, with no __init__",
    "collection-error": "run `pytest --collect-only` on the file to see the whole error",
    "suite-not-in-ci": "give it a line or a job in the CI (`pytest --suite NAME`), or remove it",
    "unknown-suite": "correct the name, or declare it under [suites] in the policy",
    "job-not-gated": "list every job under the gate's `needs`, and keep its `if: always()`",
    "job-cannot-fail": "let a failure turn the job red, or run the same in a job where it does",
    "unapproved-credentials": "add `and not credentialed`, or give the job an `environment`",
    "forbidden-import": "depend on a port and its fake, or move the code",
    "forbidden-path": "delete it, or move it to where such files now live",
    "forbidden-folder": "name the folder for the domain that it tests",
    "banned-word": "rename it, or make it private",
    "file-name": "rename the file",
    "test-name": "rename the test",
    "given-when-then": "mark the sections with comments, and test one behaviour in each test",
    "forbidden-construction": "take it from a fixture",
    "no-mocks": "use the real thing, or a fake of its port",
    "no-fakes": "use the real thing, or move the test to a layer that has fakes",
    "canned-mock": "use a fake, which computes its answers from what it was given",
    "forbidden-permission": "take the marker or fixture away and use a fake, or move the test",
    "unshared-fixture": 'define the shared fixture once, with `scope="session"`, and take that',
    "unclean-database": "take the fixture `clean_db`",
    "no-golden": "compare the result with `golden.match` or `golden.check`, or move the test",
    "unguarded-import": "call `pytest.importorskip` first, or take a fixture that does",
    "framework-marker": "mark the test with the framework that it needs",
    "patched-adapter": "pass in the fake of its port instead",
    "private-access": "check what a caller can see",
    "stray-error": "move the class there",
    "foreign-error": "raise an error of the project's own, `from` the cause if there is one",
    "constant-fake": "compute the result from the arguments and the fake's state",
    "marker-placement": "put it on a fixture's parameter: `pytest.param(..., marks=...)`",
    "manual-case": "add a comment `TODO` with the link to the issue for automating it",
    "unregistered-case": "register it with `@case`, or begin a helper's name with `_`",
    "unused-case": 'have a test take it, as in `parametrize("case", registry.parameters(PREFIX))`',
    "duplicate-case": "give each case an id of its own",
    "golden-minimum": "add a golden test of that category",
    "no-assertion": "assert on the result, or use `with pytest.raises(...)`",
    "hollow-test": "make it a check that can fail, or delete it",
    "shadowed-test": "rename one of them",
    "port-without-fake": "add a class that implements it to the fakes folder",
    "unproven-fake": "run one test body on the fake and on the real adapter",
    "unreadable-file": "mend the file, or list it under `ignore` in the policy's [project]",
    "dead-setting": "correct the name in the policy, or remove it",
    "bad-waiver": 'write `# waive[RULE]: why`, or `@pytest.mark.waive("RULE", reason="why")`',
    "expired-waiver": "mend what it waives and delete it, or agree on a later day",
    "harness-drift": RESTORE,
    "conflict-marker": "keep the right side and delete the markers, or apply and delete the .rej",
    "stale-baseline": "delete the line, or run the whole of `pytest --update-baseline`",
    # --check-coverage
    "coverage-floor": "test the lines that `coverage report --show-missing` lists",
    "coverage-area": "correct the path under [coverage.floors], or remove it",
    # --check-ran
    "never-ran": "give one job what it needs, pass that job's report too, or delete the test",
}
# An option of its own asks for each of these.
ON_REQUEST = frozenset({"never-ran"})
WARN_BY_DEFAULT = frozenset({"unmarked-slow", "stale-baseline"})
# A waiver or a baseline entry for the rule on the right also covers the one on the left.
SPLIT_FROM = {"hollow-test": "no-assertion", "job-cannot-fail": "job-not-gated"}
