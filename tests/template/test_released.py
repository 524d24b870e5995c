"""The two promises: projects made by a release update to this checkout, and keep working.

What users wrote against a release goes on working, and what they stored with it opens whole.
"""

import functools
import json
import os
import re

import pytest

from tests.support import released
from tests.support.actions import CI, load
from tests.support.manual import BLOCK
from tests.support.mini import outcomes_in
from tests.support.released import FIRST, LATEST
from tests.support.repositories import PROJECT, TESTS
from tests.support.shell import append, commit, replace, run, tree, write
from tests.support.template import answers_of, undo, update

pytestmark = pytest.mark.slow
POLICY, BASELINE = "tests/policy.toml", "tests/baseline.txt"
WORKFLOW = ".github/workflows/teststrata.yml"
SMALL = {"example": False, "services": []}
SPAWNS = 'import os\n\n\ndef test_{}() -> None:\n    assert os.system("exit 0") == 0\n'
FIXTURE = "\n\n@pytest.fixture\ndef mine() -> int:\n    return 1\n"
OWN_ENVIRONMENT = {"UV_PROJECT_ENVIRONMENT": None, "UV_PYTHON": None}
OWN_GATE = """\
on: push
jobs:
  verdict:
    runs-on: ubuntu-latest
    timeout-minutes: 5
    steps:
      - run: python3 -I tests/_harness/gate.py
"""
GOLDEN_TEST = """\
from tests._harness.golden import Golden


def test_mine(golden: Golden, mine: int) -> None:
    golden.check(query="q", description="Mine.", nodes=[{"n": mine}], category="exact")
"""


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return functools.cache(
        lambda release: released.history(tmp_path_factory.mktemp("history") / "template", release)
    )


def made_by(template, project, **answers):
    template.copy(project, f"--vcs-ref={released.TAG}", **answers)
    assert (project / "tests/_harness/CHECKSUMS").exists()
    return commit(project)


def old_pytest(project, *options, code=0):
    """The release's own copy runs, and not the package that this environment has."""
    env = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1, "PYTHONPATH": "src", "PYTHONPYCACHEPREFIX": None}
    return run("pytest", "-rA", *options, cwd=project, code=code, **env).out


def updated(project, code=0):
    """What it said. The stored answers keep their values, and a second update changes nothing."""
    stored = answers_of(project)

    out = update(project, code=code).out

    answers = answers_of(project)
    moving = {"_commit", "harness_pin", "adopted_ci", "edition", "harness_stubs", "skeleton"}
    assert {name for name in stored if stored[name] != answers.get(name, "")} <= moving
    assert not answers.keys() & {"edition", "harness_stubs"}
    assert "Nothing changed." in update(commit(project)).out
    return out


def passes_its_checks(project, **env):
    run("uv", "sync", "--all-extras", cwd=project)
    said = {}
    for command in ("pytest -rA", "pytest --check-policy", "ruff check", "ruff format --check"):
        words = ["uv", "run", "--no-sync", *command.split()]
        said[command] = run(*words, cwd=project, TEST_TIME_SCALE=10, **env).out
    assert "Policy: no errors." in said["pytest --check-policy"]
    return outcomes_in(said["pytest -rA"])


def judges(step, folder):
    for result, code in (("success", 0), ("failure", 1)):
        needs = json.dumps({"unit": {"result": result}})
        run("bash", "-ec", step["run"], cwd=folder, code=code, NEEDS=needs, PATH=os.defpath)


