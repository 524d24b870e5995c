"""The GitHub workflow of a generated project, on act. test_styles.py runs each style's whole."""

import json
import re

import pytest

from tests.support import actions
from tests.support.actions import CI
from tests.support.mini import run_pytest
from tests.support.shell import append, commit, git, replace, run, write

BARE = {"kind": "library", "example": False}
WITH_JOBS = BARE | {"ci_suites": ["slow", "live"]}
CHECKS = "lint, types and policy"
SUITE = '\n[suites.nightly]\nselect = "unit and slow"\n'
SLOW_TEST = "import pytest\n\n\n@pytest.mark.slow\ndef test_it() -> None:\n    assert {}\n"


def only(*suites):
    """An `edit` that leaves these suites, and the gate."""

    def edit(workflow):
        jobs = workflow["jobs"].values()
        matrices = [job["strategy"]["matrix"] for job in jobs if "strategy" in job]
        others = {suite for matrix in matrices for suite in matrix.get("suite", [])} - {*suites}
        actions.without("checks", *actions.PORTABILITY, *others)(workflow)

    return edit


@pytest.mark.quick
def test_the_default_is_short(generated, tmp_path):
    assert len((generated(tmp_path) / CI).read_text().splitlines()) <= 160


def test_a_new_suite_is_its_table_and_one_line(generated, tmp_path):
    project = generated(tmp_path, **BARE)
    write(project, {"tests/unit/test_long.py": SLOW_TEST.format('__import__("shop")')})
    append(project / "tests/policy.toml", SUITE)
    replace(project / "tests/policy.toml", '"(slow or smoke) and not live"', '"smoke"')
    assert run_pytest(project, "--check-policy", PYTHONPATH="src").rules == ["suite-not-in-ci"]

    replace(project / CI, "          - unit\n", "          - unit\n          - nightly\n")

    assert run_pytest(project, "--check-policy", PYTHONPATH="src", code=0).rules == []


@pytest.mark.slow
def test_a_failing_suite_has_its_own_result_and_makes_the_gate_red(generated, tmp_path):
    project = generated(tmp_path, **WITH_JOBS)
    commit(write(project, {"tests/unit/test_long.py": SLOW_TEST.format('not __import__("shop")')}))

    def edit(workflow):
        only("slow", "live")(workflow)
        # act passes a failure on to the later rows of a matrix.
        workflow["jobs"]["suites"]["strategy"]["matrix"]["suite"].reverse()

    ci = actions.Run(project, event="merge_group", edit=edit, code=1)

    assert ci.results == {"slow": "failure", "live": "success", "gate": "failure"}
    assert "Gate: red" in ci.logs["gate"]
    [report] = ci.artifacts.glob("*-slow-*/junit.xml")
    assert "<failure" in report.read_text()


@pytest.mark.slow
def test_the_gate_counts_a_slow_tests_coverage_and_finds_what_never_ran(generated, tmp_path):
    project = generated(tmp_path, **WITH_JOBS)
    files = {
        "src/shop/rare.py": "".join(f"VALUE_{n} = {n}\n" for n in range(50)),
        "tests/unit/test_long.py": SLOW_TEST.format('__import__("shop.rare")'),
        "tests/unit/test_lost.py": "import shop\n\ndef test_lost(): assert shop.__doc__\n",
    }
    commit(write(project, files))
    ignoring = {"PYTEST_ADDOPTS": "--ignore=tests/unit/test_lost.py"}

    def edit(workflow):
        only("unit", "slow")(workflow)
        workflow["jobs"]["every-python"]["env"] |= ignoring

    ci = actions.Run(project, edit=edit, code=1)

    assert [job for job, result in ci.results.items() if result == "failure"] == ["gate"]
    assert "Coverage: no errors." in ci.logs["gate"]
    assert re.search(r"test_lost\.py:\d.*\[never-ran\]", ci.logs["gate"])


@pytest.mark.slow
def test_a_branch_on_which_a_style_runs_only_some_suites_is_green(generated, tmp_path):
    project = generated(tmp_path, style="contexts", ci_suites=["slow"], **BARE)
    write(project, {"tests/platform/test_long.py": SLOW_TEST.format('__import__("shop")')})
    git(commit(project), "switch", "--create", "topic")

    ci = actions.Run(project, edit=actions.without("checks", *actions.PORTABILITY))

    assert ci.results == {"mock (3.11)": "success", "light run": "success"}


@pytest.mark.slow
def test_a_committed_lock_is_installed_as_locked(generated, tmp_path):
    project = generated(tmp_path, **BARE)
    run("uv", "lock", cwd=project)
    assert actions.Run(commit(project), CI, "--job=checks").results == {CHECKS: "success"}

    replace(project / "pyproject.toml", 'version = "0.1.0"', 'version = "0.2.0"')

    assert "--locked" in actions.Run(commit(project), CI, "--job=checks", code=1).logs[CHECKS]


def test_only_the_runs_of_one_pull_request_share_a_concurrency_group(generated, tmp_path):
    """So a run that waits for approval holds up no other. act has no queue, but names the group."""
    project = generated(tmp_path, **BARE)

    def group(event, run_id, **payload):
        def edit(workflow):
            assert workflow["concurrency"]["cancel-in-progress"] is True
            say = {"run": 'echo "$GROUP"', "env": {"GROUP": workflow["concurrency"]["group"]}}
            workflow["jobs"] = {"say": {"runs-on": "ubuntu-latest", "steps": [say]}}

        (file := tmp_path / "event.json").write_text(json.dumps(payload))
        options = [f"--env=GITHUB_RUN_ID={run_id}", f"--eventpath={file}"]
        return actions.Run(project, CI, *options, event=event, edit=edit).logs["say"]

    assert group("push", 1) != group("push", 2)
    first, second, other = (group("pull_request", r, number=n) for r, n in [(3, 7), (4, 7), (5, 8)])
    assert first == second != other
