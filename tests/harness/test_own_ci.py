"""The rules that hold a repository to its own CI."""

import json

import pytest

from pytest_teststrata.analysis.project import Project
from pytest_teststrata.analysis.source import Source
from pytest_teststrata.ci import ProjectCI, read_pipeline
from pytest_teststrata.ci.model import Job
from pytest_teststrata.ci.runners.model import Call
from pytest_teststrata.policy.loader import Policy
from pytest_teststrata.report.judge import Judge
from pytest_teststrata.rules import collection as collected
from pytest_teststrata.rules import credentials, orphans
from pytest_teststrata.rules.ci_jobs import unrun_suites
from tests.support.collecting import collect
from tests.support.shell import append, write

OWN = ".github/workflows/own.yml"
OURS = ".github/workflows/teststrata.yml"
BODY = "def test_it(): assert len('a') == 1\n"
POLICY = """
format = 2
layers.tests = {path = "tests", marks = ["integration"]}
markers = {integration = {}, fast = {}, slow = {}, api = {}, credentialed = {}}
suites.integration = {select = "integration", allow_empty = true}
run = {leave_out = []}

[project]
adopted = true
"""
INI = "[pytest]\ntestpaths = tests\npythonpath = .\naddopts = -m 'not slow and not credentialed'\n"


def workflow(**scripts):
    jobs = (f"  {name}:\n    steps: [run: {json.dumps(text)}]\n" for name, text in scripts.items())
    return "on: push\njobs:\n" + "".join(jobs)


def marked(**tests):
    return "import pytest\n" + "".join(
        "".join(f"@pytest.mark.{mark}\n" for mark in marks.split()) + BODY.replace("it", name, 1)
        for name, marks in tests.items()
    )


def job(name, *lines, path=OWN, **rest):
    calls = tuple(Call(tuple(w.replace("~", " ") for w in line.split())) for line in lines)
    return Job(f"{path.rpartition('/')[2]}:{name}", name, path, 1, calls, **rest)


def told(result):
    return sorted((f["rule"], f["subject"], f["level"]) for f in result.findings)


@pytest.fixture
def adopted(mini):
    files = {"tests/policy.toml": POLICY, "tests/baseline.txt": "", "pytest.ini": INI}
    ours = workflow(integration="pytest --suite=integration")
    return mini.write({**files, ".github/workflows/ci.yml": None, OURS: ours})


def test_an_orphan_is_a_test_that_no_own_job_selects(adopted):
    tests = marked(fast="fast", slow="slow", lost="")
    adopted.write({"tests/test_a.py": tests, OWN: workflow(a="pytest -m fast", b="pytest -m slow")})
    lost = ("orphan-test", "tests/test_a.py::test_lost")

    now = adopted.check(code=1)

    assert told(now) == [(*lost, "error")]
    assert "own.yml:a leaves it out with -m fast; own.yml:b leaves it out with -m slow" in now.out


def test_an_unknown_job_accuses_no_test_and_drops_no_entry(adopted):
    adopted.write({"tests/test_a.py": marked(a="", slow="slow"), OWN: workflow(a="pytest")})
    adopted.pytest("--grow-baseline", code=0)
    adopted.write({OWN: workflow(a="pytest", b="pytest ${{ vars.MORE }}")})

    result = adopted.pytest("--update-baseline", code=0)

    assert result.findings == []
    assert "own.yml:b: an argument of pytest depends on ${{ vars.MORE }}" in result.out
    assert "test_slow" in (adopted.path / "tests/baseline.txt").read_text()


def test_credentials_are_counted_and_only_the_job_that_selects_them_is_accused(adopted):
    tests = marked(one="api credentialed", two="api credentialed", free="api")
    adopted.write({"tests/test_a.py": tests, OWN: workflow(api="pytest -m api")})
    more = {"Makefile": "t:\n\tpytest -m api\n", ".github/workflows/b.yml": workflow(b="make t")}

    result = adopted.write(more).check(code=1)

    assert told(result) == [
        ("unapproved-credentials", ".github/workflows/b.yml b", "error"),
        ("unapproved-credentials", f"{OWN} api", "error"),
    ]
    assert "selects 2 tests that need keys, such as tests/test_a.py::test_one" in result.out


