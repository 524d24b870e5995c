"""Who gets onboarding's workflow, what it installs and runs, and what updates do to it."""

import re
import shutil
from pathlib import Path

import pytest
import yaml

from hooks import declare, wheel, workflow_files
from hooks.answers import Answers
from hooks.onboarding import advised_commands, ci_setup
from hooks.onboarding.install_commands import InstallCommands
from hooks.onboarding.runner_detection import detect
from hooks.onboarding.survey import Survey
from tests.support import actions, offline
from tests.support.repositories import PROJECT
from tests.support.shell import commit, git, run, tree, write
from tests.support.template import answers_of, update

TEST = "def test_it(): assert len('a') == 1\n"
BASE = {"tests/test_a.py": TEST}
WEEKLY = ".github/workflows/teststrata-update.yml"
OWN = ".github/workflows/own.yml"
SOURCE = "https://git.example.invalid/t.git"
PIN = f"pytest-teststrata @ git+{SOURCE}@v1#subdirectory=harness"
BUNDLED = "pytest-teststrata==1.0.0+bundled"
TOX = "[testenv]\ndeps = pytest\nsetenv =\n  MODE = test\ncommands = pytest\n"
MARKED = "import pytest\n@pytest.mark.{}\ndef test_it(): assert not 'here'\n"
DJANGO = {"manage.py": "import django", "requirements.txt": "django", "tests/test_a.py": None}
CASE = "from {} import TestCase\nclass T(TestCase):\n  def test_it(self): self.assertTrue({})\n"


def job_that(step, on="push"):
    steps = [{"uses": "actions/checkout@v4"}, {"uses" if "@" in step else "run": step}]
    return yaml.dump({"on": on, "jobs": {"one": {"steps": steps}}})


def uses(*modules):
    return {"tests/test_a.py": "".join(f"import {name}\n" for name in modules) + TEST}


@pytest.fixture
def settle(tmp_path, monkeypatch):
    """Onboarding's decisions, without Copier. Returns what it says."""

    def settle(files, remote="", **given):
        values = {"existing_project": True, "tests_dir": "tests", "default_branch": "main"}
        values |= {"weekly_update": True, "harness_pin": BUNDLED, "_src_path": SOURCE, **given}
        rendered = {
            "answers.yml": f"#\n{yaml.dump(values)}",
            WEEKLY: "# ours",
        }
        monkeypatch.chdir(write(write(tmp_path, BASE | rendered), files))
        if remote:
            git(tmp_path, "init", "--quiet")
            git(tmp_path, "remote", "add", "origin", remote)
        survey = Survey("tests")
        answers = Answers(Path("answers.yml"))
        declare.add(answers.pin, survey.files).apply()
        installs = InstallCommands(survey.files, survey.pipeline, answers.pin)
        return "\n".join(ci_setup.set_up(answers, survey, detect(survey), installs, [*given]))

    return settle


