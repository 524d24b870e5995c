"""The guard, in real runs. Every connection goes to a loopback listener that these tests start."""

import re
import socket
import sys
import textwrap

import pytest

from pytest_teststrata.guard.wording import code_in
from tests.support.mini import Mini
from tests.support.shell import run

HEAD = """
import asyncio, concurrent.futures, contextlib, multiprocessing, os, pathlib, shutil, socket
import sqlite3, subprocess, sys, threading
from socket import socket as bare_socket
import psycopg, pytest
HERE = ("127.0.0.1", int(os.environ["LISTENER"]))
def connect(): socket.create_connection(HERE).close()
"""
# For each way to leave the process: the permission that it takes, and a line that does it.
WAYS_OUT = {
    "connect": ("loopback", "socket.create_connection(HERE).close()"),
    "imported_class": ("loopback", "with bare_socket() as s: s.connect_ex(HERE)"),
    "listen": ("loopback", "with socket.socket() as s: s.bind(('127.0.0.1', 0))"),
    "look_up": ("loopback", "socket.getaddrinfo('localhost', HERE[1])"),
    "asyncio": ("loopback", "asyncio.run(asyncio.open_connection(*HERE))"),
    "run": ("subprocess", "subprocess.run([sys.executable, '-V'])"),
    "system": ("subprocess", "os.system('exit 0')"),
    "fork": ("subprocess", "multiprocessing.Process(target=int).start()"),
    "spawn": ("subprocess", "multiprocessing.get_context('spawn').Process(target=int).start()"),
    "sqlite": ("database", "sqlite3.connect(':memory:').close()"),
    "psycopg": ("database", "psycopg.connect(os.environ['SERVER']).close()"),
    "open": ("files", "open('left-behind.txt', 'w').close()"),
    "pathlib": ("files", "pathlib.Path('left-behind.bin').write_bytes(b'')"),
    "mkdir": ("files", "os.mkdir('left-behind')"),
    "remove": ("files", "os.remove('pytest.ini')"),
    "rmtree": ("files", "shutil.rmtree('src')"),
}


@pytest.fixture(scope="module")
def outside(postgres_server):
    with socket.create_server(("127.0.0.1", 0), backlog=512) as listener:
        yield {"LISTENER": listener.getsockname()[1], "SERVER": postgres_server}


def module(text):
    return HEAD + textwrap.dedent(text)


@pytest.fixture(scope="module")
def every_way_out(tmp_path_factory, outside):
    tests = "".join(
        f"def test_{name}():\n    {line}\n"
        f"def test_{name}_swallowed():\n"
        f"    with contextlib.suppress(BaseException):\n        {line}\n"
        for name, (_, line) in WAYS_OUT.items()
    )
    mini = Mini(tmp_path_factory.mktemp("isolation") / "mini")
    mini.write({"tests/unit/test_out.py": module(tests)})
    return mini, mini.pytest(code=1, **outside)


@pytest.mark.parametrize("way", WAYS_OUT)
def test_a_unit_test_that_leaves_the_process_fails_at_its_own_line(every_way_out, way):
    mini, result = every_way_out
    permission, line = WAYS_OUT[way]
    lines = (mini.path / "tests/unit/test_out.py").read_text().splitlines()

    for name in (f"test_{way}", f"test_{way}_swallowed"):
        found = [f for f in result.findings if f["subject"].endswith(f"::{name}")]
        assert result.outcomes[name] == "failed"
        assert {f["rule"] for f in found} == {f"isolation-{permission}"}
        assert lines[found[0]["line"] - 1].strip() == line
        assert f"test_out.py:{found[0]['line']}: {code_in(line)}" in result.out


def test_a_refused_write_does_not_happen(every_way_out):
    mini, _ = every_way_out

    assert not list(mini.path.glob("left-behind*"))
    assert (mini.path / "src/shop/__init__.py").exists()


def test_an_integration_test_may_use_this_machine_but_not_write_on_it(mini, outside):
    tests = "".join(f"def test_{name}():\n    {line}\n" for name, (_, line) in WAYS_OUT.items())

    result = mini.write({"tests/integration/test_out.py": module(tests)}).pytest(**outside)

    assert result.outcomes == {
        f"test_{name}": "failed" if permission == "files" else "passed"
        for name, (permission, _) in WAYS_OUT.items()
    }


