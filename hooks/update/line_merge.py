"""A three-way merge by line. It never moves or rewrites a line.

It differs from git's in one way: edits that only touch do not conflict where their order is plain.
Else each addition at the end of a file would conflict with the removal of the example above it.
"""

import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from typing import NamedTuple

from hooks.project import syntax
from hooks.project.code import CONFTEST, PYPROJECT
from hooks.project.yaml_keys import repeated_keys
from pytest_teststrata.policy.editing import statements
from pytest_teststrata.policy.schema import Keys

MARKED = "<<<<<<< before updating\n{}=======\n{}>>>>>>> after updating\n"
WHEELS_TABLES = (
    ("tool", "uv", "sources", "pytest-teststrata"),
    ("tool", "poetry", "group", "dev", "dependencies", "pytest-teststrata"),
    ("tool", "hatch", "build", "targets", "sdist"),
)
ITEM = re.compile(r""" +(?:"([^\s"<>=!~;@[]*).*",(?: *#.*)?|#.*)\n""")  # of a list, or a comment
PINNED_ACTION = re.compile(r"uses: ([\w./-]+)@[0-9a-f]{40} # \S+")


class Edit(NamedTuple):
    """These lines take the place of those from `start` up to `end`."""

    start: int
    end: int
    lines: list[str]


class Merged(NamedTuple):
    """The merged file, with each conflict as it was, as ours, as theirs, and between markers."""

    base: str
    ours: str
    theirs: str
    marked: str

    @property
    def clean(self) -> bool:
        return self.marked == self.ours

    def amended(self, ours: str) -> "Merged":
        """The same conflicts, in a file that has changed elsewhere."""
        return Merged(*(merge(self.ours, ours, side).theirs for side in self))


def merge(
    base: str, ours: str, theirs: str, *, lists: bool = False, blocks: bool = False
) -> Merged:
    """Merges the team's text and the template's new one, which both come from `base`.

    Both may add in one place: with `lists` items to a list, with `blocks` code at the end.
    """
    if ours == base or theirs in (base, ours):
        return Merged(*[theirs if ours == base else ours] * 4)
    old, *sides = (split(_ended(text)) for text in (base, ours, theirs))
    mine, others = (edits(old, side) for side in sides)
    groups: list[list[Edit]] = []
    for edit in sorted(mine + [edit for edit in others if edit not in mine]):
        if groups and any(_clash(old, earlier, edit) for earlier in groups[-1]):
            groups[-1].append(edit)
        else:
            groups.append([edit])
    clean, conflicts = [], []
    for group in groups:
        start, end = group[0].start, max(edit.end for edit in group)
        own, new = (
            applied(old[start:end], (edit for edit in group if edit in side), start)
            for side in (mine, others)
        )
        if len(group) == 1 or own == new:
            clean.append(group[0] if len(group) == 1 else Edit(start, end, own))
            continue
        both = _united(old[start:end], own, new) if lists else None
        if both is None and blocks and start == end:
            both = _stacked(own, new, at_the_end=end == len(old))
        if both is not None:
            clean.append(Edit(start, end, both))
        else:
            conflicts.append((Edit(start, end, own), new))
    return _joined(old, clean, conflicts)


def merge_file(path: str, old: str, ours: str, new: str) -> Merged:
    """Merges a file as its kind needs. Edits also conflict if they lose a name or repeat a key."""
    if path == PYPROJECT:
        return _merge_pyproject(old, ours, new)
    if path.startswith(".github/workflows/"):
        old, new = _with_moved_actions(old, ours, new)
    merged = merge(old, ours, new, lists=path == CONFTEST, blocks=path == CONFTEST)
    if not merged.clean or merged.ours in (ours, new):
        return merged
    names = _bad_names(path, merged.ours) - _bad_names(path, ours) - _bad_names(path, new)
    return disputed(ours, merged.ours, names)