INSTALL, LISTED = "pip install -r requirements.txt", {"requirements.txt": "pytest\n"}
COMPOSE = {
    "compose.yml": "services: {app: {build: .}}",
    "Dockerfile": f"FROM python\nWORKDIR /app\nCOPY . .\nRUN {INSTALL}",
    **LISTED,
}
WITH_CI = {
    "pytest": ({OWN: job_that(f"{INSTALL}; pytest"), **LISTED}, "enforce the policy: own.yml:one."),
    "by name": ({OWN: job_that("pip install pytest; pytest")}, "enforced in own.yml:one, until"),
    "no install": ({OWN: job_that("pytest")}, "Nothing is enforced in own.yml:one, unless"),
    "tox": ({OWN: job_that("tox"), "tox.ini": TOX}, "will enforce the policy: own.yml:one."),
    "old tox": ({OWN: job_that("pip install tox==4.2.0; tox"), "tox.ini": TOX}, "`passenv`"),
    "old pytest": ({OWN: job_that("pytest"), "requirements.txt": "pytest==7.2.2"}, "is off"),
    "forgiven": (
        {OWN: job_that("pytest || true")},
        "Nothing is enforced in own.yml:one: `|| true`",
    ),
    "strict only at night": (
        {
            ".gitlab-ci.yml": "one: {script: pytest, rules: [if: '$CI_PIPELINE_SOURCE == "
            '"schedule"\', allow_failure: true]}'
        },
        "Nothing is enforced in .gitlab-ci.yml:one: it has `allow_failure`",
    ),
    "nightly": (
        {OWN: job_that(f"{INSTALL}; pytest", "schedule"), **LISTED},
        "No push or pull request starts",
    ),
    "collects": ({OWN: job_that("pytest --collect-only")}, "nothing is enforced"),
    "lints": ({OWN: job_that("ruff check")}, "installs the harness, add:\n    pytest"),
    "unittest": ({OWN: job_that("python -m unittest")}, "nothing is enforced"),
    "broken": ({OWN: "jobs: ["}, "own.yml runs is not known"),
    "container": ({OWN: job_that("docker compose run app pytest"), **COMPOSE}, "pass `-e CI`"),
    "passed on": ({OWN: job_that("docker compose run -e CI app pytest"), **COMPOSE}, "will enf"),
    "gitlab": (
        {".gitlab-ci.yml": f"one: {{script: [{INSTALL}, pytest]}}", **LISTED},
        "policy: .gitlab-ci.yml:one.",
    ),
    "jenkins": ({"Jenkinsfile": "sh 'pytest'"}, "What Jenkinsfile runs is not known"),
    "jenkins's install": ({"Jenkinsfile": "sh 'pytest'"}, "unless its install step brings"),
    "travis": ({".travis.yml": "script: flake8 # lint"}, "nothing is enforced"),
}


@pytest.mark.parametrize(("files", "words"), WITH_CI.values(), ids=WITH_CI)
def test_a_repository_with_ci_gets_no_workflow_and_is_told_what_holds(settle, files, words):
    said = settle(files)

    assert words in said
    assert "Nothing is enforced in" not in said or "will enforce" not in said
    assert not Path(workflow_files.GITHUB_TESTS).exists()
    assert Path(".github").exists() == (OWN in files)


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("stale", "actions/stale@v9"),
        ("scan", "github/codeql-action/init@v3"),
        ("publish", "uv build"),
    ],
)
def test_chores_are_no_ci(settle, name, step):
    settle({f".github/workflows/{name}.yml": job_that(step)})

    assert Path(workflow_files.GITHUB_TESTS).exists()


@pytest.mark.parametrize(
    ("remote", "files", "on_github"),
    [
        ("git@github.com:org/lib.git", {}, True),
        ("https://me:s3cret@gitlab.example.invalid/lib.git", {}, False),
        ("ssh://git@git.example.invalid:22/lib.git", {}, False),
        ("git@git.example.invalid:lib.git", {".github/CODEOWNERS": "* @me"}, True),
        ("../other.clone/lib", {}, True),
    ],
)
def test_another_host_gets_nothing_of_githubs(settle, remote, files, on_github):
    said = settle(files, remote)

    assert Path(workflow_files.GITHUB_TESTS).exists() == Path(".github").exists() == on_github
    assert (Answers(Path("answers.yml")).values["ci_host"] == "github") == on_github
    assert "s3cret" not in said


@pytest.mark.parametrize("wanted", [True, False])
def test_answers_overrule_it(settle, wanted):
    files = {".gitlab-ci.yml": "one: {script: pytest}"} if wanted else {}

    settle(files, test_workflow=wanted, weekly_update=True)

    home = Path(".gitlab" if wanted else ".github/workflows")
    assert ((home / workflow_files.TESTS).exists(), (home / workflow_files.UPDATES).exists()) == (
        wanted,
        True,
    )


def test_no_test_is_no_workflow(settle):
    assert "No test was found" in settle({"tests/test_a.py": None, "lib.py": ""})
    assert not Path(workflow_files.GITHUB_TESTS).exists()


@pytest.mark.parametrize(
    ("files", "pin", "words"),
    [
        ({OWN: job_that("pytest")}, PIN, ["a token for git"]),
        ({}, PIN, ["the secret TEMPLATE_READ_TOKEN"]),
        ({}, BUNDLED, []),
    ],
)
def test_a_git_pin_is_said_to_need_a_token(settle, files, pin, words):
    assert re.findall("is private.* needs (.*).", settle(files, harness_pin=pin)) == words


