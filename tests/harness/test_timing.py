"""Each sleep is far past its limit, or the limit is far past the work, so load changes nothing."""

import re
import textwrap

import pytest

from tests.support.mini import FILES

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


def test_the_message_gives_the_limit_that_applied(mini):
    tests = """
        @pytest.mark.quick
        def test_it(): time.sleep(1.2)
        test_it.is_hypothesis_test = True
        """
    out = run_tests(mini, tests, "--time-scale=0.1", code=1).out

    assert "over its budget of 0.5 s" in out
    assert "a Hypothesis test gets 10 budgets; the time scale is 0.1" in out


@pytest.mark.slow
@pytest.mark.parametrize("counters", [True, False])
def test_waiting_for_a_processor_is_not_the_tests_time(mini, counters):
    """On one processor beside eight busy loops. Only Linux has the counters."""
    tests = """
        pytestmark = pytest.mark.quick

        def work(seconds):
            until = time.thread_time() + seconds
            while time.thread_time() < until: pass

        def test_works(): work(0.15)
        def test_has_a_thread_work():
            thread = threading.Thread(target=work, args=[0.1])
            thread.start()
            thread.join()
        def test_sleeps(): time.sleep(0.8)
        def test_computes(): work(0.7)
        """
    loops = """
        import os, subprocess, sys, pytest

        @pytest.fixture(scope="session", autouse=True)
        def crowd():
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
            loop = f"import os\\nwhile os.getppid() == {os.getpid()}: pass"
            for _ in range(8):
                subprocess.Popen([sys.executable, "-S", "-c", loop])
        """
    if not counters:
        loops += """
        from pytest_teststrata.run.clock import Clock
        Clock.follow_this_thread = lambda self: setattr(self, "_counters", "/absent")
        """
    mini.policy('[rules]\nisolation-subprocess = "off"\n')
    mini.write({"tests/conftest.py": FILES["tests/conftest.py"] + textwrap.dedent(loops)})

    result = run_tests(mini, tests, code=1)

    assert [f["message"].split()[0] for f in result.findings] == ["test_sleeps", "test_computes"]
    assert "of waiting for a processor did not count" in result.out