@pytest.mark.parametrize(
    ("release", "answers"),
    [
        (FIRST, {"style": "pyramid"}),
        (LATEST, {"style": "contexts", "edition": 1}),
        (LATEST, SMALL | {"harness": "package", "ci_host": "gitlab"}),
    ],
    ids=["first", "first-edition", "stubs"],
)
def test_an_untouched_project_becomes_a_fresh_copy(history, tmp_path, release, answers):
    project = made_by(history(release), tmp_path / "shop", **answers)
    answers = {name: value for name, value in answers.items() if name != "edition"}
    history(release).copy(tmp_path / "fresh/shop", async_tests=release != FIRST, **answers)
    golden = {path: text for path, text in tree(project).items() if path.endswith(".json")}

    out = updated(project)

    after, fresh = tree(project), tree(tmp_path / "fresh/shop")
    assert b'job-cannot-fail = "warn"' in after.pop(POLICY)
    assert after == {path: text for path, text in fresh.items() if path != POLICY}
    assert after.items() >= golden.items()
    assert "Kept" not in out
    assert "still named" not in out
    assert "The project is valid." in out


def test_a_project_without_the_skeleton_is_told_that_it_is_a_library(history, tmp_path):
    project = made_by(history(LATEST), tmp_path / "shop", **SMALL, skeleton=False)

    assert "is now kind=library. Its doctests run" in update(project).out
    assert answers_of(project)["kind"] == "library"


@pytest.mark.parametrize("release", [FIRST, LATEST])
def test_a_project_that_a_team_has_worked_in(history, tmp_path, postgres_server, release):
    project = made_by(history(release), tmp_path / "shop")
    [search] = project.glob("tests/*/test_search.py")
    files = {
        "tests/fixtures/mine.py": f"import pytest\n{FIXTURE}",
        f"{search.parent.relative_to(project)}/test_mine.py": GOLDEN_TEST,
        "tests/unit/test_old.py": SPAWNS.format("old"),
        ".github/workflows/ours.yml": OWN_GATE,
    }
    write(project, files)
    replace(project / "tests/conftest.py", "\n)\n", '\n    "tests.fixtures.mine",\n)\n')
    replace(search, "import pytest\n", "import pytest\nimport yaml\n")
    replace(search, "import Golden\n", "import Golden\nfrom tests.fixtures import mine\n")
    append(search, "\n\nMINE = mine, yaml\n")
    run("uv", "add", "--frozen", "--dev", "attrs", "filelock", "requests", cwd=project)
    run("uv", "sync", cwd=project)
    for options in (["--update-golden", "-k", "test_mine"], ["--update-baseline"]):
        words = ["uv", "run", "--no-sync", "pytest", *options]
        run(*words, cwd=project, TEST_POSTGRES_URL=postgres_server, PYTHONPYCACHEPREFIX=None)
    stored = {p: text for p, text in tree(commit(project)).items() if p.endswith((".json", ".txt"))}
    assert b"test_old" in stored[BASELINE]
    assert any("mine" in path for path in stored)

    out = updated(project)

    assert re.findall(r"(?m)^Kept (\S+)", out) == ["pyyaml"]
    assert answers_of(project)["ci_suites"] == ["credentialed", "live", "slow"]
    assert out.count("uv lock") == 1
    assert tree(project).items() >= stored.items()
    assert not any((project / path).exists() for path in ("tests/_harness", "conftest.py"))
    outcomes = passes_its_checks(project, TEST_POSTGRES_URL=postgres_server)
    assert outcomes["test_mine"] == outcomes["test_search_finds_exact_text"] == "passed"
    judges(load(project / ".github/workflows/ours.yml")["jobs"]["verdict"]["steps"][0], project)
    write(project, {"tests/unit/test_new.py": SPAWNS.format("new")})
    out = run("uv", "run", "--no-sync", "pytest", "-rA", "tests/unit", cwd=project, code=1).out
    assert [name for name, how in outcomes_in(out).items() if how == "failed"] == ["test_new"]


