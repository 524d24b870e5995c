"""How pytest loads the harness: by its entry point, and only where there is a policy."""

import json
import re
import shutil
import sys

import pytest

from tests.support.mini import POLICY, Mini, run_pytest
from tests.support.shell import ROOT, append, run, write

pytestmark = pytest.mark.slow
TESTS = {
    "tests/unit/test_a.py": """
        import sqlite3
        def test_pure(): assert sqlite3
        def test_opens(): sqlite3.connect(":memory:")
        """
}
GUARDED = {"test_pure": "passed", "test_opens": "failed"}


@pytest.fixture
def project(tmp_path):
    return Mini(tmp_path / "project").write({"tests/conftest.py": None, **TESTS}).path


def plain(folder, *words, code=0, **env):
    """With none of our options, which exist only where there is a policy."""
    words = [sys.executable, "-m", "pytest", "-ppytest_teststrata", *words]
    return run(*words, cwd=folder, code=code, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1, **env).out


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
    result = run_pytest(project.parent / folder, *arguments, code=1)

    assert result.outcomes == GUARDED
    assert result.places == [("isolation-database", "tests/unit/test_a.py", 3)]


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

    assert run_pytest(project).outcomes == GUARDED


SHARED = {
    "tests/conftest.py": "pytest_plugins = ['tests.shared']",
    "tests/shared.py": "def pytest_addoption(parser): parser.addoption('--own')",
    "tests/unit/test_a.py": "def test_a(): pass\ndef test_b(): pass",
}
REPORT = '<testsuite><testcase classname="tests.unit.test_a" name="test_a"/></testsuite>'


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("project", "--x-check-ran reports/ b.xml --x-findings-json old.json"),
        ("project", "--x-check-ran ../elsewhere/a.xml ../elsewhere/b.xml"),
        ("project", "--x-check-ran sample/a.xml sample/b.xml"),
        ("project/tests", "--x-check-ran ../reports ../../elsewhere/a.xml"),
        (".", "project/tests --x-check-ran elsewhere"),
    ],
)
def test_a_report_is_not_taken_for_a_test_path(tmp_path, folder, words):
    other = {"a.xml": REPORT, "b.xml": REPORT, "pytest.ini": "", "conftest.py": "1 / 0"}
    project = Mini(tmp_path / "project").policy('option_prefix = "x-"', under="project")
    project.write(SHARED | {"reports/a.xml": REPORT, "b.xml": REPORT, "old.json": ""})
    write(tmp_path / "elsewhere", other)
    write(project.path / "sample", other)

    out = plain(tmp_path / folder, "--own=1", *words.split(), code=1)

    assert "test_b never ran\n    absent from all 2 reports" in out
    assert "Reports: 1 error." in out
    assert out.count(f"rootdir: {project.path}\nconfigfile: pytest.ini") == 1


@pytest.mark.parametrize("way", ["typed", "xdist", "PYTEST_ADDOPTS", "addopts"])
def test_an_existing_path_as_an_options_value_is_not_taken_for_tests(project, way):
    report = write(project.parent, {"old.json": "{}"}) / "old.json"
    option = f"--findings-json {report}"
    write(project, SHARED | TESTS)
    words = {"typed": option, "xdist": f"{option} -pxdist -n2"}.get(way, "").split()
    if way == "addopts":
        append(project / "pytest.ini", f"addopts = {option}")

    out = plain(project, "--own=1", *words, code=1, PYTEST_ADDOPTS=option * (way[0] == "P"))

    assert "1 failed, 1 passed" in out
    assert "isolation-database" in report.read_text()


def test_a_suite_may_have_the_name_of_a_folder(project):
    write(project, SHARED | {"all/pytest.ini": ""})

    assert "2 passed" in plain(project, "--own=1", "--suite", "all")


@pytest.mark.parametrize("adopted", [False, True], ids=["generated", "onboarded"])
def test_the_first_imports_are_judged_only_in_a_generated_project(mini, adopted):
    # The event alone, so that no name is looked up where the guard lets it pass.
    reaches = """
        import contextlib, sys
        with contextlib.suppress(Exception):
            sys.audit("socket.getaddrinfo", "shop.invalid", 80, 0, 0, 0)
        """
    mini.policy(f"adopted = {json.dumps(adopted)}", under="project")
    conftest = "import tests.early\npytest_plugins = ['tests.shared']"
    files = {"tests/conftest.py": conftest, "tests/early.py": reaches, "tests/shared.py": reaches}

    result = mini.write(TESTS | files | {"tests/baseline.txt": ""}).pytest(code=1)

    early = [] if adopted else ["tests/early.py", "tests/shared.py"]
    assert [path for rule, path, _ in result.places if rule == "isolation-network"] == early
    assert result.outcomes == GUARDED


