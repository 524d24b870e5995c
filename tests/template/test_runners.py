"""Repositories whose tests pytest does not run yet, that have none, or that grow new folders."""

import re
import sys

import pytest

from hooks import validate
from hooks.answers import Answers
from hooks.onboarding import layers, switch_to_pytest
from hooks.onboarding.runner_detection import detect
from hooks.onboarding.survey import Survey
from tests.support.shell import commit, run, write

CASE = """
    import unittest


    class Cart(unittest.TestCase):
        def test_total(self):
            self.assertEqual(sum([1, 2]), 3)
    """
MANAGE = """
    import os
    from django.core import management
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "site_.settings")
    """
FUNCTION = "def test_it():\n    assert len('a') == 1\n"
APP = {"shop/__init__.py": "", "shop/tests.py": CASE.replace("unittest", "django.test")}
DJANGO = APP | {"manage.py": MANAGE, "site_/settings.py": "", "requirements.txt": "django"}
PLAIN = {"shop/__init__.py": "", "tests/test_cart.py": CASE}
FOR_PYTEST = {"pytest.ini": "[pytest]\nDJANGO_SETTINGS_MODULE = site_.settings\n"}


def ci(*commands):
    steps = "".join(f"      - run: {command}\n" for command in commands)
    job = f"on: push\njobs:\n  test:\n    runs-on: ubuntu-latest\n    steps:\n{steps}"
    return {".github/workflows/ci.yml": job}


