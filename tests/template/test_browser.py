"""The answer `browser`, with its suite run for real in the system's Chromium."""

import json
import os
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest

from hooks.template import environment, parse_toml
from hooks.update.replay.planning import plan_update
from pytest_teststrata.run.markers import selector
from tests.support.shell import append, commit, git, run, tree, write
from tests.support.template import answers_of, update

pytestmark = pytest.mark.slow
WITH_BROWSER = {"browser": True}
FAILING = """
    import pytest
    from playwright.sync_api import Error


    @pytest.fixture
    def spoilt(notes_page):
        notes_page.open()
        raise RuntimeError


    def test_fails_in_its_set_up(spoilt):
        assert spoilt


    @pytest.mark.parametrize("title", ["a/b", "a:b"])
    def test_fails(notes_page, title):
        notes_page.open()
        assert notes_page.page.title() == title


    @pytest.mark.xfail
    def test_is_expected_to_fail(page):
        assert page.title()


    def test_resolves_no_other_name(page, server):
        # Left alone, Chromium takes this name for the loopback address.
        with pytest.raises(Error, match="ERR_NAME_NOT_RESOLVED"):
            page.goto(server.replace("127.0.0.1", "other.localhost"))
"""
TAKING_TURNS = """
    import asyncio

    import pytest


    @pytest.fixture
    async def loop():
        yield asyncio.get_running_loop()
        await asyncio.sleep(0)


    def test_a_browser_comes_first(page):
        assert page.evaluate("1 + 1") == 2


    async def test_the_shared_loop_starts_after_it(loop):
        assert loop is asyncio.get_running_loop()


    def test_a_loop_of_its_own_starts_too():
        assert asyncio.run(asyncio.sleep(0, "slept")) == "slept"


    @pytest.fixture
    def page_at_both_ends(page, loop):
        yield page
        page.reload()


    def test_a_fixture_awaits_between_two_uses_of_the_page(page_at_both_ends):
        assert page_at_both_ends.evaluate("1 + 1") == 2


    async def test_the_shared_loop_still_runs(loop):
        assert loop is asyncio.get_running_loop()
"""
MARKS = """
    import json
    import pathlib

    def pytest_deselected(items):
        marks = {item.nodeid: [mark.name for mark in item.iter_markers()] for item in items}
        pathlib.Path("left_out.json").write_text(json.dumps(marks))
"""
OWN_TEST = """
from playwright.sync_api import Page


def test_page_has_a_title(page: Page) -> None:
    page.goto("/")
    assert page.title()
"""


def pytest_in(project):
    """Installs the project, and gives a function that starts its pytest."""
    run("uv", "sync", "--all-extras", cwd=project)
    python = Path(os.environ["UV_PROJECT_ENVIRONMENT"], "bin/python")

    def start(*words, code=0, **env):
        env = {"TEST_TIME_SCALE": 10, **env}
        return run(python, "-m", "pytest", *words, cwd=project, code=code, **env).out

    return start


def test_the_suite_passes_and_only_failures_leave_evidence(generated, tmp_path, postgres_server):
    project = generated(tmp_path, browser=True)
    write(project, {"tests/browser/test_failing.py": FAILING})
    start = pytest_in(project)

    out = start("--suite", "browser", "-n", "1", code=1, TEST_POSTGRES_URL=postgres_server)

    assert "2 failed, 10 passed, 1 xfailed, 1 error in" in out
    assert "isolation-" not in out
    assert out.count("GET /static/page.js") == 3  # the server's log, once for each failure
    folders = sorted((project / "test-results").glob("test_*"))
    names = [folder.name.rpartition("-")[0] for folder in folders]
    assert names == ["test_fails-a-b", "test_fails-a-b", "test_fails_in_its_set_up"]
    for folder in folders:
        assert (folder / "screenshot.png").read_bytes().startswith(b"\x89PNG")
        with zipfile.ZipFile(folder / "trace.zip") as trace:
            assert b"static/page.js" in trace.read("trace.network")
        assert f"show-trace {folder / 'trace.zip'}" in out
    assert git(project, "status", "--short", "test-results") == ""


