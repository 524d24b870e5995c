"""Each style's project passes everything that its users will run; see also test_pairwise.py."""

import re

import pytest

from hooks.template import parse_toml
from tests.support import actions, offline, pre_commit
from tests.support.shell import commit, run
from tests.support.template import PORTS, STYLES

pytestmark = pytest.mark.slow
# On a busy machine a budget would fail at random. tests/harness/test_timing.py tests them.
RELAXED = {"TEST_TIME_SCALE": "10"}


def passed(output):
    return int(re.findall(r"(\d+) passed", output)[-1])


@pytest.mark.parametrize("style", STYLES)
def test_the_first_push_is_green(generated, tmp_path, style):
    """Each job installs what it says: lint, types, policy, suites, coverage and the gate."""
    project = generated(tmp_path, style=style)
    for path in project.glob("tests/*/test_dataset.py"):  # these download their data
        path.unlink()
    twins = actions.without(*["compose"] * (style != "layered"))

    ci = actions.Run(commit(project), edit=twins, servers=[offline.postgres], **RELAXED)

    actions.lint(project)
    suites = parse_toml((project / "tests/policy.toml").read_text())["suites"]
    ran = {name.partition(" (")[0] for name in ci.results}
    filled = {name for name in suites if not suites[name].get("allow_empty")}
    assert ran & suites.keys() == filled - {"credentialed"}
    assert "ran no test" not in ci.out
    assert len(list(ci.artifacts.glob("*/junit.xml"))) == len(ci.results) - 2
    assert len(list(ci.artifacts.glob("*/.coverage"))) == len(ci.results) - 2
    assert "Policy: no errors." in ci.logs["lint, types and policy"]
    for verdict in ("Gate: green", "Coverage: no errors.", "Reports: no errors."):
        assert verdict in ci.logs["gate"]
    if style == "migration":
        assert "skipped" in ci.logs["adapter (no extras)"]
    pre_commit.run_on_all_files(project)


@pytest.mark.parametrize("style", STYLES)
def test_the_tests_pass_in_parallel_and_in_random_order(generated, tmp_path, style):
    project = generated(tmp_path, style=style)
    run("uv", "sync", "--all-extras", cwd=project)
    run("uv", "pip", "install", "--python", environment(project), "pytest-randomly", cwd=project)

    options = ["-n", "2", "--randomly-seed", "7"]
    out = run("uv", "run", "--no-sync", "pytest", *options, cwd=project, **RELAXED).out

    assert "Using --randomly-seed=7" in out
    assert passed(out) > 80
    assert not re.search(r"\d+ (skipped|warning)", out)


@pytest.mark.parametrize("style", STYLES)
def test_a_test_has_the_marker_of_each_server_that_it_needs(generated, tmp_path, style):
    project = generated(tmp_path, style=style, ports=PORTS)
    run("uv", "sync", "--all-extras", cwd=project)
    no_servers = {"TEST_POSTGRES_URL": "x://:none", "TEST_VALKEY_URL": "x://:none", **RELAXED}

    def summary(markers, code):
        words = ["uv", "run", "--no-sync", "pytest", "--tb=line", "-m", f"{markers} and not live"]
        return run(*words, cwd=project, code=code, **no_servers).out.splitlines()[-1]

    assert passed(summary("not postgres and not valkey", code=0)) > 80
    assert re.search(r"= \d+ deselected, \d+ errors in", summary("(postgres or valkey)", code=1))


def environment(project):
    code = "import sys; print(sys.prefix)"
    return run("uv", "run", "--no-sync", "--quiet", "python", "-c", code, cwd=project).out.strip()


@pytest.mark.parametrize("style", ["migration", "capabilities"])
def test_the_tests_pass_without_the_optional_dependency(generated, tmp_path, style):
    project = generated(tmp_path, style=style)

    out = run("uv", "run", "--exact", "pytest", cwd=project, **RELAXED).out

    run("uv", "run", "--no-sync", "python", "-c", "import sqlalchemy", cwd=project, code=1)
    assert passed(out) > 50
    assert "skipped" in out.splitlines()[-1]
    run("uv", "run", "--no-sync", "pytest", "--check-policy", cwd=project)


def test_every_port_runs_on_its_fake_and_its_real_adapter(generated, tmp_path):
    project = generated(tmp_path, ports=PORTS)

    out = run("uv", "run", "pytest", "-rp", "tests/contract", cwd=project, **RELAXED).out

    real = ["valkey", "pgvector", "postgres", "postgres", "command", "mocked"]
    for port, adapter in zip(PORTS, real, strict=True):
        sides = [
            re.findall(rf"PASSED \S+test_{port}.py::(\S+)\[{s}", out) for s in ("fake", adapter)
        ]
        assert sorted(sides[0]) == sorted(sides[1]) != [], port
    assert "5 credentialed" in out
    run("uv", "run", "--no-sync", "mypy", cwd=project)