# The files; the kind, folder and command; and what the advice must say.
OTHERS = {
    "startapp": (
        DJANGO,
        "django::python manage.py test",
        "pip install pytest pytest-django (and add pytest and pytest-django to requirements.txt)",
        "Create pytest.ini: [pytest] DJANGO_SETTINGS_MODULE = site_.settings "
        "python_files = test*.py -",
    ),
    "only-ci-lacks-pytest": (
        DJANGO | FOR_PYTEST | ci("coverage run --branch manage.py test shop.tests.Cart -v 2"),
        "django::python manage.py test shop.tests.Cart -v 2",
        "Set in pytest.ini, among pytest's settings: python_files = test*.py -",
        "to `coverage run --branch -m pytest shop/tests.py::Cart`",
    ),
    "subfolder": (
        {f"web/{path}": text for path, text in DJANGO.items()}
        | {"web/pyproject.toml": "", "web/uv.lock": ""}
        | ci("cd web && uv run manage.py test --settings=site_.ci --exclude-tag live"),
        "django:web:python manage.py test --settings=site_.ci --exclude-tag live",
        "Run in web: uv add --dev pytest pytest-django",
        'web/pyproject.toml: [tool.pytest.ini_options] DJANGO_SETTINGS_MODULE = "site_.ci"',
        "to `pytest -m 'not live'`",
    ),
    "django-admin-in-tox": (
        APP
        | ci("tox")
        | {
            "tox.ini": "[testenv]\nsetenv = DJANGO_SETTINGS_MODULE=shop.conf\n"
            "commands = django-admin test {posargs}\n"
        },
        "django::django-admin test",
        "to what tox.ini installs",
        "= shop.conf python_files = test*.py pythonpath = .",
        "In tox.ini, change `django-admin test {posargs}` to `pytest {posargs}`",
    ),
    "runtests": (
        APP | {"runtests.py": "import django\nsettings.configure()\n"},
        "django::python runtests.py",
        "Put the tests' Django settings in a module",
    ),
    "own-test-runner": (
        DJANGO | {"site_/settings.py": "TEST_RUNNER = 'site_.run.Runner'"},
        "django::python manage.py test",
        "pytest does not use TEST_RUNNER",
    ),
    "no-sign-of-pytest": (
        PLAIN,
        "unittest::python -m unittest discover -s tests",
        "pythonpath = .",
    ),
    "makefile": (
        PLAIN
        | ci("make check")
        | {"Makefile": "check:\n\t$(PYTHON) -m unittest discover -s tests -p '*_t.py' 2>&1\n"}
        | {"pyproject.toml": "[tool.poetry]\n"},
        "unittest::python -m unittest discover -s tests -p *_t.py",
        "poetry add --group dev pytest",
        'python_files = ["*_t.py"] testpaths = ["tests"] pythonpath = [".", "tests"]',
        "to `$(PYTHON) -m pytest`",
    ),
    "setup-py": (
        PLAIN | {"setup.py": "", ".travis.yml": "script: python setup.py test\n"},
        "unittest::python -m unittest discover -s tests",
        "In .travis.yml, change `python setup.py test` to `python -m pytest`",
    ),
    "nox": (
        PLAIN | {"noxfile.py": 'session.run("python", "-m", "unittest", "tests.test_cart")\n'},
        "unittest::python -m unittest tests.test_cart",
        "to `python -m pytest tests/test_cart.py`",
    ),
    "load-tests": (
        PLAIN | {"tests/test_docs.py": "def load_tests(loader, tests, pattern): ..."},
        "unittest::python -m unittest discover -s tests",
        "does not call the load_tests of tests/test_docs.py",
    ),
    "nose": (PLAIN | ci("nosetests -v tests"), "unittest::nosetests -v tests", "`pytest tests`"),
    "green": (PLAIN | ci("pip install green", "green -vv"), "unittest::green -vv", "`green -vv`"),
    "trial": (
        PLAIN | {"tox.ini": "[testenv]\ndeps =\n  pytest\ncommands =\n  trial shop\n"},
        "unittest::trial shop",
        "`pytest shop`",
    ),
}
PYTESTS = {
    "functions": {"tests/test_a.py": FUNCTION, "tests/test_cart.py": CASE},
    "listed": PLAIN | {"requirements-dev.txt": "pytest>=8"},
    "configured": PLAIN | {"setup.cfg": "[tool:pytest]", "Makefile": "a:\n\tpython -m unittest\n"},
    "in-ci": PLAIN | ci("pytest", "python -m unittest"),
    "in-other-ci": PLAIN | {"Jenkinsfile": "sh 'pytest'"},
    "in-tox": PLAIN | {"tox.ini": "[testenv]\ncommands =\n    pytest\n"},
    "pytest-django": DJANGO | FOR_PYTEST,
    "through-runtests": PLAIN | {"runtests.py": "pytest.main()"} | ci("python runtests.py"),
    "through-setup-py": PLAIN
    | {"setup.py": "", "setup.cfg": "[aliases]\ntest = pytest"}
    | ci("python setup.py test"),
    "through-manage-py": DJANGO
    | {"site_/settings.py": "TEST_RUNNER = 'pytest_django.runner.TestRunner'"}
    | ci("python manage.py test"),
    "only-words": {"tests/test_a.py": FUNCTION} | ci("deploy --colour green", "echo a trial"),
    "only-a-dependency": {"tests/test_a.py": FUNCTION, "tox.ini": "[testenv]\ndeps =\n  green\n"},
    "an-example-site": {"tests/test_a.py": FUNCTION, "example/manage.py": MANAGE},
    "no-tests": {"shop/__init__.py": ""},
}


@pytest.fixture
def surveyed(tmp_path, monkeypatch):
    def survey(files):
        monkeypatch.chdir(write(tmp_path, files))
        return Survey("tests")

    return survey


@pytest.mark.parametrize("case", OTHERS)
def test_another_runner_is_recognised_and_the_way_to_pytest_is_given(surveyed, case):
    files, expected, *said = OTHERS[case]

    runner = detect(surveyed(files))

    assert f"{runner.kind}:{runner.folder}:{' '.join(runner.words)}" == expected
    advice = " ".join(" ".join(runner.advice).split())
    assert "nothing is enforced until pytest runs the tests" in advice
    for text in said:
        assert text in advice


@pytest.mark.parametrize("case", PYTESTS)
def test_a_repository_that_pytest_may_run_is_not_told_otherwise(surveyed, case):
    assert detect(surveyed(PYTESTS[case]))[:4] == ("pytest", "", ["pytest"], [])