def _with_moved_actions(old: str, ours: str, new: str) -> tuple[str, str]:
    """Gives both versions each pin that the team or Dependabot has moved, so that it stays."""
    teams = {use[1]: use[0] for use in PINNED_ACTION.finditer(ours)}
    moved = {use[1] for use in PINNED_ACTION.finditer(old) if use[0] not in ours} & teams.keys()

    def pinned(use: re.Match[str]) -> str:
        return teams[use[1]] if use[1] in moved else use[0]

    return PINNED_ACTION.sub(pinned, old), PINNED_ACTION.sub(pinned, new)


def _united(base: list[str], own: list[str], new: list[str]) -> list[str] | None:
    """The items with both sides' changes. None if these are no items, or both changed one."""
    names = {line: item[1] for line in base + own + new if (item := ITEM.fullmatch(line))}
    if not names.keys() >= {*base, *own, *new}:
        return None
    mine, others = ({*side} ^ {*base} for side in (own, new))
    both = {names[line] for line in mine} & {names[line] for line in others}
    if any(names[line] in both - {None} for line in mine ^ others):
        return None
    kept = [line for line in new if line in own or line not in base]
    return kept + [line for line in own if line not in base + new]


def _stacked(own: list[str], new: list[str], at_the_end: bool) -> list[str] | None:
    """Two additions in one gap. The team's may have all of the template's, as with an import."""
    if set(new) <= set(own):
        return own
    return new + own if at_the_end and _indents(own)[:1] == _indents(new)[:1] == [0] else None


def _merge_pyproject(old: str, ours: str, new: str) -> Merged:
    """The tables that come and go with the harness's wheel are merged by key.

    `uv add` writes right beside them, and the team may have a table of the same name.
    """
    if ours == old:
        return merge(old, ours, new)
    was, has, gets = map(_wheels_entries, (old, ours, new))
    changed = [at for at in was | gets if was.get(at) != gets.get(at)]
    edited = [at for at in changed if at in has and has[at] not in (was.get(at), gets.get(at))]
    tables = {table for table, _ in changed}
    ours = _with_headings(ours, tables, new)
    ours = _with_entries(ours, {at: gets.get(at, "") for at in changed if at not in edited})
    filled = {row.table for row in statements(ours) if row.key}
    ours = _without_tables(ours, tables - filled)
    merged = merge(_without_tables(old, tables), ours, _without_tables(new, tables), lists=True)
    if not (edited and merged.clean):
        return merged
    theirs = _with_entries(merged.ours, {at: gets.get(at, "") for at in edited})
    return disputed(merged.ours, theirs, [".".join(key) for _, key in edited])


def _wheels_entries(text: str) -> dict[tuple[Keys, Keys], str]:
    """The lines of each setting, by its table and its key."""
    rows = (row for row in statements(text) if row.key and row.table in WHEELS_TABLES)
    return {(row.table, row.key): row.text for row in rows}


def _with_headings(text: str, tables: Collection[Keys], model: str) -> str:
    """Adds those that it lacks, each before the table that follows it in the model."""
    rows = statements(text)
    starts = {row.table: row.start - len(row.above) for row in reversed(rows)}
    place = rows[-1].end if rows else 0
    added = []
    for heading in reversed([row for row in statements(model) if not row.key]):
        place = starts.get(heading.table, place)
        if heading.table in tables and heading.table not in starts:
            added.append((place, heading.above + heading.text))
    for place, lines in sorted(added, key=lambda each: -each[0]):
        text = text[:place] + lines + text[place:]
    return text


def _with_entries(text: str, wanted: dict[tuple[Keys, Keys], str]) -> str:
    """Each one's lines take the place of its key's, or else come first in its table."""
    present = _wheels_entries(text)
    for row in reversed(statements(text)):
        lines = wanted.get((row.table, row.key), row.text)
        if not row.key:
            lines += "".join(
                wanted[at] for at in wanted if at[0] == row.table and at not in present
            )
        text = text[: row.start] + lines + text[row.end :]
    return text


