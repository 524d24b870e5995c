"""A test counts as run only by a job whose failure counts, and only by a whole run."""

import json
import sys

import pytest

from pytest_teststrata.ci import ProjectCI, Reach, read_pipeline
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.rules import orphans
from pytest_teststrata.rules.ci_jobs import unreadable_workflows
from pytest_teststrata.rules.job_cannot_fail import lenient_jobs
from pytest_teststrata.rules.job_not_gated import ungated_jobs
from tests.support.collecting import collect
from tests.support.shell import git, write

GITHUB, GITLAB = ".github/workflows/ci.yml", ".gitlab-ci.yml"
BODY = "def test_it(): assert len('a') == 1\n"
POLICY = """
    format = 2
    project = {root = ".", adopted = true}
    run = {leave_out = []}
    markers = {credentialed = {}}
    """
FILES = {
    "policy.toml": POLICY,
    "pytest.ini": "[pytest]\nmarkers = credentialed",
    "tests/a/test_a.py": BODY,
    "tests/b/test_b.py": "class TestB:\n    def test_b(self): ...",
    "tests/keys/test_keys.py": f"import pytest\n@pytest.mark.credentialed\n{BODY}",
}
LENIENT = {"continue-on-error": True}
SECRET = "hunter2"


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return collect(tmp_path_factory.mktemp("counted"), FILES)


@pytest.fixture
def reach(seen):
    written = {}

    def of(files):
        written.update(files)
        texts = {k: v if isinstance(v, str) else json.dumps(v) for k, v in files.items()}
        return Reach(seen.config, seen.marks, read_pipeline(write(seen.root, texts)))

    yield of
    for name in written:
        (seen.root / name).unlink()


def job(*steps, **keys):
    return {"steps": [{"run": s} if isinstance(s, str) else s for s in steps], **keys}


def github(**jobs):
    return {GITHUB: {"on": ["push", "pull_request"], "jobs": jobs}}


def gitlab(**jobs):
    return {GITLAB: jobs}


def matrix(**axes):
    return {"strategy": {"matrix": axes}}


def x(expression):
    return "${{ " + expression + " }}"


def lenient_step(*later, **keys):
    return github(t=job({"id": "t", "run": "pytest", **LENIENT}, *later, **keys))


BY_ROW = {"continue-on-error": x("matrix.trial")}
FAILED = "steps.t.outcome == 'failure'"
ACTION = {"do/action.yml": {"runs": {"using": "composite", **job("pytest")}}}
CALLED = {
    ".github/workflows/called.yml": {
        "on": {"workflow_call": {"inputs": {"soft": {"type": "boolean"}}}},
        "jobs": {"inner": job("pytest", **{"continue-on-error": x("inputs.soft")})},
    }
}
CALL = {"uses": "./.github/workflows/called.yml"}
CHILD = {"child.yml": {"t": {"script": "pytest"}}}
PIPE = "pytest | tee log"
SOFT, LATER = github(t=job("pytest || true")), "for the same pushes or pull requests"
ON_REQUESTS = {"continue-on-error": x("github.event_name == 'pull_request'")}
IN_A_REQUEST = {"if": '$CI_PIPELINE_SOURCE == "merge_request_event"', "allow_failure": True}
AT_NIGHT = {"if": '$CI_PIPELINE_SOURCE == "schedule"'}
SOFT_ON_GITLAB = {"script": "pytest", "allow_failure": True}
JUNIT, PUBLISH = "mikepenz/action-junit-report@v5", "EnricoMi/publish-unit-test-result-action@v2"


def strict_on(event):
    return {".github/workflows/other.yml": {"on": event, "jobs": {"u": job("pytest")}}}


def reported(action, **inputs):
    return lenient_step({"uses": action, "with": inputs})


