"""`copier copy` into a repository that already has code and tests."""

import re
import sys

import pexpect
import pytest

from hooks.template import parse_toml
from tests.support import actions, offline
from tests.support.mini import outcomes_in
from tests.support.repositories import FLAT, PROJECT, SHAPES, TESTS
from tests.support.shell import append, commit, git, replace, run, tree, write
from tests.support.template import HARNESS, answers_of, update

WORKFLOW = ".github/workflows/teststrata.yml"
STALE = "on: issues\njobs: {stale: {steps: [{uses: actions/stale@v9}]}}"
GROUP = f'{PROJECT}[dependency-groups]\ntest = ["pytest"]\n'


def pytest_in(repository, *arguments, code=None, python=sys.executable):
    words = [python, "-m", "pytest", "-ppytest_cov", "-ppytest_teststrata", *arguments]
    return run(*words, cwd=repository, code=code, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)


def results(repository, *arguments, **settings):
    """The exit code, each test's outcome in order, and the totals."""
    code, out = pytest_in(repository, "-v", *arguments, **settings)
    tests = re.findall(r"^(\S+::\S+) ([A-Z]+)", out, re.MULTILINE)
    assert tests, out
    totals = re.findall(r"\d+ [a-z]+", out.splitlines()[-1])
    return code, tests, totals, re.findall(r"^TOTAL .* (\d+)%", out, re.MULTILINE) != []


def policy_of(repository):
    return parse_toml((repository / "tests/policy.toml").read_text())


@pytest.mark.parametrize(
    "shape",
    [pytest.param(name, marks=[pytest.mark.quick] * (name == "flat")) for name in SHAPES],
)
def test_the_same_tests_give_the_same_results(template, tmp_path, shape):
    files, arguments = SHAPES[shape]
    repository = commit(write(tmp_path / "repo", files))
    theirs, before = tree(repository), results(repository, *arguments)

    out = template.copy(repository).out

    after = tree(repository)
    for path in (path for path in theirs if after[path] != theirs[path]):
        added = set(after[path].decode().splitlines()) - set(theirs[path].decode().splitlines())
        assert all(line.strip() in out for line in added)
    assert not [path for path in after.keys() - theirs.keys() if path.endswith(".py")]
    assert results(repository, *arguments) == before

    prefix = (
        policy_of(repository)["project"].get("option_prefix", "") if shape == "own-hooks" else ""
    )
    start = [word for word in arguments if word == "tests"]
    assert "Policy: no errors." in pytest_in(repository, *start, f"--{prefix}check-policy").out
    pytest_in(repository, *start, f"--{prefix}update-baseline", code=before[0])
    assert results(repository, *arguments) == before


@pytest.mark.slow
@pytest.mark.parametrize("version", ["8.2.0", "7.4.0", "7.3.2"])
def test_an_older_pytest(template, tmp_path, version):
    run("uv", "venv", "--quiet", tmp_path / "old")
    python = tmp_path / "old/bin/python"
    oldest = ["pluggy==1.2.0"] * (version == "7.4.0")
    run("uv", "pip", "install", "--python", python, f"pytest=={version}", *oldest)
    repository = commit(write(tmp_path / "repo", SHAPES["layers"][0]))
    before = outcomes_in(run(python, "-m", "pytest", "-rA", cwd=repository, code=1).out)
    template.copy(repository)
    run("uv", "pip", "install", "--python", python, *repository.glob(".teststrata/*.whl"))

    out = run(python, "-m", "pytest", "-rA", cwd=repository, code=1).out

    assert outcomes_in(out) == before != {}
    assert ("[isolation-database]" if version >= "7.4" else "teststrata is off") in out
    if version == "7.4.0":
        assert (
            "Policy: no errors."
            in run(python, "-m", "pytest", "--check-policy", cwd=repository).out
        )
        assert "[allow]" in run(python, "-m", "pytest", "--fit-policy", cwd=repository, code=1).out


def test_folders_and_markers_are_mapped_and_the_choices_are_told(template, tmp_path):
    files = SHAPES["own-markers"][0] | {"tests/unit/test_a.py": TESTS}
    repository = commit(write(tmp_path / "repo", files))

    out = template.copy(repository).out

    assert "tests is integration (picked cautiously, since its name does not say)" in out
    assert "tests/unit is unit (by its name)" in out
    assert "no Python file" not in out
    policy = policy_of(repository)
    assert policy["layers"]["tests/integration"]["marks"] == ["layer_integration"]
    assert policy["markers"]["slow"] == {"description": "long"}
    assert "database" in policy["markers"]["integration"]["allow"]


def test_a_repository_without_python_is_queried(template, tmp_path):
    repository = commit(write(tmp_path / "repo", {"main.go": "package main"}))

    assert "It holds no Python file." in template.copy(repository, existing_project=True).out


