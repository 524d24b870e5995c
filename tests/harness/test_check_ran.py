"""`--check-ran`: the collected tests, held against the reports of real runs."""

import pytest

from pytest_teststrata.ci.junit import names
from pytest_teststrata.ci.junit.reports import Case, Run
from tests.support.mini import run_pytest
from tests.support.shell import commit, write

A, B = "tests/a/test_x.py", "tests/b/test_x.py"
KNOWN = [f"{A}::test_it", f"{A}::test_a", f"{A}::TestO::TestI::test_it", f"{B}::test_it"]
KNOWN += ["src/pkg/tests/test_y.py::test_it", "src/pkg/m.py::pkg.m.f", "v1.2[x]/test_é.py::test_it"]
KNOWN += ["docs/use.rst::use.rst"]


def matched(*cases):
    tests = [names.Test(path, tuple(rest)) for path, *rest in (t.split("::") for t in KNOWN)]
    found = names.Names(tests, ["tests/test_shut.py"]).matches(Run("r.xml", cases))
    return ["::".join([m.test.path, *m.test.names]) + m.parameters for _, m in found]


@pytest.mark.parametrize(
    ("case", "tests"),
    [
        (Case("tests.a.test_x", "test_it"), [f"{A}::test_it"]),
        (Case("py3.11.tests.b.test_x", "test_it"), [f"{B}::test_it"]),
        (Case("linux.b.test_x", "test_it"), [f"{B}::test_it"]),
        (Case("tests\\b\\test_x", "test_it", "tests\\b\\test_x.py"), [f"{B}::test_it"]),
        (Case("test_x", "test_it", "tests/b/test_x.py"), [f"{B}::test_it"]),
        (Case("test_x", "test_it"), [f"{A}::test_it", f"{B}::test_it"]),
        (Case("tests.c.test_x", "test_it"), []),
        (Case("tests.b.test_x", "test_a"), []),
        (Case("tests.a.test_x.TestO", "test_it"), []),
        (Case("tests.a.test_x.TestO.TestI", "test_it@db"), [KNOWN[2]]),
        (Case("tests.a.test_x.TestO.TestI", "test_it (i=[1])"), [KNOWN[2]]),
        (Case(".TestO.TestI", "test_it"), [KNOWN[2]]),
        (Case("tests.a.test_x", "test_a[a.b::c[@]]@db"), [f"{A}::test_a[a.b::c[@]]"]),
        (Case(".tox.py.lib.site-packages.pkg.tests.test_y", "test_it"), [KNOWN[4]]),
        (Case("src.pkg.m", "pkg.m.f"), [KNOWN[5]]),
        (Case("", "v1.2[x]/test_e\u0301.py::test_it"), [KNOWN[6]]),
        (Case("docs.use.rst", "use.rst"), [KNOWN[7]]),
        (Case("tests.test_shut.TestAny", "test_any[1]"), ["tests/test_shut.py"]),
        (Case("prefix", "tests.b.test_x", whole=True), [B]),
        (Case("", "tests.b.__init__", whole=True), ["tests/b"]),
        (Case("com.example.ShopTest", "test_it"), []),
    ],
)
def test_which_test_a_case_is(case, tests):
    assert matched(case) == tests


def test_the_rest_of_a_run_tells_two_files_of_one_name_apart():
    found = matched(Case("test_x", "test_it"), Case("test_x", "test_a"))

    assert found == [f"{A}::test_it", f"{A}::test_a"]