TOO_LATE = {
    "tags": SOFT | strict_on({"push": {"tags": ["v*"]}}),
    "schedule": SOFT | strict_on("schedule"),
    "a job for tags": github(
        t=job("pytest || true"), u=job("pytest", **{"if": "startsWith(github.ref, 'refs/tags/')"})
    ),
    "not on requests": github(t=job("pytest", **ON_REQUESTS)),
    "a later rule": gitlab(t={"script": "pytest", "rules": [IN_A_REQUEST, AT_NIGHT]}),
    "a rule for tags": gitlab(
        t=SOFT_ON_GITLAB, u={"script": "pytest", "rules": [{"if": "$CI_COMMIT_TAG"}]}
    ),
    "only tags": gitlab(t=SOFT_ON_GITLAB, u={"script": "pytest", "only": ["tags"]}),
}
FORGIVING = {
    "retried in vain": (github(t=job("for i in 1 2; do pytest && break || sleep 5; done")), "loop"),
    "code only shown": (github(t=job("pytest || rc=$?\necho $rc")), "`|| rc=...`"),
    "report only shown": (reported(JUNIT), "a step has"),
    "report only published": (reported(PUBLISH), "a step has"),
    "only errors fail": (reported(PUBLISH, action_fail=True, fail_on="errors"), "a step has"),
    "reporter told not to": (
        reported("dorny/test-reporter@v2", **{"fail-on-error": False}),
        "a step",
    ),
    "job": (github(t=job("pytest", **LENIENT)), "it has `continue-on-error`"),
    "step": (lenient_step(), "a step has `continue-on-error`"),
    "outcome only shown": (lenient_step({"if": FAILED, "run": "echo failed"}), "a step has"),
    "issue opened": (lenient_step({"if": FAILED, "run": "gh issue create"}), "a step has"),
    "log kept": (lenient_step({"if": FAILED, "uses": "actions/upload-artifact@v7"}), "a step has"),
    "every row": (github(t=job("pytest", **BY_ROW, **matrix(trial=[True]))), "continue-on"),
    "action": (github(t=job({"uses": "./do", **LENIENT})) | ACTION, "a step has"),
    "called": (github(t=CALL | {"with": {"soft": True}}) | CALLED, "continue-on-error"),
    "or true": (github(t=job("pytest || true")), "true"),
    "unknown selection": (github(t=job("pytest $WHAT", **LENIENT)), "runs pytest"),
    "a plugin": (github(t=job("pytest --suppress-tests-failed-exit-code")), "--suppress"),
    "default shell": (github(t=job(PIPE)), "pipe"),
    "sh": (github(t=job({"run": PIPE, "shell": "sh"})), "pipe"),
    "login shell": (github(t=job({"run": "pytest\necho", "shell": "bash -l {0}"})), "tests/a"),
    "beside a narrower": (github(t=job("pytest", **LENIENT), u=job("pytest tests/a")), "tests/b"),
    "one shard": (
        github(
            t=job("pytest --splits 2 --group 1", **LENIENT), u=job("pytest --splits 2 --group 2")
        ),
        "continue-on-error",
    ),
    "allow_failure": (gitlab(t={"script": "pytest", "allow_failure": True}), "allow_failure"),
    "by a rule": (gitlab(t={"script": "pytest", "rules": [{"allow_failure": True}]}), "allow_f"),
    "exit code": (gitlab(t={"script": "pytest", "allow_failure": {"exit_codes": 1}}), "exit code"),
    "manual": (gitlab(t={"script": "pytest", "when": "manual"}), "manual"),
    "afterwards": (gitlab(t={"script": "ls", "after_script": "pytest"}), "after_script"),
    "child": (gitlab(go={"trigger": {"include": "child.yml"}}) | CHILD, "no `strategy`"),
}
STRICT = {
    "experimental row": github(t=job("pytest", **BY_ROW, **matrix(trial=[False, True]))),
    "included row": github(
        t=job("pytest", **BY_ROW, **matrix(py=[1], include=[{"py": 2, "trial": True}]))
    ),
    "undecided": github(t=job("pytest", **{"continue-on-error": x("vars.SOFT")})),
    "beside a strict job": github(t=job("pytest tests/a", **LENIENT), u=job("pytest")),
    "called": github(t=CALL) | CALLED,
    "outcome judged": lenient_step({"if": FAILED, "run": "exit 1"}),
    "outcome passed on": lenient_step(outputs={"tests": x("steps.t.outcome")}),
    "code noted": github(t=job('pytest || echo "CODE=$?" >> $GITHUB_ENV', 'test -z "$CODE"')),
    "file left": github(t=job("pytest || touch failed", "test ! -f failed")),
    "report judged": lenient_step({"uses": "dorny/test-reporter@v2"}),
    "report fails": reported(JUNIT, fail_on_failure=True, fail_on_parse_error=False),
    "publisher fails": reported(PUBLISH, action_fail="true"),
    "reporter's output": lenient_step(
        {"id": "r", "uses": JUNIT}, {"if": "steps.r.outputs.failed > 0", "run": "exit 1"}
    ),
    "strict on pushes": SOFT | strict_on({"push": {"tags": ["v*"], "branches": ["main"]}}),
    "only at night": strict_on("schedule"),
    "lenient at night": github(
        t=job("pytest", **{"continue-on-error": x("github.event.schedule")})
    ),
    "its file is demanded": gitlab(
        t={"script": ["pytest", "touch passed"], "allow_failure": True},
        gate={"stage": ".post", "when": "always", "script": "test -f passed"},
    ),
    "retried": lenient_step("pytest --lf"),
    "retried at once": github(t=job("pytest || pytest --lf")),
    "bash": github(t=job(PIPE, defaults={"run": {"shell": "bash"}})),
    "own pipefail": github(t=job({"run": PIPE, "shell": "bash -leo pipefail {0}"})),
    "windows": github(t=job(PIPE, **{"runs-on": "windows-latest"})),
    "gitlab's pipe": gitlab(t={"script": PIPE}),
    "lost runners": gitlab(t={"script": "pytest", "allow_failure": {"exit_codes": [137]}}),
    "blocking": gitlab(t={"script": "pytest", "rules": [{"when": "manual"}]}),
    "awaited": gitlab(go={"trigger": {"include": "child.yml", "strategy": "depend"}}) | CHILD,
    "keys wait for a person": gitlab(
        t={"script": "pytest -m 'not credentialed'"},
        keys={"script": "pytest -m credentialed", "when": "manual"},
    ),
    "all shards": github(t=job(f"pytest --splits 2 --group {x('matrix.n')}", **matrix(n=[1, 2]))),
    "shards by index": github(
        t=job(
            f"pytest --num-shards {x('strategy.job-total')} --shard-id {x('strategy.job-index')}",
            **matrix(n=["a", "b"]),
        )
    ),
    "shards as jobs": github(**{f"t{n}": job(f"pytest --splits=2 --group={n}") for n in (1, 2)}),
    "parallel": gitlab(
        t={"parallel": 3, "script": "pytest --splits $CI_NODE_TOTAL --group $CI_NODE_INDEX"}
    ),
    "a sample beside all": github(t=job("pytest --splits 9 --group 1"), u=job("pytest")),
}


