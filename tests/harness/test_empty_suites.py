"""A suite that may be empty needs no job until it has a test, and is then told how to get one."""

import pytest

from tests.support.shell import git

RULE, WORKFLOW, BASELINE = "suite-not-in-ci", ".github/workflows/ci.yml", "tests/baseline.txt"
SUITES = """
    [suites.long]
    select = "slow"
    allow_empty = true
    [suites.keys]
    select = "credentialed"
    allow_empty = true
    """
JOBS = """
    jobs:
      plain:
        strategy:
          matrix:
            suite:
              - all # everything
        steps: [run: "pytest --suite ${{ matrix.suite }}"]
      nightly:
        if: github.event_name == 'schedule'
        strategy:
          matrix:
            suite:
              - all
        steps: [run: "pytest --suite ${{ matrix.suite }}"]
    """
ANSWERS = "ci_suites:\n- live\nharness_pin: ''\ntests_dir: tests\n"


def marked(marker, first=""):
    return f"import pytest\n{first}\n@pytest.mark.{marker}\ndef test_it(tmp_path): assert tmp_path"


@pytest.fixture
def project(mini):
    return mini.policy(SUITES).write({WORKFLOW: JOBS, "tests/unit/test_a.py": marked("unit")})


def test_the_first_test_brings_the_line_or_the_command(project):
    assert "Not known" not in project.check(code=0).out
    files = {f"tests/unit/test_{name}.py": marked(name) for name in ("slow", "credentialed")}

    result = project.write(files | {".copier-answers.yml": ANSWERS}).check(code=1)

    details = {each["subject"]: each["detail"] for each in result.findings}
    assert f"the job plain in {WORKFLOW}, below line 6:\n          - long\n" in result.out
    for suite in ("long", "keys"):  # or the second command would take the first one's job away
        assert details[f"suite {suite}"].endswith(" -d 'ci_suites=[live, long, keys]'")
    assert "- keys" not in result.out


def test_a_file_that_is_skipped_whole_gives_no_verdict(project):
    entry = "suite-not-in-ci suite long\n"
    project.write({"tests/unit/test_b.py": marked("slow"), BASELINE: ""}).pytest("--grow-baseline")
    assert entry in (project.path / BASELINE).read_text()
    project.write({"tests/unit/test_b.py": marked("slow", "pytest.importorskip('absent')")})

    project.pytest("--update-baseline")

    assert entry in (project.path / BASELINE).read_text()
    assert "needs a job for long, keys." in project.write({BASELINE: ""}).check(code=0).out


@pytest.mark.parametrize(("first", "rules"), [("", [RULE]), ("pytest.importorskip('os')", [])])
def test_a_job_accuses_only_for_a_test_that_every_machine_collects(project, first, rules):
    project.policy("check_in_ci = true", under="run")
    project.write({"tests/unit/test_b.py": marked("slow", first), BASELINE: ""})
    git(project.path, "init", "-q")

    assert project.pytest(CI="true").rules == rules
