"""Moves the files that a new style keeps elsewhere, with the team's edits, and mends imports."""

import ast
import re
from collections import Counter
from pathlib import PurePosixPath

from hooks.project import syntax
from hooks.project.code import POLICY
from hooks.project.needs import Need, golden_file_of, needs_in
from hooks.project.tree import Tree
from hooks.update.line_merge import Edit, applied, merge, split
from pytest_teststrata.policy import editing

from .plan import Plan, below


def follow(plan: Plan) -> None:
    moves = {a: b for a, b in (_helpers(plan) | _golden(plan)).items() if b not in plan.ours}
    if not moves:
        return
    for source in sorted(filter(plan.is_the_teams, moves)):
        plan.notes.append(f"Moved {source} to {moves[source]}.")
        if syntax.is_test(source):
            plan.notes.append(
                "Note: Golden tests have another folder now, and the rules of its layer apply to "
                f"{moves[source]}. If it needs more, such as a database, move it or [allow] it."
            )
    plan.old, plan.ours = _redirected(plan.old, moves), _redirected(plan.ours, moves)
    plan.move(moves)


def _helpers(plan: Plan) -> dict[str, str]:
    """The moves of the template's fixture modules and other helpers."""
    gone, come = (
        [p for p in below("tests", paths) if p.endswith(".py") and not syntax.is_test(p)]
        for paths in (plan.old.keys() - plan.new.keys(), plan.new.keys() - plan.old.keys())
    )
    names = Counter(PurePosixPath(path).name for path in gone + come)
    return {
        source: target
        for source in gone
        for target in come
        if (name := PurePosixPath(source).name) == PurePosixPath(target).name
        and names[name] == 2
        and name != "__init__.py"
        and source not in plan.own
    }


def _golden(plan: Plan) -> dict[str, str]:
    """The moves of golden tests, which run only in the policy's folder, and of their files."""
    sides = [tree.get(POLICY, "") for tree in (plan.old, plan.ours, plan.new)]
    was, now = (
        "".join(editing.strings(text, "golden", "path")).rstrip("/")
        for text in (sides[1], merge(*sides).ours)
    )
    if not was or not now or f"{was}/".startswith(f"{now}/"):
        return {}
    files = [path for path in below(was, plan.ours) if not path.startswith(f"{now}/")]
    going, others = set(), False
    for test in filter(syntax.is_test, files):
        text = plan.ours[test]
        own = {test, *(path for path in files if golden_file_of(test, text, path))}
        if Need("fixture", "", "golden") not in needs_in(test, text):
            others = True
        elif any(map(plan.is_the_teams, own)):
            going |= own
    if not others:  # then whatever else the team has there is for those tests
        going |= {path for path in files if path not in plan.old}
    going |= {
        path for path in files if path not in plan.old and '"expected_nodes"' in plan.ours[path]
    }
    return {path: now + path.removeprefix(was) for path in going}


def _redirected(tree: Tree, moves: dict[str, str]) -> Tree:
    """The files, with each mention of a moved module or path changed to the new one."""
    modules = {
        syntax.module_of(a): syntax.module_of(b) for a, b in moves.items() if a[-3:] == ".py"
    }
    names = {**modules, **moves}
    pattern = re.compile(rf"(?<![\w./])({'|'.join(map(re.escape, sorted(names)[::-1]))})(?!\w)")
    result = {}
    for path, text in tree.items():
        if path.endswith(".py"):
            text = _imports(path, text, modules, path in moves)
        if path.endswith((".py", ".toml")) or path == "tests/baseline.txt":
            text = pattern.sub(lambda found: names[found[1]], text)
        result[path] = text
    return result


def _imports(path: str, text: str, modules: dict[str, str], moving: bool) -> str:
    """Rewrites the imports that do not spell a moved module out, such as relative ones."""
    rows, tree = split(text), syntax.parse(text)
    changes = []
    for node in ast.walk(tree) if tree else ():
        if not isinstance(node, ast.ImportFrom):
            continue
        source = syntax.module(text, path).imported_by(node.names[0])[0]
        homes: dict[str, list[str]] = {}
        for alias in node.names:
            home = modules.get(f"{source}.{alias.name}", "").rpartition(".")[0] or source
            homes.setdefault(home, []).append(ast.unparse(alias))
        start, end = node.lineno - 1, node.end_lineno or node.lineno
        indent = rows[start][: node.col_offset]
        affected = list(homes) != [source] or (node.level and (moving or source in modules))
        if affected and not indent.strip():
            comment = "".join(f"  {c}" for c in re.findall("#.*", "".join(rows[start:end])))
            written = [
                f"{indent}from {h} import {', '.join(n)}{comment}\n" for h, n in homes.items()
            ]
            changes.append(Edit(start, end, written))
    return "".join(applied(rows, changes))
