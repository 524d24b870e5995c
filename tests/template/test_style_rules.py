"""Breaking a style's rule, in that style's own project, fails with the rule's name."""

import pytest

from tests.support.breaks import BREAKS, EXTRA, announced
from tests.support.mini import run_pytest
from tests.support.shell import append, replace, run, write

pytestmark = pytest.mark.slow
SECTIONS = "\n    # GIVEN WHEN THEN\n    "


def case(line="", head="", name="test_one_two_three", arguments="tmp_path, monkeypatch"):
    return f"import pytest\n{head}\ndef {name}({arguments}):{SECTIONS}{line}\n    assert tmp_path\n"


SQLITE = case("__import__('sqli' + 'te3').connect(':memory:')")
SLEEP = case("__import__('time').sleep(1.05)")
MOCK = case("mock.Mock()", "from unittest import mock")
BUILDS = case("Container(None)", "from shop.container import Container")
CORE = ("src/shop/core/bad.py", "def f():\n    import shop.adapters", "forbidden-import")
# A file, its content, and the rule that must name it.
STATIC = {
    "layered": [
        CORE,
        ("tests/unit/test_bad.py", case("import shop.container"), "forbidden-import"),
        ("tests/e2e/test_bad.py", case("import shop"), "forbidden-import"),
        ("tests/test_bad.py", case(), "orphan-test"),
    ],
    "hexagonal": [
        CORE,
        ("tests/unit/utils/test_bad.py", MOCK, "no-mocks"),
        ("tests/unit/utils/test_bad2.py", case("import tests.fakes"), "forbidden-import"),
        ("tests/unit/core/test_bad.py", case("import shop.adapters.ids"), "forbidden-import"),
        ("tests/unit/adapters/db/test_bad.py", case("import sqlite3"), "forbidden-import"),
        (
            "tests/unit/adapters/db/test_bad2.py",
            case("create_engine('')", "from sqlalchemy import create_engine"),
            "forbidden-construction",
        ),
        (
            "tests/unit/adapters/db/test_bad3.py",
            case("monkeypatch.setattr('sqlalchemy.create_engine', None)"),
            "patched-adapter",
        ),
        ("tests/e2e/test_bad.py", case("import shop"), "forbidden-import"),
        ("tests/integration/test_bad.py", case(), "forbidden-path"),
        ("tests/legacy/test_old.py", "raise SystemExit", None),
        ("tests/manual/test_by_hand.py", "raise SystemExit", None),
        ("tests/e2e/test_bad2.py", case("import tests.legacy.test_old"), "never-collected"),
    ],
    "pyramid": [
        CORE,
        ("tests/core/test_e2e.py", case(), "forbidden-path"),
        ("tests/core/test_bad.py", case("import shop.adapters"), "forbidden-import"),
        ("tests/core/test_bad2.py", case(name="test_short"), "test-name"),
        ("tests/core/test_bad3.py", case().replace("GIVEN", ""), "given-when-then"),
        ("tests/core/bad_test.py", case(), "file-name"),
        (
            "tests/infra/test_bad.py",
            case("monkeypatch.setattr('shop.adapters.a', 1)"),
            "patched-adapter",
        ),
        ("tests/integration/test_bad.py", BUILDS, "forbidden-construction"),
        ("tests/integration/test_bad2.py", MOCK, "no-mocks"),
        (
            "tests/fakes/fake_bad.py",
            "class Fake:\n    def get(self, k): return []",
            "constant-fake",
        ),
        ("tests/fakes/stub.py", "class Stub: ...", "file-name"),
        ("tests/scenarios/search_follows_links.json", None, "golden-missing"),
        ("tests/scenarios/search_forgives_a_typo.json", "{}", "golden-edited"),
        ("tests/policy.toml", "", "golden-minimum"),
    ],
    "migration": [
        CORE,
        ("tests/declaration/test_a_declaration.py", case("import psycopg"), "forbidden-import"),
        ("tests/helper.py", "def engine():\n    import sqlalchemy", None),
        ("tests/contract/test_a_contract.py", case("import tests.helper"), "forbidden-import"),
        ("tests/adapter/test_bad.py", case(), "file-name"),
        ("src/shop/shortcut.py", "import sqlalchemy", "forbidden-import"),
        ("src/shop/api.py", "def load_legacy(): ...", "banned-word"),
        ("tests/test_moved.py", case(), "forbidden-path"),
    ],
    "capabilities": [
        CORE,
        ("tests/test_core/test_bad.py", case("import fastapi"), "forbidden-import"),
        ("tests/test_other/test_bad.py", case(), "orphan-test"),
        (
            "tests/test_interface/test_bad.py",
            case(head="@pytest.mark.fastapi\n@pytest.mark.credentialed"),
            None,
        ),
        (
            ".github/workflows/extra.yml",
            "jobs: {extra: {steps: [run: pytest -m interface]}}",
            "unapproved-credentials",
        ),
    ],
    "contexts": [
        CORE,
        ("tests/unit/test_bad.py", case(), "forbidden-folder"),
        ("tests/notes/test_bad.py", case(head="@pytest.mark.mock"), "marker-placement"),
        ("tests/billing/test_bad.py", BUILDS, "forbidden-construction"),
        ("tests/notes/test_bad2.py", case("tmp_path._parts"), "private-access"),
        ("src/shop/core/more.py", "class Refused(Exception): ...", "stray-error"),
        ("tests/notes/a_cases.py", "@case('new', manual=True)\nclass A: ...", "manual-case"),
        ("tests/notes/b_cases.py", "@case('new')\nclass B: ...", "duplicate-case"),
        ("tests/notes/test_cases.py", "", "collection-error"),  # it loads those two by itself
    ],
}
# The folder of the tests that may use nothing, and whether they have a second to do it in.
STRICTEST = {
    "layered": ("tests/unit", True),
    "hexagonal": ("tests/unit/adapters/db", True),
    "pyramid": ("tests/core", True),
    "migration": ("tests/declaration", True),
    "capabilities": ("tests/test_core", True),
    "contexts": ("tests/notes", False),
}


