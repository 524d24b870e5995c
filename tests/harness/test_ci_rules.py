"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import json
import sys

import pytest

from tests.support.shell import ROOT, run
from tests.support.template import HARNESS

pytestmark = pytest.mark.quick
WORKFLOW = ".github/workflows/ci.yml"
BODY = "def test_it(tmp_path): assert tmp_path"


def test_tests_that_no_job_would_run(mini):
    mini.policy('[suites.never]  # expect: suite-not-in-ci\nselect = "unit"\n').write(
        {
            "tests/unit/test_fine.py": BODY,
            "tests/test_loose.py": f"{BODY}  # expect: orphan-test",
            "tests/unit/checks.py": f"{BODY}  # expect: uncollected-file",
            "tests/unit/samples.py": "def test_data(): return [1]",
            "elsewhere/test_far.py": f"{BODY}  # expect: uncollected-file",
            "tests/unit/test_class.py": """
                class TestIt:
                    def __init__(self): ...
                    def test_it(self): assert self  # expect: uncollected-file
                """,
            "tests/unit/base.py": "class StoreTests:\n    def test_it(self): assert self",
            "tests/unit/test_heir.py": "from .base import StoreTests\nclass TestA(StoreTests): ...",
            "tests/unit/test_optional.py": f"import pytest\npytest.importorskip('absent')\n{BODY}",
            "venv/pyvenv.cfg": "",
            "venv/lib/test_theirs.py": BODY,
        }
    )

    mini.check_as_announced()
    assert mini.pytest("--check-policy", "tests/unit/test_fine.py").places == mini.expected()


def test_a_class_that_never_runs_beside_tests_that_do(mini):
    test = """
        import sys

        class TestBuilt:  # expect: uncollected-file
            def __init__(self): ...
            def test_a(self): assert self

        class CartTests:  # expect: uncollected-file
            def test_b(self): assert self

        class StoreTests:
            def test_c(self): assert self

        class TestStore(StoreTests): ...

        class TestClient:
            def __init__(self): ...
            def test_connection(self): return True

        class TestNotYet:
            __test__ = False
            def test_d(self): assert self

        if sys.platform == "none":
            class TestElsewhere:
                def test_e(self): assert self

        def test_it(): assert TestClient().test_connection()
        """
    mini.write({"tests/unit/test_it.py": test}).check_as_announced()


def test_a_file_that_can_not_be_collected(mini):
    mini.write({"tests/unit/test_it.py": "import absent  # expect: collection-error"})

    assert "No module named 'absent'" in mini.check_as_announced().out


def test_an_empty_suite(mini):
    mini.policy('[suites.none]  # expect: empty-suite\nselect = "slow"\n')
    mini.write({".github/workflows/b.yaml": "jobs: {b: {steps: [run: pytest --suite=none]}}"})

    mini.write({"tests/unit/test_it.py": BODY}).check_as_announced()


def test_suites_are_found_however_the_workflow_names_them(mini):
    for name in ("matrix", "included", "by_env", "continued"):
        mini.policy(f'[suites.{name}]\nselect = "unit"\n')
    for name in ("commented", "echoed", "disabled", "excluded"):
        mini.policy(f'[suites.{name}]  # expect: suite-not-in-ci\nselect = "unit"\n')
    workflow = """
        env: {SUITE: by_env}
        jobs:
          many:
            strategy:
              matrix:
                suite: [all, matrix, excluded]
                include: [{suite: included}]
                exclude: [{suite: excluded}]
            steps:
              - run: uv run pytest --suite ${{ matrix.suite }}
          script:
            steps:
              - run: |
                  cd . && python -m pytest --suite "$SUITE" | tee log
                  pytest -x \\
                    --suite=continued
                  # pytest --suite commented
                  echo pytest --suite echoed
              - {if: false, run: pytest --suite disabled}
          typo:  # expect: unknown-suite
            steps: [run: pytest --suite matrx]
        """

    mini.write({WORKFLOW: workflow, "tests/unit/test_it.py": BODY}).check_as_announced()


@pytest.mark.parametrize("head", ["\n    if: always()", "  # expect: job-not-gated"])
def test_the_gate_waits_for_every_job_and_always_runs(mini, head):
    workflow = f"""\
jobs:
  all:
    steps: [run: pytest --suite all]
  forgotten:  # expect: job-not-gated
    steps: [run: ruff check]
  gate:{head}
    needs: all
    steps: [run: 'test ${{{{ needs.all.result }}}} = success']
  deploy:
    needs: [gate]
"""
    mini.policy(f'[ci]\nworkflow = "{WORKFLOW}"\n').write({WORKFLOW: workflow})

    mini.check_as_announced()


def test_only_an_approved_job_may_select_a_credentialed_test(mini):
    test = f"import pytest\n@pytest.mark.credentialed\n{BODY}"
    workflow = """
        jobs:
          all: {steps: [run: pytest --suite all]}
          default: {steps: [run: pytest]}
          offline: {steps: [run: pytest -m "unit and not live"]}
          elsewhere: {steps: [run: pytest -m live tests/integration]}
          approved: {environment: keys, steps: [run: pytest --suite keys]}
          by-suite: {steps: [run: pytest --suite keys]}  # expect: unapproved-credentials
          by-layer: {steps: [run: pytest -m unit]}  # expect: unapproved-credentials
          by-name:  # expect: unapproved-credentials
            steps: [run: "pytest tests/unit/test_it.py::test_it"]
        """
    mini.policy('[suites.keys]\nselect = "credentialed"\n')

    mini.write({WORKFLOW: workflow, "tests/unit/test_it.py": test}).check_as_announced()


@pytest.mark.parametrize(
    ("result", "planned", "code", "shown"),
    [
        ("success", "", 0, "passed"),
        ("failure", "", 1, "**failed**"),
        ("failure", "job=true", 1, "**failed**"),
        ("cancelled", "job=true", 1, "**cancelled**"),
        ("skipped", "job=true", 0, "skipped, as planned"),
        ("skipped", "job=false\nother-job=true", 1, "**skipped, but had to run**"),
        (None, "", 1, "**no result**"),
    ],
)
def test_the_gate_on_every_kind_of_result(tmp_path, result, planned, code, shown):
    needs = json.dumps({"lint": {"result": "success"}, "job": {"result": result}})
    env = {"NEEDS": needs, "MAY_SKIP": planned, "GITHUB_STEP_SUMMARY": tmp_path / "summary"}

    run(sys.executable, "-I", "-S", ROOT / HARNESS / "gate.py", code=code, **env)

    assert f"| lint | passed |\n| job | {shown} |" in (tmp_path / "summary").read_text()
