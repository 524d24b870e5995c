"""What each call selects, and what can't be told. pytest itself is the oracle where it can be."""

import json
import sys

import pytest

from pytest_teststrata.ci import Selector
from pytest_teststrata.ci.model import Fault, Job, Pipeline
from pytest_teststrata.ci.runners.model import Call
from pytest_teststrata.ci.runners.unknown import unknown
from tests.support.collecting import collect
from tests.support.shell import ROOT, run

X = unknown("$X")
POLICY = """
    format = 2
    project = {root = ".", adopted = true, option_prefix = "strata-"}
    run = {leave_out = ["slow"]}
    layers.a = {path = "tests/a", marks = ["hidden"]}
    markers = {hidden = {}, slow = {}}
    suites.lower = {select = "hidden"}
    """
FILES = {
    "policy.toml": POLICY,
    "pytest.ini": "[pytest]\ntestpaths = tests\nmarkers =\n late\n slow",
    "conftest.py": """
        def pytest_collection_modifyitems(items, config):
            assert config.option.markexpr == "hidden"
            for item in items:
                if item.name == "test_b":
                    item.add_marker("late")
        """,
    "tests/a/test_a.py": "import pytest\ndef test_a(): ...\n@pytest.mark.slow\ndef test_s(): ...",
    "tests/b/test_b.py": "def test_b(): ...",
    "src/pkg/__init__.py": "",
    "src/pkg/test_p.py": "def test_p(): ...",
    "build/lib/test_copy.py": "",
    "arguments.txt": "-m\nslow\n",
    "widen.py": "def pytest_configure(config):\n    config.option.markexpr = ''",
    "broken.ini": "[pytest",
}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return collect(tmp_path_factory.mktemp("reach"), FILES, "-m", "hidden", "tests", "src")


def call(line, folder=".", **env):
    words = [word.replace("~", " ").replace("?", X) for word in line.split()]
    return Call(tuple(words), folder, tuple(env.items()))


def chosen(seen, call):
    selector = Selector(seen.config, seen.marks, call, seen.root)
    verdicts = {item.name[-1]: selector.selects(item) for item in seen.marks.tests}
    return "".join(sorted(name if v else "?" for name, v in verdicts.items() if v is not False))


def test_it_selects_what_pytest_does(tmp_path):
    done = run(sys.executable, "-m", "tests.support.selections", tmp_path, "0", "7", cwd=ROOT)
    cases = json.loads(done.out.splitlines()[-1])

    assert [case for case in cases if case["wrong"]] == []
    assert len(cases) > 70
    assert len({case["selected"] for case in cases}) > 10


@pytest.mark.parametrize(
    ("line", "tests"),
    [
        ("", "ab"),
        ("-m slow", "s"),
        ("-k test_s", "s"),
        ("-k not~test_b", "a"),
        ("@arguments.txt", "s"),
        ("tests/a/test_a.py::test_s", "s"),
        ("--strata-suite lower", "as"),
        ("--strata-suite=lower -m not~slow", "a"),
        ("-m hidden", "as"),
        ("-k hidden", ""),
        ("-k hidden -m hidden", "as"),
        ("-m late", "b"),
        ("--pyargs pkg", "p"),
        ("--pyargs pkg.test_p::test_p tests/b", "bp"),
        ("tests/*/test_b*.py", "b"),
        (r"tests\b", "b"),
        ("--cov src", "ab"),
        ("--cov -- src", "p"),
        ("--cov pkg -n auto --splits 4 --group ? --lf", "ab"),
        ("--junitxml=? -n ? --cov ? -o cache_dir=? --strange=? -m ? -m slow", "s"),
        ("--strange src", "abp"),
        ("--strange src tests/b", "bp"),
        ("--strange nothing tests/b", "b"),
        ("--collect-only ?", ""),
        ("--version", ""),
        ("--strata-check-policy", ""),
        ("--strata-check-ran reports", ""),
        ("--strata-check-coverage", ""),
        ("--strata-check-coverage --cov", "ab"),
        ("-p widen -m slow", "???s"),
    ],
)
def test_a_call(seen, line, tests):
    assert chosen(seen, call(line)) == tests


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        *((call(line), "$X") for line in ("?", "tests/?", "-m ?", "-xk?", "--ignore=?", "--?")),
        *((call(line), "$X") for line in ("-c ?", "-o addopts=?", "--strange ?", "--deselect ?")),
        (call("--strata-suite ?"), "$X"),
        (call("", X), "$X"),
        (call("", PYTEST_ADDOPTS=X), "$X"),
        (call("", PYTEST_ADDOPTS="-m 'open"), "No closing quotation"),
        (call("sdist/tests"), "collects a path that is not part"),
        (call("build/lib"), "collects a path that is not part"),
        (call("", ".."), "runs in a path"),
        (call("", "sdist"), "runs in a path"),
        (call("tests", "sdist"), "runs in a path"),
        (call("", "build/lib"), "runs in a path"),
        (call("--pyargs elsewhere"), "a package that is not in"),
        (call("@absent"), "arguments from a file"),
        (call("-m a~b"), "not an expression"),
        (call("-c broken.ini"), "settings can't be read: broken.ini"),
        (call("--strata-suite upper"), "'upper'"),
        (call("a\0b"), "pytest"),
    ],
)
def test_what_is_unknown_is_told_and_accuses_no_test(seen, asked, reason):
    reach = seen.reach(
        Job("ci:a", "a", "ci", 1, (asked,)), Job("ci:b", "b", "ci", 2, (call("src"),))
    )

    assert chosen(seen, asked) == "????"
    assert list(reach.unknown) == ["ci:a"]
    assert reason in reach.unknown["ci:a"][0]
    assert [reach.jobs_of(item) for item in seen.marks.tests] == [None, None, None, ("ci:b",)]


