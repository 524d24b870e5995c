"""A project on the newest Python, which is the one that uv picks on a fresh machine."""

import pytest

from tests.support.shell import run

pytestmark = pytest.mark.slow
NEWEST = "3.15"


@pytest.fixture
def newest(tmp_path):
    found = run("uv", "python", "find", "--system", NEWEST, cwd=tmp_path, code=None)
    if found.code:
        pytest.skip(f"no Python {NEWEST} here; `uv python install {NEWEST}` fetches one")
    return found.out.splitlines()[-1]


def test_it_passes_its_checks_and_its_tests(generated, tmp_path, newest):
    project = generated(
        tmp_path, python_min=NEWEST, async_io=True, ports=["cache", "llm", "vector"]
    )
    env = {"UV_PYTHON": newest, "UV_PROJECT_ENVIRONMENT": None, "TEST_TIME_SCALE": 10}
    env |= {"HYPOTHESIS_STORAGE_DIRECTORY": None}  # as on a user's first run

    out = run("uv", "run", "-q", "pytest", "--cov", "--check-coverage", cwd=project, **env).out
    checked = run("uv", "run", "-q", "pytest", "--check-policy", cwd=project, **env).out

    assert f"-- Python {NEWEST}." in out
    assert "warning" not in out + checked
    assert "skipped" not in out.splitlines()[-1]