def test_on_a_terminal_it_asks_about_unclear_folders(template, tmp_path):
    files = {
        "pyproject.toml": PROJECT,
        "tests/unit/test_a.py": TESTS,
        "tests/misc/test_b.py": TESTS,
    }
    repository = commit(write(tmp_path / "repo", files))
    words = ["copy", "--trust", "--quiet", str(template.path), str(repository)]
    terminal = pexpect.spawn("copier", words, encoding="utf-8", timeout=60, dimensions=(50, 200))

    for question in ("already hold a project", "Folder for the policy", "Default branch"):
        terminal.expect(question)
        terminal.send("\r")
    terminal.expect("Which layer are the tests in tests/misc")
    terminal.send("\x1b[B\r")

    terminal.expect(r"tests/misc is e2e \(as you chose\)")
    terminal.expect("The files that were checked have no fault")
    assert terminal.wait() == 0
    assert policy_of(repository)["layers"]["tests/misc"]["marks"] == ["e2e"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"pyproject.toml": "[oops"}, "pyproject.toml is not valid TOML"),
        ({"tests/policy.toml": "theirs = 1"}, "tests/policy.toml exists and would be overwritten"),
        ({".copier-answers.yml": "_src_path: other"}, "belongs to another template"),
        ({WORKFLOW: "name: theirs"}, "exists and would be overwritten"),
    ],
    ids=["broken", "policy", "answers", "workflow"],
)
def test_a_failure_leaves_the_repository_as_it_was(template, tmp_path, files, cause):
    repository = commit(write(tmp_path / "repo", FLAT | files))
    before = sorted(repository.rglob("[!.]*")), tree(repository)

    assert cause in template.copy(repository, code=1).out

    assert (sorted(repository.rglob("[!.]*")), tree(repository)) == before
    assert not (repository / ".teststrata").exists()


def test_output_that_nobody_reads_leaves_no_half_onboarded_repository(template, tmp_path):
    repository = commit(write(tmp_path / "repo", FLAT))
    script = 'set -o pipefail; copier copy --quiet --trust --defaults "$0" . | true'

    assert "BrokenPipeError" in run("bash", "-c", script, template.path, cwd=repository, code=1).out

    assert git(repository, "status", "--porcelain", "--ignored") == ""


def test_a_failure_at_the_very_end_takes_the_edits_and_the_wheel_back(own_template, tmp_path):
    append(own_template.path / f"template/project/{WORKFLOW}.jinja", "[oops\n")
    own_template.release("v1.0.1")
    repository = commit(write(tmp_path / "repo", FLAT | {"pyproject.toml": GROUP}))

    out = own_template.copy(repository, code=1).out

    assert re.search(r"(?s)\+ .*teststrata.*FAULT.*The repository is as it was\.", out)
    assert git(repository, "status", "--porcelain", "--ignored") == ""
    assert not (repository / ".teststrata").exists()


@pytest.mark.parametrize("harness", ["vendored", "package"])
def test_the_whole_change_is_under_250_lines(template, tmp_path, harness):
    """Without CI it is largest: it gets our workflow, and with a wheel the weekly one too."""
    repository = commit(write(tmp_path / "repo", SHAPES["layers"][0] | {"pyproject.toml": GROUP}))
    source = "gh:org/template" if harness == "package" else template.path
    words = ["copier", "copy", "--trust", "--defaults", "--quiet", source, repository]

    out = run(*words, **template.as_gh_org_template(tmp_path)).out

    git(repository, "add", "--all")
    rows = [row.split("\t") for row in git(repository, "diff", "--cached", "--numstat").split("\n")]
    assert answers_of(repository)["harness"] == harness
    assert {WORKFLOW, "pyproject.toml"} < {path for *_, path in rows}
    assert sum(int(n) for row in rows for n in row[:2] if n != "-") < 250
    assert len(out.splitlines()) < 50


def test_the_next_steps_are_lock_install_fit_and_baseline(template, tmp_path):
    files = FLAT | {"pyproject.toml": GROUP, "uv.lock": ""}

    out = template.copy(commit(write(tmp_path / "repo", files))).out

    assert re.findall(r"(?m)^ {0,2}(\S.*)", out.partition("\nNext:\n")[2])[:4] == [
        "Refresh the lock: uv lock",
        "uv sync --inexact --group test",
        "pytest --fit-policy",
        "pytest --update-baseline",
    ]
    assert "declared nowhere" not in out


def test_where_nothing_could_be_edited_the_last_lines_say_so(template, tmp_path):
    files = FLAT | {".travis.yml": "install: pip install pytest\nscript: pytest"}

    out = template.copy(commit(write(tmp_path / "repo", files))).out

    assert "\nNote: pytest is installed without the harness in .travis.yml:1." in out
    assert re.search(r"declared nowhere.*\n    \./\.teststrata/.*\.whl\n\Z", out)


def test_a_gap_has_one_cure_and_compiling_is_a_step(template, tmp_path):
    ci = "on: push\njobs:\n  t:\n    steps:\n      - run: pip install .[qa]\n      - run: pytest\n"
    files = {
        "pyproject.toml": f'{PROJECT}[project.optional-dependencies]\nqa = ["pytest"]\n',
        "requirements.in": "pytest\n",
        "requirements.txt": "pytest==8.3.3\n",
        ".github/workflows/ci.yml": ci,
    }

    out = template.copy(commit(write(tmp_path / "repo", FLAT | files))).out

    assert re.search(r"pyproject.toml:\d+ was not edited: it is published metadata.\n", out)
    assert re.findall(r"(\S+:\d+).*\n    \./\.teststrata", out) == [".github/workflows/ci.yml:5"]
    assert "\nNext:\n  requirements.txt is out of date. Compile it again" in out


