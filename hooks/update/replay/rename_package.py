"""Applies a new `package_name`: the files move, and what surely names the package follows.

A host, a topic or a key may look just like a module. So a string changes only where its place shows
what it is, and the others are listed.
"""

import ast
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePosixPath

from hooks.project import syntax
from hooks.project.code import POLICY, Code
from hooks.project.needs import Need
from hooks.project.tree import Tree
from hooks.update.line_merge import merge, split
from pytest_teststrata.policy import editing

from .plan import Plan, below

WRITTEN_BY_HAND = re.compile(
    r"(^|/)\.?[^./]+$|\.(pyi?|toml|ya?ml|ini|cfg|md|rst|sh|in|mako|service)$|(^|/)Dockerfile\.\w+$"
)
HISTORY = re.compile(r"(?i)(^|/)(change|news|history)[^/]*(?<!\.py)$|\.golden/")
BASELINE = "tests/baseline.txt"
# The files that set Python's tools up, and their keys that list modules.
SETTINGS = {POLICY, *"pyproject.toml setup.cfg tox.ini mypy.ini ruff.toml .coveragerc".split()}
LIST_MODULES = (
    r"\w+_imports|forbid_\w+|modules?|packages?|root_packages?|source(_pkgs)?|known.first.party"
)
TAKE_A_MODULE = re.compile(
    r"__import__|importlib\.(import_module|util\.find_spec|resources\.\w+)|pkgutil\.get_data"
    r"|runpy\.run_module|pytest\.importorskip|monkeypatch\.(set|del)attr"
    r"|((unittest\.)?mock|mocker)\.patch(\.dict|\.multiple)?"
)
Spot = tuple[int, int]  # a line, and a column from which the next word is the old name


class Renaming:
    def __init__(self, old: str, new: str, tree: Tree) -> None:
        self.old, self.new, self._code = old, new, Code(tree)

    def path(self, path: str) -> str:
        home = f"src/{self.old}/"
        return f"src/{self.new}/{path[len(home) :]}" if path.startswith(home) else path

    def text(self, path: str, text: str) -> str:
        editable = path == BASELINE or (WRITTEN_BY_HAND.search(path) and not HISTORY.search(path))
        if self.old not in text or "\0" in text or not editable:
            return text
        if path.endswith((".py", ".pyi")) and syntax.parse(text):
            code = self._python(path, text)
            return re.sub(rf"{editing.STRING}|#.*", lambda found: self._words(path, found[0]), code)
        if path in SETTINGS:
            setting = rf"(?m)^\s*(?:{LIST_MODULES})\s*=\s*(\[[^\]]*\]|.*)"
            word = rf"(?<![\w./-]){self.old}(?![\w/-])"
            text = re.sub(setting, lambda found: re.sub(word, self.new, found[0]), text)
        return self._words(path, text)

    def _words(self, path: str, text: str) -> str:
        def renamed(found: re.Match[str]) -> str:
            before, after = text[: found.start()].rpartition("\n")[2], text[found.end() :]
            sure = self._is_the_folder(path, before, after) or self._is_a_module(
                path, before, after
            )
            return self.new if sure else self.old

        return re.sub(rf"(?<![\w.-]){self.old}(?![\w-])", renamed, text)

    def _is_the_folder(self, path: str, before: str, after: str) -> bool:
        """Whether the old name, between these texts, is `src/OLD` from the project's root."""
        from_the_root = re.search(r"(^/?|[^\w./\\-](\./)?|^\./|%\(here\)s/)src[/\\]$", before)
        if not from_the_root or re.match(r"\.\w", after):
            return False
        folder = f"src/{self.old}"
        if any(self._code.has(f"{up}/{folder}") for up in PurePosixPath(path).parents[:-1]):
            return False  # as in a front end that has a folder of that name too
        rest = re.split(r"[^\w./-]", after, maxsplit=1)[0].rstrip(".")
        return not path.endswith(".py") or self._code.has(folder + rest)

    def _is_a_module(self, path: str, before: str, after: str) -> bool:
        if re.search(r"""(\bpython[\d.]*["',]* +["']?-m["',]* +["']?|--cov[= ])$""", before):
            return True
        name = self.old + re.split(r"[^\w.]", after, maxsplit=1)[0]
        rest = after[len(name) - len(self.old) :]
        if re.search(r"[/@:]$", before) or not self._code.module(name):
            return False
        if entry := re.match(r":(\w+)(?![\w.:{-])", rest):  # as an entry point is written
            place = self._code.find(Need("import", name, entry[1]), path)
            return bool(place and place.block) and ("." in name or path in SETTINGS)
        if path == BASELINE:
            return before.endswith(" ")
        return bool(re.search(r"(^\s*|>>> )from $", before)) and rest.startswith(" import ")

    def _python(self, path: str, text: str) -> str:
        """Renames imports, the names that they bind, and strings that are surely modules."""
        tree = syntax.parse(text)
        assert tree
        rows = [row.encode(errors="surrogateescape") for row in split(text)]
        old, new = self.old.encode(), self.new.encode()
        spots, binds = list(self._strings(path, text)), []
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                own = [alias for alias in node.names if self._leads(alias.name)]
                spots += [(alias.lineno, alias.col_offset) for alias in own]
                binds += [alias for alias in own if not alias.asname]
            elif isinstance(node, ast.ImportFrom) and not node.level and self._leads(node.module):
                spots.append((node.lineno, node.col_offset + len("from")))
        module = syntax.module(text, path)
        named = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and n.id == self.old]
        loaded = [n for n in named if binds and isinstance(n.ctx, ast.Load)]
        uses = [n for n in loaded if set(module.bindings(n) or binds) & set(binds)]
        taken = {getattr(n, "id", None) or getattr(n, "arg", None) for n in ast.walk(tree)}
        taken |= module.members().keys()
        rebound = any(n in named for n in module.members().get(self.old, ()))
        # Where the new name is in use, a plain `import` can go on binding the old one.
        # One with a dot can't, so it stays as it is, and is listed.
        clash = self.new in taken or rebound
        plain = {(a.lineno, a.col_offset) for a in binds if clash and a.name == self.old}
        if clash:
            dotted = {(a.lineno, a.col_offset) for a in binds} - plain
            spots = [spot for spot in spots if spot not in dotted]
        else:
            spots += [(name.lineno, name.col_offset) for name in uses]
        for line, column in sorted(set(spots), reverse=True):
            row, word = rows[line - 1], new + b" as " + old if (line, column) in plain else new
            rows[line - 1] = row[:column] + row[column:].replace(old, word, 1)
        return b"".join(rows).decode(errors="surrogateescape")

    def _strings(self, path: str, text: str) -> Iterator[Spot]:
        for node in syntax.nodes(text):
            found: list[ast.expr] = []
            if isinstance(node, ast.Call):
                called = syntax.imported_names(node.func, path, text) or [ast.unparse(node.func)]
                found = node.args[:1] if any(map(TAKE_A_MODULE.fullmatch, called)) else []
            elif isinstance(node, (ast.List, ast.Tuple)) and len(node.elts) > 2:
                python = re.fullmatch(r"sys\.executable|'python[\d.]*'", ast.unparse(node.elts[0]))
                pairs = pairwise(node.elts) if python else ()
                found = [module for flag, module in pairs if ast.unparse(flag) == "'-m'"][:1]
            elif isinstance(node, ast.BinOp) and ast.unparse(node.left).endswith(" / 'src'"):
                found = [node.right] if ast.unparse(node.right) == repr(self.old) else []
            for literal in found:
                start = literal.values[0] if isinstance(literal, ast.JoinedStr) else literal
                if self._leads(getattr(start, "value", None)):
                    yield literal.lineno, literal.col_offset

    def _leads(self, name: object) -> bool:
        return isinstance(name, str) and name.partition(".")[0] == self.old


