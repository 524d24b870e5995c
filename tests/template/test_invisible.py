"""A repository's own tools accept what onboarding adds, or are given the line that they need."""

import re
from pathlib import Path

import pytest
import yaml

from hooks import wheel
from hooks.answers import Answers
from hooks.onboarding import other_tools
from hooks.onboarding.install_commands import InstallCommands
from hooks.onboarding.survey import Survey
from tests.support.repositories import PROJECT
from tests.support.shell import commit, git, replace, run, write

BUNDLED = "pytest-teststrata==1.0.0+bundled"
FROM_GIT = "pytest-teststrata @ git+https://git.example.invalid/t.git@v1#subdirectory=harness"
WHEEL = wheel.path_for(BUNDLED)


@pytest.fixture
def notes(tmp_path, monkeypatch):
    def notes(files, pin=BUNDLED):
        values = {"existing_project": True, "tests_dir": "tests", "harness_pin": pin}
        ours = {"answers.yml": yaml.dump(values), WHEEL: bytes(501 * 1024)}
        monkeypatch.chdir(write(tmp_path, files | ours))
        git(tmp_path, "init", "--quiet")
        survey, answers = Survey("tests"), Answers(Path("answers.yml"))
        return "\n".join(
            other_tools.notes(survey, answers, InstallCommands(survey.files, survey.pipeline, pin))
        )

    return notes


@pytest.mark.slow
def test_the_printed_lines_satisfy_the_checks_of_an_sdist(template, tmp_path):
    backend = '[build-system]\nrequires = ["setuptools"]\nbuild-backend = "setuptools.build_meta"\n'
    checks = '[tool.check-manifest]\n[tool.check-sdist]\ngit-only = [".gitignore"]\n'
    files = {
        "pyproject.toml": PROJECT + backend + checks,
        "MANIFEST.in": "recursive-include tests *.py\n",
        ".gitignore": "*.egg-info\n",
        "lib/__init__.py": "",
        "tests/unit/test_a.py": "def test_it(): assert __name__",
    }
    repository = commit(write(tmp_path / "repo", files))
    commands = ["check-manifest --no-build-isolation", "check-sdist --no-isolation --installer=pip"]

    out = template.copy(repository).out

    assert "Edited MANIFEST.in:\n  2: + exclude " in out
    assert ".teststrata" in run(*commands[1].split(), cwd=commit(repository), code=2).out
    replace(
        repository / "pyproject.toml", 'git-only = [".gitignore"]', re.findall("git-only.*", out)[0]
    )
    commands += [
        "codespell .github tests",
        "typos . .github",
        "zizmor --offline --persona auditor .",
    ]
    for command in commands:
        run(*command.split(), cwd=commit(repository))


@pytest.mark.parametrize(("folder", "own"), [("Path(__file__).parents[1]", True), ("tmp", False)])
def test_a_test_that_lists_the_projects_own_sdist_is_named(notes, folder, own):
    test = f"def test_it():\n    assert build('--sdist', {folder}).getnames() == ['a.py']\n"

    assert ("tests/test_shipped.py seems to list" in notes({"tests/test_shipped.py": test})) == own


@pytest.mark.parametrize("pattern", ["*.whl", ".*/"])
def test_git_takes_an_ignored_wheel_once_the_lines_are_added(notes, pattern):
    lines = re.findall(r"    (!.*)", notes({".gitignore": pattern}))

    assert lines
    assert "Git ignores" not in notes({".gitignore": "\n".join([pattern, *lines])})


@pytest.mark.parametrize(
    ("hook", "expected"),
    [
        ({}, [r"\.teststrata/"]),
        ({"exclude": "^docs/"}, [r"^docs/|\.teststrata/"]),
        ({"args": ["--maxkb", "100"]}, [r"\.teststrata/"]),
        ({"args": ["--maxkb=501"]}, []),
        ({"exclude": r"\.whl$"}, []),
        ({"id": "check-yaml"}, []),
    ],
)
def test_a_wheel_that_pre_commit_would_refuse_is_excluded(notes, hook, expected):
    settings = {"repos": [{"hooks": [{"id": "check-added-large-files"} | hook]}]}

    said = notes({".pre-commit-config.yaml": yaml.dump(settings)})

    assert list(map(yaml.safe_load, re.findall("    exclude: (.*)", said))) == expected


@pytest.mark.parametrize(
    ("pin", "copied", "command", "words"),
    [
        (BUNDLED, "dev.txt .", "pip install -r dev.txt", "COPY .teststrata .teststrata"),
        (BUNDLED, "pyproject.toml uv.lock ./", "uv sync --locked --no-dev", "COPY .teststrata"),
        (BUNDLED, "pyproject.toml uv.lock ./", "uv sync --frozen --no-dev", ""),
        (BUNDLED, "--chown=me . /app", "pip install -r dev.txt", ""),
        (BUNDLED, "pyproject.toml .", "pip install .", ""),
        (FROM_GIT, "dev.txt .", "pip install -r dev.txt", "with git"),
    ],
)
def test_an_image_that_reads_an_edited_list_is_told_what_it_needs(
    notes, pin, copied, command, words
):
    files = {"pyproject.toml": f'{PROJECT}[dependency-groups]\ndev = ["{pin}"]', "dev.txt": pin}

    said = notes(files | {"Dockerfile": f"FROM python\nCOPY {copied}\nRUN {command}\n"}, pin)

    assert ("Dockerfile:3" in said) == bool(words)
    assert words in said


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, ["pytest-teststrata"]),
        ({"tox.ini": "[pytest]\nrequired_plugins = a"}, ["a pytest-teststrata"]),
        ({"pyproject.toml": "[tool.pytest]\nstrict = true"}, ['["pytest-teststrata"]']),
        ({"pytest.ini": "[pytest]\nrequired_plugins = pytest-teststrata"}, []),
    ],
)
def test_the_line_that_makes_a_missing_harness_fail_is_offered(notes, files, expected):
    assert re.findall("required_plugins = (.*)", notes(files)) == expected
