"""Which markers a test gets, and which tests a run selects."""

import re

import pytest

from tests.support.mini import Mini

KINDS = {
    "tests/unit/test_kinds.py": """
        import pytest

        def test_plain(): pass

        @pytest.mark.slow
        def test_slow(): pass

        @pytest.mark.smoke
        def test_smoke(): pass

        @pytest.mark.live
        def test_live(): pass

        @pytest.mark.credentialed("SHOP_KEY")
        def test_keyed(): pass
        """,
    "tests/integration/test_wired.py": "def test_wired(): pass",
}
CREDENTIALED = '[suites.keys]\nselect = "credentialed"\ncredentials = true\n'


def test_the_default_run_leaves_out_four_kinds_and_says_how_many(mini):
    result = mini.write(KINDS).pytest(code=0)

    assert set(result.outcomes) == {"test_plain", "test_wired"}
    assert "Left out by default: 4 (1 slow, 1 smoke, 2 live, 1 credentialed)" in result.out


def test_the_run_ends_with_a_row_for_each_layer(mini):
    more = "import pytest\ndef test_bad(): assert 0\ndef test_not_now(): pytest.skip()"
    result = mini.write(KINDS | {"tests/unit/test_more.py": more}).pytest(code=1)

    rows = re.findall(r"^(\w+) +(\d+) +(\d+) +(\d+) +\d+\.\d\d$", result.out, re.MULTILINE)
    assert rows == [("unit", "1", "1", "1"), ("integration", "1", "0", "0")]


@pytest.mark.parametrize(
    ("options", "selected"),
    [
        (["-m", "slow"], "slow"),
        (["-m", "not live"], "plain slow smoke wired"),
        (["-m", "integration"], "wired"),
        (["--suite", "all"], "plain slow smoke live wired"),
        (["--suite", "all", "-m", "not unit"], "wired"),
        (["tests/unit/test_kinds.py::test_live"], "live"),
        (["tests/unit/test_kinds.py"], "plain"),
    ],
    ids=str,
)
def test_asking_for_tests_replaces_the_default_filter(mini, options, selected):
    result = mini.write(KINDS).pytest(*options, code=0)

    assert set(result.outcomes) == {f"test_{name}" for name in selected.split()}


def test_implications_come_before_dash_m_wherever_the_mark_stands(mini):
    mini.policy('[markers.paid]\nimplies = ["credentialed"]\nfixtures = ["account"]\n').write(
        {
            "tests/unit/test_module.py": """
                import pytest
                pytestmark = pytest.mark.paid
                def test_on_module(): pass
                """,
            "tests/unit/conftest.py": """
                def pytest_collection_modifyitems(items):
                    for item in items:
                        if item.name == "test_by_hook":
                            item.add_marker("paid")
                """,
            "tests/unit/test_places.py": """
                import pytest

                @pytest.mark.paid
                class TestClass:
                    def test_on_class(self): pass

                @pytest.mark.paid
                def test_on_function(): pass

                @pytest.mark.parametrize("n", [1, pytest.param(2, marks=pytest.mark.paid)])
                def test_on_parameter(n): pass

                @pytest.fixture
                def account(): pass

                def test_by_fixture(account): pass

                def test_by_hook(): pass
                """,
        }
    )

    assert set(mini.pytest("-m", "not live", code=0).outcomes) == {"test_on_parameter[1]"}
    assert len(mini.pytest("-m", "paid and live", "-k", "not hook", code=0).outcomes) == 5
    mini.policy('[suites.far]\nselect = "live"\n')
    assert len(mini.pytest("--suite", "far", code=0).outcomes) == 6


def test_a_checkout_under_a_folder_named_like_a_layer_is_not_in_that_layer(tmp_path):
    mini = Mini(tmp_path / "tests/unit/project").write(KINDS)

    assert set(mini.pytest("-m", "not unit", code=0).outcomes) == {"test_wired"}


def test_an_unknown_marker_fails_its_test(mini):
    test = "import pytest\n@pytest.mark.slwo\ndef test_typo(): pass"
    result = mini.write({"tests/unit/test_typo.py": test}).pytest(code=1)

    assert result.places == [("unknown-marker", "tests/unit/test_typo.py", 2)]
    assert "did you mean 'slow'?" in result.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-m", "not lvie"], "unknown marker 'lvie'; did you mean 'live'?"),
        (["--suite", "al"], "there is no suite 'al'; did you mean 'all'?"),
        (["--time-scale", "fast"], "must be a number above 0"),
    ],
)
def test_a_mistyped_option_is_refused(mini, options, message):
    assert message in mini.write(KINDS).pytest(*options, code=4).out


