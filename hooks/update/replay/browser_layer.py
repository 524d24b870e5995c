"""Finds where the browser layer meets the team's code in ways that no import shows."""

import ast
import re
from collections.abc import Iterator

from hooks.project import syntax
from hooks.project.code import CONFTEST, POLICY, Code
from hooks.project.needs import Need
from pytest_teststrata.analysis.syntax import last_name
from pytest_teststrata.policy import editing

from .plan import Plan, below, fixtures_reached

MARKER = "browser"
ROOT_ROUTE = re.compile(r"""\.(get|add_api_route|mount)\(\s*["']/["']""")
# The container's `app` adds the example's page, whose script calls the example's routes.
OF_THE_PAGE = (Need("state", "", "notes"), Need("route", "post", "/notes"))


def relied_on(plan: Plan) -> str:
    """Why the layer can't go: a test that stays would lose its marker, and so its suite."""
    policy, code = plan.old.get(POLICY, ""), Code(plan.ours)
    giving = set(editing.strings(policy, "markers", MARKER, "fixtures"))
    folders = [
        folder
        for row in editing.statements(policy)
        if row.key == ("marks",) and MARKER in editing.items(row.value)
        for folder in editing.strings(policy, *row.table, "path")
    ]
    for test in filter(syntax.is_test, _remaining(plan)):
        inside = any(below(folder, [test]) for folder in folders)
        fixtures = {n.name for path, n in fixtures_reached(code, test) if code.find(n, path)}
        if inside or _is_marked(plan.ours[test]) or giving & fixtures:
            return f"{test} is a browser test"
    return ""


def clash(plan: Plan) -> str:
    """Why the layer can't come: one of its fixtures would replace the team's, or the reverse."""
    arriving = filter(plan.arrives, below("tests", plan.result))
    new = {name for path in arriving for name in _shared_fixtures(path, plan.result[path])}
    for path in filter(plan.is_the_teams, below("tests", plan.ours)):
        is_local = path.endswith("/conftest.py") and path != CONFTEST
        for name in () if is_local else sorted(new & _shared_fixtures(path, plan.ours[path])):
            return f"the layer has a fixture `{name}`, as your {path} has. Rename yours first"
    return ""


def _shared_fixtures(path: str, text: str) -> set[str]:
    nodes = syntax.nodes(text) if path.endswith(".py") and not syntax.is_test(path) else ()
    return {getattr(node, "name", "") for node in nodes if syntax.is_fixture(node)}


def give_way_to_a_route(plan: Plan) -> None:
    """Leaves out the tests of the example's page if a route `/` of the team's hides that page."""
    for path in filter(plan.is_the_teams, below("src", plan.ours)):
        if ROOT_ROUTE.search(plan.ours[path]) and "prefix=" not in plan.ours[path]:
            for test in filter(plan.arrives, list(plan.result)):
                if syntax.is_test(test) and re.search("test_(notes_page|page_files)", test):
                    plan.leave_out(test, f"the route / of your {path} hides the example's page")


def needs_of_the_page(plan: Plan) -> Iterator[tuple[str, Need]]:
    """When the example goes: each file of the tests that opens its page, with what that takes."""
    served = any(path.endswith("/adapters/page.py") for path in below("src", plan.old))
    for path in _remaining(plan) if plan.without_example and served else ():
        if any(map(_opens_the_page, syntax.nodes(plan.result[path]))):
            yield from ((path, need) for need in OF_THE_PAGE)


def _remaining(plan: Plan) -> list[str]:
    """The Python files under tests that stay, and not because the template has them."""
    return [
        p for p in below("tests", plan.not_as_shipped()) if p.endswith(".py") and p in plan.ours
    ]


def _is_marked(text: str) -> bool:
    attributes = (node for node in syntax.nodes(text) if isinstance(node, ast.Attribute))
    return any((last_name(a.value), a.attr) == ("mark", MARKER) for a in attributes)


def _opens_the_page(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Call) and last_name(node) == "goto" and node.args):
        return False
    return getattr(node.args[0], "value", None) == "/"