def test_only_a_live_test_may_use_the_network(mini):
    """The sensor's report is made by hand, so that nothing is connected to or looked up."""
    test = """
        import sys, pytest

        @pytest.mark.parametrize("kind", ["local", pytest.param("live", marks=pytest.mark.live)])
        def test_report(kind):
            sys.audit("socket.getaddrinfo", "example.invalid", 443, 0, 0, 0)
        """
    result = mini.write({"tests/integration/test_far.py": test}).pytest("-m", "integration")

    assert result.outcomes == {"test_report[local]": "failed", "test_report[live]": "passed"}
    assert result.rules == ["isolation-network"]


def test_fixtures_teardown_threads_and_xfail_are_no_way_round(mini, outside):
    tests = """
        @pytest.fixture
        def before(): connect()

        @pytest.fixture
        def after():
            yield
            connect()

        def test_fixture(before): pass

        def test_teardown(after): pass

        @pytest.mark.filterwarnings("ignore")
        def test_thread():
            thread = threading.Thread(target=connect)
            thread.start()
            thread.join()

        def test_pool():
            with concurrent.futures.ThreadPoolExecutor() as pool:
                pool.submit(connect)

        @pytest.mark.xfail
        def test_xfail(): connect()

        def test_skip():
            try:
                connect()
            except Exception:
                pytest.skip("no server")

        def test_innocent(): pass
        """
    result = mini.write({"tests/unit/test_round.py": module(tests)}).pytest(**outside)

    assert result.outcomes.pop("test_innocent") == "passed"
    assert list(result.outcomes.values()) == ["failed"] * 6
    assert set(result.rules) == {"isolation-loopback"}


def test_a_thread_that_outlives_its_test_answers_to_that_test(mini, outside):
    tests = """
        go = threading.Event()
        def later():
            go.wait()
            with contextlib.suppress(Exception):
                connect()
        thread = threading.Thread(target=later)

        def test_starter(): thread.start()

        def test_bystander():
            go.set()
            thread.join()
        """
    result = mini.write({"tests/unit/test_late.py": module(tests)}).pytest(code=1, **outside)

    assert result.outcomes["test_bystander"] == "passed"
    assert [f["subject"] for f in result.findings] == ["tests/unit/test_late.py::test_starter"]


def test_io_at_import_fails_the_run_even_if_swallowed(mini, outside):
    tests = "with contextlib.suppress(Exception):\n    connect()\ndef test_it(): pass"
    mini.write({f"tests/{layer}/test_it.py": module(tests) for layer in ("unit", "integration")})

    result = mini.pytest(code=1, **outside)

    assert [(f["rule"], f["path"]) for f in result.findings] == [
        ("isolation-loopback", "tests/unit/test_it.py")
    ]


SHARED = """
    @pytest.fixture(scope="session")
    def connection():
        with socket.create_connection(HERE) as opened:
            yield opened
        connect()

    @pytest.fixture(scope="session")
    def built_on_it(connection): pass

    kept = {}
    """


@pytest.mark.parametrize("order", [("integration", "unit"), ("unit", "integration")], ids="-".join)
def test_a_shared_fixture_is_no_way_round_in_either_order(mini, outside, order):
    mini.write(
        {
            "tests/conftest.py": "pytest_plugins = ['tests.shared']",
            "tests/shared.py": module(SHARED),
            "tests/integration/test_allowed.py": "def test_allowed(built_on_it): pass",
            "tests/unit/test_not.py": """
                def test_direct(connection): pass
                def test_indirect(built_on_it): pass
                def test_by_name(request): request.getfixturevalue("connection")
                def test_last(): pass
                """,
        }
    )

    result = mini.pytest(*(f"tests/{layer}" for layer in order), **outside)

    assert {name for name, outcome in result.outcomes.items() if outcome == "passed"} == {
        "test_allowed",
        "test_last",
    }
    assert {f["subject"] for f in result.findings} == {"fixture tests/shared.py::connection"}


def test_a_connection_that_an_earlier_test_left_open_is_no_way_round(mini, outside):
    tests = """
        kept = {}

        @pytest.mark.integration
        def test_open():
            kept["socket"] = socket.create_connection(HERE)
            kept["sqlite"] = sqlite3.connect(":memory:")
            kept["psycopg"] = psycopg.connect(os.environ["SERVER"])

        def test_socket(): kept["socket"].sendall(b"hello")
        def test_sqlite(): kept["sqlite"].execute("select 1")
        def test_psycopg(): kept["psycopg"].execute("select 1")
        """
    result = mini.write({"tests/unit/test_kept.py": module(tests)}).pytest(**outside)

    assert result.outcomes.pop("test_open") == "passed"
    assert list(result.outcomes.values()) == ["failed"] * 3