TESTS = r'''
    """
    >>> 1
    1
    """
    import os, unittest, pytest
    from pytest import mark, param
    JOB = os.environ.get("JOB", "")

    def test_fails(): assert 0
    def test_errors(no_such_fixture): pass
    @mark.xfail
    def test_xfails(): assert 0
    @mark.skipif(JOB != "two", reason="elsewhere")
    def test_in_one_job(): pass
    @mark.parametrize("x", ["a.b", "c::d", "[e", "]@f", "é\a", "<&\n"])
    def test_odd_ids(x): pass
    @mark.parametrize("x", [os.getpid(), 0])
    def test_changing_ids(x): pass
    @mark.parametrize("x", ["all"] + ["only here"] * (not JOB))
    def test_more_ids_here(x): pass
    def test_subtests(subtests):
        with subtests.test(): pass
        with subtests.test(): pytest.skip("one of them")
    class TestOuter:
        class TestInner:
            @mark.xdist_group("db")
            def test_grouped(self): pass

    @mark.skip(reason="later")  # expect: never-ran
    @mark.parametrize("x", [1, 2])
    def test_skipped(x): pass
    @mark.xfail(run=False, reason="dies")  # expect: never-ran
    def test_not_run(): pass
    @mark.slow  # expect: never-ran
    def test_left_out(): pass
    @mark.parametrize("x", [1, param(2, marks=mark.slow), 3])  # expect: never-ran
    def test_some(x): pass
    @pytest.fixture(params=["fake", "unwanted"])
    def backend(): pass
    def test_backends(backend): pass  # expect: never-ran
    @mark.skip(reason="later")  # expect: never-ran
    def test_no_subtest_began(subtests): pass
    class TestOld(unittest.TestCase):
        @unittest.skip("later")  # expect: never-ran
        def test_old(self): pass

    @mark.waive("never-ran", reason="by hand")
    @mark.skip
    def test_waived(): pass
    @mark.parametrize("x", [1, param(2, marks=[mark.skip, mark.waive("never-ran", reason="r")])])
    def test_waived_parameter(x): pass
    @mark.skip  # waive[never-ran]: by hand
    def test_waived_by_comment(): pass
    def test_waived_where_it_skips():
        pytest.importorskip("no_lxml")  # waive[never-ran]: by hand
    @pytest.fixture
    def lxml():
        pytest.importorskip("no_lxml")  # waive[never-ran]: by hand
    def test_waived_in_its_fixture(lxml): pass
    @mark.credentialed("KEY")
    def test_with_keys(): pass
    '''
NEEDS = "import os, pytest\nif {}: pytest.importorskip('no_lxml'){}\ndef test_it(): pass{}\n"
EXPECT = "  # expect: never-ran"
FILES = {
    "pytest.ini": "[pytest]\ntestpaths = tests\npythonpath = .\nmarkers = xdist_group\n"
    "addopts = --doctest-modules -n2 --dist=loadgroup --junitxml=reports/one.xml\n",
    "tests/unit/test_a.py": TESTS,
    "tests/unit/test_nowhere.py": NEEDS.format("True", EXPECT, ""),
    "tests/unit/test_only_here.py": NEEDS.format("os.getenv('JOB')", "", EXPECT),
    "tests/unit/test_only_there.py": NEEDS.format("os.getenv('JOB') != 'two'", "", ""),
    "tests/unit/test_waived.py": NEEDS.format("os.getenv('JOB')", "  # waive[never-ran]: r", ""),
    "tests/unit/test_broken.py": NEEDS.format("os.getenv('JOB') and 1 / 0", "", EXPECT),
}
XDIST = {"plugins": ["xdist"]}


def test_against_the_reports_of_two_jobs(mini):
    mini.write(FILES).policy('[suites.keys]\nselect = "credentialed"\ncredentials = true\n')
    mini.pytest("-n1", "-k", "not unwanted", JOB="one", code=1, **XDIST)
    other = ["-n0", "--rootdir=tests", "--junit-prefix=py3.12", "-ojunit_family=legacy"]
    other += ["--junitxml=reports/deep/two.xml", "--continue-on-collection-errors"]
    mini.pytest(*other, "-k", "not unwanted", JOB="two", code=1, **XDIST)
    written = (mini.path / "reports/one.xml").read_bytes()

    result = run_pytest(mini.path / "tests/integration", "--check-ran=../../reports", **XDIST)

    assert (result.code, result.outcomes, result.places) == (1, {}, mini.expected()), result.out
    assert {f["message"].removesuffix(" never ran"): f["detail"] for f in result.findings} == {
        "test_skipped": "skipped: later",
        "test_not_run": "xfail(run=False): dies",
        "test_left_out": "absent from all 2 reports",
        "test_some never ran with [2]": "absent from all 2 reports",
        "test_backends never ran with [unwanted]": "absent from all 2 reports",
        "test_no_subtest_began": "skipped: later",
        "TestOld::test_old": "skipped: later",
        "none of its tests ran": "skipped: could not import 'no_lxml'",
        "test_it": "skipped: could not import 'no_lxml'",
    }
    assert "can't be" not in result.out
    assert "could not be collected" in result.out
    assert "the suite keys, which may stay off: tests/unit/test_a.py::test_with_keys." in result.out
    assert "between runs: tests/unit/test_a.py::test_changing_ids, " in result.out
    assert not (mini.path / "tests/integration/reports").exists()
    assert (mini.path / "reports/one.xml").read_bytes() == written