@pytest.mark.parametrize(
    ("style", "folder", "answers"),
    [
        ("layered", "browser", {}),
        ("hexagonal", "e2e/browser", {}),
        ("pyramid", "browser", {}),
        ("migration", "adapter", {}),
        ("capabilities", "test_interface", {}),
        ("contexts", "clients", {"async_io": True, "services": []}),
    ],
)
def test_it_has_its_place_and_no_other_suite_selects_it(
    generated, tmp_path, style, folder, answers
):
    answers = answers if style == "layered" else {"style": style, **answers}
    project = generated(tmp_path, browser=True, **answers)
    run("ruff", "check", cwd=project)
    run("ruff", "format", "--diff", cwd=project)
    write(project, {"marks.py": MARKS})

    out = pytest_in(project)("--check-policy", "-p", "marks")

    assert "Policy: no errors." in out
    assert "warning" not in out
    left_out = json.loads((project / "left_out.json").read_text())
    tests = {name: marks for name, marks in left_out.items() if "browser" in marks}
    assert [name.rpartition("/")[0] for name in tests] == [f"tests/{folder}"] * 9
    suites = parse_toml((project / "tests/policy.toml").read_text())["suites"]
    for marks in [*tests.values(), ["browser", "slow"], ["browser", "unit", "e2e"]]:
        selecting = [
            n for n, suite in suites.items() if selector(suite["select"])(frozenset(marks))
        ]
        assert selecting == ["browser"]


@pytest.mark.parametrize(
    ("select", "narrowed"),
    [
        ("fast", "fast and not browser"),
        ("fast or wired and not (slow)", "(fast or wired and not (slow)) and not browser"),
        ("(a or (b and c)) and not (d or e)", "(a or (b and c)) and not (d or e or browser)"),
        ("", "not browser"),
    ],
)
def test_the_suite_of_any_style_is_narrowed(select, narrowed):
    module = environment().get_template("template/partials/browser_style.jinja")
    macros = module.make_module({"package_name": "shop"})

    assert macros.without_browser({"select": select}).strip() == narrowed


def test_playwright_and_asyncio_take_turns_in_one_process(generated, tmp_path):
    project = generated(tmp_path, browser=True, style="contexts", async_io=True, services=[])
    write(project, {"tests/clients/test_turns.py": TAKING_TURNS})

    out = pytest_in(project)("-m", "", "tests/clients/test_turns.py", "-W", "error")

    assert "5 passed in" in out


def test_without_a_chromium_on_path_it_takes_playwrights_or_fails(generated, tmp_path):
    project = generated(tmp_path, browser=True, example=False, services=[])
    start = pytest_in(project)
    own = {"PLAYWRIGHT_BROWSERS_PATH": tmp_path / "browsers"}

    out = start("--suite", "browser", code=1, PATH=tmp_path, **own)

    assert "playwright install --with-deps chromium" in out
    assert re.search(r"\d+ deselected, 1 error in", out)

    # Playwright's can't be downloaded in a test, so the system's is put where it would be.
    code = "from playwright.sync_api import *; sync_playwright().start().chromium.launch()"
    missed = run("uv", "run", "python", "-c", code, cwd=project, code=1, **own).out
    place = Path(re.search(r"doesn't exist at (.+)", missed)[1])
    program = next(filter(None, map(shutil.which, ["google-chrome", "chromium"])))
    path = shlex.quote(os.environ["PATH"])
    write(place.parent, {place.name: f'#!/bin/sh\nPATH={path} exec {program} "$@"\n'})
    place.chmod(0o755)

    assert "1 passed" in start("--suite", "browser", PATH=tmp_path, **own)


