"""The generated pipeline under a team's edits: each break is found, and nothing else is."""

import json

import pytest

from pytest_teststrata.ci import ProjectCI, read_pipeline
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.report.findings import Finding
from pytest_teststrata.rules.ci_jobs import unknown_suites, unreadable_workflows, unrun_suites
from pytest_teststrata.rules.job_cannot_fail import disarmed_gates, lenient_checks
from pytest_teststrata.rules.job_not_gated import ungated_jobs
from tests.support.gitlab import CI, SMALL
from tests.support.shell import write

BODY = "def test_it(tmp_path): assert tmp_path"
SUITES, GATE, END = "\nsuites:\n", "\ngate:\n", "\nlint:\n"
DEPLOY = {"results, gate]": "results, gate, deploy]"}
DISARMED = "job-cannot-fail"
ROW = "      - {SUITE: integration}\n"


def job(text):
    return {END: f"\n{text}\n{END}"}


HARMLESS = {
    "none": {},
    "defaults": job("default: {tags: [docker], retry: 1, cache: {paths: [.uv]}}"),
    "own job": job("docs: {needs: [], script: mkdocs build}"),
    "optional job": job("audit: {stage: .post, needs: [], allow_failure: true, script: pip-audit}"),
    "deployment": DEPLOY | job("ship: {stage: deploy, environment: live, script: ./ship}"),
    "pages": DEPLOY | job("pages: {stage: deploy, needs: [lint], script: mkdocs build}"),
    "earlier stage": {"[test,": "[build, test,"} | job("wheel: {stage: build, script: uv build}"),
    "next python": job("next: {extends: .suite, allow_failure: true, variables: {SUITE: unit}}"),
    "scanners": {"include: ": "include:\n- template: Jobs/SAST.gitlab-ci.yml\n- local: "},
    "reference": job("again: {script: [!reference [.python, before_script], uv build]}"),
    "lost runners": {SUITES: f"{SUITES}  allow_failure: {{exit_codes: 137}}\n"},
    "results may fail": {"\nresults:\n": "\nresults:\n  allow_failure: true\n"},
    "gate by needs": {"dependencies: [results]": "needs: [results]"},
    "own row": {ROW: "      - SUITE: [integration]\n        REGION: [eu, us]\n"},
    "on changes": {ROW: ""}
    | job("e: {extends: .suite, variables: {SUITE: integration}, rules: [changes: [src/*]]}"),
}
BREAKS = {
    "lost row": ({ROW: ""}, "suite-not-in-ci", "suite integration"),
    "commented row": ({ROW: f"#{ROW}"}, "suite-not-in-ci", "suite integration"),
    "typo": ({ROW: f"{ROW}      - {{SUITE: integratio}}\n"}, "unknown-suite", "integratio"),
    "switched off": ({SUITES: f"{SUITES}  rules: [when: never]\n"}, "suite-not-in-ci", "unit"),
    "no gate": ({GATE: "\n.gate:\n"}, "job-not-gated", "has no job gate"),
    "gate may fail": ({GATE: f"{GATE}  allow_failure: true\n"}, DISARMED, "allow_failure"),
    "manual gate": ({"- when: always": "- when: manual"}, DISARMED, "by itself"),
    "gate on main only": (
        {"- when: always": "- if: $CI_COMMIT_BRANCH"},
        DISARMED,
        "by itself",
    ),
    "emptied gate": ({"- test -f": "- echo ok # test -f"}, DISARMED, "script can't fail"),
    "early gate": ({"dependencies: [results]": "needs: [lint]"}, "job-not-gated", "the job suites"),
    "late tests": (
        DEPLOY | {SUITES: f"{SUITES}  stage: deploy\n  needs: []\n"},
        "job-not-gated",
        "suites",
    ),
}


