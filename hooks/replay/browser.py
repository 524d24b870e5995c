"""What a team's browser tests need, and their imports don't show."""

import ast
from collections.abc import Iterator

from ..merging import toml
from . import facts, settings
from .code import POLICY, Code
from .facts import Need
from .plan import Plan, below

MARKER = "browser"
# The container's `app` adds the example's page, whose script calls the example's routes.
OF_THE_PAGE = (Need("state", "", "notes"), Need("route", "post", "/notes"))


def relied_on(plan: Plan) -> str:
    """Why the layer can't go: a test that stays would lose its marker, and so its suite."""
    policy, code = plan.old.get(POLICY, ""), Code(plan.ours)
    giving = set(settings.values(policy, f"[markers.{MARKER}]", "fixtures"))
    folders = [
        folder
        for table, key in toml.entries(policy)
        if key == "marks" and MARKER in settings.values(policy, table, key)
        for folder in settings.values(policy, table, "path")
    ]
    for test in filter(facts.is_test, _remaining(plan)):
        inside = any(below(folder, [test]) for folder in folders)
        if inside or _is_marked(plan.ours[test]) or giving & _fixtures(code, test):
            return f"{test} is a browser test"
    return ""


def needs_of_the_page(plan: Plan) -> Iterator[tuple[str, Need]]:
    """When the example goes: each file of the tests that opens its page, with what that takes."""
    served = any(path.endswith("/adapters/page.py") for path in below("src", plan.old))
    for path in _remaining(plan) if plan.without_example and served else ():
        if any(map(_opens_the_page, facts.nodes(plan.result[path]))):
            yield from ((path, need) for need in OF_THE_PAGE)


def _remaining(plan: Plan) -> list[str]:
    """The Python files under tests that stay, and not because the template has them."""
    paths = below("tests", plan.ours.keys() & set(Code(plan.result).python))
    return [path for path in paths if plan.result[path] != plan.new.get(path)]


def _fixtures(code: Code, test: str) -> set[str]:
    """Those of the test, and of every file that gives it one."""
    names, reached = set(), [test]
    for path in reached:
        for need in facts.needs(path, code.tree[path]):
            if need.kind == "fixture" and (place := code.find(need, path)):
                names.add(need.name)
                reached += [place.path] if place.path not in reached else []
    return names


def _is_marked(text: str) -> bool:
    attributes = (node for node in facts.nodes(text) if isinstance(node, ast.Attribute))
    return any((facts.last_name(a.value), a.attr) == ("mark", MARKER) for a in attributes)


def _opens_the_page(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Call) and facts.last_name(node) == "goto" and node.args):
        return False
    return getattr(node.args[0], "value", None) == "/"