def test_without_an_application_it_leaves_the_fixtures_and_one_test(generated, tmp_path):
    project = generated(tmp_path, browser=True, kind="library", example=False)

    assert "2 passed in" in pytest_in(project)("-m", "")
    assert tree(project / "src").keys() == {"shop/__init__.py", "shop/py.typed"}


def test_an_update_turns_it_on_and_off(generated, tmp_path):
    project = generated(tmp_path)
    append(project / "src/shop/container.py", "\n\nCURRENCY = 1\n")
    before = tree(commit(project))
    fresh = generated(tmp_path / "fresh", browser=True)
    append(fresh / "src/shop/container.py", "\n\nCURRENCY = 1\n")

    assert "The project is valid." in update(project, browser=True).out
    assert tree(commit(project)) == tree(fresh)

    update(project, browser=False)
    assert tree(project) == before


@pytest.fixture
def replayed(generated, tmp_path, monkeypatch):
    """Works out an update of a project, to which a team has added files."""
    monkeypatch.setenv("VERSION_FROM", "HEAD")

    def texts(project):
        return {path: text.decode() for path, text in tree(project).items() if ".whl" not in path}

    def replay(added, changed, *, to, start=WITH_BROWSER):
        project = generated(tmp_path / "old", **start)
        old, new = texts(project), texts(generated(tmp_path / "new", **to))
        stored = answers_of(project)

        def rendered(values, previous):
            return new if changed.items() <= values.items() else old

        return plan_update(old | added, stored, stored | changed, rendered)

    return replay


@pytest.mark.parametrize(
    ("path", "text", "stays"),
    [
        ("tests/e2e/test_own.py", OWN_TEST, True),
        ("tests/browser/test_own.py", "def test_own(api): ...\n", True),
        ("tests/e2e/test_own.py", "import pytest\n\npytestmark = pytest.mark.browser\n", True),
        ("tests/e2e/test_own.py", "def test_own(api): ...\n", False),
    ],
    ids=["fixture", "folder", "marker", "none"],
)
def test_it_stays_while_a_browser_test_of_the_teams_does(replayed, path, text, stays):
    plan, values = replayed({path: text}, {"browser": False}, to={})

    assert plan.result[path] == text
    assert values["browser"] == ("[suites.browser]" in plan.result["tests/policy.toml"]) == stays


@pytest.mark.parametrize(
    "added", [{}, {"tests/browser/test_own.py": OWN_TEST}], ids=["none", "own"]
)
def test_the_page_goes_with_the_example_unless_a_test_opens_it(replayed, added):
    skeleton = {"browser": True, "example": False, "services": []}

    plan, _ = replayed(added, {"example": False}, to=skeleton)

    kept = [
        "src/shop/adapters/static/page.js" in plan.result,
        "add_page(app)" in plan.result["src/shop/container.py"],
        '"/notes"' in plan.result["src/shop/adapters/http.py"],
    ]
    assert kept == [bool(added)] * 3


def test_it_does_not_come_over_a_fixture_of_the_teams(replayed):
    own = {"tests/fixtures/mine.py": "import pytest\n\n@pytest.fixture\ndef page(): return 1\n"}

    plan, values = replayed(own, WITH_BROWSER, to=WITH_BROWSER, start={})

    assert values["browser"] is False
    assert plan.result == plan.ours
    assert "a fixture `page`, as your tests/fixtures/mine.py has" in "".join(plan.told())


def test_the_pages_tests_give_way_to_a_route_of_the_teams(replayed):
    own = {"src/shop/adapters/home.py": '@router.get("/")\ndef home(): ...\n'}

    plan, _ = replayed(own, WITH_BROWSER, to=WITH_BROWSER, start={})

    assert {*plan.left_out} >= {"tests/browser/test_notes_page.py", "tests/unit/test_page_files.py"}
    assert "tests/fixtures/browser.py" in plan.result
