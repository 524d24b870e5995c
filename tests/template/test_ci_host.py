"""The answer `ci_host`: how it is detected, and what a change of it keeps."""

import sys

import pytest

from tests.support import gitlab, offline
from tests.support.repositories import LIBRARY, PROJECT
from tests.support.shell import append, commit, git, replace, tree, write
from tests.support.template import answers_of, update

pytestmark = pytest.mark.slow
SMALL = {"example": False, "services": [], "harness": "package"}
WORKFLOW, UPDATES = ".github/workflows/ci.yml", ".gitlab/teststrata-update.yml"
OWN = {gitlab.CI: "test: {script: pytest}\n"}
TESTED = {
    **LIBRARY,
    "pyproject.toml": PROJECT,
    "tests/test_a.py": "def test_a(): assert 'a'.islower()",
}


def on_gitlab(folder, files):
    commit(write(folder, files))
    git(folder, "remote", "add", "origin", "git@gitlab.example.invalid:org/shop.git")
    return folder


def ci_files(project):
    return {path for path in tree(project) if path.startswith((".github", ".gitlab"))}


def test_a_new_project_follows_its_remote_and_a_change_loses_no_edit(template, tmp_path):
    action = ".github/actions/ours/action.yml"
    project = on_gitlab(tmp_path / "shop", {action: "name: ours\n", "README.md": "# Ours\n"})

    template.project(project, **SMALL)

    assert answers_of(project)["ci_host"] == "gitlab"
    assert ci_files(project) == {action, gitlab.CI, UPDATES}
    assert (project / "README.md").read_text() == "# Ours\n"

    append(project / gitlab.CI, "\ndocs: {script: mkdocs build}\n")
    replace(project / gitlab.CI, "{SUITE: e2e}\n", "{SUITE: e2e}\n      - {SUITE: billing}\n")
    append(project / "tests/policy.toml", '\n[suites.billing]\nselect = "unit"\n')
    edited = (project / gitlab.CI).read_bytes()
    out = update(commit(project), ci_host="github").out

    assert f"Kept {gitlab.CI}" in out
    assert f"{WORKFLOW} does not run your suite billing" in out
    assert f"includes {UPDATES}, which is gone" in out
    assert f'workflow = "{WORKFLOW}"' in (project / "tests/policy.toml").read_text()

    append(project / WORKFLOW, "# ours\n")
    update(commit(project), ci_host="none")

    assert ci_files(project) == {action, gitlab.CI, WORKFLOW}
    assert (project / gitlab.CI).read_bytes() == edited
    assert (project / WORKFLOW).read_text().endswith("# ours\n")
    assert "[ci]" not in (project / "tests/policy.toml").read_text()


def test_a_pipeline_that_is_there_is_never_overwritten(template, tmp_path):
    project = write(tmp_path / "shop", OWN)

    assert "would be overwritten" in template.copy(project, code=1, **SMALL).out
    assert tree(project) == {gitlab.CI: OWN[gitlab.CI].encode()}


def test_onboarding_gives_a_pipeline_where_there_is_none(template, tmp_path):
    repository = template.project(on_gitlab(tmp_path / "lib", TESTED))

    assert ci_files(repository) == {gitlab.CI, ".gitlab/teststrata.yml", UPDATES}
    gitlab.lint(repository)
    offline.fetch()
    done = gitlab.Run(repository, env={"UV_PROJECT_ENVIRONMENT": None}, UV_PYTHON=sys.executable)
    assert done.passed == {"tests": True}
    assert "1 passed" in done.logs["tests"]

    update(repository, ci_host="none")

    assert ci_files(repository) == set()


def test_a_repository_onboarded_before_there_was_a_choice(template, tmp_path):
    repository = on_gitlab(tmp_path / "lib", TESTED | OWN)
    template.copy(repository, weekly_update=False, harness="package")
    replace(repository / ".copier-answers.yml", "ci_host: gitlab\n", "")

    update(commit(repository))

    assert answers_of(repository)["ci_host"] == "gitlab"
    assert git(repository, "diff", "--name-only", "HEAD") == ".copier-answers.yml"
    assert ci_files(repository) == {gitlab.CI}
