"""What onboarding advises runs no test that needs the network or keys, and repeats no secret."""

import re
from pathlib import Path

import pytest
import yaml

from hooks.answers import Answers
from hooks.onboarding import advised_commands, ci_setup
from hooks.onboarding.install_commands import InstallCommands
from hooks.onboarding.runner_detection import detect
from hooks.onboarding.survey import Survey
from tests.support.repositories import PROJECT
from tests.support.shell import commit, run, tree, write

SAFE = "def test_safe(): assert len('a') == 1\n"
COSTLY = "def test_costly(): assert not 'the bill'\n"
KEYS = {"env": {"PAY_KEY": "${{ secrets.PAY_KEY }}"}}
OPTION = """
    import pytest

    def pytest_addoption(parser):
        parser.addoption("--offline", action="store_true")
        parser.addoption("--run-paid", action="store_true")
        parser.addoption("--backend", default="real", choices=["real", "fake"])

    def pytest_runtest_setup(item):
        option = item.config.option
        if "costly" in item.name and ({}):
            pytest.skip("not now")
    """


def ci(*commands, on="push", name="ci", **keys):
    jobs = {f"j{n}": {"steps": [{"run": line}], **keys} for n, line in enumerate(commands)}
    return {f".github/workflows/{name}.yml": yaml.dump({"on": on, "jobs": jobs})}


def marked(mark):
    return {"tests/test_b.py": f"import os, pytest\n@pytest.mark.{mark}\n{COSTLY}"}


def option(condition):
    return {"tests/conftest.py": OPTION.format(condition), "tests/test_b.py": COSTLY}


STRIPE, FOLDER = marked("stripe"), {"tests/stripe/test_b.py": COSTLY}
SHAPES = {
    "a marker's name": marked("live") | ci("pytest"),
    "a marker's name, and no CI": marked("needs_api_key"),
    "a folder's name": {"tests/live/test_b.py": COSTLY} | ci("pytest tests"),
    "-m": STRIPE | ci("pytest -q -m 'not (stripe or other)'"),
    "-m, beside a job that wants it": STRIPE | ci("pytest -m stripe", "pytest -m 'not stripe'"),
    "-m, beside addopts": marked("live")
    | {"tests/test_c.py": marked("stripe")["tests/test_b.py"]}
    | {"pytest.ini": "[pytest]\naddopts = -m 'not stripe'"},
    "-k": FOLDER | ci("pytest -k 'not costly'"),
    "a path": FOLDER | ci("pytest --verbose tests/unit"),
    "a folder to run in": FOLDER | ci("cd tests/unit && pytest"),
    "a folder that the job makes": STRIPE | ci("cd /app && pytest -m 'not stripe'"),
    "--ignore": FOLDER | ci("pytest --ignore tests/stripe"),
    "--ignore-glob": FOLDER | ci("pytest --ignore-glob '*stripe*'"),
    "--deselect": FOLDER | ci("pytest --deselect tests/stripe/test_b.py::test_costly"),
    "-c": FOLDER | {"ci.ini": "[pytest]\ntestpaths = tests/unit"} | ci("pytest -c ci.ini"),
    "PYTEST_ADDOPTS": STRIPE | ci("pytest", env={"PYTEST_ADDOPTS": "-m 'not stripe'"}),
    "make": STRIPE | {"Makefile": "check:\n\tpytest -m 'not stripe'"} | ci("make check"),
    "make, and no CI": STRIPE | {"Makefile": "a:\n\tpytest -m 'not stripe'\nb:\n\tpytest"},
    "tox, and no CI": FOLDER | {"tox.ini": "[testenv]\ncommands = pytest {posargs:tests/unit}"},
    "gitlab": STRIPE | {".gitlab-ci.yml": "one: {script: pytest -m 'not stripe'}"},
    "jenkins": STRIPE | {"Jenkinsfile": """sh 'python -m pytest -m "not stripe"'"""},
    "a job with keys": STRIPE | ci("pytest") | ci("pytest -m stripe", name="keys", **KEYS),
    "a nightly job": FOLDER | ci("pytest") | ci("pytest tests/stripe", on="schedule", name="n"),
    "an option": option("option.offline") | ci("pytest --offline tests"),
    "an option's value": option("option.backend == 'fake'") | ci("pytest --backend fake"),
    "an option that asks for them": option("not option.run_paid") | ci("pytest --run-paid"),
    "a variable": marked("skipif(bool(os.getenv('SKIP_PAY')), reason='')")
    | ci("pytest", env={"SKIP_PAY": "1"}),
    "a key in the shell": marked("skipif(not os.getenv('PAY_KEY'), reason='')") | ci("pytest"),
    "a key that conftest.py loads": marked("skipif(not os.getenv('GH_TOKEN'), reason='')")
    | {"tests/conftest.py": "import os\nos.environ['GH_TOKEN'] = '1'"},
    "a key, and settings among the tests": marked("skipif(not os.getenv('PAY_KEY'), reason='')")
    | {"tests/pytest.ini": "[pytest]"},
    "a key, beside a test without": {
        "tests/unit/test_a.py": f"import os, pytest\n{SAFE}class TestPay:\n"
        "    @pytest.mark.skipif(not os.getenv('PAY_KEY'), reason='')\n"
        "    def test_costly(self): assert not 'the bill'"
    },
    "a marker's description": STRIPE | {"pytest.ini": "[pytest]\nmarkers = stripe: the real API"},
}