def _without_tables(text: str, tables: Collection[Keys]) -> str:
    """Tables within them stay."""
    for row in reversed(statements(text)):
        if row.table in tables:
            text = text[: row.start - len(row.above)] + text[row.end :]
    return text


def _bad_names(path: str, text: str) -> set[str]:
    """The keys that stand twice in a YAML file, or the undefined names of a Python file."""
    if path.endswith((".yml", ".yaml")):
        return {key for key, _ in repeated_keys(text)}
    return syntax.undefined(text) if path.endswith(".py") else set()


def disputed(ours: str, merged: str, names: Collection[str]) -> Merged:
    """Makes a conflict of each change to our file whose old or new lines have one of the names."""
    old = split(_ended(ours))
    clean, conflicts = [], []
    for edit in edits(old, split(_ended(merged))):
        had = old[edit.start : edit.end]
        if any(re.search(rf"\b{re.escape(n)}\b", "".join(had + edit.lines)) for n in names):
            conflicts.append((edit._replace(lines=had), edit.lines))
        else:
            clean.append(edit)
    return _joined(old, clean, conflicts)


def sparing(ours: str, merged: str, wanted: set[int]) -> str:
    """The merged file, without the changes that would take from ours the lines at these indexes."""
    old = split(ours)
    changes = edits(old, split(merged))
    harmless = [edit for edit in changes if wanted.isdisjoint(range(edit.start, edit.end))]
    return "".join(applied(old, harmless))


def split(text: str) -> list[str]:
    """The text's lines. Unlike `splitlines`, it splits only where git and `ast` do."""
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def edits(base: list[str], other: list[str]) -> list[Edit]:
    found: list[Edit] = []
    for kind, a, b, c, d in SequenceMatcher(None, base, other, autojunk=False).get_opcodes():
        # Where lines repeat, as blank ones do, an edit fits in several places. Both sides must
        # choose the same, so it is the highest.
        top = found[-1].end + 1 if found else 0
        while kind in ("insert", "delete") and a > top and base[b - 1] == other[d - 1]:
            a, b, c, d = a - 1, b - 1, c - 1, d - 1
        if kind != "equal":
            found.append(Edit(a, b, other[c:d]))
    return found


def applied(base: list[str], changes: Iterable[Edit], offset: int = 0) -> list[str]:
    result = list(base)
    for edit in sorted(changes, reverse=True):
        result[edit.start - offset : edit.end - offset] = edit.lines
    return result


def _ended(text: str) -> str:
    return text if text.endswith("\n") or not text else f"{text}\n"


def _joined(old: list[str], clean: list[Edit], conflicts: list[tuple[Edit, list[str]]]) -> Merged:
    """Puts the file together. Each conflict is our edit, with their lines for the same place."""
    ours = [own for own, _ in conflicts]
    theirs = [own._replace(lines=new) for own, new in conflicts]
    marked = [
        own._replace(lines=[MARKED.format("".join(own.lines), "".join(new))])
        for own, new in conflicts
    ]
    return Merged(*("".join(applied(old, clean + side)) for side in ([], ours, theirs, marked)))


def _clash(old: list[str], first: Edit, second: Edit) -> bool:
    """Whether two edits, of which the first starts no later, are a conflict."""
    if first.end < second.start:
        return False
    if second.start < first.end or first.start == second.end:  # on the same lines, or in one gap
        return True
    above, below = (old[e.start : e.end] + e.lines for e in (first, second))
    if {line for line in first.lines if line.strip()} & set(second.lines):
        return True
    # A line may belong to its neighbour, as a decorator or a body does. So they must be the items
    # of one flat list, or blocks with a blank line between them, the second no deeper indented.
    indents = [_indents(above), _indents(below)]
    if len({*indents[0], *indents[1]}) <= 1:
        return False
    apart = not (first.lines or above)[-1].strip() or not (second.lines or below)[0].strip()
    return not apart or indents[1][:1] > sorted(indents[0])[:1]


def _indents(lines: list[str]) -> list[int]:
    return [len(line) - len(line.lstrip()) for line in lines if line.strip()]
