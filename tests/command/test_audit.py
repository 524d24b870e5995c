"""What an audit finds without running a test."""

import shlex
import sys

import pytest

from tests.support.audit import BODY, PYTEST, audit, everything_in, workflow
from tests.support.shell import commit, run, write

pytestmark = pytest.mark.slow
SUITE = {
    "pytest.ini": "[pytest]\ntestpaths = tests\nmarkers = slow\naddopts = -m 'not slow'\n",
    "Makefile": "test:\n\tcoverage run -m pytest $(ARGS)\n",
    "tests/test_cart.py": """
        import pathlib
        import pytest

        def test_runs():
            pathlib.Path("ran").touch()
            assert pathlib.Path("ran").exists()

        @pytest.mark.slow
        @pytest.mark.parametrize("size", [1, 2])
        def test_slow(size):
            assert size

        def test_hollow():
            assert (len("a") == 2, "never fails")

        def test_silent():
            len("a")
        """,
    **workflow(test="make test", lint="ruff check"),
}


@pytest.fixture
def repository(tmp_path):
    return tmp_path / "shop"


def test_it_tells_what_no_job_runs_and_what_can_not_fail_and_runs_nothing(repository):
    before = everything_in(write(repository, SUITE))

    result = audit(repository, code=1)

    assert everything_in(repository) == before
    assert result.data["format"] == 1
    assert result.column("jobs") == {
        "test_runs": ["ci.yml:test"],
        "test_slow[1]": [],
        "test_slow[2]": [],
        "test_hollow": ["ci.yml:test"],
        "test_silent": ["ci.yml:test"],
    }
    assert set(result.column("uses").values()) == set(result.column("seconds").values()) == {None}
    file = "tests/test_cart.py"
    assert result.places() == [("hollow-test", file, 14), ("orphan-test", file, 8)]
    assert result.places("warn") == [("no-assertion", file, 16)]
    orphan = result.findings()[0]
    assert orphan["tests"] == [f"{file}::test_slow[1]", f"{file}::test_slow[2]"]
    assert "-m 'not slow'" in orphan["cause"]
    assert {"level", "rule", "path", "line", "message", "subject", "detail", "fix"} <= set(orphan)
    assert "teststrata audit" in result.out and "--run" in result.out


def test_the_help_says_that_it_imports_the_code():
    assert "imports the repository's code" in run("teststrata", "audit", "--help").out


@pytest.mark.parametrize(
    "ci", [{}, workflow(test="pytest $(cat list.txt)"), {".circleci/config.yml": "version: 2.1"}]
)
def test_what_can_not_be_read_accuses_no_test(repository, ci):
    write(repository, {"tests/test_a.py": BODY, **ci})

    result = audit(repository, code=0)

    assert result.column("jobs") == {"test_it": None}
    assert [bool(job["unknown"]) for job in result.data["jobs"]] == [True] * len(ci)


def test_it_has_the_tests_that_only_a_job_collects_and_imports_no_others(repository):
    fatal = f"raise SystemExit('imported')\n{BODY}"
    files = {
        "pytest.ini": "[pytest]\ntestpaths = tests\naddopts = --ignore=tests/e2e\n",
        "tests/conftest.py": "collect_ignore = ['test_manual.py']",
        "tests/test_manual.py": fatal,
        "tests/test_a.py": BODY,
        "tests/e2e/test_b.py": BODY.replace("_it", "_e2e"),
        "system/test_a.py": BODY.replace("_it", "_system"),
        "benchmarks/test_speed.py": fatal,
        "forgotten/test_old.py": fatal,
    }
    jobs = workflow(unit="pytest", e2e="pytest tests/e2e", system="pytest system")

    result = audit(write(repository, files | jobs), code=1)

    assert result.column("jobs") == {
        "test_it": ["ci.yml:unit"],
        "test_e2e": ["ci.yml:e2e"],
        "test_system": ["ci.yml:system"],
    }
    assert result.places() == [("uncollected-file", "forgotten/test_old.py", 2)]
    left_out = {entry["path"] for entry in result.data["left_out"]}
    assert left_out == {"tests/test_manual.py", "benchmarks/test_speed.py"}


def test_it_has_the_tests_that_a_job_knows_by_other_names(repository):
    fatal = f"raise SystemExit('imported')\n{BODY}"
    files = {
        "pytest.ini": "[pytest]",
        "tests/test_a.py": BODY + BODY.replace("test_it", "check_total"),
        "browser/ui_cart.py": BODY.replace("_it", "_cart"),
        "browser/ui_manual.py": fatal,
        "shop/script.py": "raise SystemExit('imported')",
        "tests/test_b.py": BODY.replace("_it", "_b")
        + "class CartTests:\n    def test_c(self): assert self",
        "shop/prices.py": '""">>> 1 + 1\n2\n"""',
    }
    jobs = workflow(
        unit="pytest",
        ui="pytest browser -o 'python_files=ui_*.py' --ignore browser/ui_manual.py",
        checks="pytest tests -o python_functions=check",
        classes="pytest tests/test_b.py -o 'python_classes=*Tests'",
        docs="pytest --doctest-modules shop",
    )

    result = audit(write(repository, files | jobs), code=0)

    assert result.column("jobs") == {
        "test_it": ["ci.yml:unit"],
        "test_cart": ["ci.yml:ui"],
        "check_total": ["ci.yml:checks"],
        "test_b": ["ci.yml:unit", "ci.yml:classes"],
        "test_c": ["ci.yml:classes"],
        "prices": ["ci.yml:docs"],
    }
    assert not [note for note in result.data["notes"] if "Not looked at" in note]


