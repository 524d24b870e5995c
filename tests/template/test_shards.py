import re
from collections import Counter

import pytest

from tests.support import actions
from tests.support.shell import run


@pytest.mark.slow
def test_the_shards_together_are_the_suite_and_their_coverage_combines(generated, tmp_path):
    project = generated(tmp_path, ci_shards=2, services=[], http_api=False)
    env = {"PYTEST_ADDOPTS": "-rp", "TEST_TIME_SCALE": "10", "PYTEST_XDIST_AUTO_NUM_WORKERS": "1"}

    ci = actions.Run(project, edit=actions.without("checks"), **env)

    for suite in ("contract", "integration", "e2e"):
        logs = [log for name, log in ci.logs.items() if name.startswith(f"{suite} (")]
        shards = [re.findall(r"^PASSED (.*)", log, re.MULTILINE) for log in logs]
        listing = run(
            "uv", "run", "--no-sync", "pytest", "--co", "-q", f"--suite={suite}", cwd=ci.clone
        )
        whole = re.findall(r"^tests/.*::.*", listing.out, re.MULTILINE)
        assert Counter(shards[0] + shards[1]) == Counter(whole)
        assert suite != "contract" or all(shards)
    assert len(list(ci.artifacts.glob("*/.coverage"))) == 3 * 2 + 2
    assert "Coverage: no errors." in ci.logs["gate"]