INDEXED = "pytest-teststrata==1.0.0"
MEMBER = {"tests/test_a.py": None, "api/tests/test_a.py": TEST}


@pytest.mark.parametrize("host", ["github", "gitlab"])
@pytest.mark.parametrize(
    ("pin", "files", "words"),
    [
        (BUNDLED, {}, f"./{wheel.path_for(BUNDLED)}"),
        (BUNDLED, MEMBER, f"../{wheel.path_for(BUNDLED)}"),
        (PIN, {}, f"'{PIN}'"),
        (INDEXED, {}, f"'{INDEXED}'"),
        (INDEXED, {"uv.lock": ""}, f"--no-index '{INDEXED}'"),
    ],
    ids=["wheel", "wheel-from-a-member", "git", "index", "index-of-their-tool"],
)
def test_its_job_installs_the_harness_with_every_kind_of_pin(settle, host, pin, files, words):
    settle(files, harness_pin=pin, ci_host=host)

    path = Path(workflow_files.GITHUB_TESTS if host == "github" else ".gitlab/teststrata.yml")
    jobs = actions.load(path)
    [job] = jobs.get("jobs", jobs).values()
    script = job["steps"][2]["run"] if host == "github" else job["script"][0]
    assert f"\nuv pip install --python .venv {words}" in script
    assert ("TEMPLATE_READ_TOKEN" in script) == (pin == PIN)
    if host == "github" and pin == PIN:
        assert "secrets.TEMPLATE_READ_TOKEN" in job["steps"][2]["env"]["TEMPLATE_READ_TOKEN"]
        Path(WEEKLY).unlink()
        actions.lint(Path.cwd())