def rename(plan: Plan, renaming: Renaming, renamed: Tree) -> None:
    """Make it as if the project always had the new name. `renamed` is the last version with it."""
    moves = {
        path: renaming.path(path) for path in below(f"src/{renaming.old}", {*plan.old, *plan.ours})
    }
    for source, target in sorted(moves.items()):
        if target in plan.ours and source in plan.ours:  # else the team has moved it already
            plan.own.add(target)
            plan.notes.append(f"Kept your {target}, in place of the one from {source}.")
            if plan.is_the_teams(source) and plan.ours[source] != plan.ours[target]:
                del moves[source]
                plan.kept[source] = f"{target} exists already. Join the two by hand"
            else:
                plan.ours.pop(source, None)
    plan.old, plan.ours = (
        {path: renaming.text(path, text) for path, text in tree.items()}
        for tree in (plan.old, plan.ours)
    )
    had = set(plan.ours)
    plan.move(moves)
    plan.origins = {to: of for to, of in plan.origins.items() if of in had}
    # The template also has the name where no rule could know it. Where the team has edited such a
    # line, it stays as it is, and is listed.
    for path in (plan.old.keys() & plan.ours.keys() & renamed.keys()) - plan.own:
        plan.ours[path] = merge(plan.old[path], plan.ours[path], renamed[path]).ours
    plan.old = renamed


def leftovers(plan: Plan, renaming: Renaming) -> list[str]:
    """Notes that list the lines which still have the old name."""
    word = re.compile(rf"(?:[\w./-]*[./])?(?<![\w-]){renaming.old}(?![\w-])(?:[./][\w-]+)*")
    places = []
    for path, text in sorted(plan.result.items()):
        if renaming.old not in text or "\0" in text or path.endswith(".lock"):
            continue
        shipped = set(split(plan.new.get(path, "")))
        rows = split(plan.conflicts[path].amended(text).marked if path in plan.conflicts else text)
        places += [
            f"\n    {path}:{number}: {', '.join(dict.fromkeys(found))}"
            for number, row in enumerate(rows, 1)
            if renaming.old in row and row not in shipped and (found := word.findall(row))
        ]
    notes = [f"Moved src/{renaming.old} to src/{renaming.new}. Run `uv sync` to install it anew."]
    if places:
        notes.append(f"Note: These still say {renaming.old}, and may mean the package:")
        notes[-1] += "".join(places)
    return notes
