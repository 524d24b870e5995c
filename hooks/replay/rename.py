"""A new `package_name`: the files move, and what refers to the package follows."""

import ast
import re
from pathlib import PurePosixPath

from ..merging import imports, lines, lists, merge, syntax
from . import facts, migrations
from .code import Tree
from .plan import Plan, below

WRITTEN_BY_HAND = (
    ".py",
    ".pyi",
    ".toml",
    ".yml",
    ".yaml",
    ".ini",
    ".cfg",
    ".md",
    ".rst",
    ".sh",
    "",
)
ALSO = re.compile(r"(^|/)(baseline\.txt|Dockerfile\.\w+|\w+\.py\.mako|\.?[\w.]*\.(in|service))$")
HISTORY = re.compile(r"(?i)(^|/)(change|news|history)[^/]*(?<!\.py)$|\.golden/")
# After `shop.`, these more likely end a file's or a host's name than name a module.
ENDINGS = "db sqlite json log toml yml yaml csv txt html xml sql env ini cfg conf py js com org io"
TAKE_A_MODULE = (
    r"import_module|__import__|run_module|files|getLogger|importorskip|find_spec|get_data"
)
LIST_MODULES = (
    r"forbid_\w+|mocks_allowed_for|modules?|packages?|root_packages?"
    r"|source(_pkgs)?|known.first.party"
)


class Renaming:
    def __init__(self, old: str, new: str, tree: Tree) -> None:
        self.old, self.new = old, new
        home = f"src/{old}/"
        members = {
            path[len(home) :].split("/")[0].partition(".")[0]
            for path in below(home, tree)
            if path.endswith(".py")
        }
        members |= syntax.top_level(tree.get(f"{home}__init__.py", "")) or set()
        inside = "|".join(map(re.escape, sorted(members))) or "(?!)"
        alone, ending = r"(?<![\w./@-])", rf"\.(?:{ENDINGS.replace(' ', '|')})(?![\w.:])"
        # Each has one group: what stands before the name.
        self._paths = [
            rf"((?<![\w-])src[/\\]){old}(?![\w-]|\.\w)",
            rf"""(["']src["']\s*[,/]\s*["']){old}(?=["'/])""",
        ]
        self._member = rf"{alone}(){old}(?!{ending})(?=\.(?:{inside})\b|\.\*|:(?:{inside})\b)"
        self._dotted = [
            self._member,
            rf"""(\bpython[\d.]* -m +|["']-m["'],\s*["']|--cov[= ]){old}(?![\w-])""",
            rf"""(\b(?:{TAKE_A_MODULE}|patch)\(\s*["']){old}(?=["'.])""",
            rf"""(\bfrom ){old}(?=(\.\w+)* import\b)""",
            rf"""((?:^[ \t>]*|["';] ?)import ){old}(?=\.\w|[ \t]*(?:$|[;"',]|as ))""",
        ]

    def path(self, path: str) -> str:
        home = f"src/{self.old}/"
        return f"src/{self.new}/{path[len(home) :]}" if path.startswith(home) else path

    def text(self, path: str, text: str) -> str:
        suffix = PurePosixPath(path).suffix
        ours_to_edit = (suffix in WRITTEN_BY_HAND or ALSO.search(path)) and not HISTORY.search(path)
        if self.old not in text or "\0" in text or not ours_to_edit:
            return text
        if suffix in (".py", ".pyi") and syntax.parse(text):
            return _rewrapped(self._python(text))
        if suffix in (".toml", ".ini", ".cfg"):
            setting = rf"(?m)^\s*(?:{LIST_MODULES})\s*=\s*(\[[^\]]*\]|.*)"
            word = rf"(?<![\w./-]){self.old}(?![\w/-])"
            text = re.sub(setting, lambda found: re.sub(word, self.new, found[0]), text)
        return self._words(text)

    def _words(self, text: str) -> str:
        for pattern in [*self._paths, *self._dotted]:
            text = re.sub(f"(?m){pattern}", rf"\g<1>{self.new}", text)
        return text

    def _python(self, text: str) -> str:
        """In code, only imports and the names that they bind. `app.state` may be a variable's."""
        tree = syntax.parse(text)
        assert tree
        rows = [row.encode(errors="surrogateescape") for row in lines.split(text)]
        old, new = self.old.encode(), self.new.encode()
        spots, binds = [], []
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                own = [alias for alias in node.names if alias.name.split(".")[0] == self.old]
                spots += [(alias.lineno, alias.col_offset) for alias in own]
                binds += [alias for alias in own if not alias.asname]
            elif (
                isinstance(node, ast.ImportFrom)
                and imports.source_of(node).split(".")[0] == self.old
            ):
                spots.append((node.lineno, node.col_offset + len("from")))
        uses = [n for n in syntax.free(tree, self.old) if n.id == self.old] if binds else []
        taken = {getattr(n, "id", None) or getattr(n, "arg", None) for n in ast.walk(tree)}
        taken |= syntax.bound([tree])
        rebound = any(
            isinstance(n, ast.Name) and n.id == self.old and isinstance(n.ctx, ast.Store)
            for n in syntax.in_scope([tree])
        )
        # Where the new name is in use, a plain `import` can go on binding the old one.
        aliased = (self.new in taken or rebound) and all(a.name == self.old for a in binds)
        spots += [] if aliased else [(name.lineno, name.col_offset) for name in uses]
        plain = {(alias.lineno, alias.col_offset) for alias in binds if aliased}
        for line, column in sorted(spots, reverse=True):
            row, word = rows[line - 1], new + b" as " + old if (line, column) in plain else new
            rows[line - 1] = row[:column] + row[column:].replace(old, word, 1)
        code = b"".join(rows).decode(errors="surrogateescape")
        return self._literals(code)

    def _literals(self, code: str) -> str:
        """A match counts where the name itself stands in a string or a comment."""
        columns = migrations.names_in_the_database(code)
        for pattern in [*self._paths, *self._dotted]:
            quoted = bytearray(len(code))
            for token in re.finditer(rf"{lists.STRING}|#.*", code):
                # A schema or a table may be called like the package.
                if pattern == self._member and (
                    token[0].strip("\"'") in columns or migrations.SQL.search(token[0])
                ):
                    continue
                quoted[token.start() : token.end()] = b"\1" * len(token[0])
                if code[max(token.start() - 1, 0)] in "fF":  # in its braces, it is code again
                    for field in re.finditer(r"\{[^{}]*\}", token[0]):
                        start = token.start() + field.start()
                        quoted[start : start + len(field[0])] = bytes(len(field[0]))
            for found in reversed(list(re.finditer(f"(?m){pattern}", code))):
                if quoted[found.end(1)]:
                    code = code[: found.end(1)] + self.new + code[found.end() :]
        return code


