"""The lines of the generated README for everyday work do what their comments say."""

import re
import shlex

import pytest

from tests.support.mini import outcomes_in
from tests.support.shell import git, replace, run, write

pytestmark = pytest.mark.slow
FILE = "tests/unit/test_bills.py"
TESTS = """
    from shop.bills import total
    def test_total(): assert total() == 1
    def test_other(): assert len("a") == 1
    """


def test_the_daily_loop(generated, tmp_path):
    project = generated(tmp_path, kind="library", example=False)
    write(project, {"src/shop/bills.py": "def total():\n    return 1\n", FILE: TESTS})
    block = (project / "README.md").read_text().partition("While you work:")[2].split("```")[1]
    one, failed, affected, debugger, slowest = block.splitlines()[1:]

    def follow(line, code):
        words = shlex.split(line, comments=True)
        return run(*words, "-rA", cwd=project, code=code, TEST_TIME_SCALE=10).out

    alone = follow(one.replace("PATH::NAME", f"{FILE}::test_other"), code=0)
    assert outcomes_in(alone) == {"test_other": "passed"}
    assert "slowest 10 durations" in follow(slowest, code=0)
    assert outcomes_in(follow(affected, code=0)).keys() >= {"test_total", "test_other"}

    replace(project / "src/shop/bills.py", "1", "1 + 1")
    assert outcomes_in(follow(affected, code=1)) == {"test_total": "failed"}
    assert outcomes_in(follow(failed, code=1)) == {"test_total": "failed"}
    assert re.search(r"test_total\(\)\n.*\n\(Pdb\)", follow(debugger, code=None))
    assert "testmon" not in git(project, "status", "--short")
