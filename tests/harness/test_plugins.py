"""The harness beside other plugins, which may change exit codes, node ids, reruns and the disk."""

import json
import re
import socket
import sys
import threading
from collections import Counter
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support import native
from tests.support.mini import Mini, outcomes_in
from tests.support.plugins import USES
from tests.support.shell import ROOT, commit, replace, run, tree

pytestmark = pytest.mark.slow

GOLDEN = '[golden]\npath = "tests/integration"\n'
FINDS = """
    import pytest
    @pytest.mark.xdist_group("one")
    def test_finds(golden): golden.check(query="q", description="d", nodes=[dict(n=1)])
    """
SPAWNS = "import os\ndef test_spawns(): assert os.system('exit 0') == 0"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    run("uv", "venv", "--python", sys.executable, folder)
    pins = Path(__file__).with_name("plugins.txt")
    run("uv", "pip", "install", "--python", folder, "--requirements", pins, ROOT / "harness")
    return [folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"]


@pytest.fixture
def beside(mini, python):
    mini.policy(GOLDEN + "[markers.xdist_group]\n")

    def pytest_with(plugins, *options, **settings):
        return mini.pytest(*options, plugins=plugins.split(), python=python, **settings)

    return pytest_with


@pytest.fixture(scope="module")
def golden_file(tmp_path_factory):
    mini = Mini(tmp_path_factory.mktemp("golden") / "mini")
    mini.policy(GOLDEN + "[markers.xdist_group]\n").write({"tests/integration/test_a.py": FINDS})
    mini.pytest("--update-golden", code=0)
    path = "tests/integration/finds.json"
    return {"tests/integration/test_golden.py": FINDS, path: (mini.path / path).read_bytes()}


@pytest.mark.parametrize("name", USES)
def test_a_plugin_brings_no_false_alarm_and_hides_no_violation(mini, beside, golden_file, name):
    use = USES[name]
    mini.write({f"tests/{use.layer}/test_use.py": use.test, "tests/unit/test_spawns.py": SPAWNS})
    mini.write(golden_file | use.files)

    ran = beside(use.plugins, *use.options.split(), "--junitxml=ran.xml", code=1)
    before = tree(mini.path / "tests")
    checked = beside(use.plugins, *use.options.split(), "--check-policy", code=0)

    cases = list(ElementTree.parse(mini.path / "ran.xml").iter("testcase"))
    failed = [c.get("name") for c in cases if {"failure", "error"} & {part.tag for part in c}]
    assert {name.partition("[")[0] for name in failed} == {"test_spawns"}, ran.out
    assert len(cases) >= 3
    assert set(ran.places) == {("isolation-subprocess", "tests/unit/test_spawns.py", 2)}, ran.out
    assert (checked.findings, tree(mini.path / "tests")) == ([], before), checked.out


@pytest.mark.parametrize(
    ("plugin", "option"),
    [("rerunfailures", "--reruns=2"), ("flaky", "--force-flaky"), ("pytest-retry", "--retries=2")],
)
def test_a_rerun_mends_a_failure_but_not_a_violation(mini, beside, plugin, option):
    tests = """
        import os
        first = dict.fromkeys(["spawns", "fails"], True)
        def test_spawns(): assert not first.pop("spawns", False) or os.system("exit 0") == 0
        def test_fails(): assert not first.pop("fails", False)
        """
    result = beside(plugin, option, mini.write({"tests/unit/test_a.py": tests}).path, code=1)

    assert result.outcomes == {"test_spawns": "failed", "test_fails": "passed"}, result.out
    assert "test_a.py:3: [isolation-subprocess]" in result.out


def test_a_violation_without_an_exception_stays_in_the_counts_under_flaky(mini, beside):
    test = (
        "import contextlib, os\ndef test_it():\n with contextlib.suppress(Exception): os.system('')"
    )
    mini.write({"tests/unit/test_a.py": test})

    assert beside("flaky", "--force-flaky", code=1).outcomes == {"test_it": "failed"}


def test_a_benchmark_has_no_budget(mini, beside):
    mini.policy("[markers.quick]\nmax_seconds = 0.05\n")
    test = """
        import pytest, time
        @pytest.mark.quick
        def test_it(benchmark): benchmark(time.sleep, 0.05)
        """
    mini.write({"tests/test_a.py": test})

    assert beside("benchmark", "--benchmark-max-time=0.1", code=0).findings == []


def test_a_hung_test_is_stopped_under_gevent(mini, beside):
    patch = "from gevent import monkey\nmonkey.patch_all()"
    test = "import time\ndef test_it():\n while True: time.sleep(0.1)"
    mini.policy("stop_seconds = 0.5", under="run")
    mini.write({"conftest.py": patch, "tests/unit/test_a.py": test})

    assert beside("", code=1).rules == ["hung-test"]


def test_what_prints_success_exits_0_under_syrupy(mini, beside):
    mini.policy('[suites.none]\nselect = "smoke"\nallow_empty = true\n[coverage.floors]\nsrc = 0\n')
    mini.write({".github/workflows/none.yml": "jobs: {a: {steps: [{run: pytest --suite none}]}}"})
    mini.write({"tests/unit/test_a.py": "import shop\ndef test_it(snapshot): assert 1 == snapshot"})
    beside("syrupy pytest_cov", "--snapshot-update", "--cov=src", code=0)

    assert "the policy allows" in beside("syrupy", "--suite=none", code=0).out
    assert "Coverage: no errors." in beside("syrupy", "--check-coverage", code=0).out
    assert "Policy: no errors." in beside("syrupy", "--check-policy", code=0).out


def test_a_plugin_that_forgives_an_empty_run_does_not_hide_an_empty_suite(mini, beside):
    mini.policy('[suites.none]\nselect = "smoke"\n').write({"tests/unit/test_a.py": SPAWNS})

    result = beside("custom_exit_code", "--suite=none", "--suppress-no-test-exit-code", code=1)

    assert result.rules == ["empty-suite"]


def test_a_changed_node_id_names_the_same_golden_file_and_baseline_entry(mini, beside, golden_file):
    grouped = SPAWNS.replace("def ", "import pytest\n@pytest.mark.xdist_group('one')\ndef ")
    mini.write(golden_file | {"tests/unit/test_a.py": grouped})
    beside("", "--update-baseline", code=0)
    before = tree(mini.path)

    beside("xdist", "-n2", "--dist=loadgroup", "--update-golden", code=0)
    assert tree(mini.path) == before

    replace(mini.path / "tests/baseline.txt", "test_spawns", "test_spawns@one")
    assert [f["level"] for f in beside("", code=0).findings] == ["recorded"]


def test_a_forked_test_keeps_its_baseline_entry(mini, beside):
    mini.write({"tests/unit/test_a.py": SPAWNS})
    beside("pytest_forked", "--forked", "--update-baseline", code=0)

    again = beside("pytest_forked", "--forked", "--update-baseline", code=0)

    assert "0 recorded, 0 dropped, 1 kept" in again.out


def test_a_golden_file_is_on_the_disk_under_pyfakefs(mini, beside):
    mini.write({"tests/integration/test_a.py": FINDS.replace("(golden)", "(golden, fs)")})

    beside("fakefs", "--update-golden", code=0)

    assert json.loads((mini.path / "tests/integration/finds.json").read_bytes())["query"] == "q"
    assert beside("fakefs", code=0).findings == []


@pytest.mark.parametrize("algorithm", ["least_duration", "duration_based_chunks"])
def test_shards_lose_no_test_however_each_is_shuffled(mini, beside, algorithm):
    tests = "def test_same(): assert True\ndef test_too(): assert True\n"
    mini.write({f"tests/unit/test_{name}.py": tests for name in "abcde"})
    split = ["--collect-only", "-q", "--splits=2", f"--splitting-algorithm={algorithm}"]

    def shard(group, seed):
        out = beside(
            "randomly pytest-split", *split, f"--group={group}", f"--randomly-seed={seed}"
        ).out
        return [line for line in out.splitlines() if "::" in line]

    first, second = ([shard(group, seed) for seed in range(3)] for group in (1, 2))

    assert len({tuple(order) for order in first}) > 1  # they are still shuffled
    for one in first:
        for other in second:
            assert list(Counter(one + other).values()) == [1] * 10


@pytest.fixture
def listeners():
    """The environment for `native.TESTS`, in which no proxy stands between them and these."""
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server,
        socket.socket(type=socket.SOCK_DGRAM) as silent,
    ):
        silent.bind(("127.0.0.1", 0))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        proxies = [f"{kind}_proxy" for kind in ("http", "https", "all", "grpc")]
        ports = {"PORT": server.server_port, "DNS": silent.getsockname()[1]}
        yield ports | dict.fromkeys([*proxies, *map(str.upper, proxies)])
        server.shutdown()