def _rewrapped(text: str) -> str:
    """A longer name may push an import over the line's end."""
    rows, changes = lines.split(text), []
    for node in facts.nodes(text):
        if isinstance(node, ast.ImportFrom) and node.lineno == node.end_lineno:
            row = rows[node.lineno - 1]
            if len(row) > lists.WIDTH + 1 and row.strip() == ast.unparse(node):
                names, indent = list(map(imports.spelled, node.names)), row[: node.col_offset]
                written = imports.written(imports.source_of(node), names, "", indent)
                changes.append(lines.Edit(node.lineno - 1, node.lineno, [written]))
    return "".join(lines.applied(rows, changes))


def rename(plan: Plan, renaming: Renaming, renamed: Tree) -> None:
    """Make it as if the project always had the new name. `renamed` is the last version with it."""
    moves = {
        path: renaming.path(path) for path in below(f"src/{renaming.old}", {*plan.old, *plan.ours})
    }
    for source, target in sorted(moves.items()):
        if target in plan.ours:
            plan.own.add(target)
            if plan.is_teams(source) and plan.ours[source] != plan.ours[target]:
                del moves[source]
                plan.kept[source] = f"{target} exists already. Join the two by hand"
            else:
                plan.ours.pop(source, None)
    plan.old, plan.ours = (
        {path: renaming.text(path, text) for path, text in tree.items()}
        for tree in (plan.old, plan.ours)
    )
    plan.move(moves)
    plan.origins = {to: of for to, of in plan.origins.items() if to not in plan.own or of in moves}
    # The template also has the name where no rule could know it. The team's lines win over those.
    for path in (plan.old.keys() & plan.ours.keys() & renamed.keys()) - plan.own:
        plan.ours[path] = merge(path, plan.old[path], plan.ours[path], renamed[path]).ours
    plan.old = renamed


def leftovers(plan: Plan, renaming: Renaming) -> list[str]:
    word, places = re.compile(rf"(?<![\w-]){renaming.old}(?![\w-])"), []
    for path, text in sorted(plan.result.items()):
        shipped = set(lines.split(plan.new.get(path, "")))
        is_text = "\0" not in text and not path.endswith(".lock")
        rows = enumerate(lines.split(text) if is_text else [], 1)
        found = [str(n) for n, row in rows if row not in shipped and word.search(row)]
        places += [f"{path}:{','.join(found[:5])}{',...' * (len(found) > 5)}"] if found else []
    notes = [f"Moved src/{renaming.old} to src/{renaming.new}. Run `uv sync` to install it anew."]
    if places:
        listed = "".join(f"\n    {place}" for place in places)
        notes.append(f"Note: These still say {renaming.old}, and may mean the package:{listed}")
    return notes