def test_a_test_counts_as_run_only_where_its_failure_counts(repository):
    files = {f"tests/test_{name}.py": BODY.replace("_it", f"_{name}") for name in "abc"}
    jobs = workflow(
        strict="pytest tests/test_a.py",
        lax="pytest tests/test_a.py tests/test_b.py || true",
        shards="pytest tests/test_c.py --splits 2 --group 1",
    )

    result = audit(write(repository, files | jobs), code=1)

    assert result.column("jobs") == {"test_a": ["ci.yml:strict"], "test_b": [], "test_c": None}
    assert [(f["rule"], f["tests"]) for f in result.findings()] == [
        ("job-cannot-fail", ["tests/test_b.py::test_b"]),
        ("orphan-test", []),
    ]
    assert [bool(job["forgiven"]) for job in result.data["jobs"]] == [False, True, False]
    assert "1 test is run by no CI job whose failure counts" in result.out
    assert "onboarding added" not in result.out


@pytest.mark.parametrize(
    "paths", [["tests.py"], ["cart_tests.py", *(f"{a}/tests.py" for a in "abc")]]
)
def test_it_says_how_to_audit_the_files_that_only_unittest_finds(repository, paths):
    test = "import unittest\nclass A(unittest.TestCase):\n    def testIt(self): assert self"
    packages = {f"{app}/__init__.py": "" for app in "abc"}
    write(repository, dict.fromkeys(paths, test) | packages)

    (problem,) = audit(repository, "--", *PYTEST, code=2).data["problems"]

    assert f"There are tests in {min(paths)}" in problem["what"]
    advised = shlex.split(problem["do"].partition(" -- ")[2])
    assert len(audit(repository, "--", *advised, code=0).data["tests"]) == len(paths)


def test_a_project_in_a_subfolder_is_held_against_the_ci_above_it(repository):
    files = {"backend/pytest.ini": "[pytest]", "backend/tests/unit/test_a.py": BODY}
    files["backend/tests/test_b.py"] = BODY.replace("_it", "_loose")
    commit(write(repository, files | workflow(test="cd backend && pytest tests/unit")))

    result = audit(repository / "backend", code=1)

    assert result.column("jobs") == {"test_it": ["ci.yml:test"], "test_loose": []}
    assert result.places() == [("orphan-test", "tests/test_b.py", 1)]


def test_junit_reports_show_what_never_ran(repository, tmp_path):
    hidden = f"import pytest\npytest.importorskip('absent')\n{BODY}"
    write(repository, {"tests/test_a.py": BODY, "tests/test_b.py": hidden, **workflow(t="pytest")})
    report = tmp_path / "reports/one.xml"
    run(*PYTEST, f"--junitxml={report}", cwd=repository, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")

    (finding,) = audit(repository, "--junit", report.parent, code=1).findings()
    assert (finding["rule"], finding["path"]) == ("never-ran", "tests/test_b.py")
    assert "absent" in finding["cause"]

    report.write_text('<testsuite><testcase classname="other.Suite" name="runs"/></testsuite>')
    assert "other.Suite" in audit(repository, "--junit", report, code=2).problem
    report.write_text("<testsuite><testcase ")
    assert "one.xml" in audit(repository, "--junit", report, code=2).problem


@pytest.mark.parametrize(
    ("files", "command", "said"),
    [
        ({"app.py": ""}, [], "No tests"),
        ({"test_a.py": "class Cart:\n    def test_it(self): ..."}, [], "imported test_a.py"),
        ({"manage.py": "environ['DJANGO_SETTINGS_MODULE'] = 'site.dev'"}, [], "--ds=site.dev"),
        (
            {"test_a.py": f"import absent\n{BODY}", "test_b.py": BODY},
            [],
            "No module named 'absent'",
        ),
        ({"conftest.py": "import absent", "test_a.py": BODY}, [], "No module named 'absent'"),
        ({"pytest.ini": "[pytest]\naddopts = --absent", "test_a.py": BODY}, [], "--absent"),
        ({"test_a.py": "import os\nos._exit(0)"}, [], "stopped before it had collected"),
        ({"test_a.py": "import app", "src/app.py": ""}, [], "-- PYTHONPATH=src pytest"),
        ({"test_a.py": "import a", **workflow(t="MODE=x pytest")}, [], "-- MODE=x pytest"),
        ({"api/test_a.py": "import a", **workflow(t="cd api; pytest")}, [], "shop/api"),
        ({"test_a.py": "def test_it(:"}, [], "(test_a.py:1)"),
        ({"test_a.py": BODY}, ["tests/absent.py"], "not found: tests/absent.py"),
        ({"test_a.py": BODY}, ["absent-pytest"], "no program 'absent-pytest'"),
        ({"test_a.py": BODY}, [sys.executable, "-c", "pass"], "started no pytest"),
        ({"test_a.py": BODY}, [sys.executable, "-m", "unittest"], "through unittest"),
        ({"test_a.py": BODY, "tox.ini": "[testenv]\ncommands = pytest"}, ["tox"], "through tox"),
    ],
)
def test_where_it_can_not_look_it_says_why(repository, files, command, said):
    result = audit(write(repository, files), "--", *command, code=2)

    assert said in result.problem
    assert said in " ".join(result.out.split())
    assert result.data["next"] == []


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("env -i pytest", "replaces PYTHONPATH and PYTEST_PLUGINS"),
        ("PYTHONPATH=src pytest -x", "-- PYTHONPATH=src pytest -x"),
        ("python manage.py test shop", "through manage.py test"),
        ("python -m unittest && pytest", "through unittest"),
    ],
)
def test_a_command_that_would_run_tests_unrecorded_is_not_started(repository, script, said):
    write(repository, SUITE | {"test.sh": f"touch started\n{script}\n"})

    assert said in audit(repository, "--", "sh", "test.sh", code=2).problem
    assert not (repository / "started").exists()


