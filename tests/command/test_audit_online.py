"""The tests that need the network or keys: an audit counts them, and advises no run of them."""

import shlex

import pytest

from tests.support.audit import BODY, audit
from tests.support.shell import write

pytestmark = pytest.mark.slow
HEAD = "import os, pytest\n"


def fatal(name, decorator=""):
    return f"{decorator}\ndef test_{name}():\n    assert os._exit(3)\n"


SUITE = {
    "pytest.ini": "[pytest]\nmarkers =\n  live\n  paid\n  slow\naddopts = -m 'not slow'\n",
    "shop/remote.py": "",
    "tests/remote/test_module.py": BODY.replace("_it", "_about_remote"),
    "tests/online/test_feed.py": HEAD + fatal("in_folder"),
    "tests/test_a.py": HEAD
    + BODY
    + fatal("marked", "@pytest.mark.live")
    + fatal("costly", "@pytest.mark.paid")
    + fatal("left_out", "@pytest.mark.live\n@pytest.mark.slow")
    + fatal("skipped", "@pytest.mark.live\n@pytest.mark.skip")
    + fatal("slow", "@pytest.mark.slow")
    + fatal("keyed", "@pytest.mark.skipif(False, reason='SHOP_API_KEY is not set')"),
}


@pytest.fixture
def repository(tmp_path):
    return tmp_path / "shop"


def test_it_counts_them_and_its_advice_runs_only_the_others(repository):
    result = audit(write(repository, SUITE), code=0)

    plain = result.column("in_plain_run")
    online = [name for name, online in result.column("online").items() if online and plain[name]]
    assert online == ["test_in_folder", "test_marked", "test_costly", "test_keyed"]
    assert result.data["online_in_plain_run"] == 4
    assert "4 in a plain `pytest` need the network or keys" in result.out

    advised = shlex.split(result.data["next"][0]["do"])
    assert "--run" in advised
    result = audit(repository, "--run", *advised[advised.index("--") :], code=0)

    ran = [name for name, outcome in result.column("outcome").items() if outcome]
    assert ran == ["test_about_remote", "test_it"]
    assert result.data["online_in_plain_run"] == 4


def test_it_finds_a_key_behind_a_name_and_a_marker_by_its_description(repository):
    skip = "pytest.mark.skipif(not ON, reason='no')"
    files = {
        "pytest.ini": "[pytest]\nmarkers = integration: calls the real API",
        "conftest.py": f"{HEAD}@pytest.fixture\ndef client():\n"
        "    if not os.getenv('PAY_KEY'): pytest.skip('no')",
        "test_a.py": f"{HEAD}ON = os.getenv('PAY_KEY')\n{BODY}"
        + fatal("constant", f"@{skip}")
        + fatal("fixture", "@pytest.mark.usefixtures('client')")
        + fatal("described", "@pytest.mark.integration")
        + f"@pytest.mark.parametrize('n', [0, pytest.param(1, marks={skip})])\n"
        "def test_some(n): assert not n",
    }

    result = audit(write(repository, files), code=0, PAY_KEY="1")

    assert result.data["online_in_plain_run"] == 4
    advised = shlex.split(result.data["next"][0]["do"])
    result = audit(repository, "--run", *advised[advised.index("--") :], code=0, PAY_KEY="1")
    assert [name for name, outcome in result.column("outcome").items() if outcome] == ["test_it"]


def test_it_advises_no_run_where_it_can_not_leave_them_out(repository):
    write(repository, SUITE | {"test.sh": "pytest"})

    steps = audit(repository, "--", "sh", "test.sh", code=0).data["next"]

    assert steps and not [step for step in steps if "--run" in step["do"]]


def test_those_that_a_hook_deselects_are_not_in_the_plain_run(repository):
    hook = "def pytest_collection_modifyitems(items):\n    del items[1:]\n"
    test = HEAD + BODY + fatal("marked", "@pytest.mark.live")

    result = audit(write(repository, {"conftest.py": hook, "test_a.py": test}), code=0)

    assert result.data["online_in_plain_run"] == 0
    assert result.data["next"][0]["do"].endswith("--run --html audit.html")
