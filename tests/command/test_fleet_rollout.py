import os
import shutil
import signal
import subprocess

import pexpect
import pytest

from tests.support.repositories import FLAT
from tests.support.shell import commit, git, replace, run, tree, write

pytestmark = pytest.mark.slow
WHEEL = ".teststrata/pytest_teststrata-1.2.0+bundled-py3-none-any.whl"


def fleet(folder, *words, code=0):
    return " ".join(run("teststrata", "fleet", *words, cwd=folder, code=code).out.split())


def state(repository):
    return tree(repository), git(repository, "status", "--porcelain", "--branch")


def branches(repository):
    return git(repository, "branch", "--format=%(refname:short)").split()


def test_adopt_is_a_dry_run_then_commits_on_a_branch_and_can_run_again(released, tmp_path):
    good = commit(write(tmp_path / "good", FLAT))
    commit(write(tmp_path / "broken", FLAT | {"pyproject.toml": "[oops"}))
    write(good, {"lib/__init__.py": "# Not committed.", "draft.txt": ""})
    before = state(good)
    words = ["adopt", "broken", "good", "--template", released / "template", "--trust"]

    out = fleet(tmp_path, *words, code=1)
    assert "broken failed pyproject.toml is not valid TOML" in out
    assert "good would adopt" in out
    assert branches(good) == ["main"]

    assert "good committed teststrata/adopt" in fleet(tmp_path, *words, "--write", code=1)
    made = git(good, "rev-parse", "teststrata/adopt")
    changed = git(good, "diff", "--name-only", "main", made).split()
    assert "tests/policy.toml" in changed
    assert not {"draft.txt", "lib/__init__.py"} & set(changed)

    assert "good branch exists" in fleet(tmp_path, *words, "--write", code=1)
    assert git(good, "rev-parse", "teststrata/adopt") == made
    assert state(good) == before


def test_adopt_commits_ignored_files_and_pushes_no_private_work(released, tmp_path):
    commit(write(tmp_path / "source", FLAT | {".gitignore": "*.whl\n.copier*\n"}))
    git(tmp_path, "clone", "--bare", "source", "remote.git")
    git(tmp_path, "clone", "remote.git", "mine")
    mine = commit(write(tmp_path / "mine", {"private.txt": ""}))
    words = ["adopt", "mine", "--template", released / "template", "--trust"]

    out = fleet(tmp_path, *words, "--write", "--push", code=1)

    assert "not pushed: it would also publish 1 other commit" in out
    assert branches(tmp_path / "remote.git") == ["main"]
    files = git(mine, "ls-tree", "-r", "--name-only", "teststrata/adopt").split()
    assert {WHEEL, ".copier-answers.yml"} <= set(files)
    assert not [name for name in files if "__pycache__" in name]
    assert "name a new --branch" in fleet(tmp_path, *words, "--branch=main", code=1)


def test_update_handles_current_conflicting_and_remote_repositories(released, tmp_path):
    for name, source in {"new": "new", "clash": "old"}.items():
        shutil.copytree(released / source, tmp_path / name)
    replace(tmp_path / "clash/pyproject.toml", '"0.1.0"', '"7.0.0"')
    before = state(commit(tmp_path / "clash"))
    remote = tmp_path / "remote.git"
    git(tmp_path, "clone", "--bare", released / "old", remote)
    branch, url = "teststrata/update-v1.2.0", remote.as_uri()
    assert "not trusted: add --trust" in fleet(tmp_path, "update", "new", code=1)

    out = fleet(tmp_path, "update", "new", "clash", url, "--trust", "--write", code=1)

    assert "new current" in out
    assert f"clash conflicts {branch}: pyproject.toml" in out
    assert f"{url} committed {branch}" in out
    assert state(tmp_path / "clash") == before
    assert branches(remote) == ["main"]
    assert f"pushed {branch}" in fleet(tmp_path, "update", url, "--trust", "--write", "--push")
    assert "_commit: v1.2.0" in git(remote, "show", f"{branch}:.copier-answers.yml")
    assert f"remote.git branch exists {branch}" in fleet(tmp_path, "update", remote, "--trust")


def test_update_tells_what_became_weaker_and_what_it_kept(released, tmp_path):
    shutil.copytree(released / "new", tmp_path / "new")
    mine = {"src/new/mine.py": "from .container import Container\n\nAPP = Container\n"}
    repository = commit(write(tmp_path / "new", mine))

    out = fleet(tmp_path, "update", "new", "--trust", "--write", "-d", "kind=library")

    message = git(repository, "log", "-1", "--format=%B", "teststrata/update-v1.2.0")
    for told in ("WEAKER: [ports] is gone", "Kept src/new/container.py: src/new/mine.py imports"):
        assert f"new: {told}" in out
        assert told in message


def test_an_interruption_leaves_nothing_half_done(released, tmp_path):
    repositories = [commit(write(tmp_path / name, FLAT)) for name in "abc"]
    before = list(map(state, repositories))
    words = ["adopt", *"abc", "--template", str(released / "template"), "--trust", "--write"]
    terminal = pexpect.spawn(
        "teststrata",
        ["fleet", *words, "--jobs=1"],
        cwd=tmp_path,
        env=os.environ | {"TERM": "xterm"},
        timeout=120,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    terminal.expect("1/3")  # of the progress bar
    terminal.sendintr()

    terminal.expect("interrupted; it is safe to run the command again")
    assert terminal.wait() == 130
    assert branches(repositories[2]) == ["main"]
    fleet(tmp_path, *words)
    assert [branches(repository) for repository in repositories] == [
        ["main", "teststrata/adopt"]
    ] * 3
    assert list(map(state, repositories)) == before
    assert subprocess.call(["git", "fsck"], cwd=repositories[1]) == 0


def test_what_could_not_be_edited_is_told_and_is_not_taken_for_enforcing(released, tmp_path):
    ci = "on: push\njobs:\n  test:\n    steps:\n      - run: pip install pytest && pytest\n"
    files = {"requirements-dev.txt": "pytest\n", ".github/workflows/ci.yml": ci}
    repository = commit(write(tmp_path / "lib", FLAT | files))
    words = ["--template", released / "template", "--trust", "-d", "harness=package", "--write"]

    out = fleet(tmp_path, "adopt", "lib", *words)

    git(repository, "merge", "teststrata/adopt")
    assert "pytest-teststrata @ git+file:" in (repository / "requirements-dev.txt").read_text()
    for told in ("Nothing is enforced in ci.yml:test", "the harness in .github/workflows/ci.yml:5"):
        assert told in out
        assert told in git(repository, "log", "-1")
    commit(write(repository, {"tests/baseline.txt": ""}))
    assert "it does not install the harness" in fleet(tmp_path, "status", "lib")
