"""Each sleep is far past its limit, or the limit is far past the work, so load changes nothing."""

import re

LIMITS = """
    [markers.quick]
    max_seconds = 0.5
    [markers.watched]
    stop_seconds = 0.5
    """
HEAD = "import time, threading, pytest\n"


def run_tests(mini, text, *options, **settings):
    mini.write({"tests/test_time.py": HEAD + re.sub(r"(?m)^ {8}", "", text)})
    return mini.policy(LIMITS).pytest(*options, **settings)


def test_a_budget_counts_the_tests_own_fixtures_but_not_shared_ones(mini):
    tests = """
        pytestmark = pytest.mark.quick

        @pytest.fixture(scope="module")
        def shared():
            time.sleep(0.6)
            yield
            time.sleep(0.6)

        @pytest.fixture
        def own(): time.sleep(0.6)

        def test_body(): time.sleep(0.6)
        def test_own(own): pass
        def test_shared(shared): pass
        """
    result = run_tests(mini, tests, code=1)

    assert result.outcomes == {"test_body": "failed", "test_own": "failed", "test_shared": "passed"}
    assert result.rules == ["time-budget"] * 2
    assert "over its budget of 0.5 s" in result.out


def test_a_slow_machine_scales_every_limit(mini):
    test = "@pytest.mark.quick\n@pytest.mark.watched\ndef test_it(): time.sleep(0.6)"

    assert run_tests(mini, test, TEST_TIME_SCALE=50, code=0).findings == []


def test_a_hung_test_is_stopped_and_the_run_goes_on(mini):
    tests = """
        @pytest.mark.watched
        def test_waits():
            threading.Event().wait()

        @pytest.mark.watched
        def test_swallows():
            while True:
                try:
                    time.sleep(60)
                except Exception:
                    pass

        def test_next(): pass
        """
    result = run_tests(mini, tests, code=1)

    assert result.rules == ["hung-test"] * 2
    assert result.outcomes["test_next"] == "passed"
    assert "tests/test_time.py:5: threading.Event().wait()" in result.out


def test_another_plugins_alarm_is_left_in_charge(mini):
    """As pytest-timeout sets it: for one test, between two that the harness watches."""
    plugin = """
        import signal, pytest

        @pytest.hookimpl(wrapper=True)
        def pytest_runtest_protocol(item):
            if item.name == "test_theirs":
                signal.signal(signal.SIGALRM, lambda *_: pytest.fail("their limit"))
                signal.setitimer(signal.ITIMER_REAL, 1)
            return (yield)
        """
    tests = """
        pytestmark = pytest.mark.watched

        def test_before(): pass
        def test_theirs(): time.sleep(60)
        def test_after(): time.sleep(60)
        """
    result = run_tests(mini.write({"conftest.py": plugin}), tests, code=1)

    assert "their limit" in result.out
    assert result.places == [("hung-test", "tests/test_time.py", 7)]


def test_without_signals_a_hung_test_ends_the_run_with_its_stack(mini):
    """As on Windows."""
    mini.policy("stop_seconds = 0.5", under="run")
    mini.write({"conftest.py": "import signal\ndel signal.setitimer"})

    result = run_tests(mini, "def test_waits():\n    threading.Event().wait()", code=1)

    assert re.search(r'test_time.py", line 3 in test_waits', result.out)


def test_a_long_test_is_told_to_be_marked_slow(mini):
    mini.policy("slow_seconds = 0.1", under="run")
    tests = """
        def test_unmarked(): time.sleep(0.2)

        @pytest.mark.slow
        def test_marked(): time.sleep(0.2)
        """
    result = run_tests(mini, tests, "-m", "slow or not slow", code=0)

    assert result.places == [("unmarked-slow", "tests/test_time.py", 3)]
    assert "mark it `slow`" in result.out
