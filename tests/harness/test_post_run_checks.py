"""The policy's checks, as they ride on a CI job's own test run."""

import json
import os
import shutil
import sys

import pytest

from pytest_teststrata.policy.hosts import in_ci
from tests.support.shell import append, git, replace, run

POLICY = """
format = 2
project = {adopted = true, source = ["src/shop"]}
run = {leave_out = [], stop_seconds = 0, check_in_ci = true}
layers.tests = {path = "tests", marks = ["unit"], forbid_imports = ["ftplib"]}
markers = {unit = {allow = ["subprocess", "files"]}, slow = {}}
rules = {no-assertion = "off"}
"""
OWN = ".github/workflows/ci.yml"
GOOD = "def test_good():\n    assert len('a') == 1\n"
HOLLOW = "def test_hollow():\n    len('a') == 1\n"
SLOW = "import pytest\n@pytest.mark.slow\n" + GOOD.replace("good", "slow")
TOX = "__TOX_ENVIRONMENT_VARIABLE_ORIGINAL_CI"


def workflow(command):
    return f"on: push\njobs:\n  test:\n    steps: [run: {json.dumps(command)}]\n"


def errors(result):
    return sorted((f["rule"], f["path"]) for f in result.findings if f["level"] == "error")


@pytest.fixture
def repo(mini):
    git(mini.path, "init", "-q")
    files = {"tests/policy.toml": POLICY, "tests/baseline.txt": "", OWN: workflow("pytest")}
    return mini.write({**files, "tests/unit/test_a.py": GOOD, "tests/integration/test_b.py": GOOD})


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, False),
        ({"CI": "true"}, True),
        ({"CI": "woodpecker"}, True),
        ({"CI": ""}, False),
        ({"CI": "0"}, False),
        ({"CI": "False", "GITLAB_CI": "true"}, False),
        ({TOX: "true"}, True),
        ({TOX: "false", "TF_BUILD": "True"}, False),
        ({"TF_BUILD": "True"}, True),
        ({"JENKINS_URL": "https://ci.example.invalid"}, False),
        ({"JENKINS_URL": "https://ci.example.invalid", "BUILD_NUMBER": "7"}, True),
        ({"TEAMCITY_VERSION": "LOCAL"}, False),
    ],
)
def test_signs_of_a_ci(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)

    assert in_ci() is expected


def test_a_violation_fails_the_job_and_leaves_the_tests_as_they_were(repo):
    clean = repo.pytest("-W", "error", "-p", "no:cacheprovider", CI="true", code=0)
    repo.write({"tests/unit/test_new.py": HOLLOW, "tests/unit/check_it.py": GOOD})
    at_home = repo.pytest(code=0)
    in_a_job = repo.pytest("--junitxml=report.xml", code=1, **{TOX: "true"})
    (repo.path / "tests/baseline.txt").unlink()
    replace(repo.path / "tests/policy.toml", '"ftplib"', '"shop.nothing"')
    lenient = repo.pytest(CI="true", code=0)

    assert clean.out.count("Policy: no errors.\n") == 1
    assert "Policy" not in at_home.out
    assert in_a_job.outcomes == at_home.outcomes
    assert in_a_job.rules == ["hollow-test", "uncollected-file"]
    assert 'failures="0"' in (repo.path / "report.xml").read_text()
    assert lenient.rules == ["dead-setting", "hollow-test", "uncollected-file"]


def test_they_ride_on_no_other_run(repo):
    nested = """
        import subprocess, sys
        def test_starts_pytest():
            words = [sys.executable, "-m", "pytest", "tests/unit/test_a.py"]
            assert subprocess.run(words).returncode == 0
    """
    repo.write({"tests/unit/test_new.py": HOLLOW, "tests/unit/test_nested.py": nested})

    assert repo.pytest("--collect-only", CI="1", code=0).rules == []
    assert repo.pytest("--fixtures", CI="1", code=0).rules == []
    assert repo.pytest("-k", "starts", CI="1", code=1).outcomes == {"test_starts_pytest": "passed"}
    replace(repo.path / "tests/policy.toml", ", check_in_ci = true", "")
    assert repo.pytest("-k", "good", CI="1", code=0).rules == []


def test_under_xdist_one_worker_checks_and_a_crash_is_not_silence(repo):
    crash = "import os\ndef test_crash():\n    assert os._exit(3)\n"
    repo.write({"tests/unit/test_new.py": HOLLOW})
    xdist = {"plugins": ["xdist.plugin"], "CI": "true", "code": 1}

    parallel = repo.pytest("-n2", **xdist)
    repo.write({"tests/unit/test_crash.py": crash})
    replaced = repo.pytest("-n1", **xdist)
    lost = repo.pytest("-n1", "--max-worker-restart=0", **xdist)

    assert "2 workers [3 items]" in parallel.out
    assert parallel.out.count("[hollow-test]") == parallel.out.count("Policy: 1 error.") == 1
    assert replaced.rules == ["hollow-test"]
    assert "The policy was not checked." in lost.out


def test_coverage_is_as_it_was(repo):
    repo.write(
        {"src/shop/a.py": "def f():\n    return 1\n", "tests/unit/test_c.py": "import shop.a"}
    )

    def measured(ci):
        python = (sys.executable, "-m", "coverage", "run", "--branch", "--source=.")
        out = repo.pytest(python=python, CI=ci, code=0).out
        assert "CoverageWarning" not in out
        return run(sys.executable, "-m", "coverage", "report", cwd=repo.path).out

    assert measured("true") == measured("false")


