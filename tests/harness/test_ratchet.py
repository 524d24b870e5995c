"""In an adopted repository, violations warn, then are recorded, and then only shrink."""

import pytest

from tests.support.shell import append, replace

TEST = """
    import os, pytest

    @pytest.mark.parametrize("n", [1, 2])
    def test_spawns(n):
        assert os.system("exit 0") == 0

    def test_hollow():
        pass
    """
FILE = "tests/unit/test_old.py"


@pytest.fixture
def adopted(mini):
    return mini.policy("adopted = true", under="project").write({FILE: TEST})


@pytest.fixture
def recorded(adopted):
    adopted.pytest("--update-baseline", code=0)
    return adopted


def entries(mini):
    lines = (mini.path / "tests/baseline.txt").read_text().splitlines()
    return [line for line in lines if not line.startswith("#")]


def test_violations_only_warn_until_they_are_recorded(adopted):
    for result in (adopted.pytest(code=0), adopted.check(code=0)):
        assert {finding["level"] for finding in result.findings} == {"warn"}
        assert "only warn until they are recorded: add `--update-baseline`" in result.out


def test_recorded_violations_pass_even_after_their_lines_move(recorded):
    assert entries(recorded) == [
        f"hollow-test {FILE}::test_hollow",
        f"isolation-subprocess {FILE}::test_spawns",
    ]
    replace(recorded.path / FILE, "import os", "# moved\n\n\nimport os")

    for result in (recorded.pytest(code=0), recorded.check(code=0)):
        assert {finding["level"] for finding in result.findings} == {"recorded"}


def test_new_violations_fail_and_enter_the_baseline_only_on_demand(recorded):
    append(recorded.path / FILE, "def test_new(): os.system('exit 0')\n")

    assert recorded.pytest(code=1).outcomes["test_new"] == "failed"
    assert "test_new asserts nothing" in recorded.check(code=1).out
    assert "only shrinks" in recorded.pytest("--update-baseline", code=1).out
    assert len(entries(recorded)) == 2
    recorded.pytest("--grow-baseline", code=0)
    assert len(entries(recorded)) == 4


def test_mended_violations_are_reported_and_dropped(recorded):
    replace(recorded.path / FILE, 'os.system("exit 0")', "n - n")
    replace(recorded.path / FILE, "pass", "assert os")

    parallel = recorded.pytest("-n", "2", plugins=["xdist"], code=0)
    assert "test_spawns no longer breaks isolation-subprocess" in parallel.out
    assert "test_hollow no longer breaks hollow-test" in recorded.check(code=0).out
    assert "0 recorded, 2 dropped" in recorded.pytest("--update-baseline", code=0).out
    assert entries(recorded) == []


def test_a_partial_run_drops_nothing_that_it_did_not_see(recorded):
    before = entries(recorded)

    assert "stale-baseline" not in recorded.pytest("-k", "hollow", code=0).rules
    recorded.pytest("--update-baseline", "-k", "hollow", code=0)

    assert entries(recorded) == before


def test_a_damaged_baseline_is_refused_and_left_alone(recorded):
    append(recorded.path / "tests/baseline.txt", "no-asertion x\n")

    assert "baseline.txt:5: " in recorded.pytest("--update-baseline", code=4).out
    assert len(entries(recorded)) == 3