@pytest.mark.parametrize("imports", ["import pytest", "import uuid\n\nimport pytest"])
def test_a_fixture_in_the_conftest_merges_with_the_marker_hook(history, tmp_path, imports):
    project = made_by(history(LATEST), tmp_path / "shop", example=False)
    conftest = project / "tests/conftest.py"
    replace(conftest, "from tests._harness", f"{imports}\n\nfrom tests._harness")
    append(conftest, FIXTURE)

    updated(commit(project))

    text = conftest.read_text()
    assert f'policy.toml."""\n\n{imports}\n\npytest_plugins = [' in text
    assert "def pytest_teststrata_markers(" in text
    assert text.endswith(FIXTURE)


def test_the_first_tutorials_project(history, tmp_path):
    project = made_by(history(FIRST), tmp_path / "archive", **SMALL)
    steps = BLOCK.findall(released.released_file("docs/tutorial.md").partition("## See the")[0])
    files = {path: body for verb, path, _, body in steps if verb == "Create"}
    files["conftest.py"] = '"""The project\'s own."""\n'
    files["src/archive/container.py"] = "WIRED = True\n"
    [table] = [body for verb, _, _, body in steps if verb == "Add to"]
    append(write(project, files) / POLICY, table)
    replace(project / CI, "name: CI\n", "name: Ours\n")
    before = tree(commit(project))

    updated(project)

    assert [path for path in files if tree(project)[path] != before[path]] == []
    assert answers_of(project).items() >= {"kind": "library", "async_tests": False}.items()
    assert table in (project / POLICY).read_text()
    assert load(project / CI)["name"] == "Ours"
    outcomes = passes_its_checks(project)
    assert outcomes["TestDocuments::test_gives_the_latest_text[sqlite]"] == "passed"
    run("uv", "run", "--no-sync", "mypy", cwd=project)


def test_a_job_pasted_into_the_first_workflow_is_a_conflict(history, tmp_path):
    project = made_by(history(FIRST), tmp_path / "shop", **SMALL)
    replace(project / CI, "  slow:\n", "  nightly:\n    steps:\n      - run: ours\n\n  slow:\n")
    before = tree(commit(project))

    out = update(project, code=1).out

    assert f"  CONFLICT {CI}\n" in out
    assert "run: ours" in (project / CI).read_text()
    undo(out, project)
    assert tree(project) == before


def test_what_the_team_did_to_the_copy_is_kept_and_named(history, tmp_path):
    project = made_by(history(LATEST), tmp_path / "shop", **SMALL)
    edited, added, crlf = (f"tests/_harness/{name}.py" for name in ("plugin", "mine", "entry"))
    append(project / edited, "# Mine.\n")
    append(project / "conftest.py", FIXTURE)
    replace(project / "tests/conftest.py", "\n)\n", '\n    "tests._harness.mine",\n)\n')
    files = {path: tree(project)[path].replace(b"\n", b"\r\n") for path in (crlf, "conftest.py")}
    before = tree(commit(write(project, files | {added: "MINE = 1\n"})))

    out = updated(project)

    after = tree(project)
    assert {p: after[p] for p in after if "_harness" in p} == {
        p: before[p] for p in (edited, added)
    }
    assert after["conftest.py"] == f"import pytest\n{FIXTURE}".replace("\n", "\r\n").encode()
    assert re.findall(r"(?m)^Kept (\S+):", out) == [added, edited]
    assert f"git log -p -- {edited}" in out
    assert "The project is valid." not in out