def test_files_that_are_left_out_on_purpose_are_no_error(adopted):
    conftest = (
        "import sys\ncollect_ignore = ['test_new.py'] if sys.version_info < (3, 99) else []\n"
    )
    append(adopted.path / "tests/conftest.py", conftest)
    names = ["tests/test_a.py", "tests/test_new.py", "tests/typing/len.py", "bench/test_speed.py"]

    result = adopted.write(dict.fromkeys([*names, "tests/tset_b.py"], BODY)).check(code=1)

    assert result.places == [("uncollected-file", "tests/tset_b.py", 1)]


def test_a_file_with_tests_for_another_machine_alone_is_not_forgotten(adopted):
    files = {
        "tests/test_a.py": BODY,
        "tests/test_other.py": f"import sys\nif sys.platform == 'none':\n    {BODY}",
        "tests/test_extra.py": f"try: import absent\nexcept ImportError: pass\nelse:\n    {BODY}",
        "tests/test_never.py": f"if __name__ == '__main__':\n    {BODY}",
    }

    assert adopted.write(files).check(code=1).places == [
        ("uncollected-file", "tests/test_never.py", 2)
    ]


def test_a_file_that_nothing_runs_need_not_be_python(adopted):
    data = ["tests/cases/old.py", "tests/fixtures/test_x.py", "src/shop/templates/app.py"]
    code = ["src/shop/mistyped.py", "tests/helper.py", "outside/test_x.py"]
    files = dict.fromkeys(data + code, "print 'a'")
    files |= {"src/shop/stub.py": "{% if a %}\nb = 1\n{% endif %}"}
    files |= {"tests/fixtures/conftest.py": "collect_ignore = ['test_x.py']"}
    files |= {"tests/test_a.py": f"{BODY}def later(): from tests import helper"}
    append(adopted.path / "tests/policy.toml", "source = ['src/shop']\n")

    result = adopted.write(files).check(code=1)

    assert sorted(result.places) == [("unreadable-file", path, 1) for path in sorted(code)]


LEFT_OUT = {
    "tests/test_listed.py": "`collect_ignore` in conftest.py leaves it out",
    "outside/test_listed.py": "`collect_ignore` in conftest.py leaves it out",
    "tests/hooked/test_x.py": "a `pytest_ignore_collect` hook leaves it out",
    "tests/manual/test_x.py": "--ignore leaves it out",
    "old/test_x.py": "`norecursedirs` leaves out old",
    "asv_bench/test_x.py": "asv_bench holds benchmarks",
    "tests/bench_x.py": "it is a benchmark",
    "tests/type_checks/x.py": "tests/type_checks holds typing samples",
    "examples/app/test_x.py": "examples holds examples",
    "docs/test_x.py": "docs holds documentation",
    "tests/test_data/x.py": "tests/test_data holds sample data",
    "{{cookiecutter.name}}/test_x.py": "{{cookiecutter.name}} holds templates",
    "plugin/tests/test_x.py": "plugin is a project of its own, with a pyproject.toml",
    "e2e/test_x.py": "own.yml:e2e collects it",
    "tests/by_hand.py": "the CI names tests/by_hand.py",
    "forgotten/test_x.py": "",
    "forgotten/test_benchmarks.py": "",
    "data_pipeline/test_x.py": "",
    "src/shop/data/tests/test_x.py": "",
    "tests/examples_tests.py": "",
    "tests/test_hidden.py": "",
}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    cases = "@pytest.mark.parametrize('n', [1, pytest.param(2, marks=pytest.mark.slow), 3])\n"
    files = dict.fromkeys(LEFT_OUT, BODY) | {
        "policy.toml": f"{POLICY}root = '.'",
        "pytest.ini": "[pytest]\ntestpaths = tests\nnorecursedirs = old\n"
        "addopts = --ignore tests/manual",
        "conftest.py": """
            collect_ignore = ["tests/test_listed.py", "outside/test_listed.py"]
            def pytest_ignore_collect(collection_path):
                return collection_path.name == "hooked" or None
            """,
        "tests/test_hidden.py": "class TestIt:\n def __init__(self): ...\n def test_it(self): ...",
        "tests/test_a.py": f"import pytest\n{cases}def test_cases(n): ...",
        "tests/far/away/test_b.py": marked(b="credentialed"),
        "tests/test_doc.txt": ">>> 1\n1",
        "plugin/pyproject.toml": "",
        "src/shop/data/__init__.py": "",
        OWN: workflow(a="python tests/by_hand.py"),
    }
    return collect(tmp_path_factory.mktemp("own"), files)