def test_a_credentialed_test_skips_without_its_key_but_fails_in_its_suite(mini):
    mini.write(KINDS).policy(CREDENTIALED)

    assert "needs SHOP_KEY in the environment" in mini.pytest("-m", "credentialed", code=0).out
    assert mini.pytest("--suite", "keys", code=1).rules == ["missing-credentials"]
    assert mini.pytest("--suite", "keys", SHOP_KEY="k").outcomes == {"test_keyed": "passed"}


@pytest.mark.parametrize("workers", ["0", "2"])
def test_an_empty_suite_fails_unless_the_policy_allows_it(mini, workers):
    mini.write(KINDS).policy('[suites.none]\nselect = "unit and integration"\n')
    options = ["--suite", "none", "-n", workers]

    assert mini.pytest(*options, plugins=["xdist"], code=5).rules == ["empty-suite"]
    mini.policy("allow_empty = true", under="suites.none")
    assert "which the policy allows" in mini.pytest(*options, plugins=["xdist"], code=0).out


def test_a_conftests_skip_comes_before_the_demand_for_keys(mini):
    test = "import pytest\n@pytest.mark.credentialed('ABSENT_KEY')\ndef test_it(): assert pytest"
    hook = "import pytest\ndef pytest_runtest_setup(): pytest.skip('not today')"
    mini.write({"tests/unit/test_a.py": test})
    mini.policy('[suites.keyed]\nselect = "credentialed"\ncredentials = true\n')

    assert mini.pytest("--suite=keyed", code=1).rules == ["missing-credentials"]
    assert (
        "not today"
        in mini.write({"tests/unit/conftest.py": hook}).pytest("--suite=keyed", code=0).out
    )


SEARCHED = """
    import os, pytest
    def test_plain(): pass
    class TestFeed:
        @pytest.mark.slow
        def test_slow(self): assert not os.getenv("BROKEN")
        @pytest.mark.smoke
        def test_smoke(self): assert not os.getenv("BROKEN")
        @pytest.mark.slow
        @pytest.mark.live
        def test_live(self): assert not os.getenv("BROKEN")
        @pytest.mark.slow
        def test_allowed(self): assert not os.getenv("BROKEN")
        @pytest.mark.parametrize("api", ["fake", pytest.param("real", marks=pytest.mark.live)])
        def test_both(self, api): pass
    """
FEED = "tests/unit/test_a.py::TestFeed"
PLAIN = "plain both[fake]"


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    mini = Mini(tmp_path_factory.mktemp("searched") / "mini")
    mini.policy(f'[allow]\n"{FEED}::test_allowed" = ["network"]\n')
    return mini.write({"tests/unit/test_a.py": SEARCHED})


def ran(mini, *options, **env):
    return {name.rpartition("test_")[2] for name in mini.pytest(*options, **env).outcomes}


@pytest.mark.parametrize(
    ("options", "selected"),
    [
        (["-k", "feed and not both"], "slow"),
        (["-k", "not both"], "plain"),
        (["-o", "addopts=-k test_"], PLAIN),
        ([FEED], "slow smoke both[fake]"),
        ([f"{FEED}::test_both"], "both[fake]"),
        ([FEED, "-k", "live"], ""),
        ([f"{FEED}::test_both[real]", f"{FEED}::test_both[fake]"], "both[real] both[fake]"),
    ],
    ids=str,
)
def test_a_search_finds_a_slow_test_and_starts_no_live_one(searched, options, selected):
    assert ran(searched, *options) == set(selected.split())


def test_an_editor_discovers_a_slow_test_and_runs_all_it_found_offline(searched):
    found = re.findall(r"^tests/\S+", searched.pytest("--collect-only", "-q").out, re.MULTILINE)

    assert ran(searched, *found) == {"slow", *PLAIN.split()}


def test_a_rerun_of_failures_finds_those_that_are_offline(searched):
    assert ran(searched, "--lf", "--cache-clear") == set(PLAIN.split())
    assert len(ran(searched, "--suite=all", BROKEN=1)) == 7

    assert ran(searched, "--lf", BROKEN=1) == {"slow", "smoke"}
    assert ran(searched, "--ff", BROKEN=1) == set(PLAIN.split())
    assert ran(searched, "--sw") == {"slow", "smoke", *PLAIN.split()}


@pytest.mark.parametrize("search", [["-k", "test_live"], ["--lf"]], ids=str)
def test_a_search_that_finds_only_live_tests_says_how_to_run_them(mini, search):
    failing = KINDS["tests/unit/test_kinds.py"].replace("live(): pass", "live(): assert 0")
    mini.write({"tests/unit/test_kinds.py": failing}).pytest("-m", "live", code=1)

    assert 'To run them, add -m "live".' in mini.pytest(*search, code=5).out
    assert set(mini.pytest(*search, "-m", "live", code=1).outcomes) == {"test_live"}