def report(*names, of="tests.unit.test_a"):
    cases = "".join(f'<testcase classname="{of}" name="{name}"/>' for name in names)
    return f"<testsuites><testsuite>{cases}</testsuite></testsuites>"


THREE = {"tests/unit/test_a.py": "".join(f"def test_{x}(): assert str\n" for x in "abc")}


def test_the_reports_of_unittest(mini):
    old = "import unittest\nclass Old(unittest.TestCase):\n    def test_a(self): pass{}\n"
    files = {f"tests/unit/test_{x}.py": old.format(EXPECT * (x in "bc")) for x in "abc"}
    files["r.xml"] = """<testsuite>
        <testcase classname="test_a.Old" name="test_a [x] (i=1)" file="tests/unit/test_a.py">
        <skipped type="skip" message="only this subtest"/></testcase>
        <testcase classname="" name="setUpClass (unit.test_b.Old)"><skipped message="b"/></testcase>
        <testcase classname="unittest.loader.ModuleSkipped.unit" name="test_c">
        <skipped type="skip" message="c"/></testcase></testsuite>"""

    result = mini.write(files).pytest("--check-ran=r.xml", code=1)

    assert result.places == mini.expected()
    assert [f["detail"] for f in result.findings] == ["skipped: b", "skipped: c"]


def test_reports_of_other_tests_are_no_verdict(mini):
    mini.write(THREE | {"r/js.xml": report("renders", of="App"), "r/none.xml": report()})

    result = mini.pytest("--check-ran=r", "--update-baseline", code=4)

    assert "js.xml: not one case is a collected test: it names 'App.renders'" in result.out
    assert result.findings == []
    assert not (mini.path / "tests/baseline.txt").exists()
    mini.write({"r/ours.xml": report("test_a", "test_b", "test_c")})
    assert "Passed over: r/js.xml" in mini.pytest("--check-ran=r", code=0).out
    assert "js.xml: not one" in mini.pytest("--check-ran=r/ours.xml", "r/js.xml", ".", code=4).out
    mini.write({"r/ours.xml": report("test_a")[:-9]})
    assert "ours.xml:1: is cut off" in mini.pytest("--check-ran=r", code=4).out


def test_a_file_that_is_broken_here_is_no_pass(mini):
    mini.write(
        {"tests/unit/test_b.py": "import gone", "r.xml": report("test_a", "test_b", "test_c")}
    )

    assert mini.write(THREE).pytest("--check-ran=r.xml", code=1).rules == ["collection-error"]


def test_its_baseline_entries_and_those_of_other_rules_leave_each_other_alone(mini):
    def entries():
        return (mini.path / "tests/baseline.txt").read_text().splitlines()[2:]

    test, module = "never-ran tests/unit/test_a.py::test_", "never-ran tests/unit/test_b.py"
    others = [
        "isolation-files tests/unit/gone.py::test_x",
        "no-assertion tests/unit/gone.py::test_x",
    ]
    mini.write(THREE | {"r.xml": report("test_a"), "tests/baseline.txt": "\n".join(others)})
    mini.write({"tests/unit/test_b.py": NEEDS.format("not os.getenv('HAS')", "", "")})

    assert mini.pytest("--check-ran=r.xml", "--grow-baseline", code=0).outcomes == {}
    assert entries() == [*others, f"{test}b", f"{test}c", module]

    mini.write({"r.xml": report("test_b")})
    result = mini.pytest("--check-ran=r.xml", HAS=1, code=1)
    assert [f["message"] for f in result.findings if f["level"] != "recorded"] == [
        "mended: tests/unit/test_a.py::test_b no longer breaks never-ran",
        "test_a never ran",
    ]
    mini.pytest("--check-ran=r.xml", "--update-baseline", code=1)
    assert entries() == [*others, f"{test}c", module]

    mini.write({"tests/unit/test_b.py": None})
    assert "stale-baseline" not in mini.pytest("--update-baseline").rules
    assert entries() == [f"{test}c", module]