@pytest.mark.parametrize(("files", "words"), FORGIVING.values(), ids=FORGIVING)
def test_a_job_that_can_not_fail_has_one_finding_and_no_orphans(reach, seen, files, words):
    whole = reach(files)

    (finding,) = lenient_jobs(whole)

    assert (finding.rule, finding.subject.split()[1]) == ("job-cannot-fail", "t")
    assert words in finding.message
    assert not whole.strict_jobs_of(seen.marks.tests[1])
    assert [*whole.tests_with(()), *orphans.without_shard(whole)] == []


@pytest.mark.parametrize("files", STRICT.values(), ids=STRICT)
def test_where_a_failure_counts_so_does_the_job(reach, seen, files):
    whole = reach(files)

    assert [*lenient_jobs(whole), *orphans.without_shard(whole)] == []
    assert all(map(whole.strict_jobs_of, seen.marks.tests))


@pytest.mark.parametrize("files", TOO_LATE.values(), ids=TOO_LATE)
def test_a_strict_run_on_other_events_does_not_make_up_for_a_lenient_one(reach, files):
    (finding,) = lenient_jobs(reach(files))

    assert finding.subject.split()[1] == "t"
    assert finding.message.endswith(LATER)


@pytest.mark.parametrize(
    ("condition", "cause"), [(x("!cancelled()"), "cancelling the run"), (None, "a failed job")]
)
def test_a_gate_without_always_is_told_what_skips_it(tmp_path, condition, cause):
    workflow = json.dumps(gated(job(JUDGE, **{"if": condition}))[GITHUB])
    write(tmp_path, {GITHUB: workflow, "policy.toml": POLICY + f'ci.workflow = "{GITHUB}"'})

    (finding,) = ungated_jobs(ProjectCI(Policy(tmp_path / "policy.toml"), read_pipeline(tmp_path)))

    assert finding.message.startswith(f"{cause} would skip the gate")