EXTRAS = (
    '[project.optional-dependencies]\nimg = ["Pillow"]\nsql = ["peewee"]\ndocs = ["sphinx"]\n'
    '[build-system]\nrequires = ["hatchling"]\n'
)
RIVALS = '[dependency-groups]\ntest-a = ["six<1.16"]\ntest-b = ["six>=1.16"]\n'
WORKSPACE = {
    "pyproject.toml": '[tool.uv.workspace]\nmembers = ["libs/*"]',
    "libs/a/pyproject.toml": f'{PROJECT}[dependency-groups]\ntest = ["pytest"]',
    "libs/a/tests/test_a.py": TEST,
    "tests/test_a.py": None,
}
SETUP = "from setuptools import setup\nT = ['six']\nsetup(extras_require=dict(qa=T, docs=['x']))"
# For each: its files, and what is said of its job.
PLANS = {
    "an extra that a test imports": (
        {"pyproject.toml": PROJECT + EXTRAS, **uses("PIL")},
        "'.[img]'",
    ),
    "one that the code imports": (
        {
            "pyproject.toml": PROJECT + EXTRAS,
            "lib/__init__.py": "from . import a",
            "lib/a.py": "import peewee",
            **uses("lib"),
        },
        "'.[sql]'",
    ),
    "all, in doubt": ({"pyproject.toml": PROJECT + EXTRAS, **uses("odd")}, "'.[img,sql]'"),
    "rivals": ({"pyproject.toml": PROJECT + RIVALS}, "--group test-a pytest"),
    "uv's rivals": (
        {
            "pyproject.toml": f'{PROJECT}[dependency-groups]\ntest-a = ["a"]\ntest-b = ["b"]\n'
            '[tool.uv]\nconflicts = [[{group = "test-a"}, {group = "test-b"}]]'
        },
        "uv sync --group dev --group test-a\n",
    ),
    "pip, though the wheel is a source of uv": (
        {"pyproject.toml": f'{PROJECT}[dependency-groups]\ntest = ["pytest"]'},
        "uv venv\n",
    ),
    "workspace": (WORKSPACE, "uv sync --group test --all-packages"),
    "poetry": (
        {"pyproject.toml": "[tool.poetry.group.test.dependencies]\npytest = '*'"},
        "poetry install --with test",
    ),
    "pdm": (
        {"pyproject.toml": "[tool.pdm.dev-dependencies]\nqa = ['pytest']"},
        "pdm install --group qa",
    ),
    "pipenv": ({"Pipfile": "[dev-packages]\npytest = '*'"}, "pipenv install --dev"),
    "hatch": (
        {
            "pyproject.toml": f"{PROJECT}[tool.hatch.envs.hatch-test]\n"
            "extra-dependencies = ['six>1']"
        },
        "'six>1'",
    ),
    "setup.py": ({"setup.py": SETUP, **uses("six")}, "-e '.[qa]'"),
    "files": (
        {
            "requirements/base.txt": "six",
            "requirements/local.txt": "pytest",
            "requirements/prod.txt": "a",
            "docs/requirements.txt": "b",
        },
        "-r requirements/base.txt -r requirements/local.txt\n",
    ),
    "a file in UTF-16": (
        {"ci/requirements-x.txt": "six\r\n".encode("utf-16"), **uses("six")},
        "-r ci/requirements-x.txt",
    ),
    "plugins": (
        {"pytest.ini": "[pytest]\naddopts = --cov\nasyncio_mode = auto"},
        "pytest pytest-cov pytest-asyncio",
    ),
    "a loose src": ({"src/lib/__init__.py": "", **uses("lib")}, "env PYTHONPATH=src uv run"),
    "tox": (
        {"tox.ini": f"[tox]\nenvlist = py{{39,312}}-dj{{4,5,main}}\n{TOX}"},
        "tox run -e py312-dj5 ",
    ),
    "tox around poetry": (
        {"tox.ini": f"{TOX}commands_pre = poetry install", "poetry.lock": ""},
        "env MODE=test uv run",
    ),
    "markers": (
        {
            "pytest.ini": "[pytest]\naddopts = -m 'a or b'",
            "tests/test_b.py": MARKED.format("needs_api_key"),
        },
        "-m '(a or b) and not needs_api_key'",
    ),
    "a folder": (
        {"tests/live/test_b.py": TEST, "tests/web/test_c.py": TEST},
        "pytest --ignore=tests/live\n",
    ),
    "a folder to start at": (
        {"tests/live/test_b.py": TEST, "pytest.ini": "[pytest]\ntestpaths = tests/live"},
        "--deselect=tests/live/",
    ),
    "tags": (
        {
            **DJANGO,
            "shop/tests.py": "@tag('network')\ndef f(): ...\n" + CASE.format("django.test", 1),
        },
        "test --exclude-tag=network",
    ),
    "static files": (
        {
            **DJANGO,
            "shop/tests.py": CASE.format("django.test", 1),
            "site/settings.py": "STATIC_ROOT = 'out'\nSTORE = 'a.ManifestStaticFilesStorage'",
        },
        "python manage.py collectstatic --noinput\n",
    ),
    "an import": (uses("odd"), "may lack odd (tests/test_a.py)"),
    "a variable": ({"tests/conftest.py": "import os\nos.environ['KEY']"}, "does not set KEY"),
    "a server": ({"tests/conftest.py": "URL = 'postgresql://db/x'"}, "names PostgreSQL"),
}


@pytest.mark.parametrize(("files", "words"), PLANS.values(), ids=PLANS)
def test_the_job_installs_what_the_tests_need_or_says_what_it_lacks(settle, files, words):
    assert words in settle(files)


def test_nothing_is_missed_that_is_optional_or_there(settle):
    conftest = """
        import os, werkzeug, helpers
        try: import odd
        except ImportError: pass
        os.environ.setdefault("A", "1")
        os.environ["A"], os.environ["HOME"], os.environ.get("B")
        """

    said = settle(
        {"tests/conftest.py": conftest, "tests/helpers.py": "", "requirements.txt": "Flask"}
    )

    assert said.endswith("python -m pytest")


@pytest.mark.parametrize(
    ("files", "version"),
    [
        ({}, "3.12"),
        ({"pyproject.toml": f'{PROJECT}requires-python = ">=3.13.1"'}, "3.13"),
        ({"pyproject.toml": '[tool.poetry.dependencies]\npython = "~3.10"'}, "3.10"),
        ({"setup.py": "setup(python_requires='>=3.8,<3.12')"}, "3.11"),
        ({".python-version": "3.11.4\n"}, "3.11"),
    ],
)
def test_its_python_is_one_that_the_project_allows(settle, files, version):
    settle(files)

    assert f'python-version: "{version}"' in Path(workflow_files.GITHUB_TESTS).read_text()