def test_a_script_only_collects_and_keeps_its_report(repository):
    script = 'PYTHONPATH="src:$PYTHONPATH" pytest --junitxml=report.xml'
    write(repository, SUITE | {"test.sh": script, "report.xml": "of the last run"})
    before = everything_in(repository)

    assert len(audit(repository, "--", "sh", "test.sh", code=1).data["tests"]) == 5
    assert everything_in(repository) == before


def test_uv_makes_no_environment_and_no_lock_file(repository):
    project = '[project]\nname = "shop"\nversion = "1"\ndependencies = ["absent"]\n'
    before = everything_in(write(repository, {"pyproject.toml": project, "test_a.py": BODY}))

    audit(repository, "--", "uv", "run", "python", "-m", "pytest", code=2)

    assert everything_in(repository) == before


def test_the_repositorys_own_environment_comes_first(repository):
    write(repository, {"test_a.py": BODY, "uv.lock": ""})
    run(sys.executable, "-m", "venv", "--without-pip", repository / ".venv")

    problem = audit(repository, code=2).problem
    assert ".venv/bin/python -m pytest` has no pytest" in problem and "uv sync" in problem

    (packages,) = repository.glob(".venv/lib/*/site-packages")
    (packages / "ours.pth").write_text(pytest.__file__.removesuffix("pytest/__init__.py"))
    before = everything_in(repository)
    assert audit(repository, code=0).data["command"] == ".venv/bin/python -m pytest"
    assert everything_in(repository) == before


def test_an_old_pytest_is_named_and_runs_nothing(repository):
    script = "import pytest; pytest.__version__ = '6.2.5'; pytest.main()"
    write(repository, SUITE)

    result = audit(repository, "--run", "--", sys.executable, "-c", script, code=2)

    assert "needs pytest 7.0 or newer, and this environment has 6.2.5" in result.problem
    assert not (repository / "ran").exists()


def test_a_report_that_can_not_be_written_is_refused_before_the_run(repository, tmp_path):
    write(repository, SUITE)

    done = run("teststrata", "audit", repository, "--run", "--html", tmp_path, code=2)

    assert "it is a folder" in done.out and not (repository / "ran").exists()
    assert "is not a folder" in run("teststrata", "audit", tmp_path / "absent", code=2).out


def test_it_applies_the_rules_that_the_repository_declares(repository):
    conftest = """
        from pytest_teststrata import rule

        @rule("acme-no-len", fix="count by hand", level="warn")
        def no_len(file):
            if "test_cart" in file.path:
                yield file.finding(file.tree.body[0], "uses len")

        @rule("acme-broken", fix="")
        def broken(file):
            raise KeyError(file.layer)
        """
    write(repository, {"tests/conftest.py": conftest, "tests/test_cart.py": BODY})

    result = audit(write(repository, workflow(test="pytest")), code=1)

    [finding] = result.findings("warn")
    assert (finding["rule"], finding["fix"]) == ("acme-no-len", "count by hand")
    assert finding["tests"] == ["tests/test_cart.py::test_it"]
    assert "uses len" in result.out
    assert result.places() == [("acme-broken", "tests/conftest.py", 1)]