def test_a_job_that_is_not_read_may_be_the_strict_one(reach):
    files = github(t=job("pytest", **LENIENT), u=job("docker run image pytest"))
    remarks = []

    assert list(lenient_jobs(reach(files), say=remarks.append)) == []
    assert remarks[0].startswith("ci.yml:t can fail unnoticed")


@pytest.mark.parametrize(("other", "rules"), [("deploy", ["job-cannot-fail"]), ("--suite all", [])])
def test_what_is_not_read_excuses_a_suite_only_if_it_names_it(mini, other, rules):
    jobs = {"t": job("pytest --suite all", **LENIENT), "u": job(f"docker run app pytest {other}")}
    mini.write({GITHUB: json.dumps(github(**jobs)[GITHUB], indent=1), "tests/unit/test_a.py": BODY})

    assert mini.check(code=len(rules)).rules == rules


def test_a_suite_must_count_before_it_has_a_test(mini):
    mini.write({GITHUB: json.dumps(github(t=job("pytest --suite all", **LENIENT))[GITHUB])})

    assert "no stricter job runs the suite all" in mini.check(code=1).out


def test_a_check_of_the_policy_must_count_too(reach):
    files = github(t=job("pytest"), checks=job("pytest --check-policy", **LENIENT))

    (finding,) = lenient_jobs(reach(files))

    assert finding.message.endswith("no stricter job runs `pytest --check-policy`")


def test_a_job_reports_both_faults_from_the_part_that_it_collects(mini):
    first = job("pytest tests/unit --splits 2 --group 1")
    files = github(a=first, b=job("pytest tests/integration", **LENIENT))
    policy = "format = 2\nproject = {adopted = true}\nrun = {check_in_ci = true}\n"
    tests = {f"tests/{layer}/test_{layer}.py": BODY for layer in ("unit", "integration")}
    mini.write({GITHUB: json.dumps(files[GITHUB]), "tests/policy.toml": policy, **tests})
    git(mini.write({"tests/baseline.txt": ""}).path, "init")
    git(mini.path, "add", ".")

    riding = mini.pytest("tests/unit", CI="true", code=1)

    assert riding.places == mini.check(code=1).places
    assert sorted(riding.rules) == ["job-cannot-fail", "orphan-test"]

    mini.write({"tests/baseline.txt": None, "tests/other/test_other.py": BODY})
    mini.pytest("tests/unit", "--update-baseline", code=0)

    assert mini.pytest("tests/unit", CI="true", code=0).out.count("Policy: no errors") == 1


def test_a_test_may_be_left_to_a_nightly_job_that_runs_a_part(mini):
    nightly = job("pytest tests/integration --testmon", **{"if": "github.ref == 'refs/heads/x'"})
    files = github(a=job("pytest tests/unit"), b=nightly)
    tests = {f"tests/{layer}/test_{layer}.py": BODY for layer in ("unit", "integration")}
    mini.write({GITHUB: json.dumps(files[GITHUB]), **tests})
    mini.pytest("tests/unit", "--junitxml=unit.xml", code=0)

    assert "left to the job ci.yml:b" in mini.pytest("--check-ran=unit.xml", code=0).out


@pytest.mark.parametrize(
    "options",
    [
        *("--lf", "--last-failed --lfnf none", "--sw", "--testmon", "--picked", "--shard=1/2"),
        *("--splits 2 --group $N", "--splits $N --group 1", "--splits 2 --group 1 --lf"),
    ],
)
def test_a_run_that_narrows_itself_leaves_only_its_own_tests_unknown(reach, seen, options):
    whole = reach(github(t=job("pytest tests/a", f"pytest tests/a tests/b {options}")))

    assert list(map(whole.jobs_of, seen.marks.tests)) == [("ci.yml:t",), None, ()]
    assert "known only when the job runs" in orphans.undecided(whole)[1]
    assert list(orphans.without_shard(whole)) == []


@pytest.mark.parametrize(
    ("files", "absent"),
    [
        (github(t=job(f"pytest --splits 3 --group {x('matrix.n')}", **matrix(n=[1, 2]))), 3),
        (github(t=job(f"pytest --num-shards 2 --shard-id {x('matrix.n')}", **matrix(n=[1, 2]))), 0),
        (gitlab(t={"parallel": 2, "script": "pytest --splits 3 --group $CI_NODE_INDEX"}), 3),
    ],
)
def test_a_missing_shard_is_one_finding(reach, seen, files, absent):
    whole = reach(files)

    (finding,) = orphans.without_shard(whole)

    assert finding.rule == "orphan-test"
    assert f" {absent} of " in finding.message
    assert set(map(whole.jobs_of, seen.marks.tests)) == {None}