def test_a_syntax_error_in_a_fixture_module_is_told_plainly(project):
    out = plain(write(project, SHARED | {"tests/shared.py": "x = 1\ndef (:"}), code=4)

    assert "tests/shared.py:2: [unreadable-file] syntax error" in out
    assert "Traceback" not in out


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


def test_a_project_that_requires_it_cannot_switch_it_off(project):
    append(project / "pytest.ini", "required_plugins = pytest-teststrata")

    out = run(sys.executable, "-m", "pytest", "-pno:teststrata", cwd=project, code=4).out

    assert "Missing required plugins: pytest-teststrata" in out


def test_an_old_pytest_is_told_that_it_is_off(project):
    write(project, {"old.py": "import pytest\npytest.version_tuple = (7, 3, 2)"})
    words = [sys.executable, "-m", "pytest", "-pold", "-n2"]

    out = run(*words, cwd=project).out

    assert "2 passed" in out
    assert out.count("teststrata is off: it needs Python 3.10 and pytest 7.4") == 1


def test_a_plain_run_imports_no_yaml_and_rewrites_none_of_the_harness(project):
    test = """
        import sys
        def test_it():
            assert "yaml" not in sys.modules
            assert "@pytest_ar" in globals()
            assert "@pytest_ar" not in vars(sys.modules["pytest_teststrata.plugin"])
        """

    assert "1 passed" in plain(write(project, {"tests/unit/test_a.py": test}))


def test_the_gate_needs_only_a_bare_python():
    words = [sys.executable, "-S", "-X", "importtime", "-m", "pytest_teststrata.gate"]
    needs = json.dumps({"unit": {"result": "failure"}})

    out = run(*words, code=1, NEEDS=needs, PYTHONPATH=ROOT / "harness/src").out

    assert "| unit | **failed** |" in out
    assert "pytest_teststrata." not in out


def test_the_public_names():
    import pytest_teststrata
    from pytest_teststrata import Golden, golden, scratch_postgres

    assert Golden is golden.Golden
    assert scratch_postgres.__name__ == "scratch_postgres"
    assert not hasattr(pytest_teststrata, "load")


def test_a_broken_policy_is_an_error_and_not_silence(project):
    write(project, {"tests/policy.toml": POLICY.replace("format = 2", "format = [")})

    out = plain(project, code=4)

    assert "tests/policy.toml:" in out
    assert "not valid TOML" in out
    assert "Traceback" not in out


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

    result = run_pytest(project, plugins=["pytester"])

    assert result.outcomes == {"test_inner": "passed", **GUARDED}


def test_what_a_test_makes_in_a_basetemp_inside_the_project_is_not_the_projects(project):
    inner = """
        def test_inner(pytester):
            pytester.makepyfile("import sqlite3\\ndef test_it(): sqlite3.connect(':memory:')")
            pytester.runpytest_subprocess("-ppytest_teststrata").assert_outcomes(passed=1)
        """
    write(project, {"tests/integration/test_first.py": inner})

    result = run_pytest(project, "--basetemp=tmp", plugins=["pytester"])

    assert result.outcomes == {"test_inner": "passed", **GUARDED}


def test_a_second_run_in_one_process_is_guarded_and_leaves_no_guard(project):
    script = """
        import pytest, sqlite3
        for word in ("no:cacheprovider", "no:doctest"):
            assert pytest.main(["-ppytest_teststrata", "-p", word]) == 1
        sqlite3.connect(":memory:")
        """
    write(project, {"twice.py": script})

    out = run(sys.executable, "twice.py", cwd=project, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1).out

    assert out.count("1 failed, 1 passed") == 2


def test_a_plain_run_imports_no_analyser(mini):
    listing = "import sys\ndef pytest_unconfigure(): print('loaded:', *sys.modules)"
    mini.policy('[golden]\npath = "tests/integration"\n[services.postgres]\n[services.valkey]')
    mini.write({"tests/conftest.py": listing, "tests/unit/test_a.py": "def test_a(): ..."})

    out = mini.pytest(python=[sys.executable], code=0).out

    loaded = re.findall(r"pytest_teststrata\.(\S+)", out.partition("loaded:")[2])
    assert "guard.sensors" in loaded
    of_the_checks = {name for name in loaded if name.startswith(("analysis", "ci", "rules"))}
    assert of_the_checks == {"rules", "rules.registry", "rules._index"}


@pytest.mark.parametrize("file", ["tests/conftest.py", "tests/unit/test_b.py"])
def test_tests_run_with_the_projects_own_garbage_collector(mini, file):
    test = """
        import gc, weakref

        class Cycle:
            def __init__(self): self.me = self

        made_at_import = [Cycle()]

        def test_a():
            watcher = weakref.ref(made_at_import.pop())
            gc.collect()
            assert watcher() is None
            assert gc.isenabled() and gc.get_threshold()[:2] == (123, 4)
    """
    mini.write({file: "import gc\ngc.set_threshold(123, 4)", "tests/unit/test_a.py": test})

    assert mini.pytest().outcomes == {"test_a": "passed"}