@pytest.mark.parametrize("style", STATIC)
def test_each_broken_rule_is_named(generated, tmp_path, style):
    project = generated(tmp_path, style=style)
    run("uv", "sync", "--all-extras", cwd=project)
    python = ("uv", "run", "--no-sync", "python")
    folder, budgeted = STRICTEST[style]
    write(project, {f"{folder}/test_x.py": SQLITE, f"{folder}/test_y.py": SLEEP})

    running = run_pytest(
        project, f"{folder}/test_x.py", f"{folder}/test_y.py", python=python, code=1
    )

    assert running.rules == ["isolation-database", *["time-budget"] * budgeted]

    write(project, {f"{folder}/test_x.py": None, f"{folder}/test_y.py": None})
    write(project, {path: text for path, text, _ in STATIC[style] if text != ""})
    write(project, BREAKS[style])
    if style == "capabilities":
        extras = "[project.optional-dependencies]\n"
        replace(project / "pyproject.toml", extras, extras + EXTRA)
    append(
        project / "src/shop/core/ports/ids.py", "class Mail(Protocol):\n    def send(self): ...\n"
    )

    result = run_pytest(project, "--check-policy", python=python, code=1)

    of_the_guide = [place for place in result.places if place[1] in BREAKS[style]]
    assert of_the_guide == announced(BREAKS[style])
    assert {f["level"] for f in result.findings} == {"error"}
    found = {(path, rule) for rule, path, _ in result.places if path not in BREAKS[style]}
    if style == "hexagonal":  # its bad tests are the first that are slow or live
        found.remove(("tests/policy.toml", "suite-not-in-ci"))
    expected = {(path, rule) for path, _, rule in STATIC[style] if rule}
    assert found >= expected | {("src/shop/core/ports/ids.py", "port-without-fake")}
    assert {path for path, _ in found} == {path for path, _ in expected} | {
        "src/shop/core/ports/ids.py"
    }


@pytest.mark.parametrize("style", STATIC)
def test_without_the_example_no_setting_is_dead(generated, tmp_path, style):
    """The package's name is one letter from that of a library which a style forbids."""
    bare = {"example": False, "services": [], "ports": [], "package_name": "valley"}
    project = generated(tmp_path, style=style, kind="library", **bare)

    assert run_pytest(project, "--check-policy", code=0, PYTHONPATH="src").findings == []


def test_a_rule_that_waits_for_a_module_bites_when_it_appears(generated, tmp_path):
    project = generated(tmp_path, kind="library", example=False, whole_style=True)
    files = {"src/shop/container.py": "", "tests/unit/test_bad.py": case("import shop.container")}

    result = run_pytest(write(project, files), "--check-policy", code=1, PYTHONPATH="src")

    assert result.places == [("forbidden-import", "tests/unit/test_bad.py", 5)]