@pytest.mark.parametrize(
    ("options", "selected"),
    [
        ("-o python_functions=test_b", [False, True, False]),
        ("-o 'python_classes=*Suite'", [True, False, True]),
        ("-o 'python_files=*_a.py'", [True, False, False]),
        ("-o testpaths=tests/keys", [False, False, True]),
        ("-c other.ini", [True, False, True]),
    ],
)
def test_a_jobs_own_settings_narrow_what_it_selects(reach, seen, options, selected):
    other = {"other.ini": "[pytest]\npython_functions = *_it"}
    whole = reach(github(t=job(f"pytest {options}")) | other)

    assert [bool(whole.jobs_of(item)) for item in seen.marks.tests] == selected


JUDGE = {"run": "python3 -m pytest_teststrata.gate", "env": {"NEEDS": x("toJSON(needs)")}}
GREEN = {"uses": "re-actors/alls-green@v1", "with": {"jobs": x("toJSON(needs)")}}
ARMED = {
    "ours": job(JUDGE),
    "an action": job(GREEN),
    "not in forks": job(JUDGE, **{"if": "always() && github.repository == 'a/b'"}),
    "not cancelled": job(JUDGE, **{"if": x("always() && !cancelled()")}),
    "a step's if": job({"if": "contains(needs.*.result, 'failure')", "run": "exit 1"}),
    "by name": job(*(f"[ {x(f'needs.{n}.result')} = success ]" for n in "ab")),
    "inline": job(JUDGE | {"run": "python3 -I - <<'END'\nimport sys\nsys.exit(1)\nEND"}),
    "own script": job(JUDGE | {"run": "./judge.sh"}),
}
DISARMED = {
    "pushes only": (job(JUDGE, **{"if": "always() && github.event_name == 'push'"}), "on pull"),
    "not for a bot": (job(JUDGE, **{"if": "always() && github.actor != 'bot'"}), "skip it"),
    "after success": (job(JUDGE, **{"if": "always() && needs.a.result == 'success'"}), "skip it"),
    "no if": (job(GREEN, **{"if": None}), "a failed job skips it"),
    "may fail": (job(JUDGE, **LENIENT), "continue-on-error"),
    "step removed": (job("ls"), "none of its steps"),
    "step emptied": (job(JUDGE | {"run": 'echo "$NEEDS"'}), "none of its steps"),
    "step commented": (job(JUDGE | {"run": f"true # {JUDGE['run']}"}), "none of its steps"),
    "step forgiven": (job(JUDGE | LENIENT), "none of its steps"),
    "code dropped": (job(JUDGE | {"run": f"{JUDGE['run']} || true"}), "none of its steps"),
    "piped": (job(JUDGE | {"run": f"{JUDGE['run']} | tee log"}), "none of its steps"),
    "step conditional": (job(JUDGE | {"if": "github.event_name == 'push'"}), "none of its steps"),
    "told otherwise": (job(JUDGE | {"env": {"NEEDS": "{}"}}), "none of its steps"),
    "one left out": (job(f"test {x('needs.a.result')} = success"), "the job b has failed"),
}


def gated(gate):
    return github(a=job("pytest"), b=job("ls"), gate={"needs": ["a", "b"], "if": "always()"} | gate)


@pytest.mark.parametrize("gate", ARMED.values(), ids=ARMED)
def test_a_gate_that_judges(reach, gate):
    assert [each.disarmed for each in reach(gated(gate)).pipeline.jobs] == ["", "", ""]


@pytest.mark.parametrize(("gate", "words"), DISARMED.values(), ids=DISARMED)
def test_a_gate_that_stays_green(reach, gate, words):
    (finding,) = lenient_jobs(reach(gated(gate)))

    assert finding.subject == f"{GITHUB} gate"
    assert words in finding.message


@pytest.mark.parametrize(
    "script",
    [
        "PYTHONPATH=.teststrata/pytest_teststrata-1+bundled-py3-none-any.whl python3 -m {}",
        "pip install 'pytest-teststrata @ git+https://example.invalid/t@v1' && python -m {}",
        "uv run --locked python -m {}",
    ],
)
def test_our_gate_is_known_by_its_module_and_runs_no_test(reach, script):
    judge = job(JUDGE | {"run": script.format("pytest_teststrata.gate")}, needs="a")

    whole = reach(github(a=job("pytest"), last=judge))

    assert not whole.doubts
    assert "a failed job skips it" in whole.pipeline.jobs[-1].disarmed