@pytest.fixture(scope="module")
def findings(generated, tmp_path_factory):
    project = generated(tmp_path_factory.mktemp("gitlab"), **SMALL)
    policy, original = Policy(project / "tests/policy.toml"), (project / CI).read_text()

    def after(edits):
        text = original
        for old, new in edits.items():
            assert old in text
            text = text.replace(old, new, 1)
        ci = ProjectCI(policy, read_pipeline(write(project, {CI: text.encode()})))
        return [
            *unreadable_workflows(ci, pytest.fail),
            *unknown_suites(ci),
            *unrun_suites(ci),
            *ungated_jobs(ci),
            *(Finding(DISARMED, CI, 1, why) for _, why in disarmed_gates(ci)),
            *(Finding(DISARMED, CI, 1, what) for _, _, what in lenient_checks(ci, True)),
        ]

    return after


@pytest.mark.parametrize("edits", HARMLESS.values(), ids=HARMLESS)
def test_an_ordinary_edit_passes(findings, edits):
    assert findings(edits) == []


@pytest.mark.parametrize(("edits", "rule", "words"), BREAKS.values(), ids=BREAKS)
def test_a_break_is_found(findings, edits, rule, words):
    found = findings(edits)

    assert {finding.rule for finding in found} == {rule}
    assert any(words in finding.message for finding in found)


def test_a_pipeline_must_be_yaml(findings):
    assert findings({"stages: [": "stages: [["})[0][:2] == ("unreadable-file", CI)


def test_a_merge_request_needs_no_report_of_a_job_that_it_lacks(mini):
    pipeline = """
        workflow: {rules: [if: $CI_MERGE_REQUEST_IID, if: $CI_COMMIT_BRANCH]}
        unit: {script: pytest tests/unit}
        late:
          script: pytest tests/integration
          rules: [if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH]
        """
    tests = {f"tests/{layer}/test_it.py": BODY for layer in ("unit", "integration")}
    mini.write({CI: pipeline, ".github/workflows/ci.yml": None, **tests})
    mini.pytest("tests/unit", "--junitxml=unit.xml", code=0)

    assert f"left to the job {CI}:late" in mini.pytest("--check-ran=unit.xml", code=0).out

    mini.write({CI: pipeline.replace("rules: [if: $CI_COMMIT_BRANCH ==", "#")})

    assert mini.pytest("--check-ran=unit.xml", code=1).rules == ["never-ran"]


def test_keys_wait_for_a_person_and_findings_make_a_code_quality_report(mini):
    pipeline = """
        all: {script: pytest --suite all}
        manual: {script: pytest --suite keys, when: manual}
        deploys: {script: pytest --suite keys, environment: keys}
        prepares:  # expect: unapproved-credentials
          script: pytest --suite keys
          environment: {name: keys, action: prepare}
        bare: {script: pytest --suite keys}  # expect: unapproved-credentials
        gate: {stage: .post, script: "true"}
        """
    mini.policy(
        f'[suites.keys]\nselect = "credentialed"\ncredentials = true\n[ci]\nworkflow = "{CI}"\n'
    )
    test = f"import pytest\n@pytest.mark.credentialed\n{BODY}"
    mini.write({CI: pipeline, ".github/workflows/ci.yml": None, "tests/unit/test_it.py": test})
    mini.check_as_announced()

    def report():
        option = "--findings-gitlab=out/quality.json"
        mini.pytest("--check-policy", option, code=1, CI_PROJECT_DIR=mini.path.parent)
        return json.loads((mini.path / "out/quality.json").read_text())

    before = report()
    mini.write({CI: b"# A new line\n" + (mini.path / CI).read_bytes()})
    after = report()

    kinds = {(issue["check_name"], issue["severity"]) for issue in after}
    assert kinds == {("unapproved-credentials", "major")}
    places = [{"path": f"mini/{CI}", "lines": {"begin": line}} for line in (5, 8)]
    assert [issue["location"] for issue in after] == places
    assert [issue["fingerprint"] for issue in before] == [issue["fingerprint"] for issue in after]
    assert after[0]["fingerprint"] != after[1]["fingerprint"]