@pytest.mark.parametrize("release", [FIRST, LATEST])
def test_an_onboarded_repository_with_a_baseline(history, tmp_path, release):
    files = {
        "pyproject.toml": PROJECT + '[dependency-groups]\ndev = ["pytest"]\n[tool.uv]\n',
        ".gitignore": "__pycache__\n.venv\nuv.lock\n",
        "tests/unit/test_a.py": TESTS.replace("not os", "os"),
    }
    files |= {"tests/conftest.py": "import pytest\n"} if release == FIRST else {}
    repository = made_by(history(release), commit(write(tmp_path / "repo", files)))
    outcomes = outcomes_in(old_pytest(repository, "--update-baseline"))
    before, jobs = tree(commit(repository)), load(repository / WORKFLOW)["jobs"]

    assert "still named" not in updated(repository)

    after = tree(repository)
    assert after[BASELINE] == before[BASELINE]
    assert {p: text for p, text in after.items() if p.endswith(".py")} == {
        path: before[path].partition(b"\n\n@pytest.hookimpl")[0]
        for path in files
        if path.endswith(".py")
    }
    assert not (repository / "tests/_harness").exists()
    now = load(repository / WORKFLOW)["jobs"]
    assert {key: job["name"] for key, job in now.items()} == {k: j["name"] for k, j in jobs.items()}
    job = next(iter(now.values()))
    [install] = [step["run"] for step in job["steps"] if step.get("name") == "Install"]
    run("bash", "-ec", install, cwd=repository, **OWN_ENVIRONMENT)

    def pytest_there(*options, code=0):
        return run(".venv/bin/pytest", "-rA", *options, cwd=repository, code=code).out

    assert outcomes_in(pytest_there()) == outcomes
    assert "Policy: no errors." in pytest_there("--check-policy")
    run("rm", "-r", repository / ".venv")
    if release == FIRST:
        judges(now["gate"]["steps"][-1], repository)
        own = (repository / WORKFLOW).read_text()
        update(repository, harness="package")
        moved = (repository / WORKFLOW).read_text()
        assert {line.split()[1] for line in {*own.split("\n")} ^ {*moved.split("\n")}} == {"pip"}
        install = load(repository / WORKFLOW)["jobs"]["policy"]["steps"][-2]["run"]
    run("bash", "-ec", install, cwd=repository, **OWN_ENVIRONMENT)
    write(repository, {"tests/unit/test_b.py": SPAWNS.format("new")})
    assert outcomes_in(pytest_there(code=1)) == outcomes | {"test_new": "failed"}


def test_an_onboarded_repository_with_stubs(history, tmp_path):
    typed = "from tests._harness.golden import Golden\n\ndef test_it(): assert Golden\n"
    files = {"requirements-dev.txt": "pytest\n", "tests/test_a.py": typed}
    repository = commit(write(tmp_path / "repo", files))
    made_by(history(LATEST), repository, harness="package", harness_stubs=["golden.py"])

    updated(repository)

    after = tree(repository)
    assert after["tests/test_a.py"].startswith(b"from pytest_teststrata import Golden\n")
    assert b"@v1.0.0#subdirectory=harness" in after["requirements-dev.txt"]
    assert not (repository / "tests/_harness").exists()


ONLY_AN_EXTRA = '[project]\nname = "lib"\noptional-dependencies.test = ["pytest"]\n'
BY_NAME = (
    OWN_GATE.partition("      - run")[0] + "      - run: pip install pytest\n      - run: pytest\n"
)


@pytest.mark.parametrize(
    ("files", "code", "named"),
    [
        ({}, 0, "No file declares pytest, so none declares the harness"),
        ({"pyproject.toml": ONLY_AN_EXTRA}, 1, "pyproject.toml:3"),
        ({"requirements-dev.txt": "pytest\n", CI: BY_NAME}, 1, f"{CI}:7"),
    ],
    ids=["nowhere", "published", "not-for-ci"],
)
def test_enforcement_never_ends_in_silence(history, tmp_path, files, code, named):
    repository = commit(write(tmp_path / "repo", files | {"tests/test_a.py": TESTS}))
    made_by(history(LATEST), repository)
    before = tree(repository)

    out = update(repository, code=code).out

    assert named in out
    assert "off in each checkout until it has run:\n    pip install " in out
    assert "  removed tests/_harness/\n" in out
    assert "Warning" not in out
    assert (f"FAULT {named}: no longer enforced" in out) == bool(code)
    assert out.count(named) == 1
    if code:
        undo(out, repository)
        assert tree(repository) == before