def test_why_each_file_is_left_out(seen):
    project = Project(seen.marks.policy)
    project.outlines = {path: Source(seen.root, path, "x").outline for path in LEFT_OUT}
    reach = seen.reach(job("a", ""), job("e2e", "e2e"), files=(OWN,))

    files = collected.files_not_collected(project, seen.marks, seen.exclusions, reach)
    strict = collected.uncollected_files(project, seen.marks, None, reach)

    assert {path: why for path, _, why in files} == LEFT_OUT
    assert len(list(strict)) == len(LEFT_OUT)


SUITE = job("integration", "--suite=integration -m not~credentialed", path=OURS)


@pytest.mark.parametrize(
    ("jobs", "causes"),
    [
        ([job("a", "")], {}),
        ([job("a", "tests/test_a.py"), SUITE], {"b": "no job names tests/far"}),
        (
            [job("a", "--ignore tests/far")],
            {"b": "own.yml:a leaves it out with --ignore=tests/far"},
        ),
        (
            [job("a", "-m not~slow"), job("b", "-m not~slow -x")],
            {"cases in 1 of its 3 cases": "own.yml:a, own.yml:b leave it out with -m 'not slow'"},
        ),
        ([job("a", "tests/far")], {"cases": "no job names tests/test_a.py"}),
        (
            [job("a", "tests/far"), SUITE],
            {"cases, teststrata.yml aside": "no job names tests/test_a.py"},
        ),
        (
            [job("lint"), job("list", "--co"), SUITE],
            {"b": "teststrata.yml:integration leaves it out with -m 'not credentialed'"},
        ),
        ([job("a", unread=("a container",)), SUITE], {}),
        ([job("lint")], dict.fromkeys(("b", "cases"), "no job runs pytest")),
        ([], {}),
    ],
)
def test_each_orphan_has_its_cause(seen, jobs, causes):
    findings = orphans.without_job(seen.reach(*jobs), Judge(seen.marks.policy))

    plain = " is selected by no job of the CI"
    assert [(f.message[5:].replace(plain, ""), f.detail) for f in findings] == [*causes.items()]


@pytest.mark.parametrize(
    ("one", "accused"),
    [
        (job("a", ""), True),
        (job("a", "", unread=("a container",)), True),
        (job("a", "", approved=True), False),
        (job("a", "-k cases"), False),
        (job("a", "sdist"), False),
        (job("a", "--strange tests/test_a.py"), False),
    ],
)
def test_only_a_job_that_surely_selects_credentials_is_accused(seen, one, accused):
    assert len(list(credentials.unapproved_jobs(seen.reach(one)))) == accused


CONTAINER = "docker compose run tests"


@pytest.mark.parametrize(
    ("script", "files", "verdict"),
    [
        ("make t", {"Makefile": "t:\n\tpytest --suite integration\n"}, ""),
        ("PYTEST_ADDOPTS=--suite=integration pytest", {}, ""),
        ("pytest --suite integration --co", {}, "finding"),
        ("pytest --suite ${{ vars.SUITE }}", {}, "remark"),
        ("pytest -x ${{ vars.WORDS }}", {}, "remark"),
        ("pytest --suite e2e-${{ vars.PART }}", {}, "finding"),
        ("pytest tests/${{ vars.PART }} -n ${{ vars.N }}", {}, "finding"),
        (CONTAINER, {}, "finding"),
        (CONTAINER, {"README.md": "pytest --suite integration"}, "finding"),
        (CONTAINER, {"Dockerfile": 'CMD ["pytest", "--suite", "integration"]'}, "remark"),
        (f"{CONTAINER} ./start integration", {}, "remark"),
        ("true", {"Jenkinsfile": "sh 'make docs'"}, "finding"),
        ("true", {"Jenkinsfile": "sh 'pytest --suite integration'"}, "remark"),
    ],
)
def test_which_unknowns_may_run_a_suite(tmp_path, script, files, verdict):
    held = f'{POLICY}[ci]\nworkflow = "{OWN}"\n'
    write(tmp_path, {"tests/policy.toml": held, OWN: workflow(a=script), **files})
    remarks = []

    policy = Policy(tmp_path / "tests/policy.toml")
    ci = ProjectCI(policy, read_pipeline(tmp_path))
    findings = list(unrun_suites(ci, remarks.append, lambda suite: suite == "integration"))

    assert "finding" * len(findings) + "remark" * len(remarks) == verdict
