import re
from collections import Counter

import pytest

from tests.support import actions
from tests.support.shell import run


@pytest.mark.slow
def test_the_shards_together_are_the_suite_and_their_coverage_combines(generated, tmp_path):
    project = generated(tmp_path, ci_shards=2, services=[], http_api=False)
    workflow = actions.load(project / ".github/workflows/ci.yml")
    env = {"PYTEST_ADDOPTS": "-rp", "TEST_TIME_SCALE": "10", "PYTEST_XDIST_AUTO_NUM_WORKERS": "1"}
    runner = actions.Runner(project, tmp_path / "runner", actions.push_to(), **env)

    runner.play(workflow, leave_out=["lint", "policy", "slow", "live"])

    for suite in ("contract", "integration", "e2e"):
        shards = [re.findall(r"^PASSED (.*)", log, re.MULTILINE) for log in runner.logs[suite]]
        listing = run(
            "uv", "run", "--no-sync", "pytest", "--co", "-q", f"--suite={suite}", cwd=project
        )
        whole = re.findall(r"^tests/.*::.*", listing.out, re.MULTILINE)
        assert Counter(shards[0] + shards[1]) == Counter(whole)
        assert suite != "contract" or all(shards)
    assert len(list(runner.artifacts.glob("coverage-*"))) == 3 * 2 + 2
    assert "Coverage: no errors." in runner.logs["coverage"][0]