def test_native_clients_are_seen_and_still_work(mini, beside, listeners):
    mini.write({f"tests/{layer}/test_a.py": native.TESTS for layer in ("unit", "integration")})

    refused = beside("", "tests/unit", "--junitxml=a.xml", code=1, SECRET="hunter2", **listeners)
    allowed = beside("", "tests/integration", code=0, SECRET="hunter2", **listeners)

    assert {(f["subject"].partition("::test_")[2], f["rule"]) for f in refused.findings} == {
        (name, f"isolation-{permission}")
        for name, (permission, _) in native.USES.items()
        if permission
    }, refused.out
    assert Counter(refused.outcomes.values())["failed"] == len(refused.findings), refused.out
    assert "made a call" not in refused.out  # each call's arguments were understood
    assert "hunter2" not in refused.out + (mini.path / "a.xml").read_text()
    assert len(allowed.outcomes) == len(native.USES)


def test_the_guards_own_file_calls_do_not_trip_blockbuster(mini, beside):
    tests = """
        import asyncio, os, blockbuster, pytest
        @pytest.fixture(autouse=True)
        def no_blocking():
            with blockbuster.blockbuster_ctx(): yield
        def on_a_loop(function, *args):
            async def call(): return function(*args)
            return asyncio.run(call())
        def test_opens(tmp_path): on_a_loop(open, tmp_path / "a", "w").close()
        def test_waived(): on_a_loop(os.system, "exit 0")  # waive[isolation-subprocess]: a test
        def test_blocks():
            with pytest.raises(blockbuster.BlockingError): on_a_loop(os.stat, ".")
        def test_refused(): on_a_loop(open, "a", "w")
        """
    mini.write({"tests/unit/test_a.py": tests})

    for options in ([], ["--fit-policy"]):
        result = beside("", *options, code=1)
        assert [name for name, how in result.outcomes.items() if how != "passed"] == [
            "test_refused"
        ]
        assert result.rules == ["isolation-files"]
        assert "BlockingError" not in result.out