def test_a_narrowed_job_in_an_sdist_without_the_source_still_catches_violations(repo):
    repo.write({"tests/unit/test_new.py": HOLLOW, "tests/integration/test_c.py": "import ftplib"})
    for folder in (".git", ".github", "src"):
        shutil.rmtree(repo.path / folder)

    result = repo.pytest("tests/unit/test_a.py::test_good", CI="true", code=1)

    assert errors(result) == [
        ("forbidden-import", "tests/integration/test_c.py"),
        ("hollow-test", "tests/unit/test_new.py"),
    ]
    assert "src/shop (absent)" in result.out


def test_a_developers_baseline_leaves_every_job_green(repo):
    only_there = "import os, pytest\nif not os.environ.get('THERE'):\n"
    skips = f"{only_there}    pytest.skip('no', allow_module_level=True)\n"
    repo.write(
        {
            "tests/unit/test_optional.py": skips + HOLLOW.replace("hollow", "optional") + SLOW,
            "tests/unit/test_platform.py": f"{GOOD}import os\nif os.environ.get('THERE'):\n"
            "    def test_there(): pass\n",
            "tests/unit/test_here.py": f"{only_there}    def test_here(): assert len('a')\n",
            "tests/integration/conftest.py": "import os\ncollect_ignore = ['test_never.py']\n"
            "if not os.environ.get('THERE'):\n    collect_ignore.append('test_ignored.py')\n",
            "tests/integration/test_never.py": GOOD,
            "tests/integration/test_ignored.py": HOLLOW.replace("hollow", "ignored"),
            "extra/test_named.py": HOLLOW.replace("hollow", "good"),
            "examples/test_sample.py": HOLLOW.replace("hollow", "sample"),
            "tests/unit/test_writes.py": "from pathlib import Path\ndef test_writes():\n"
            "    assert Path(__file__).with_name('left.rej').write_text('x')\n",
            OWN: workflow("pytest -m 'not slow' tests extra examples"),
            ".gitignore": "generated*\n",
        }
    )
    git(repo.path, "add", ".")
    left = repo.path / "tests/unit/left.rej"
    (repo.path / "tests/baseline.txt").unlink()
    repo.pytest("--update-baseline", "-k", "not writes", code=0)
    assert [f for f in repo.check(code=0).findings if f["level"] != "recorded"] == []
    repo.write(
        {
            "src/shop/newer.py": "def f[[T]](): ...\n",
            "tests/unit/generated/test_g.py": HOLLOW,
            "shop-1.0/tests/test_a.py": HOLLOW,
            "out/patch.rej": "",
        }
    )

    for words in (["tests", "extra", "examples"], ["tests/unit"], ["-k", "good"]):
        result = repo.pytest(*words, CI="true", THERE="1", code=0)
        left.unlink(missing_ok=True)
        assert [f for f in result.findings if f["level"] != "recorded"] == []
        assert "src/shop/newer.py (not parsed)" in result.out


def test_without_suites_an_orphan_is_a_test_that_no_job_selects(repo):
    ours = ".github/workflows/teststrata.yml"
    repo.write({OWN: None, ours: workflow("pytest tests/unit -m 'not slow'")})
    append(repo.path / "tests/unit/test_a.py", SLOW)
    orphans = [("orphan-test", f"tests/{n}.py") for n in ("integration/test_b", "unit/test_a")]

    assert errors(repo.check(code=1)) == orphans
    assert errors(repo.pytest("tests/unit", "-m", "not slow", CI="true", code=1)) == orphans


def test_a_ci_whose_files_are_elsewhere_makes_no_orphan(repo):
    repo.write({OWN: None, ".github/workflows/teststrata-update.yml": workflow("copier update")})
    assert "Whether a job selects 2 tests is not known" in repo.check(code=0).out

    repo.write({OWN: workflow("ruff check")})
    assert repo.pytest(CI="true", code=0).rules == []


def test_a_stored_baseline_that_did_not_see_the_workflows(repo):
    baseline = "orphan-test in workflows that were not read\n"
    repo.write({OWN: workflow("pytest tests/unit"), "tests/baseline.txt": baseline})

    assert "recorded without the workflows" in repo.pytest("tests/unit", CI="true", code=0).out
    repo.pytest("--grow-baseline", code=0)

    entries = (repo.path / "tests/baseline.txt").read_text().splitlines()[2:]
    assert entries == ["orphan-test tests/integration/test_b.py::test_good"]


@pytest.mark.parametrize(
    ("files", "cure"),
    [
        (
            {"src/shop/tests.py": GOOD, "manage.py": ""},
            "python_files = test_*.py *_test.py test*.py",
        ),
        ({"tests/test_x.py": "import os\nos.environ['UNSET_HERE']\n"}, "Set the variables"),
        ({"tests/test_x.py": "import absent\n", "tests/test_y.py": GOOD}, "Install the project"),
    ],
)
def test_nothing_collected_is_never_no_errors(mini, files, cure):
    mini.write({"tests/policy.toml": POLICY, OWN: workflow("pytest"), **files})

    for result in (mini.check(code=1), mini.pytest("--update-baseline")):
        assert result.code
        assert cure in result.out
        assert "no errors" not in result.out
    assert not (mini.path / "tests/baseline.txt").exists()


def test_a_recorded_collection_error_passes_but_is_told(repo):
    entry = "collection-error tests/test_x.py\n"
    repo.write({"tests/test_x.py": "import absent\n", "tests/baseline.txt": entry})

    assert "Policy: not checked in full." in repo.check(code=0).out
