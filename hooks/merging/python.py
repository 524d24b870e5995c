"""Python as blocks: top-level statements and the members of classes."""

import ast
from collections.abc import Collection

from . import blocks, imports, lines, lists, syntax
from .blocks import Block, Language
from .lines import OURS, Referee

SET_APART = ("def", "class")


def merge(base: str, ours: str, theirs: str, referee: Referee) -> str | None:
    """None if a side can't be read, or if the result would use a name that nothing defines."""
    if not all(map(syntax.parse, (base, ours, theirs))):
        return None
    text = completed(_merged(base, ours, theirs, referee), [ours, theirs])
    lost = syntax.undefined(text) - syntax.undefined(ours) - syntax.undefined(theirs)
    return text if syntax.parse(text) and (referee.conflicts or not lost) else None


def graft(text: str, donor: str, names: Collection[str], replace: bool = False) -> str:
    """The text with the donor's blocks of these names, such as `f` or `Class.member`."""
    if not (syntax.parse(text) and syntax.parse(donor)):
        return text
    return completed(
        _grafted(without(text, names) if replace else text, donor, names), [donor, text]
    )


def additions(base: str, ours: str) -> str:
    """Our new and changed blocks, and those that they need. Empty if we define nothing new."""
    if not (syntax.parse(base) and syntax.parse(ours)):
        return ""
    known = {block.key: block.whole for block in read(base)}
    if not any(block.kind in SET_APART and block.key not in known for block in read(ours)):
        return ""
    own = [b for b in read(ours) if b.whole != known.get(b.key) or _acts_unasked(b)]
    return completed(blocks.join(blocks.spaced(own, [read(ours)], PYTHON, inner=False)), [ours])


def _acts_unasked(block: Block) -> bool:
    """Whether it bears on the other blocks, though none of them names it."""
    return block.kind == "other" or block.key == "pytestmark" or "autouse=True" in block.text


def completed(text: str, donors: list[str]) -> str:
    """With what its blocks took from the files that they came from, and no import left idle."""
    if not syntax.parse(text):
        return text
    for donor in donors:
        # Without it, annotations that the donor's blocks only quote would be evaluated.
        shared = (syntax.top_level(text) or set()) & (syntax.top_level(donor) or set())
        lazy = (
            {"annotations"} if shared and "from __future__ import annotations" in donor else set()
        )
        while (more := _grafted(text, donor, syntax.undefined(text) | lazy)) != text:
            if not syntax.parse(more):
                break
            text = more
    # An import that a donor did not use either is there for its effect, or for others to import.
    meant = set().union(*(syntax.imported(donor) - syntax.used(donor) for donor in donors))
    while (less := without(text, syntax.imported(text) - syntax.used(text) - meant)) != text:
        text = less
    return text


def without(text: str, names: Collection[str]) -> str:
    return blocks.join(_without(read(text), names, "")) if names and syntax.parse(text) else text


def with_imports_in_order(text: str) -> str:
    if not syntax.parse(text):
        return text
    return blocks.join(
        block._replace(text=imports.in_order(block.text)) if block.kind == "imports" else block
        for block in read(text)
    )


def _merged(base: str, ours: str, theirs: str, referee: Referee) -> str:
    sides = [read(base), read(ours), read(theirs)]
    merged = list(blocks.merge(sides, PYTHON, referee))
    kinds = [block.kind for block in merged]
    # A side without imports says nothing of where they stand, which is at the top.
    if "imports" in kinds and any(all(b.kind != "imports" for b in side) for side in sides[1:]):
        code = next(n for n, kind in enumerate(kinds) if kind not in ("comment", "doc"))
        if set(kinds[code : kinds.index("imports")]) & set(SET_APART):
            merged.insert(code, merged.pop(kinds.index("imports")))
    return blocks.join(blocks.spaced(merged, [sides[2], sides[1]], PYTHON, inner=False))


def _grafted(text: str, donor: str, names: Collection[str]) -> str:
    """To the merge, it is as if the donor had just added those blocks."""
    tree = syntax.parse(text)
    lacking = set(names) - syntax.bound([tree] if tree else [])
    base = without(donor, lacking)
    return text if base == donor else _merged(base, donor, text, Referee(OURS))