@pytest.mark.parametrize(
    ("option", "hook"),
    [
        ("", "pdb.set_trace"),
        ("--pdbcls=IPython.terminal.debugger:TerminalPdb", "pdb.set_trace"),
        ("", "ipdb.set_trace"),
    ],
)
def test_what_a_debugger_does_or_is_told_to_is_not_the_tests(mini, python, option, hook):
    tests = """
        import os, pytest, time, ipdb  # a test's own imports would stretch its budget
        def spawn(): return os.system("exit 0")
        @pytest.mark.quick
        def test_stops():
            breakpoint()
            assert os.sep
        def test_spawns(): spawn()
        """
    mini.policy("[markers.quick]\nmax_seconds = 0.05\n").write({"tests/test_a.py": tests})
    typing = ["sh", "-c", 'printf "p time.sleep(0.2) or spawn() + 42000\\nc\\n" | "$@"', "sh"]
    words = [*typing, *python, "-m", "pytest", "-ppytest_teststrata", "-srA", *option.split()]
    env = {"IPYTHONDIR": mini.path / "ipython", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1}

    done = run(*words, cwd=mini.path, code=1, PYTHONBREAKPOINT=hook, **env)

    assert outcomes_in(done.out) == {"test_stops": "passed", "test_spawns": "failed"}, done.out
    assert "42000" in done.out
    assert set(re.findall(r"\[isolation-\w+\] \w+", done.out)) == {
        "[isolation-subprocess] test_spawns"
    }


@pytest.fixture
def testmon(mini, beside, golden_file):
    """Runs with `--testmon`, in a git repository, since testmon then starts git."""
    total = "from shop.bills import total\ndef test_total(): assert total() < 3"
    slow = "import pytest\n@pytest.mark.slow\ndef test_slow(): assert len('a') == 1"
    files = {"src/shop/bills.py": "def total():\n return 1", "tests/unit/test_bills.py": total}
    commit(mini.write(golden_file | files | {"tests/unit/test_slow.py": slow}).path)
    return partial(beside, "pytest-testmon xdist", "--testmon")


def test_testmon_runs_what_a_change_affects_and_what_broke_a_rule(mini, testmon):
    mini.policy('[suites.quick]\nselect = "unit and not slow"\n')
    mini.write({".github/workflows/a.yml": "jobs: {a: {steps: [{run: pytest --suite quick}]}}"})
    swallowed = SPAWNS.replace("assert", "\n try:").replace(" == 0", "\n except Exception: pass")
    mini.write({"tests/unit/test_a.py": swallowed})
    first = testmon("-n1", code=1)
    assert (len(first.outcomes), first.rules) == (3, ["isolation-subprocess"])

    replace(mini.path / "src/shop/bills.py", "1", "1 + 1")
    assert testmon(code=1).outcomes == {"test_total": "passed", "test_spawns": "failed"}

    mini.write({"tests/unit/test_a.py": None})
    idle = testmon("--suite=quick", code=0, CI="true")
    assert (idle.outcomes, idle.findings) == ({}, [])


def test_testmon_does_not_forget_a_violation_that_failed_no_test(mini, testmon):
    test = "import os\ntry: os.system('')\nexcept Exception: pass\ndef test_it(): assert os.sep"
    mini.write({"tests/unit/test_a.py": test})

    for _ in range(2):
        assert testmon(code=1).rules == ["isolation-subprocess"]


def test_testmon_narrows_no_check_and_removes_nothing(mini, testmon, golden_file):
    mini.write({"tests/unit/test_a.py": SPAWNS, "tests/unit/test_b.py": "def test_it(): len('')"})
    assert "2 recorded" in testmon("--update-baseline", code=0).out
    mini.write({"tests/integration/gone.json": golden_file["tests/integration/finds.json"]})
    before = tree(mini.path / "tests")

    for ran in (4, 0):
        assert len(testmon("--update-golden", code=0).outcomes) == ran

    assert tree(mini.path / "tests") == before
    assert testmon("--check-policy", code=1).rules == ["golden-unused", "no-assertion"]
