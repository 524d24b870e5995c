"""The harness's own shape: which way its imports point, and what it needs."""

import ast
import importlib.util
import re
import sys
from pathlib import Path

import pytest

from tests.support.shell import ROOT, run
from tests.support.template import HARNESS

PACKAGE = "pytest_teststrata"
# A part may import only from those on the lines above its own.
ORDER = [
    {"drift", "gate", "option_values"},
    {"policy"},
    {"commands"},
    {"ci"},
    {"judging"},
    {"guard"},
    {"running"},
    {"checks", "fitting", "services", "golden"},
    {"plugin"},
    {"autoload", "__init__"},
]
NEED_PYTEST = {
    *("autoload", "option_values", "golden", "plugin", "judging.outcomes", "judging.report"),
    *("checks.collected", "checks.command", "checks.credentials", "checks.settings"),
    *("checks.checkout", "checks.elsewhere", "checks.nothing", "checks.review", "checks.ride"),
    *("checks.cases", "checks.demands", "checks.optional", "checks.permissions"),
    *("checks.needs", "checks.stand_ins", "running.frameworks", "running.riding"),
    *("checks.ran", "checks.ran_command", "checks.ran_jobs"),
    *("checks.forgiven",),
    *("checks.invocation", "checks.left_out", "checks.orphans", "checks.reach", "checks.selector"),
    *("fitting.command", "fitting.sight", "fitting.usage", "running.recorder"),
    *("services.postgres", "services.servers", "services.unclean", "services.valkey"),
    *("services.passwords", "services.shell_variables"),
    *("running.golden", "running.marks", "running.phases"),
    *(
        "running.absent",
        "running.asked",
        "running.awaiting",
        "running.ending",
        "running.extent",
        *("running.golden_calls", "running.golden_files", "running.golden_matches"),
        *("running.golden_places", "running.golden_records"),
        *("running.golden_queries", "running.golden_required"),
        "running.members",
        "running.plain",
        "running.shards",
        "running.users",
        "running.watchdog",
    ),
    *("running.admission", "running.ratchet", "running.selection", "running.timing"),
}
SOURCES = {
    ".".join(path.relative_to(ROOT / HARNESS).with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / HARNESS).rglob("*.py")
}


def imports_of(module):
    """Each absolute name that it imports, in a function or only for typing too."""
    parent = f"{PACKAGE}.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def test_the_installed_one_is_this_checkouts():
    assert Path(importlib.util.find_spec(PACKAGE).origin).parent == ROOT / HARNESS


def test_imports_point_one_way():
    rank = {part: number for number, parts in enumerate(ORDER) for part in parts}
    edges = {
        (module.partition(".")[0], name.split(".")[1])
        for module in SOURCES
        for name in imports_of(module)
        if name.startswith(f"{PACKAGE}.")
    }

    assert {module.partition(".")[0] for module in SOURCES} == rank.keys()
    assert ("running", "guard") in edges
    assert [(user, used) for user, used in edges if user != used and rank[user] <= rank[used]] == []


def test_it_imports_only_its_dependencies_and_the_standard_library():
    tops = {name.partition(".")[0] for module in SOURCES for name in imports_of(module)}

    assert tops - sys.stdlib_module_names == {PACKAGE, "pytest", "_pytest", "packaging", "yaml"}


def test_what_needs_no_pytest_imports_none():
    script = """
import importlib, sys
sys.modules["pytest"] = sys.modules["_pytest"] = None
for name in sys.argv[1:]:
    try:
        importlib.import_module("pytest_teststrata." + name)
    except ImportError:
        print(name)
"""
    assert set(run(sys.executable, "-c", script, *SOURCES).out.split()) == NEED_PYTEST


@pytest.mark.parametrize("folder", ["hooks", "src", "benchmarks"])
def test_nothing_loads_it_by_hand(folder):
    code = "".join(path.read_text("utf-8") for path in (ROOT / folder).rglob("*.py"))

    assert f"from {PACKAGE}" in code
    assert not re.search("import runpy|ModuleSpec|spec_from_file", code)
