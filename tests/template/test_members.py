"""The harness finds its policy, and judges rightly, wherever a repository runs pytest."""

import posixpath
import re
import shutil
import sys
from pathlib import Path

import pytest

from hooks.onboarding.advised_commands import next_steps
from hooks.onboarding.runner_detection import detect
from hooks.onboarding.survey import Survey
from hooks.repository import pytest_config
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.policy.locate import policy_for
from tests.support.shell import commit, replace, run, write

PROJECT = '[project]\nname = "lib"\nversion = "1"\n'
SETTINGS = PROJECT + "[tool.pytest.ini_options]\n"
CLEAN = "def test_clean(): assert __name__\n"
SPAWNS = "import os\ndef test_spawns(): assert os.system('exit 0') == 0\n"
HOLLOW = "def test_hollow(): pass\n"
BACKEND = {"backend/pyproject.toml": PROJECT, "backend/tests/test_a.py": SPAWNS}


def members(files):
    return {f"packages/{n}/{p.format(n)}": text for n in "ab" for p, text in files.items()}


def ci(command):
    return {
        ".github/workflows/ci.yml": f"on: push\njobs:\n  t:\n    steps:\n    - run: {command}\n"
    }


LOOSE = members({"pyproject.toml": PROJECT, "tests/test_{}.py": SPAWNS})
PACKAGED = members(
    {"pyproject.toml": SETTINGS, "tests/__init__.py": "", "tests/test_it.py": SPAWNS}
)
FLAT = {"pyproject.toml": PROJECT, "tests/test_a.py": CLEAN}
SAMPLES = ("tests/projects/a", "tests/fixtures", "examples/a", "template", "docs/a", "lib/seed")
# For each: its files, and the places in which pytest is run.
LAYOUTS = {
    "backend": (BACKEND, ["backend"]),
    "nothing-but-tests": ({"api/tests/test_a.py": CLEAN}, ["api"]),
    "part-of-the-project": (FLAT | {"api/tests/test_b.py": CLEAN}, []),
    "one-configuration": (LOOSE | {"pytest.ini": ""}, ["packages/a", "packages/b"]),
    "no-configuration": (LOOSE, ["packages/a", "packages/b"]),
    "two-packages-called-tests": (PACKAGED | {"pytest.ini": ""}, ["packages/a", "packages/b"]),
    "tests/pytest.ini": (FLAT | {"tests/pytest.ini": ""}, ["tests"]),
    "dash-c": (FLAT | {"tests/ci.ini": "[pytest]"} | ci("pytest -c tests/ci.ini"), []),
    "changedir": (
        {"checks/test_a.py": CLEAN, "tox.ini": "[testenv]\nchangedir = checks\ncommands = pytest"}
        | ci("tox -e py"),
        ["checks"],
    ),
    "samples": (
        FLAT
        | {f"{folder}/pyproject.toml": SETTINGS for folder in SAMPLES}
        | {f"{folder}/test_b.py": CLEAN for folder in SAMPLES}
        | {"lib/__init__.py": ""},
        [],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_places_in_which_pytest_is_run(tmp_path, monkeypatch, layout):
    files, folders = LAYOUTS[layout]
    monkeypatch.chdir(write(tmp_path, files))
    survey = Survey("tests")

    places = pytest_config.run_folders(survey.files, survey.pipeline)

    assert [place.folder for place in places] == ["", *folders]


def test_the_next_steps_record_every_member(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, PACKAGED))
    survey = Survey("tests")

    assert [line for line in next_steps(survey, detect(survey)) if "-baseline)" in line] == [
        "(cd packages/a && pytest --update-baseline)",
        "(cd packages/b && pytest --grow-baseline)",
    ]


@pytest.fixture
def onboard(tmp_path, monkeypatch):
    """With a policy under which no test may start a process."""

    def onboard(files, tests_dir="tests"):
        repository = write(tmp_path / "repo", files)
        monkeypatch.chdir(repository)
        survey = Survey(tests_dir)
        lines = ["format = 2", "[project]", "adopted = true"]
        lines += [f"root = '{posixpath.relpath('.', tests_dir)}'"]
        lines += [f"source = {survey.packages()}", f"tests = {survey.roots}"]
        lines += ["[run]", "check_in_ci = true", "[markers.unit]"]
        lines += [f"[layers.'{root}']\npath = '{root}'\nmarks = ['unit']" for root in survey.roots]
        write(repository, {f"{tests_dir}/policy.toml": "\n".join(lines)})
        answers = f"existing_project: true\ntests_dir: {tests_dir}"
        write(repository, {".copier-answers.yml": answers})
        return commit(write(repository, {".gitignore": "__pycache__"}))

    return onboard


def pytest_in(folder, *words, code=0, **env):
    env |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1, "PYTHONPYCACHEPREFIX": None}
    pytest_ = [Path(sys.executable).with_name("pytest"), "-ppytest_teststrata"]
    return run(*pytest_, *words, cwd=folder, code=code, **env).out