def test_a_job_that_only_follows_others_is_no_gate(reach):
    notify = job(f"echo {x('needs.a.result')}", needs="a", **{"if": "always()"})

    assert list(lenient_jobs(reach(github(a=job("pytest"), notify=notify)))) == []


def test_github_refuses_a_merge_key(reach, seen):
    whole = reach({GITHUB: "on: push\njobs:\n  a: &a {steps: [run: pytest]}\n  b:\n    <<: *a\n"})

    (finding,) = unreadable_workflows(ProjectCI(seen.marks.policy, whole.pipeline), pytest.fail)

    assert (finding.line, "merge key" in finding.message) == (5, True)


@pytest.mark.parametrize(
    "files",
    [
        {GITHUB: f"env:\n  KEY: *{SECRET}\n"},
        {GITHUB: f"env:\n  KEY: !{SECRET}!a b\n"},
        github(t=job(f"pytest {SECRET}")),
        github(t=job(f"pytest --pyargs {SECRET}", f"pytest @{SECRET}", f"pytest -m '{SECRET} a'")),
        github(t=job("pytest " + x(f"vars.KEY == '{SECRET}'"))),
        github(t=job({"run": "pytest", "shell": f"node --key={SECRET} {{0}}"})),
        github(t=job("pytest -c bad.ini")) | {"bad.ini": f"[pytest]\n{SECRET}\n"},
        gitlab(include=f"https://me:{SECRET}@example.invalid/ci.yml?token={SECRET}"),
    ],
)
def test_what_is_unknown_is_told_without_a_value(reach, files):
    doubts = reach(files).doubts

    assert doubts
    assert SECRET not in str(doubts)


def test_no_file_that_git_ignores_is_read(tmp_path):
    ignored = {".github/workflows/own.yml": "[", "Jenkinsfile": "pytest", "ci/own.yml": "["}
    ignored["arguments"] = "tests/a"
    tracked = {GITLAB: "include: ci/*.yml\nt: {script: pytest @arguments}"}
    git(write(tmp_path, ignored | tracked | {".gitignore": "\n".join(ignored)}), "init")
    seen = collect(tmp_path, FILES)

    pipeline = read_pipeline(tmp_path)

    assert (pipeline.files, pipeline.faults, pipeline.foreign) == ((GITLAB,), (), ())
    assert "arguments from a file" in str(Reach(seen.config, seen.marks, pipeline).unknown)


def chain(host, length):
    links = {f"j{n}": {"needs": [f"j{n - 1}"] * bool(n)} for n in range(length)}
    links["gate"] = {"needs": [f"j{length // 2}"], "if": "always()"}
    if host == GITHUB:
        return github(**{name: job("ls", **keys) for name, keys in links.items()})
    if host == GITLAB:
        return gitlab(**{name: {"script": "ls", **keys} for name, keys in links.items()})
    return gitlab(stages=list(links), **{name: {"script": "ls", "stage": name} for name in links})


@pytest.mark.parametrize("host", [GITHUB, GITLAB, "stages"])
def test_the_work_on_a_chain_of_jobs_grows_with_its_length(tmp_path, host):
    def lines_run(length):
        ((path, content),) = chain(host, length).items()
        files = {path: json.dumps(content), "policy.toml": POLICY + f'ci.workflow = "{path}"'}
        policy, count = Policy(write(tmp_path, files) / "policy.toml"), 0

        def trace(*_):
            nonlocal count
            count += 1
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            list(ungated_jobs(ProjectCI(policy, read_pipeline(tmp_path))))
        finally:
            sys.settrace(before)
        return count

    lines_run(2)  # the imports
    assert lines_run(160) < 4.1 * lines_run(40)


def test_a_chain_may_be_longer_than_pythons_stack(tmp_path):
    workflow = chain(GITHUB, 2000)[GITHUB] | {"on": "push"}
    workflow["jobs"]["j0"]["if"] = False

    jobs = read_pipeline(write(tmp_path, {GITHUB: json.dumps(workflow)})).jobs

    assert [each.name for each in jobs if not each.occasional] == ["gate"]
