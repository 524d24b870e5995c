"""The command on projects of earlier releases, which hold a copy of the harness's source."""

import json

import pytest

from tests.support.released import FIRST, LATEST, TAG, history
from tests.support.repositories import FLAT
from tests.support.shell import commit, git, run, write

pytestmark = pytest.mark.slow
CI = """
on: push
jobs:
  test:
    steps:
      - run: pip install -r requirements-dev.txt && pytest && pytest --check-policy
"""


def status(project, code):
    [row] = json.loads(run("teststrata", "fleet", "status", "--json", project, code=code).out)
    return row


@pytest.mark.parametrize(("release", "onboarded"), [(FIRST, True), (LATEST, False)])
def test_the_fleet_reads_it_and_takes_it_to_the_package(tmp_path, release, onboarded):
    template, project = history(tmp_path / "template", release), tmp_path / "shop"
    if onboarded:
        theirs = {"requirements-dev.txt": "pytest\n", ".github/workflows/ci.yml": CI}
        commit(write(project, FLAT | theirs | {".gitignore": "*.whl\n"}))
    template.copy(project, "--vcs-ref", TAG, **({} if onboarded else {"services": []}))
    if not onboarded:
        run("teststrata", "add", "port", "invoices", cwd=project)
        assert (project / "tests/contract/test_invoices.py").exists()
    before = status(commit(project), code=1)

    run("teststrata", "fleet", "update", project, "--trust", "--write")

    git(project, "merge", "teststrata/update-v1.0.0")
    after = status(project, code=0)
    assert (before["state"], before["error"], before["waivers"]) == ("behind", None, 0)
    assert (before["enforcement"], after["enforcement"]) == (
        ("warning", "warning") if onboarded else ("unknown", "enforcing")
    )
    assert "_harness" not in git(project, "ls-files")
    assert git(project, "ls-files", "*.whl").startswith(".teststrata/pytest_teststrata-1.0.0+")