INNOCENT = """
    import asyncio, concurrent.futures, copy, logging, os, platform, shutil, socket, tempfile, uuid
    import anyio, fastapi, pytest
    from fastapi.testclient import TestClient
    from hypothesis import given, strategies

    def test_asyncio():
        async def main():
            await asyncio.sleep(0.001)
            return await asyncio.to_thread(int)
        assert asyncio.run(main()) == 0

    @pytest.fixture
    def anyio_backend(): return "asyncio"

    @pytest.mark.anyio
    async def test_anyio():
        assert await anyio.to_thread.run_sync(int) == 0

    def test_client():
        app = fastapi.FastAPI()
        app.get("/")(lambda: 1)
        with TestClient(app) as client:
            assert client.get("/").json() == 1

    def test_temporary_files(tmp_path, monkeypatch):
        (tmp_path / "a/b").mkdir(parents=True)
        monkeypatch.chdir(tmp_path)
        open("a/b/c", "w").close()
        shutil.rmtree("a")
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile(dir=folder):
            open(os.devnull, "w").close()

    @given(strategies.text())
    def test_hypothesis(text):
        assert copy.deepcopy(text) == text

    def test_machine():
        assert platform.platform() and platform.architecture() and platform.processor() is not None
        assert uuid.uuid1() != uuid.uuid4() and uuid.getnode() and socket.gethostname()

    def test_capture(capfd, caplog, cache):
        logging.warning("hello")
        cache.set("key/name", 1)

    def test_first_import():
        import shop.lazy
    """


@pytest.mark.parametrize("options", [[], ["-n", "2", "--cov=src"]], ids=["plain", "xdist-cov"])
def test_ordinary_tools_pass_untouched(mini, options):
    mini.write({"tests/unit/test_innocent.py": INNOCENT, "src/shop/lazy.py": "x = 1"})

    result = mini.pytest(*options, plugins=None, code=0)

    assert list(result.outcomes.values()) == ["passed"] * 8
    assert result.findings == []


def test_a_debugger_is_neither_stopped_nor_over_budget(mini):
    mini.policy("[markers.quick]\nmax_seconds = 0.1\nstop_seconds = 0.3\n")
    test = "import pytest\n@pytest.mark.quick\ndef test_it():\n    breakpoint()\n    assert 1"
    mini.write({"tests/test_debug.py": test})
    typed = "printf 'import time, os; time.sleep(0.8); os.system(\"exit 0\")\\ncontinue\\n'"

    out = run("sh", "-c", f'{typed} | "$0" -m pytest', sys.executable, cwd=mini.path).out

    assert "(Pdb)" in out
    assert re.search(r"= 1 passed in", out)


def test_a_waiver_needs_a_reason_and_holds_for_its_rule_and_place_alone(mini, outside):
    tests = """
        @pytest.mark.waive("isolation-loopback", reason="talks to a stub")
        def test_marked(): connect()

        def test_line():
            connect()  # waive[isolation-loopback]: talks to a stub

        def test_other_line():
            connect()

        @pytest.mark.waive("isolation-loopback")
        def test_no_reason(): connect()

        @pytest.mark.waive("isolation-files", reason="talks to a stub")
        def test_other_rule(): connect()
        """
    result = mini.write({"tests/unit/test_waived.py": module(tests)}).pytest(**outside)

    passed = {name for name, outcome in result.outcomes.items() if outcome == "passed"}
    assert passed == {"test_marked", "test_line"}


@pytest.mark.parametrize(("level", "found"), [("warn", 1), ("off", 0)])
def test_the_policy_sets_each_rules_level(mini, outside, level, found):
    mini.policy(f'[rules]\nisolation-loopback = "{level}"\n')
    mini.write({"tests/unit/test_it.py": module("def test_it(): connect()")})

    assert len(mini.pytest(code=0, **outside).findings) == found


def test_findings_come_back_from_xdist_workers_as_annotations(mini, outside):
    mini.write({"tests/unit/test_it.py": module("def test_it(): os.system('exit 0')")})

    result = mini.pytest("-n", "2", plugins=["xdist"], code=1, GITHUB_ACTIONS="true", **outside)

    assert "::error file=tests/unit/test_it.py,line=7,title=isolation-subprocess::" in result.out
