"""The skeleton and the example are written async, and their sync form is derived."""

import ast

import pytest

from hooks import template as checkout
from tests.support.mini import run_pytest
from tests.support.shell import run, tree, write
from tests.support.template import PORTS

ASYNC_TESTS = """
    import asyncio
    import sys
    from collections.abc import AsyncIterator

    import pytest


    @pytest.fixture(scope="session")
    async def loop() -> AsyncIterator[object]:
        yield asyncio.get_running_loop()


    async def test_shares_the_loop(loop: object) -> None:
        assert asyncio.get_running_loop() is loop


    async def test_starts_a_process() -> None:
        assert await asyncio.create_subprocess_exec(sys.executable, "-c", "")


    async def test_waits_too_long() -> None:
        assert await asyncio.sleep(1.1, "late")
"""


@pytest.mark.parametrize(
    ("written", "derived"),
    [
        ("async def f():\n    return (await g(h(1)))[0]\n", "def f():\n    return g(h(1))[0]\n"),
        ("x = list(await g()).pop()\n", "x = list(g()).pop()\n"),
        ("x = await asyncio.to_thread(self._load)\n", "x = self._load()\n"),
        ("await asyncio.to_thread(f, 1, 2)\nasyncio.run(main())\n", "f(1, 2)\nmain()\n"),
        (
            "from collections.abc import AsyncIterator, Awaitable, Callable\nawait x\n",
            "from collections.abc import Callable, Iterator\nx\n",
        ),
        ("async def f(\n    a: Awaitable[list[int]]\n): ...\n", "def f(a: list[int]): ...\n"),
        ("await f(\n    a,\n)\n", "f(\n    a,\n)\n"),
        (f"await f(\n    {'a' * 98}\n)\n", f"f(\n    {'a' * 98}\n)\n"),
        ("import async_shop\nawait awaited\n", "import async_shop\nawaited\n"),
    ],
)
def test_the_derived_form(written, derived):
    macros = checkout.environment().get_template("template/partials/unasync.jinja").module

    assert macros.unasync(written) == derived


def functions(project):
    """Whether each function of the source is async, by its file and name."""
    return {
        (path, node.name): isinstance(node, ast.AsyncFunctionDef)
        for path, content in tree(project / "src/shop").items()
        if path.endswith(".py")
        for node in ast.walk(ast.parse(content))
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
    }


@pytest.mark.slow
def test_every_port_is_async_from_the_route_to_the_driver(generated, tmp_path, postgres_server):
    project = generated(tmp_path, style="hexagonal", ports=PORTS, async_io=True)
    env = {"TEST_POSTGRES_URL": postgres_server, "TEST_TIME_SCALE": "10"}

    out = run("uv", "run", "pytest", "--cov", "--check-coverage", cwd=project, **env).out

    assert "warning" not in out.lower()
    for words in ("mypy", "ruff check", "ruff format --check", "pytest --check-policy"):
        run("uv", "run", "--no-sync", *words.split(), cwd=project)
    found = functions(project)
    plain = {name for (path, name), awaited in found.items() if "ports/" in path and not awaited}
    assert {name for name in plain if "check" not in name} == {"now", "new", "words", "_is_plain"}
    for path in ("adapters/http.py", "core/service.py", "adapters/postgres/repository.py"):
        assert found[path, "add"]


@pytest.mark.slow
def test_async_tests_need_no_set_up_in_a_sync_project(generated, tmp_path):
    project = write(generated(tmp_path), {"tests/unit/test_it.py": ASYNC_TESTS})
    python = ("uv", "run", "python")

    result = run_pytest(project, "tests/unit/test_it.py", code=1, python=python, plugins=None)

    assert result.outcomes["test_shares_the_loop"] == "passed"
    assert result.rules == ["isolation-subprocess", "time-budget"]
    assert not any(functions(project).values())