def entries(repository, tests_dir="tests"):
    return re.findall(r"(?m)^\w.*", (repository / tests_dir / "baseline.txt").read_text())


@pytest.mark.slow
def test_a_backend_is_guarded_from_anywhere_and_in_an_image_of_its_own(onboard, tmp_path):
    here = {"backend/tests/test_here.py": f"open('pyproject.toml').close()\n{CLEAN}"}
    repository = onboard(BACKEND | here | {"backend/app/__init__.py": ""}, "backend/tests")
    backend = repository / "backend"

    assert "Policy: no errors." in pytest_in(backend, "--check-policy")
    out = pytest_in(repository, "--check-policy", code=1)
    assert "run `pytest --check-policy` in backend" in out
    assert not re.search("collection-error|no errors", out)
    assert "[isolation-subprocess]" in pytest_in(repository, "backend/tests/test_a.py")
    pytest_in(backend, "--update-baseline")
    assert entries(backend) == ["isolation-subprocess backend/tests/test_a.py::test_spawns"]

    image = Path(shutil.copytree(backend, tmp_path / "image/app"))
    shutil.rmtree(image / "app")
    write(image, {"tests/test_new.py": SPAWNS + HOLLOW})
    out = pytest_in(image, code=1, CI="true")
    assert "1 failed, 3 passed" in out
    assert "tests/test_new.py:3: [hollow-test]" in out
    assert "stale-baseline" not in out
    assert "only backend" in pytest_in(image, "--update-baseline", code=4)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True], ids=["own-settings", "shared-settings"])
def test_each_member_is_checked_and_recorded_alone(onboard, shared):
    fixture = (
        "import os, pytest\n@pytest.fixture(scope='session')\ndef tool(): os.system('exit 0')\n"
    )
    files = PACKAGED | members(
        {"tests/test_more.py": HOLLOW + "def test_tool(tool): assert not tool"}
    )
    files |= members({"conftest.py": fixture})
    if shared:
        files |= members({"pyproject.toml": PROJECT}) | {"pytest.ini": ""}
    repository = onboard(files)
    a, b = repository / "packages/a", repository / "packages/b"

    assert "`pytest --grow-baseline` in packages/b" in pytest_in(a, "--update-baseline")
    first = entries(repository)
    assert len(first) == 3
    assert all("packages/a/" in entry for entry in first)
    out = pytest_in(a, "--check-policy")
    assert "Policy: no errors in packages/a." in out
    assert "packages/b/" not in out
    pytest_in(b, "--grow-baseline")
    both = entries(repository)
    assert sorted(both) == sorted(first + [entry.replace("/a/", "/b/") for entry in first])

    write(a, {"tests/test_it.py": CLEAN, "tests/test_more.py": HOLLOW.replace("pass", "assert id")})
    pytest_in(a, "--update-baseline")
    assert [entry for entry in entries(repository) if "/b/" in entry] == [
        entry for entry in both if "/b/" in entry
    ]
    assert not any("a/tests/test_it.py" in entry for entry in entries(repository))


def test_a_member_that_is_copied_without_the_policy_runs_its_tests(onboard, tmp_path):
    out = pytest_in(shutil.copytree(onboard(LOOSE) / "packages/a", tmp_path / "x/y/z/a"))

    assert "1 passed" in out
    assert "isolation-subprocess" not in out


@pytest.mark.slow
def test_an_absent_folder_stops_no_test_and_a_misspelt_one_is_reported(onboard, tmp_path):
    repository = onboard(LOOSE | {"packages/a/lib/__init__.py": "", "pytest.ini": ""})
    pytest_in(repository, "--update-baseline")
    before = entries(repository)
    left_out = shutil.ignore_patterns(".git", "b", "lib")
    image = shutil.copytree(repository, tmp_path / "image", ignore=left_out)

    assert "stale-baseline" not in pytest_in(image, CI="true")
    assert "This copy lacks packages/a/lib" in pytest_in(image, "--update-baseline")
    assert entries(image) == before

    replace(repository / "tests/policy.toml", "a/lib", "a/libs")
    assert "did you mean 'packages/a/lib'" in pytest_in(repository, "--check-policy", code=4)


def test_a_copy_that_could_be_either_member_is_not_guessed_at(onboard, tmp_path):
    repository = onboard(LOOSE, "packages/a/tests")

    out = pytest_in(shutil.copytree(repository / "packages/a", tmp_path / "x/y/app"))

    assert "teststrata is off: this copy may be packages/a or packages/b" in out


@pytest.mark.parametrize("tests_dir", ["tests", "packages/a/tests"])
def test_the_policy_is_found_from_each_place(onboard, tests_dir):
    repository = onboard(LOOSE, tests_dir)

    for folder in ("", "packages/a", "packages/b/tests"):
        assert Policy(policy_for(repository / folder)).root == repository