def test_each_folder_has_a_job_and_a_command_and_names_stay_text(settle):
    member = {"pyproject.toml": f"{PROJECT}[tool.pytest.ini_options]\naddopts = '-q'", **BASE}
    files = {f"a b's: é/{path}": text for path, text in member.items()}
    settle(files | {"tests/test_b.py": MARKED.format("network")})
    Path(WEEKLY).unlink()

    actions.lint(Path.cwd())

    root, inner = actions.load(Path(workflow_files.GITHUB_TESTS))["jobs"].values()
    assert inner["steps"][-1]["working-directory"] == "a b's: é"
    assert ["not network" in step["run"] for step in root["steps"][-2:]] == [True, False]
    survey = Survey("tests")
    for each in advised_commands.for_each_run(survey, detect(survey)):
        assert "1 passed" in run("sh", "-c", *each.commands()).out


IN_TOX = "import os\ndef test_it(): assert os.environ['MODE'] and os.path.exists('test_a.py')"
RUNS = {
    "subfolder": (
        {
            "tests/test_a.py": None,
            "backend/pyproject.toml": f'{PROJECT}[project.optional-dependencies]\nold = ["six"]',
            "backend/tests/test_a.py": f"import six\nopen('pyproject.toml').close()\n{TEST}",
            "backend/tests/live/test_b.py": "1 / 0",
        },
        "1 passed",
    ),
    "tox": (
        {
            "tox.ini": f"{TOX}changedir = tests",
            "tests/test_a.py": IN_TOX,
            "tests/test_b.py": MARKED.format("network"),
        },
        "1 passed, 1 deselected",
    ),
    "unittest": ({"tests/test_a.py": CASE.format("unittest", 0)}, "FAILED"),
    "no test": (
        {
            **DJANGO,
            "requirements.txt": "six",
            "manage.py": "'import django'",
            "a/tests.py": CASE.format("django.test", 1),
        },
        "",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("files", "words"), RUNS.values(), ids=RUNS)
def test_its_steps_run_on_a_pull_request(settle, tmp_path, tmp_path_factory, files, words):
    settle(files)
    wheel.write(wheel.path_for(BUNDLED))
    offline.fetch("tox" if "tox.ini" in files else "six")
    how = {"event": "pull_request", "code": 0 if "passed" in words else 1}
    if "tox.ini" in files:  # it installs with pip, which can't read uv's cache
        how |= {"PIP_NO_INDEX": 1, "PIP_FIND_LINKS": tmp_path_factory.mktemp("wheels")}
        run("python", "-m", "pip", "download", "--dest", how["PIP_FIND_LINKS"], *offline.USUAL)

    ci = actions.Run(
        commit(tmp_path), workflow_files.GITHUB_TESTS, **how, UV_PROJECT_ENVIRONMENT=None
    )

    [log] = ci.logs.values()
    assert words in log
    assert ("+ pytest-teststrata==1.0.0+bundled" in log) == ("passed" in words)


@pytest.mark.slow
def test_it_comes_only_when_asked_for_and_stays_deleted(template, tmp_path):
    repository = commit(write(tmp_path / "repo", BASE | {OWN: job_that("pytest")}))
    template.copy(repository, harness="package")
    recopy = ["copier", "recopy", "--trust", "--defaults", "--overwrite", "--quiet"]

    run(*recopy, cwd=commit(repository))
    update(commit(repository), harness="vendored")

    assert list(tree(repository / ".github")) == ["workflows/own.yml"]

    update(commit(repository), test_workflow=True)

    asked = tree(commit(repository))
    assert (
        answers_of(repository)["adopted_ci"]["jobs"][0]["run"].encode()
        in asked[workflow_files.GITHUB_TESTS]
    )
    run(*recopy, cwd=repository)
    assert tree(repository) == asked
    shutil.rmtree(repository / ".github")
    run(*recopy, cwd=commit(repository))
    assert not (repository / ".github").exists()