@pytest.mark.slow
def test_the_repositorys_own_install_step_brings_the_policy_in(template, tmp_path):
    step = "uv venv --quiet && uv pip install --quiet --python .venv -r requirements-dev.txt"
    ci = f"on: push\njobs:\n  t:\n    steps:\n    - run: {step}\n    - run: .venv/bin/pytest\n"
    files = {".github/workflows/ci.yml": ci, "requirements-dev.txt": "pytest\n"}
    files |= {"tests/unit/test_a.py": "def test_it(): assert __name__", ".gitignore": "*cache*"}
    repository = commit(write(tmp_path / "repo", files))
    assert "will enforce the policy: ci.yml:t." in template.copy(repository).out
    git(tmp_path, "clone", "--quiet", commit(repository), clone := tmp_path / "clone")
    run("sh", "-c", f"{step} && .venv/bin/pytest --update-baseline", cwd=clone)
    write(clone, {"tests/unit/test_b.py": "import os\ndef test_b(): assert not os.system('true')"})

    out = run(".venv/bin/pytest", cwd=clone, code=1, CI="true").out

    assert "[isolation-subprocess]" in out
    assert "1 failed, 1 passed" in out


@pytest.mark.slow
def test_its_workflow_passes_and_it_takes_updates(own_template, tmp_path):
    passing = {"tests/test_lib.py": None, "tests/unit/test_a.py": TESTS.replace("not os", "os")}
    theirs = {".github/workflows/stale.yml": STALE, "tests/conftest.py": "import pytest\n"}
    repository = commit(write(write(tmp_path / "repo", FLAT | theirs), passing))
    own_template.copy(repository)
    append(repository / "tests/policy.toml", "# Mine.\n")
    before = tree(commit(repository))
    append(own_template.path / HARNESS / "run/timing.py", "# Improved.\n")
    replace(own_template.path / f"template/project/{WORKFLOW}.jinja", ": 30", ": 45")
    own_template.release("v1.1.0")

    update(repository)

    after = tree(repository)
    assert {path for path in after | before if after.get(path) != before.get(path)} == {
        ".copier-answers.yml",
        WORKFLOW,
        *(f".teststrata/pytest_teststrata-1.{n}.0+bundled-py3-none-any.whl" for n in "01"),
    }
    assert answers_of(repository)["_commit"] == "v1.1.0"
    offline.fetch()
    ci = actions.Run(commit(repository), WORKFLOW, UV_PROJECT_ENVIRONMENT=None)
    assert ci.results == {"tests": "success"}
    assert "6 passed" in ci.logs["tests"]


def test_another_tests_dir_is_refused_until_the_policy_is_there(template, tmp_path):
    repository = commit(write(tmp_path / "repo", FLAT))
    template.copy(repository)
    before = tree(commit(repository))

    assert "First move policy.toml" in update(repository, tests_dir="qa", code=1).out
    assert tree(repository) == before

    (repository / "qa").mkdir()
    git(repository, "mv", "tests/policy.toml", "qa")
    update(commit(repository), tests_dir="qa")

    assert "Policy: no errors." in pytest_in(repository, "--check-policy", code=0).out


def test_the_baseline_merges_in_git_when_two_branches_mend_neighbours(template, tmp_path):
    hollow = {f"tests/test_{name}.py": "def test_it(): pass" for name in "abc"}
    repository = commit(write(tmp_path / "repo", {"pyproject.toml": PROJECT, **hollow}))
    template.copy(repository)
    write(repository, {".gitignore": "__pycache__"})
    pytest_in(repository, "--update-baseline", code=0)
    commit(repository)
    for name in "ab":
        git(repository, "switch", "--create", name, "main")
        write(repository, {f"tests/test_{name}.py": "def test_it(tmp_path): assert tmp_path"})
        pytest_in(repository, "--update-baseline", code=0)
        commit(repository)

    git(repository, "merge", "a")

    pytest_in(repository, "--update-baseline", code=0)
    assert (repository / "tests/baseline.txt").read_text().count("hollow-test") == 1


def test_a_test_that_must_only_not_raise_is_welcome_and_a_hollow_one_is_not(template, tmp_path):
    smoke = "import json\ndef test_it(): json.loads('[]')\n"
    files = {"pyproject.toml": PROJECT, "tests/test_a.py": smoke}
    repository = commit(write(tmp_path / "repo", files))
    template.copy(repository)
    pytest_in(repository, "--update-baseline", code=0)
    write(repository, {"tests/test_b.py": smoke, "tests/test_c.py": smoke.rstrip() + " == []"})

    out = pytest_in(repository, "--check-policy", code=1).out

    assert re.findall(r"^(\S+): \[([\w-]+)\]", out, re.M) == [("tests/test_c.py:2", "hollow-test")]