@pytest.fixture
def surveyed(tmp_path, monkeypatch):
    def survey(files):
        monkeypatch.chdir(commit(write(tmp_path, {"tests/unit/test_a.py": SAFE} | files)))
        found = Survey("tests")
        return found, detect(found)

    return survey


@pytest.mark.slow
@pytest.mark.parametrize("files", SHAPES.values(), ids=SHAPES)
def test_the_advised_command_runs_only_what_may_run(surveyed, files):
    [each] = advised_commands.for_each_run(*surveyed(files))
    [command] = each.commands()

    done = run("sh", "-c", command, PAY_KEY="1", PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")

    assert "1 passed" in done.out


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (ci("pytest -v tests --cov=lib --no-header"), ["pytest --update-baseline"]),
        (ci("pytest") | ci("pytest -m unit", name="n", **KEYS), ["pytest --update-baseline"]),
        ({"pytest.ini": "[pytest]\naddopts = -m 'not live'"}, ["pytest --update-baseline"]),
        (ci("APP_ENV=development pytest"), ["APP_ENV=development pytest --update-baseline"]),
        (ci("APP_ENV=production DB_USER=test pytest"), ["pytest --update-baseline"]),
        (
            FOLDER | ci("pytest tests/unit", "pytest -m db"),
            ["pytest tests/unit --update-baseline", "pytest -m db --grow-baseline"],
        ),
        (
            ci("python manage.py test --exclude-tag=stripe") | {"manage.py": "import django"},
            ['pytest -m "not stripe" --update-baseline'],
        ),
    ],
)
def test_it_says_no_more_than_it_must(surveyed, files, expected):
    steps = advised_commands.next_steps(*surveyed(files))

    assert [line for line in steps if line.endswith("-baseline")] == expected


@pytest.mark.slow
def test_the_ci_stays_green_once_the_advice_is_followed(template, tmp_path):
    files = {"tests/unit/test_a.py": SAFE} | FOLDER | ci("pytest tests/unit")
    said = template.copy(commit(write(tmp_path, files))).out

    fit, record = re.findall(r"(?m)^  pytest .*", said)
    run("sh", "-c", f"{fit} && {record}", cwd=tmp_path)

    assert "Policy: no error" in run("pytest", "tests/unit", cwd=commit(tmp_path), CI="1").out


TOX = """
    [testenv]
    setenv =
      MODE = test
      DB = s3cret
      file|.env
    commands = pytest --login s3cret --db=postgresql://me:s3cret@db/x tests
    """
HIDDEN = {".gitignore": ".env\npytest.ini\n", ".env": "LOGIN=s3cret"}
LEAKS = {
    "tox": {"tox.ini": TOX, **HIDDEN, **marked("live")},
    "tox around poetry": {"tox.ini": f"{TOX}commands_pre = poetry install", "poetry.lock": ""},
    "pytest in CI": ci("pytest --offline --api s3cret", env={"SKIP_LOGIN": "s3cret"})
    | option("option.offline or 'SKIP_LOGIN'"),
    "django in CI": ci("python manage.py test --login s3cret") | {"manage.py": "import django"},
    "unittest beside pytest": ci("pytest", "python -m unittest --login=s3cret"),
    "a script": ci("./absent-tests.sh --login s3cret", "docker run -e A=s3cret app pytest"),
    "a requirement": {
        "pyproject.toml": f"{PROJECT}[tool.hatch.envs.test]\n"
        "dependencies = ['own @ git+https://me:s3cret@git.example.invalid/own']"
    },
    "ignored settings": {**HIDDEN, "pytest.ini": "[pytest]\nmarkers = live_s3cret\n  live: s3cret"},
}


@pytest.mark.parametrize("files", LEAKS.values(), ids=LEAKS)
def test_no_secret_is_printed_or_written(surveyed, files):
    survey, runner = surveyed(files)
    before = tree(Path.cwd())
    values = {"existing_project": True, "tests_dir": "tests", "default_branch": "main"}
    values |= {"weekly_update": False, "test_workflow": True, "harness_pin": "a", "_src_path": ""}
    answers = Answers(write(Path(), {"answers.yml": f"#\n{yaml.dump(values)}"}) / "answers.yml")

    installs = InstallCommands(survey.files, survey.pipeline, "a")
    said = ci_setup.set_up(answers, survey, runner, installs, ["test_workflow"])

    said += [
        *advised_commands.next_steps(survey, runner),
        *installs.notes(),
        *survey.notes,
        str(survey.markers),
    ]
    written = [text.decode() for path, text in tree(Path.cwd()).items() if path not in before]
    assert len(written) == 2
    assert not re.findall(".*s3cret.*", "\n".join(said + written))
