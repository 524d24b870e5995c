"""What an update or a second copy says of the installs that a change of the pin bears on."""

from pathlib import Path

import pytest
import yaml

from hooks import wheel
from hooks.answers import Answers
from hooks.update import harness_dependency
from tests.support.repositories import PROJECT
from tests.support.shell import commit, write

GIT = "pytest-teststrata @ git+https://git.example.invalid/t.git@v1#subdirectory=harness"
BUNDLED = "pytest-teststrata==1.0+bundled"
WHEEL = wheel.path_for(BUNDLED)
ANSWERS, CI = ".copier-answers.yml", ".github/workflows/ci.yml"
GROUP = {"pyproject.toml": f'{PROJECT}[dependency-groups]\ndev = ["pytest", "{GIT}"]\n'}
EXTRA = {"pyproject.toml": f'{PROJECT}[project.optional-dependencies]\ntest = ["pytest"]\n'}
SYNC = "FROM python\nCOPY {} ./\nRUN uv sync {} --no-dev\n"


def job(install):
    """It installs on line 5."""
    return {CI: f"on: push\njobs:\n  t:\n    steps:\n    - run: {install}\n    - run: pytest\n"}


def answered(pin):
    values = {"existing_project": True, "tests_dir": "tests", "harness_pin": pin}
    return {ANSWERS: yaml.dump(values | {"test_workflow": False, "weekly_update": False})}


@pytest.fixture
def changed(tmp_path, monkeypatch):
    def changed(old, new, files):
        files = files | {"tests/test_a.py": "def test_a(): ..."} | answered(old)
        commit(write(tmp_path, files | ({WHEEL: "old"} if old == BUNDLED else {})))
        monkeypatch.chdir(write(tmp_path, answered(new)))
        return Answers(Path(ANSWERS))

    return changed


CASES = {
    "the wheel by name": (
        (BUNDLED, GIT, job(f"pip install pytest ./{WHEEL}")),
        (f"{CI}:5", f"is: '{GIT}'"),
    ),
    "its folder": (
        (BUNDLED, GIT, {"Dockerfile": "FROM python\nCOPY .teststrata .teststrata\n"}),
        ("Dockerfile:2", "Stop copying it."),
    ),
    "a pattern": ((BUNDLED, GIT, {"Dockerfile": "FROM python\nCOPY a .teststrata* ./\n"}), None),
    "pip's group": (
        (GIT, BUNDLED, GROUP | job("pip install --group dev")),
        (f"{CI}:5", f"arguments: ./{WHEEL}"),
    ),
    "uv's lock": (
        (GIT, BUNDLED, GROUP | {"Dockerfile": SYNC.format("pyproject.toml uv.lock", "--locked")}),
        ("Dockerfile:3", "COPY .teststrata .teststrata"),
    ),
    "not checked": (
        (GIT, BUNDLED, GROUP | {"Dockerfile": SYNC.format("pyproject.toml uv.lock", "--frozen")}),
        None,
    ),
    "copied unseen": ((GIT, BUNDLED, GROUP | {"Dockerfile": SYNC.format("$A", "--locked")}), None),
    "enforcement ends": (
        ("", BUNDLED, EXTRA | job("pip install .[test]")),
        (f"{CI}:5", f"arguments: ./{WHEEL}"),
    ),
}


@pytest.mark.parametrize(("change", "expected"), CASES.values(), ids=CASES)
def test_only_a_sure_failure_is_a_fault_and_is_said_once(changed, change, expected):
    notes, faults, _ = harness_dependency.update(changed(*change), add=not change[0])

    assert [f"{path}:{line}" for path, line, _ in faults] == [*(expected or ())[:1]]
    for fault in faults:
        assert fault.cause.endswith(expected[1])
        assert [note for note in notes if fault.path in note or "not edited" in note] == []


def test_a_switch_to_a_local_template_says_that_ci_cannot_reach_it(changed):
    answers = changed(BUNDLED, GIT.replace("https://git.example.invalid", "file://"), {})

    (note,) = harness_dependency.update(answers, add=False).notes

    assert "pinned to a folder on this machine" in note


def test_a_second_copy_moves_the_pin_and_removes_the_old_wheel(changed):
    new = BUNDLED.replace("1.0", "1.1")

    harness_dependency.after_second_copy(
        changed(BUNDLED, new, {"requirements.txt": f"pytest\n{BUNDLED}\n"})
    )

    assert Path("requirements.txt").read_text() == f"pytest\n{new}\n"
    assert list(Path().glob(".teststrata/*")) == [Path(wheel.path_for(new))]


def test_a_second_copy_says_what_to_do_where_git_knows_no_pin(changed):
    (note,) = harness_dependency.after_second_copy(changed("", GIT, {})).notes

    assert note.endswith(f"asks for:\n    {GIT}")
