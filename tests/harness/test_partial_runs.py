"""However a run is narrowed, it runs nothing more, and judges and removes only what it saw."""

import pytest

from tests.support.mini import Mini
from tests.support.shell import append, replace, tree

CHECK = 'golden.check(query="q", description="d", nodes=[], category="exact")'
FILES = {
    "lean.ini": "[pytest]\ntestpaths = tests/unit\npythonpath = . src",
    "tests/unit/test_a.py": """
        import os
        def test_first(): assert not os.environ.get("FAIL")
        def test_mended(): assert os.system("exit 0") == 0
        """,
    "tests/integration/test_b.py": f"""
        import os, pathlib, pytest
        def test_kept(golden): {CHECK}
        def test_gone(golden): {CHECK}
        """,
    "tests/integration/test_c.py": f"""
        import os, pathlib, pytest
        def test_other(golden): {CHECK}
        def test_writes(): assert pathlib.Path("ran").write_text("x")
        def test_quiet(): len("a")
        class TestGroup:
            def test_member(self): assert len("a") == 1
        """,
}
POLICY = """
    [golden]
    path = "tests/integration"
    minimum = {exact = 2}
    [suites.outer]
    select = "integration"
    """
JOBS = "jobs: {a: {steps: [{run: pytest --suite outer}]}}"
LEAN = "import os, pytest\nlean = os.environ.get('LEAN')\n"
NARROWINGS = {
    "path": (["tests/unit", "tests/integration/test_b.py"], ""),
    "node": (["tests/unit", "tests/integration/test_c.py::test_other"], ""),
    "keyword": (["-k", "not other"], ""),
    "marker": (["-m", "unit"], ""),
    "deselect": (["--deselect", "tests/integration/test_c.py"], ""),
    "ignore": (["--ignore", "tests/integration/test_c.py"], ""),
    "override": (["-o", "python_functions=test_first test_mended test_kept"], ""),
    "testpaths": (["-o", "testpaths=tests/unit"], ""),
    "other-ini": (["-c", "lean.ini"], ""),
    "collect-only": (["--collect-only"], ""),
    "setup-only": (["--setup-only"], ""),
    "collect_ignore": ([], "collect_ignore = ['test_c.py'] if lean else []"),
    "ignoring-hook": (
        [],
        "def pytest_ignore_collect(collection_path):"
        " return collection_path.name == 'test_c.py' or None",
    ),
    "dropping-hook": (
        [],
        "def pytest_collection_modifyitems(items):"
        " items[:] = [item for item in items if item.name != 'test_other']",
    ),
    "exit": ([], "def pytest_runtest_setup(item): pytest.exit('enough', returncode=0)"),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A baseline with a mended entry, and an unused golden file."""
    mini = Mini(tmp_path_factory.mktemp("stored") / "mini")
    mini.policy(POLICY).write(FILES | {".github/workflows/outer.yml": JOBS})
    mini.pytest("--update-golden", code=1)
    mini.pytest("--update-baseline", code=0)
    replace(mini.path / "tests/unit/test_a.py", 'os.system("exit 0")', "len([])")
    replace(mini.path / "tests/integration/test_b.py", f"def test_gone(golden): {CHECK}", "")
    return tree(mini.path)


@pytest.fixture
def stale(mini, stored):
    return mini.write(stored).write({"ran": None})


def kept_by(mini):
    return {p: text for p, text in tree(mini.path / "tests").items() if not p.endswith(".py")}


def test_a_whole_run_removes_what_is_unused_and_mended(stale):
    out = stale.pytest("--update-golden", "--update-baseline", code=0).out

    assert "Removed tests/integration/gone.json" in out
    assert "0 recorded, 1 dropped, 2 kept" in out


@pytest.mark.parametrize("name", NARROWINGS)
def test_a_narrowed_run_removes_nothing_and_accuses_nothing_unseen(stale, name):
    options, hook = NARROWINGS[name]
    stale.write({"tests/integration/conftest.py": LEAN + hook})
    before = kept_by(stale)

    result = stale.pytest("--update-golden", "--update-baseline", *options, LEAN=1)

    assert kept_by(stale) == before
    told = {f["message"] + " " + f["path"] for f in result.findings if f["level"] != "recorded"}
    assert [text for text in told if "test_mended" not in text and "gone.json" not in text] == []


def test_a_run_that_stops_at_a_failure_removes_nothing(stale):
    before = kept_by(stale)
    options = ["--update-golden", "--update-baseline", "tests/unit", "tests/integration"]

    first = stale.pytest(*options, "-x", code=1, FAIL=1)
    stale.pytest(*options, "--last-failed")

    assert "not every selected test ran" in first.out
    assert kept_by(stale) == before


def test_what_the_projects_own_settings_leave_out_makes_no_run_partial(stale):
    append(stale.path / "pytest.ini", "addopts = -k 'not member' --ignore=tests/unit/test_x.py\n")
    stale.write({"tests/unit/conftest.py": "collect_ignore = ['test_y.py']"})
    stale.write({"tests/unit/test_x.py": "", "tests/unit/test_y.py": ""})
    stale.write({"tests/unit/test_z.py": "import pytest\npytest.importorskip('absent')"})

    assert "1 dropped" in stale.pytest("--update-baseline", "--update-golden", code=0).out


@pytest.mark.parametrize("option", ["--update-baseline", "--grow-baseline", "--check-policy"])
def test_no_option_runs_a_test_that_was_not_selected(stale, option):
    stale.write({"tests/baseline.txt": None, "tests/integration/gone.json": None})

    result = stale.pytest("tests/unit", option)

    assert result.outcomes.keys() <= {"test_first", "test_mended"}
    assert not (stale.path / "ran").exists()
    assert result.rules == ["no-assertion"]


def test_a_marker_on_the_command_line_does_not_hide_the_one_in_addopts(mini):
    append(mini.path / "pytest.ini", "addopts = -m 'not slow'\n")
    tests = "import pytest\n@pytest.mark.slow\ndef test_a(): assert pytest\n"
    mini.write({"tests/unit/test_a.py": tests})

    mini.pytest("-m", "unit", "--update-baseline", code=0)

    assert [(f["rule"], f["level"]) for f in mini.check(code=0).findings] == [
        ("orphan-test", "recorded")
    ]


@pytest.mark.parametrize("narrowing", [["tests/unit"], ["-k", "nothing"]])
def test_a_suite_is_not_empty_because_the_run_was_narrowed(stale, narrowing):
    assert stale.pytest("--suite=outer", *narrowing, code=5).findings == []


def test_an_entry_stays_while_its_test_exists_only_elsewhere_or_its_rule_is_off(mini):
    tests = """
        import os, pytest
        if not os.environ.get("LEAN"):
            def test_elsewhere(): os.system("exit 0")
        def test_skips():
            if os.environ.get("LEAN"): pytest.skip()
            assert os.system("exit 0") == 0
        def test_writes(): assert open("file", "w")
        """
    skipped = LEAN + "lean and pytest.importorskip('absent')"
    mini.write({"tests/unit/test_a.py": tests, "tests/unit/more/conftest.py": skipped})
    mini.write({"tests/unit/more/test_b.py": "import os\ndef test_b(): os.system('exit 0')"})
    mini.pytest("--update-baseline", code=0)

    mini.policy('[rules]\nisolation-files = "off"\n')

    assert "0 dropped, 6 kept" in mini.pytest("--update-baseline", code=0, LEAN=1).out


def test_a_golden_file_that_another_machine_may_use_is_kept(mini):
    tests = f"""
        import os, pytest
        lean = os.environ.get("LEAN")
        SIZES = [1, 2]
        @pytest.mark.parametrize("model", ["small"] if lean else ["small", "large"])
        def test_model(golden, model): {CHECK}
        @pytest.mark.parametrize("size", SIZES)
        def test_size(golden, size): {CHECK}
        def test_late(request): request.getfixturevalue("golden"){CHECK.removeprefix("golden")}
        if not lean:
            def test_elsewhere(golden): {CHECK}
        """
    mini.policy('[golden]\npath = "tests/integration"\n')
    mini.write({"tests/integration/test_a.py": tests}).pytest("--update-golden", code=0)
    replace(mini.path / "tests/integration/test_a.py", "[1, 2]", "[1]")

    assert mini.check(code=1, LEAN=1).places == [
        ("golden-unused", "tests/integration/size-2.json", 1)
    ]
    out = mini.pytest("--update-golden", code=0, LEAN=1).out

    left = {path.stem for path in mini.path.glob("tests/integration/*.json")}
    assert left == {"model-small", "model-large", "size-1", "late", "elsewhere"}
    assert "Kept tests/integration/model-large.json" in out


TORN_DOWN = """
    import os, pytest
    @pytest.fixture(scope="module")
    def shared():
        yield 1
        os.system("exit 0")
    def test_first(shared): assert shared
    def test_second(shared): assert shared
    """


def test_a_shared_fixtures_teardown_is_recorded_whichever_test_comes_first(mini):
    mini.write({"tests/unit/test_a.py": TORN_DOWN}).pytest("--update-baseline", code=0)

    mini.pytest("tests/unit/test_a.py::test_second", code=0)
    assert "0 dropped, 1 kept" in mini.pytest("--update-baseline", code=0).out
    replace(mini.path / "tests/unit/test_a.py", 'os.system("exit 0")', "")
    assert "1 dropped, 0 kept" in mini.pytest("--update-baseline", code=0).out


def test_an_entry_under_its_first_user_still_covers_a_teardown(mini):
    entry = "isolation-subprocess tests/unit/test_a.py::test_first"
    mini.write({"tests/unit/test_a.py": TORN_DOWN, "tests/baseline.txt": entry})

    assert [f["level"] for f in mini.pytest("-k", "second", code=0).findings] == ["recorded"]


def test_a_violation_that_another_order_moves_is_not_mended(mini):
    tests = """
        import functools, os
        version = functools.cache(lambda: os.system("exit 0"))
        def test_first(): assert version() == 0
        def test_second(): assert version() == 0
        """
    mini.write({"tests/unit/test_a.py": tests}).pytest("--update-baseline", code=0)
    mini.write({"conftest.py": "def pytest_collection_modifyitems(items): items.reverse()"})
    mini.policy('[rules]\nisolation-subprocess = "warn"\n')

    assert "0 dropped, 1 kept" in mini.pytest("--update-baseline", code=0).out