def _without(found: tuple[Block, ...], names: Collection[str], owner: str) -> tuple[Block, ...]:
    rest = []
    for block in found:
        if block.kind == "imports":
            rest.append(block._replace(text=imports.without(block.text, names)))
        elif block.kind == "guard":
            members = _without(block.members, names, "")
            rest += [block._replace(members=members)] if members else []
        elif owner + block.key.partition("#")[0] not in names:
            rest.append(block._replace(members=_without(block.members, names, f"{block.key}.")))
    return blocks.spaced(rest, [found], PYTHON, inner=bool(owner))


def read(text: str) -> tuple[Block, ...]:
    rows, tree = lines.split(text), syntax.parse(text)
    body = tree.body if tree else []
    start = _first_line(body[0]) if body else 0
    while start and not rows[start - 1].strip():
        start -= 1
    head = [blocks.made_of("<head>", "comment", rows[:start])] if start else []
    found, end = _blocks(body, rows, start)
    tail = [blocks.made_of("<tail>", "comment", rows[end:])] if "".join(rows[end:]).strip() else []
    return blocks.unique(head + found + tail)


def _blocks(body: list[ast.stmt], rows: list[str], start: int) -> tuple[list[Block], int]:
    found: list[Block] = []
    for node in body:
        end = max(node.end_lineno or 0, start)
        while end < len(rows) and _is_comment_below(rows[end], node):
            end += 1
        key, kind = _identity(node)
        if found and (_first_line(node) < start or kind == found[-1].kind == "imports"):
            mixed = kind != found[-1].kind or _first_line(node) < start
            text = found[-1].text + "".join(rows[start:end])
            found[-1] = found[-1]._replace(text=text, kind="other" if mixed else kind)
        elif kind in ("class", "guard") and isinstance(node, (ast.ClassDef, ast.If)):
            split = _first_line(node.body[0])
            while rows[split - 1].lstrip()[:1] in ("", "#"):
                split -= 1
            members, last = _blocks(node.body, rows, split)
            end = max(end, last)
            members[-1] = _with_tail(members[-1], rows[last:end])
            heading = blocks.made_of(key, kind, rows[start:split])
            found.append(heading._replace(members=blocks.unique(members)))
        else:
            found.append(blocks.made_of(key, kind, rows[start:end]))
        start = end
    return found, start


def _with_tail(block: Block, rows: list[str]) -> Block:
    if not rows:
        return block
    return block._replace(text=block.whole + "".join(rows), members=(), kind="other")


def _is_comment_below(row: str, node: ast.stmt) -> bool:
    return row.lstrip().startswith("#") and len(row) - len(row.lstrip()) > node.col_offset


def _first_line(node: ast.stmt) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", [])]) - 1


def _identity(node: ast.stmt) -> tuple[str, str]:
    """The block's key and kind."""
    if isinstance(node, syntax.IMPORTS):
        return "<imports>", "imports"
    if isinstance(node, syntax.DEFINITIONS):
        spread = isinstance(node, ast.ClassDef) and node.body[0].col_offset <= node.col_offset + 8
        return node.name, "class" if spread and node.body[0].lineno > node.lineno else "def"
    if isinstance(node, ast.Expr):
        if isinstance(node.value, ast.Constant):
            return "<doc>", "doc"
        return f"<{ast.unparse(node)}>", "other"
    heading = ast.unparse(node).partition("\n")[0]
    if isinstance(node, ast.If) and heading.endswith("TYPE_CHECKING:") and not node.orelse:
        return "<guard>", "guard" if node.body[0].lineno > node.lineno else "other"
    if isinstance(node, (ast.Assign, ast.AnnAssign)):
        target = node.targets[0] if isinstance(node, ast.Assign) else node.target
        return ast.unparse(target), "assignment"
    return f"<{heading}>", "other"


def _merge_text(kind: str, base: str, ours: str, theirs: str, referee: Referee) -> str | None:
    if kind == "imports" and all(map(imports.is_run, (base, ours, theirs))):
        return imports.merge(base, ours, theirs)
    return lists.merge(base, ours, theirs, referee, wrap=True) if kind == "assignment" else None


def _gap(above: Block, block: Block, inner: bool) -> int:
    if above.kind in SET_APART or block.kind in SET_APART:
        return 1 if inner else 2
    if {above.kind, block.kind} & {"doc", "imports", "guard"}:
        return 1
    return 0 if inner and block.text.count("\n") == 1 else min(block.gap, 1 if inner else 2)


PYTHON = Language(_merge_text, _gap)
