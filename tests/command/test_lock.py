"""`--lock`: the lock files are refreshed on request, and a failure loses nothing."""

import os
import sys

import pytest

from tests.support.repositories import FLAT
from tests.support.shell import commit, git, run, tree, write
from teststrata import locking
from teststrata.errors import Refusal

PROJECT = """
[project]
name = "lib"
version = "1"
requires-python = ">=3.11"

[dependency-groups]
dev = ["pytest"]
"""
LOCKED = FLAT | {"pyproject.toml": PROJECT, "uv.lock": "old\n"}
BRANCH = "teststrata/adopt"


def python(code, folder=".", files=("a.lock",)):
    return locking.Step(folder, [sys.executable, "-c", code], list(files))


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        (locking.Step(".", ["no-such-tool", "lock"], []), "no-such-tool is not on the PATH"),
        (python("exit('no' + ' solution')"), "failed with exit code 1\n    no solution"),
        (python("", folder="absent"), "can't run"),
    ],
)
def test_a_failure_puts_every_lock_file_back(tmp_path, last, cause):
    before = tree(write(tmp_path, {"a.lock": "old\r\n", "empty.lock": "", "api/x": ""}))
    first = python("open('a.lock', 'w').write('new')", files=["a.lock", "empty.lock"])
    second = python("open('b.lock', 'w')", "api", ["api/b.lock"])

    with pytest.raises(Refusal, match=cause):
        locking.refresh(tmp_path, [first, second, last], {})

    assert tree(tmp_path) == before


def with_uv(folder, script):
    """The environment in which `uv` is that shell script."""
    (write(folder, {"bin/uv": f"#!/bin/sh\n{script}\n"}) / "bin/uv").chmod(0o755)
    return {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}


@pytest.fixture
def adopt(released, tmp_path):
    def start(script, *words, code=0):
        words = ["adopt", "lib", "--template", released / "template", "--trust", "--write", *words]
        env = with_uv(tmp_path, script)
        return run("teststrata", "fleet", *words, cwd=tmp_path, code=code, **env).out

    return start


@pytest.fixture
def lib(tmp_path):
    return commit(write(tmp_path / "lib", LOCKED))


def test_the_fleet_only_prints_the_command_unless_it_is_asked(adopt, lib):
    out = adopt("echo new > uv.lock")

    assert "lib: Refresh the lock: uv lock" in out
    assert "Refresh the lock: uv lock" in git(lib, "log", "-1", BRANCH)
    assert git(lib, "show", f"{BRANCH}:uv.lock") == "old"


def test_the_fleet_commits_the_lock_and_nothing_else_that_the_tool_leaves(adopt, lib):
    out = adopt('echo "$@" > uv.lock; echo 1 > litter; echo 1 > lib/__init__.py', "--lock")

    assert "lib: Refreshed uv.lock." in out
    assert "Refresh the lock" not in out + git(lib, "log", "-1", BRANCH)
    assert git(lib, "show", f"{BRANCH}:uv.lock") == "lock"
    changed = git(lib, "diff", "--name-only", "main", BRANCH).split()
    assert not {"litter", "lib/__init__.py"} & set(changed)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo 401 from https://me:s3cret@index.invalid/ >&2; exit 2", "401 from https://index."),
        ("pwd >> uv.lock", "uv.lock would hold a path of the temporary clone"),
    ],
)
def test_after_a_failed_lock_the_branch_has_the_rest(adopt, lib, script, cause):
    out = adopt(f"echo new > uv.lock; {script}", "--lock", code=1)

    message = git(lib, "log", "-1", BRANCH)
    assert f"lib not locked committed: {BRANCH}" in " ".join(out.split())
    assert cause in out
    assert "s3cret" not in out + message
    assert "Refresh the lock: uv lock" in message
    assert git(lib, "show", f"{BRANCH}:uv.lock") == "old"
    assert "pytest-teststrata" in git(lib, "show", f"{BRANCH}:pyproject.toml")


def test_new_refreshes_the_lock_of_a_repository_that_it_onboards(template, lib):
    words = ["new", lib, "--defaults", "--template", template.path, "--trust", "--lock"]
    run("uv", "lock", cwd=write(lib, {"uv.lock": None}))

    assert "Refreshed uv.lock." in run("teststrata", *words).out

    assert "teststrata" in run("uv", "run", "--locked", "pytest", "--check-policy", cwd=lib).out
