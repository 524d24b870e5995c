"""The generated pipeline, by its schema and on gitlab-ci-local."""

import json
import re
import sys
from xml.etree import ElementTree

import pytest

from hooks.template import parse_toml
from pytest_teststrata.ci import read_pipeline
from tests.support import gitlab
from tests.support.shell import commit, replace, write

pytestmark = pytest.mark.slow
ANSWERS = {
    "layered": {"ci_shards": 2, "browser": True, "services": ["postgres", "valkey"]},
    "pyramid": {"weekly_update": False},
    "hexagonal": {},
    "migration": {},
    "capabilities": {},
    "contexts": {"ci_suites": ["slow", "external", "credentialed"]},
}


def test_each_kind_of_job_is_valid_and_starts_when_it_should(template, tmp_path):
    for style, answers in ANSWERS.items():
        small = {"example": False, "harness": "package", **answers}
        project = template.project(tmp_path / style, style=style, ci_host="gitlab", **small)
        assert not (project / ".github").exists()
        suites = parse_toml((project / "tests/policy.toml").read_text())["suites"]
        calls = [call for job in read_pipeline(project).jobs for call in job.calls]
        filled = {name for name in suites if not suites[name].get("allow_empty")}
        run = {call.words[1] for call in calls if call.words[0] == "--suite"}
        assert run == filled.union(answers.get("ci_suites", ()))
    gitlab.lint(*(tmp_path / style for style in ANSWERS))

    def suites(**variables):
        jobs = gitlab.listed(tmp_path / "contexts", **variables).items()
        assert ("gate", "always") in jobs
        return {found[1]: when for name, when in jobs if (found := re.search(r"\[(\w+)", name))}

    assert suites(**gitlab.REQUEST).keys() == {"mock", "integration", "slow"}
    nightly = suites(CI_PIPELINE_SOURCE="schedule")
    assert (nightly["external"], nightly["credentialed"]) == ("on_success", "manual")
    assert "credentialed" not in suites(CI_PIPELINE_SOURCE="web", CI_COMMIT_BRANCH="work")


@pytest.fixture
def project(generated, tmp_path):
    """With one Python, and no `lint`, whose commands other tests run."""
    folder = generated(tmp_path, **gitlab.SMALL)
    replace(folder / gitlab.CI, ', "3.12", "3.13", "3.14", "3.15"]', "]")
    replace(folder / gitlab.CI, "\nlint:", "\n.lint:")
    return folder


def play(project, code=0):
    return gitlab.Run(commit(project), code=code, UV_PYTHON=sys.executable)


def test_the_first_push_is_green(project):
    done = play(project)

    assert done.passed.keys() >= {"policy", "suites: [unit,3.11]", "suites: [integration]", "gate"}
    assert all(done.passed.values())
    assert "Coverage: no errors.\nReports: no errors." in done.logs["results"]
    assert re.search(r"PASS  results +\d+% coverage", done.out)
    results = done.builds / "results"
    assert json.loads((results / "findings.json").read_text()) == []
    assert (
        ElementTree.parse(results / "coverage.xml").findtext(".//source")
        == "/builds/org/shop/src/shop"
    )


def test_a_test_that_fails_or_never_runs_makes_the_gate_red(project):
    file = project / gitlab.CI
    text = re.sub(r" +- \{SUITE: (?!unit).*\n", "", file.read_text())
    file.write_text(text.replace("\npolicy:", "\n.policy:"))
    test = "import pytest\n\n\n{}def test_it(tmp_path):\n    assert not tmp_path\n"

    failed = play(write(project, {"tests/unit/test_it.py": test.format("")}), code=1)

    assert failed.passed == {"suites: [unit,3.11]": False}
    failed.play("gate", code=1)  # GitLab would start it, but this engine stops at a skipped job
    assert "An earlier job did not pass" in failed.logs["gate"]

    skips = test.format('@pytest.mark.skipif("True", reason="no key")\n')
    skipped = play(write(project, {"tests/unit/test_it.py": skips}), code=1)

    assert skipped.passed == {"suites: [unit,3.11]": True, "results": False, "gate": False}
    issues = json.loads((skipped.builds / "results/findings.json").read_text())
    found = {(issue["check_name"], issue["location"]["path"]) for issue in issues}
    assert ("never-ran", "tests/unit/test_it.py") in found