@pytest.mark.parametrize(
    ("more", "others"),
    [
        ({}, ()),
        ({"faults": (Fault("x.yml", 1, "not valid YAML"),)}, None),
        ({"foreign": ("Jenkinsfile",)}, None),
        ({"jobs": (Job("ci:c", "c", "ci", 1, unread=("a container",)),)}, None),
    ],
)
def test_the_jobs_of_each_test(seen, more, others):
    lines = {"a": "-k test_a.py -m not~slow", "b": "tests/a --junitxml=1", "idle": "--co"}
    jobs = [Job(f"ci:{name}", name, "ci", 1, (call(line),)) for name, line in lines.items()]

    reach = seen.reach(*jobs, *more.pop("jobs", ()), **more)

    assert list(map(reach.jobs_of, seen.marks.tests)) == [("ci:a", "ci:b"), others, others, others]
    assert list(reach.selectors) == ["ci:a", "ci:b"]


def test_a_class_stands_for_its_offline_tests(tmp_path):
    tests = """
        import pytest
        class TestMixed:
            def test_c(self): ...
            @pytest.mark.live
            def test_d(self): ...
        """
    policy = POLICY.replace('["slow"]', '["live"]').replace("slow = {}", "live = {}")
    files = {"policy.toml": policy, "pytest.ini": "[pytest]\nmarkers = live", "test_m.py": tests}
    seen = collect(tmp_path, files)

    assert chosen(seen, call("test_m.py::TestMixed")) == "c"
    assert chosen(seen, call("test_m.py::TestMixed::test_d")) == "d"


def test_a_call_from_a_folder_that_the_job_makes(seen):
    assert chosen(seen, call("--pyargs pkg ../../tests/b", ".tmp/py")) == "bp"


def test_without_any_ci_nothing_is_known(seen):
    assert seen.reach().pipeline == Pipeline(seen.root)
    assert set(map(seen.reach().jobs_of, seen.marks.tests)) == {None}


def test_where_a_call_starts_and_which_files_it_collects(seen):
    plain = Selector(seen.config, seen.marks, call(""), seen.root)
    paths = ["tests/test_new.py", "tests/new.py", "tests/build/test_new.py", "src/test_new.py"]

    assert plain.starts == (seen.root / "tests",)
    assert [plain.collects(seen.root / path) for path in paths] == [True, False, False, False]


@pytest.mark.parametrize(
    "statement",
    ["config.option.markexpr += ' '", "config.args.append('x')", "setattr(config, 'keyword', '')"],
)
def test_a_conftest_that_rewrites_the_selection_makes_exclusions_unsure(tmp_path, statement):
    conftest = f"def pytest_unconfigure(config):\n    {statement}"
    seen = collect(tmp_path, FILES | {"conftest.py": conftest})

    assert chosen(seen, call("tests/b")) == "??b"
    assert seen.reach(Job("j", "j", "ci", 1, (call(""),))).unknown == {
        "j": ["conftest.py changes which tests pytest is asked for"]
    }