CI = """
    on: [pull_request, push, schedule]
    jobs:
      always: {steps: [run: pytest tests/unit/test_a.py]}
      nightly:
        if: github.event_name == 'schedule'
        steps: [run: pytest tests/unit/test_nightly.py tests/unit/test_nightly_too.py]
      approved: {environment: keys, steps: [run: pytest tests/unit/test_approved.py]}
      main:
        if: github.ref == 'refs/heads/main'
        steps: [run: pytest tests/unit/test_main.py]
      changed:
        if: needs.changes.outputs.code
        steps: [run: pytest tests/unit/test_changed.py]
    """


def test_tests_of_jobs_that_may_stay_off_are_listed(mini):
    files = {f"tests/unit/test_{x}.py": "def test_a(): 1" for x in ("nightly", "approved", "main")}
    for name in ("a", "changed"):  # their jobs did report
        files[f"tests/unit/test_{name}.py"] = f"def test_a(): 1\ndef test_b(): 1{EXPECT}"
        files[f"r/{name}.xml"] = report("test_a", of=f"tests.unit.test_{name}")
    files["tests/unit/test_nightly_too.py"] = NEEDS.format("True", "", "")
    files["tests/unit/test_orphan.py"] = f"def test_a(): 1{EXPECT}"
    mini.write(files | {".github/workflows/ci.yml": CI})

    result = mini.pytest("--check-ran=r", code=1)

    assert result.places == mini.expected()
    for job in ("nightly", "approved", "main"):
        assert f"ci.yml:{job}, which may stay off: tests/unit/test_{job}.py::test_a" in result.out


def test_a_skipped_module_is_listed_if_each_of_its_tests_would_be(mini):
    keyed = "import pytest\npytest.importorskip('no_sdk'){}\n@pytest.mark.credentialed('KEY')\n"
    keyed += "class TestIt:\n    def test_a(self): pass\n"
    files = {"tests/unit/test_keyed.py": keyed.format("")}
    files["tests/unit/test_mixed.py"] = keyed.format(EXPECT) + "def test_b(): pass\n"
    mini.write(THREE | files | {"r.xml": report("test_a", "test_b", "test_c")})
    mini.policy('[suites.keys]\nselect = "credentialed"\ncredentials = true\n')

    result = mini.pytest("--check-ran=r.xml", code=1)

    assert result.places == mini.expected()
    assert "the suite keys, which may stay off: tests/unit/test_keyed.py." in result.out


def test_the_jobs_of_onboarding_do_not_hide_a_scheduled_one(mini):
    ours = "on: pull_request\njobs: {all: {steps: [run: pytest --suite=all]}}"
    files = {".github/workflows/ci.yml": CI, ".github/workflows/teststrata.yml": ours}
    files["tests/unit/test_nightly.py"] = "def test_a(): 1"
    files["tests/unit/test_nightly_too.py"] = ""
    files["tests/unit/test_orphan.py"] = f"def test_a(): 1{EXPECT}"
    mini.write(THREE | files | {"r.xml": report("test_a", "test_b", "test_c")})

    result = mini.policy("adopted = true", under="project").pytest("--check-ran=r.xml", code=0)

    assert result.places == mini.expected()
    assert "ci.yml:nightly, which may stay off: tests/unit/test_nightly.py::test_a" in result.out
    assert "recorded: run `pytest --check-ran PATH --update-baseline`" in result.out


OWN_OPTION = "\ndef pytest_addoption(parser): parser.addoption('--own')\n"


def test_an_onboarded_repository_whose_conftest_lies_in_its_tests(template, tmp_path):
    files = {"tests/conftest.py": OWN_OPTION, "pytest.ini": "[pytest]\naddopts = --own=1"}
    repository = commit(write(tmp_path / "repo", THREE | files | {"r/a.xml": report("test_a")}))
    template.copy(repository)

    result = run_pytest(repository, "--check-ran", "r", "--update-baseline", code=0)

    assert "2 recorded" in result.out
    assert "Record theirs: pytest --grow-baseline" in result.out
