"""Keeps what the template drops and the remaining code needs."""

import re
from pathlib import PurePosixPath

from hooks.project import revisions, syntax
from hooks.project.code import CONFTEST, Code, Place
from hooks.project.needs import Need, golden_file_of, needs_in
from pytest_teststrata.analysis.names import DEFINITIONS

from . import alembic_revisions, browser_layer, settings_files
from .plan import Plan, below


def what_is_needed(plan: Plan) -> None:
    """Keeps what the result's files need. What it keeps has needs of its own, so ask again."""
    before, after = Code(plan.ours), Code(plan.result)
    for user, need in after.needs():
        as_shipped = after.tree[user] == plan.new.get(user) and need.kind != "import"
        if as_shipped or after.find(need, user) or not (place := before.find(need, user)):
            continue
        # What only the template's new lines need is not for the old files to give.
        if need in needs_in(user, plan.ours.get(user, "")):
            _bring_back(plan, need, place, f"{user} {need.phrase}")
    for user, need in browser_layer.needs_of_the_page(plan):
        if not after.find(need, user) and (place := before.find(need, user)):
            _bring_back(plan, need, place, f"{user} opens the example's page")
    for path in after.python:
        if path in plan.kept and path not in plan.new:
            _companions(plan, before, path)
    alembic_revisions.keep(plan)
    settings_files.keep(plan)
    _packages(plan)


def _bring_back(plan: Plan, need: Need, place: Place, reason: str) -> None:
    """Keeps the file that met a need, or makes a conflict where neither version would serve."""
    path, block = place
    if not path:
        return
    if path not in plan.result:
        # A class that is gone as a whole was not meant, or something would import it.
        if need.kind == "member":
            return
        plan.keep(path, reason)
    elif (block or need.kind == "route") and path not in plan.conflicts:
        owner = block.rpartition(".")[0]
        if owner and owner not in (syntax.top_level(plan.result[path]) or ()):
            return
        if block and _defined(plan.result[path]) - _defined(plan.ours[path]):
            plan.dispute(path, block.rpartition(".")[2])  # neither version would serve
        else:
            what = f"{reason.removesuffix('it')}{block or 'a route'} in it"
            plan.keep(path, f"{what}. So it got none of the update's changes")
    if need.kind == "fixture" and CONFTEST in plan.result and CONFTEST in plan.ours:
        module = syntax.module_of(path)
        if module not in syntax.words(plan.result[CONFTEST]):
            settings_files.spare(plan, CONFTEST, without_module(plan.ours[CONFTEST], module))


def _defined(text: str) -> set[str]:
    return {node.name for node in syntax.nodes(text) if isinstance(node, DEFINITIONS)}


def without_module(conftest: str, module: str) -> str:
    """The text of tests/conftest.py without that entry of `pytest_plugins`."""
    item = rf"""["']{re.escape(module)}["']"""
    rest = re.sub(rf"(?m)^[ \t]*{item},.*\n|{item}(, *)?", "", conftest)
    return rest.replace("pytest_plugins = [\n]", "pytest_plugins: list[str] = []")


def _companions(plan: Plan, before: Code, path: str) -> None:
    """Keeps what belongs to a kept file, though it does not import it: tests, fakes and data."""
    dropped, text = plan.dropped(), plan.result[path]
    for other in before.port_of(path):
        if other in dropped:
            plan.keep(other, f"the port {path} stays, and needs its fake and its contract")
    for other in dropped if path.startswith("src/") else ():
        if _is_about(other, plan.ours[other], path, text):
            plan.keep(other, f"it tests {path}, which stays")
    for other in dropped if syntax.is_test(path) else ():
        if golden_file_of(path, text, other):
            plan.keep(other, f"{path} compares its results with it")
    for word in syntax.words(text) if path.startswith("src/") else ():
        for other in below(f"{PurePosixPath(path).parent}/{word}", dropped) if word else ():
            if not revisions.read(other, plan.ours[other]):
                plan.keep(other, f"{path} reads its folder")


def _is_about(test: str, test_text: str, path: str, text: str) -> bool:
    """Whether the test is named after the module, which still has all that it takes from there."""
    if not re.search(rf"/test_{re.escape(PurePosixPath(path).stem)}(_\w+)?\.py$", test):
        return False
    needs, module = needs_in(test, test_text), syntax.module_of(path)
    taken = {need.name for need in needs if need.owner == module and need.name}
    return bool(taken) and taken <= (syntax.top_level(text) or set())


def _packages(plan: Plan) -> None:
    """Keeps an __init__.py while there is a module beside or below it."""
    for path in plan.dropped():
        folder, _, name = path.rpartition("/")
        if name == "__init__.py" and any(p.endswith(".py") for p in below(folder, plan.result)):
            plan.result[path] = plan.ours[path]
