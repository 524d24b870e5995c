"""The hook `pytest_teststrata_markers`."""

import pytest

from tests.support.audit import audit
from tests.support.in_process import findings_in_process, pytest_in_process

pytestmark = pytest.mark.quick
TESTS = """
    def test_stored(): ...
    def test_plain(): ...
"""
MARKERS = """
    [markers.stored]
    implies = ["heavy"]

    [markers.heavy]
    allow = ["database"]
"""
OPENS_SQLITE = """
    import sqlite3

    def test_stored(): sqlite3.connect(":memory:").close()
    def test_plain(): sqlite3.connect(":memory:").close()
"""


def hook(result, decorator=""):
    """A conftest.py that gives this for `test_stored`, and None for other tests."""
    return f"""
        import pytest
        {decorator}
        def pytest_teststrata_markers(item):
            if item.name == "test_stored":
                return {result}
    """


@pytest.fixture
def project(mini):
    files = {"tests/conftest.py": hook('["stored"]'), "tests/unit/test_a.py": TESTS}
    return mini.policy(MARKERS).write(files)


def passed(project, *words):
    done, _ = findings_in_process(project.path, "-rp", *words)
    assert done.code == 0, done.out
    return [line.split()[1] for line in done.out.splitlines() if line.startswith("PASSED")]


@pytest.mark.parametrize("result", ['["stored"]', '"stored"', '{"stored"}', 'iter(["stored"])'])
def test_its_markers_are_implied_before_dash_m_selects(project, result):
    project.write({"tests/conftest.py": hook(result)})

    assert passed(project, "-m", "heavy") == ["tests/unit/test_a.py::test_stored"]
    assert passed(project, "-m", "not stored") == ["tests/unit/test_a.py::test_plain"]


@pytest.mark.parametrize("result", ["None", "[]", '""'])
def test_it_may_give_nothing(project, result):
    project.write({"tests/conftest.py": hook(result)})

    assert len(passed(project, "-m", "not stored")) == 2


def test_all_implementations_count_and_a_nested_one_only_in_its_folder(project):
    files = {"tests/unit/conftest.py": hook('"smoke"'), "tests/integration/test_b.py": TESTS}
    project.write({**files, "tests/plugin.py": hook('"slow"')})

    assert passed(project, "-ptests.plugin", "-m", "stored and smoke and slow") == [
        "tests/unit/test_a.py::test_stored"
    ]
    assert passed(project, "-ptests.plugin", "-m", "stored and slow and not smoke") == [
        "tests/integration/test_b.py::test_stored"
    ]


@pytest.mark.parametrize("project_keys", ["", "adopted = true", 'unit_marker = "unit"'])
def test_its_markers_grant_permissions_to_that_test_alone(project, project_keys):
    project.policy(project_keys, under="project").write({"tests/unit/test_a.py": OPENS_SQLITE})

    _, findings = findings_in_process(project.path)

    assert [(f["rule"], f["subject"]) for f in findings] == [
        ("isolation-database", "tests/unit/test_a.py::test_plain")
    ]


def test_its_markers_count_for_suites_and_for_what_is_left_out(project):
    project.policy('[suites.slow]\nselect = "slow"').write({"tests/conftest.py": hook('"slow"')})

    assert passed(project) == ["tests/unit/test_a.py::test_plain"]
    assert passed(project, "--suite=slow") == ["tests/unit/test_a.py::test_stored"]


def test_its_markers_set_the_budget(project):
    project.policy("max_seconds = 0.01", under="markers.stored")
    project.write({"tests/integration/test_b.py": "import time\ndef test_stored(): time.sleep(.2)"})

    _, findings = findings_in_process(project.path, "tests/integration")

    assert [finding["rule"] for finding in findings] == ["time-budget"]


@pytest.mark.parametrize("words", [[], ["--check-policy"]])
def test_a_forbidden_permission_names_the_hook(project, words):
    project.policy('forbid_permissions = ["database"]', under="layers.unit")
    project.write({"tests/conftest.py": hook('"heavy"')})

    _, findings = findings_in_process(project.path, *words)

    assert [f["message"] for f in findings if f["rule"] == "forbidden-permission"] == [
        "test_stored is allowed database by the marker heavy (from pytest_teststrata_markers in "
        "tests/conftest.py), which the layer unit forbids"
    ]


def test_the_checks_see_that_no_job_selects_a_test_that_it_marks(project):
    workflow = "jobs:\n  all:\n    steps:\n      - run: pytest -m 'not heavy'\n"
    project.policy("adopted = true", under="project").write({".github/workflows/ci.yml": workflow})

    _, findings = findings_in_process(project.path, "--check-policy")

    orphans = [f["subject"] for f in findings if f["rule"] == "orphan-test"]
    assert orphans == ["tests/unit/test_a.py::test_stored"]


@pytest.mark.slow
def test_the_audit_counts_its_markers(project):
    conftest = hook('"stored"', "@pytest.hookimpl(optionalhook=True)")

    result = audit(project.write({"tests/conftest.py": conftest}).path)

    markers = {name: set(marks) for name, marks in result.column("markers").items()}
    assert markers == {"test_stored": {"unit", "stored", "heavy"}, "test_plain": {"unit"}}


def test_an_unknown_marker_names_the_hook_and_the_test(project):
    project.write({"tests/conftest.py": hook('"stord"')})

    done, findings = findings_in_process(project.path, "--strict-markers")

    assert done.code == 1
    assert [finding["message"] for finding in findings] == [
        "test_stored has the unknown marker 'stord' from pytest_teststrata_markers in "
        "tests/conftest.py; did you mean 'stored'?"
    ]


@pytest.mark.parametrize(
    ("conftest", "cause"),
    [
        (hook("1 / 0"), "ZeroDivisionError"),
        (hook("pytest.skip('no')"), "Skipped: no"),
        (hook("[pytest.mark.slow]"), "TypeError: it must give names of markers"),
        (hook("True"), "TypeError: it must give names of markers"),
        (hook("(yield)", "@pytest.hookimpl(wrapper=True)"), "TypeError: this hook takes no wrap"),
    ],
)
def test_a_fault_names_the_hook_and_the_test(project, conftest, cause):
    project.write({"tests/conftest.py": conftest})

    done, _ = findings_in_process(project.path)

    assert done.code == pytest.ExitCode.INTERRUPTED
    assert f"in tests/conftest.py failed for tests/unit/test_a.py::test_stored: {cause}" in done.out


@pytest.mark.parametrize("words", [["-n2"], ["--check-policy"]])
def test_a_fault_also_fails_under_xdist_and_in_the_checks(project, words):
    project.write({"tests/conftest.py": hook("1 / 0")})

    result = project.pytest(*words, plugins=["xdist.plugin"])

    assert result.code
    assert "tests/conftest.py failed for tests/unit/test_a.py::test_stored" in result.out


def test_pytest_takes_the_hook_where_there_is_no_policy(project):
    (project.path / "tests/policy.toml").unlink()

    assert pytest_in_process(project.path, "-ppytest_teststrata").code == 0


def test_pytest_takes_the_hook_where_the_harness_is_switched_off(project):
    assert pytest_in_process(project.path, "-ppytest_teststrata", "-pno:teststrata").code == 0


def test_pytest_takes_an_optional_hook_without_the_plugin(project):
    project.write({"tests/conftest.py": hook('"stored"', "@pytest.hookimpl(optionalhook=True)")})

    assert pytest_in_process(project.path, "-pno:pytest_teststrata").code == 0
