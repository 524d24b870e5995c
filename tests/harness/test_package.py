"""The installed package, which pytest loads by its entry point."""

import shutil
import sys

import pytest

from tests.support.mini import POLICY, Mini, run_pytest
from tests.support.shell import run, write

ENTRY = ["pytest_teststrata"]
TESTS = {
    "tests/unit/test_a.py": """
        import sqlite3
        def test_pure(): assert sqlite3
        def test_opens(): sqlite3.connect(":memory:")
        """
}
GUARDED = {"test_pure": "passed", "test_opens": "failed"}
BOTH = "teststrata: the vendored copy in {}/tests/_harness ran, not the installed package."


@pytest.fixture
def project(tmp_path):
    return Mini(tmp_path / "project").write({"tests/conftest.py": None, **TESTS}).path


def plain(folder, *words, code=0):
    """With none of our options, which exist only where there is a policy."""
    words = [sys.executable, "-m", "pytest", "-ppytest_teststrata", *words]
    return run(*words, cwd=folder, code=code, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1).out


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("project", []),
        ("project/tests/unit", []),
        ("project/src/shop", ["../../tests/unit/test_a.py"]),
        (".", ["project/tests"]),
        ("project", ["-pxdist", "-n2"]),
    ],
)
def test_it_finds_the_policy_from_any_folder(project, folder, arguments):
    result = run_pytest(project.parent / folder, *arguments, plugins=ENTRY, code=1)

    assert result.outcomes == GUARDED
    assert result.places == [("isolation-database", "tests/unit/test_a.py", 3)]
    assert "vendored" not in result.out


@pytest.mark.parametrize(
    "sign",
    [
        {".copier-answers.teststrata.yml": "existing_project: true\ntests_dir: qa/py\n"},
        {"pytest.ini": "[pytest]\ntestpaths = tests qa/py\n"},
    ],
    ids=["answers", "testpaths"],
)
def test_it_finds_a_policy_in_an_unusual_folder(project, sign):
    policy = POLICY.replace("[project]", '[project]\nroot = "../.."').encode("utf-16")
    write(project, {"tests/policy.toml": None, "qa/py/policy.toml": policy, **sign})

    assert run_pytest(project, plugins=ENTRY).outcomes == GUARDED


def test_an_existing_path_as_an_options_value_is_not_taken_for_tests(project):
    report = write(project.parent, {"old.json": "{}"}) / "old.json"

    plain(project, "--findings-json", report, code=1)

    assert "isolation-database" in report.read_text()


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"policy.toml": "format = 2\n[permissions]\nread = true"},
        {"tests/policy.toml": b"\xff\x00 another tool's"},
    ],
    ids=["none", "foreign", "binary"],
)
def test_it_does_nothing_where_there_is_no_policy(project, files):
    watch = """
        import sys
        def test_untouched(pytestconfig):
            assert "pytest_teststrata.autoload" in sys.modules
            assert "pytest_teststrata.guard" not in sys.modules
            assert not hasattr(pytestconfig.option, "strata_suite")
        """
    write(write(project, {"tests/policy.toml": None, "tests/test_b.py": watch}), files)

    out = plain(project)

    assert "3 passed" in out
    assert "= teststrata =" not in out


def test_it_leaves_other_projects_tests_alone(project):
    nested = write(project / "vendor/lib", {**TESTS, ".git": "", "pytest.ini": ""})
    beside = write(project.parent / "beside", TESTS)

    assert "2 passed" in plain(nested)
    assert "2 passed" in plain(project, beside)


def test_two_projects_in_one_run_are_refused(project):
    shutil.copytree(project, project.parent / "second")

    out = plain(project.parent, "project/tests", "second/tests", code=4)

    assert "these tests belong to two policies" in out


def test_it_can_be_switched_off(project):
    assert "2 passed" in plain(project, "-pno:teststrata")


def test_a_broken_policy_is_an_error_and_not_silence(project):
    write(project, {"tests/policy.toml": POLICY.replace("format = 2", "format = [")})

    out = plain(project, code=4)

    assert "tests/policy.toml:" in out
    assert "not valid TOML" in out
    assert "Traceback" not in out


def test_the_policy_check_misses_no_vendored_files(project):
    write(project, {"tests/unit/test_a.py": "def test_it(tmp_path): assert tmp_path"})

    assert "Policy: no errors." in plain(project, "--check-policy")


def test_a_test_may_run_pytest_in_its_own_process(project):
    inner = """
        import sqlite3, pytest
        @pytest.mark.integration
        def test_inner(pytester):
            pytester.makefile(".toml", policy="format = 2\\n[project]\\nroot = '.'\\ntests = []")
            pytester.makepyfile("import sqlite3\\ndef test_it(): sqlite3.connect(':memory:')")
            pytester.runpytest("-ppytest_teststrata").assert_outcomes(failed=1)
        """
    write(project, {"tests/integration/test_first.py": inner})

    result = run_pytest(project, plugins=[*ENTRY, "pytester"])

    assert result.outcomes == {"test_inner": "passed", **GUARDED}


@pytest.mark.parametrize("conftest", ["loads it", "is gone"])
@pytest.mark.parametrize("options", [["-q"], ["-pxdist", "-n2"]], ids=["quiet", "xdist"])
def test_with_both_present_the_vendored_one_runs_and_says_so(mini, conftest, options):
    mini.write(TESTS | ({"tests/conftest.py": None} if conftest == "is gone" else {}))

    result = mini.pytest(*options, plugins=ENTRY)

    assert result.outcomes == GUARDED
    assert result.out.count("= teststrata =") == result.out.count(BOTH.format(mini.path)) == 1