def test_files_that_pytest_passes_over_are_named(surveyed):
    stub = {"blog/tests.py": "from django.test import TestCase", "examples/a/tests.py": CASE}

    [note] = switch_to_pytest.uncollected(surveyed(DJANGO | FOR_PYTEST | stub))

    assert note.startswith("pytest does not collect shop/tests.py, so")
    assert note.endswith("python_files = test_*.py *_test.py tests.py")


def test_each_member_is_surveyed_with_its_own_settings(surveyed):
    settings = "[pytest]\npython_files = check_*.py\nmarkers = live: calls out\n"
    survey = surveyed({"api/pytest.ini": settings, "api/tests/check_a.py": FUNCTION})

    assert (survey.test_files, survey.markers) == (["api/tests/check_a.py"], {"live": "calls out"})
    assert detect(survey)[:4] == ("pytest", "api", ["pytest"], [])


def test_apps_share_the_default_layer_whatever_they_are_called(surveyed):
    files = {"units/tests.py": CASE, "a/tests/test_a.py": CASE, "b/tests/unit/test_b.py": CASE}

    found = layers.choose(surveyed(DJANGO | files), ask=False)

    assert found == [(".", "integration"), ("b/tests/unit", "unit")]


@pytest.mark.parametrize(
    ("files", "found"),
    [
        ({"shop/__init__.py": ""}, False),
        (DJANGO | {"shop/tests.py": "from django.test import TestCase"}, False),
        ({"tests/test_a.py": ""}, False),
        ({"pytest.ini": "[pytest]\naddopts = --doctest-modules", "a.py": "'>>> 1'"}, True),
        (PLAIN, True),
    ],
)
def test_finding_no_test_is_never_valid(surveyed, tmp_path, capsys, files, found):
    stored = "existing_project: true\ntests_dir: tests\n"
    surveyed(files | {"answers.yml": stored, "tests/policy.toml": "format = 2"})

    result = validate.check(Answers(tmp_path / "answers.yml"), ["tests/policy.toml"], fresh=False)
    result.show()

    out = capsys.readouterr().out
    assert not result.faults
    assert "is valid" not in out
    assert ("were not collected" in out, "no test was found" in out) == (found, not found)


def test_following_the_advice_enforces_the_policy_also_in_a_new_app(template, tmp_path):
    source = "def test_connection():\n    print('part of the program')\n"
    files = {"shop/__init__.py": "", "shop/tests.py": CASE, "shop/probe.py": source}
    repository = commit(write(tmp_path / "repo", files | ci("python -m unittest")))

    def python(*words, code=0):
        return run(sys.executable, "-m", *words, cwd=repository, code=code).out

    out = template.copy(repository).out

    assert "have no fault, but nothing is enforced" in out
    without_pytest = [sys.executable, "-S", "-m", "unittest", "discover", "-p", "*.py"]
    assert "Ran 1 test" in run(*without_pytest, cwd=repository).out
    settings = re.search(r"Create pytest.ini:\n((?: {6}.*\n)+)", out)[1]
    write(repository, {"pytest.ini": settings} | ci(re.search("` to `(.*)`", out)[1]))
    assert "1 passed" in python("pytest", "--update-baseline")
    assert "shop/" not in (repository / "tests/baseline.txt").read_text()

    local = CASE + "\n        def test_database(self):\n            import sqlite3\n"
    local += "            self.assertIsNone(sqlite3.connect('a.db').close())\n"
    write(repository, {"blog/__init__.py": "", "blog/tests.py": local, "blog/probe.py": source})
    assert "3 passed" in python("pytest")
    assert "Policy: no errors." in python("pytest", "--check-policy")

    hollow = "def test_it():\n    assert (1 == 2, 'never fails')\n"
    write(repository, {"checks/test_new.py": hollow})
    assert "checks/test_new.py" in python("pytest", "--check-policy", code=1)
