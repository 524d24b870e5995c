"""Only a run that runs no test does without the cycle collector and rewritten assertions."""

import gc
import sys

import pytest

from tests.support.in_process import findings_in_process
from tests.support.shell import run

TEST = """
    import gc
    print("collector:", gc.isenabled(), "rewritten:", "@pytest_ar" in globals())
    def test_it(): assert gc
    """


@pytest.mark.parametrize(
    ("option", "expected"), [("--check-policy", False), ("--update-baseline", True), ("-q", True)]
)
def test_only_a_run_without_tests_is_lean(mini, option, expected):
    result = mini.write({"tests/unit/test_it.py": TEST}).pytest(option, "-s", code=0)

    assert f"collector: {expected} rewritten: {expected}" in result.out


def test_a_calling_program_gets_its_collector_back(mini):
    mini.write({"tests/unit/test_it.py": TEST})

    done, _ = findings_in_process(mini.path, "--check-policy")

    assert (done.code, gc.isenabled(), gc.get_freeze_count()) == (0, True, 0)


def test_a_program_that_calls_the_check_still_has_its_files_closed_at_exit(mini):
    program = """
        import pytest
        log = open("log.txt", "w")
        def note(text): log.write(text)
        note(f"exit {pytest.main(['--check-policy']):d}")
        """
    mini.write({"host.py": program})

    run(sys.executable, "host.py", cwd=mini.path, PYTHONPYCACHEPREFIX=None)

    assert (mini.path / "log.txt").read_text() == "exit 0"
