"""Merges by line. Edits conflict where they overlap, and not where they only touch."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import NamedTuple, TypeVar

BASE, OURS, THEIRS = range(3)
KEY = re.compile(r"\s*([\w.\"-]+)\s*[:=]")
T = TypeVar("T")


@dataclass
class Referee:
    """Decides every conflict for one side, and counts them."""

    favours: int
    conflicts: int = 0

    def pick(self, base: T, ours: T, theirs: T) -> T:
        if ours == base:
            return theirs
        if theirs in (base, ours):
            return ours
        self.conflicts += 1
        return (base, ours, theirs)[self.favours]


class Edit(NamedTuple):
    start: int
    end: int
    lines: list[str]
    side: int = THEIRS


def split(text: str) -> list[str]:
    """Unlike `splitlines`, only at what git and `ast` take for a line's end."""
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def edits(base: list[str], other: list[str], side: int = THEIRS) -> Iterator[Edit]:
    for kind, start, end, first, last in SequenceMatcher(None, base, other, False).get_opcodes():
        if kind != "equal":
            yield Edit(start, end, other[first:last], side)


def applied(base: list[str], changes: Iterable[Edit], offset: int = 0) -> list[str]:
    result = list(base)
    for edit in sorted(changes, key=lambda edit: edit[:2], reverse=True):
        result[edit.start - offset : edit.end - offset] = edit.lines
    return result


def numbered(keys: Iterable[str]) -> list[str]:
    """The keys, made unique."""
    seen, result = Counter[str](), []
    for key in keys:
        result.append(f"{key}#{seen[key]}" if seen[key] else key)
        seen[key] += 1
    return result


def weave(base: Sequence[str], ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """Every key of either side, each after what it followed there."""
    reordered = [key for key in ours if key in base] != [key for key in base if key in ours]
    spine, other = (ours, theirs) if reordered else (theirs, ours)
    result, place = list(spine), 0
    for key in other:
        if key in result:
            place = result.index(key) + 1
            continue
        # What the template added comes first, because the team's code may build on it.
        while not reordered and place < len(result) and result[place] not in (*other, *base):
            place += 1
        result.insert(place, key)
        place += 1
    return result


def merge(base: str, ours: str, theirs: str, referee: Referee, prose: bool = False) -> str:
    old = split(base)
    both = [*edits(old, split(ours), OURS), *edits(old, split(theirs), THEIRS)]
    groups: list[list[Edit]] = []
    for edit in sorted((part for e in both for part in by_line(e)), key=lambda e: e[:2]):
        if groups and any(_clash(old, earlier, edit) for earlier in groups[-1]):
            groups[-1].append(edit)
        else:
            groups.append([edit])
    return "".join(applied(old, (_settle(old, group, referee, prose) for group in groups)))


def by_line(edit: Edit) -> list[Edit]:
    if len(edit.lines) != edit.end - edit.start:
        return [edit]
    return [Edit(n, n + 1, [line], edit.side) for n, line in enumerate(edit.lines, edit.start)]


def _clash(old: list[str], first: Edit, second: Edit) -> bool:
    if first.side == second.side or first.end < second.start:
        return False
    if second.start < first.end or first.start == second.end:
        return True
    if set(_filled(first.lines)) & set(_filled(second.lines)):
        return True
    # Lines that hang under something that is deleted would come to hang under something else.
    gone, added = _filled(old[first.start : first.end]), _filled(second.lines)
    return bool(gone and added and not first.lines) and _indent(added[0]) > min(map(_indent, gone))


def _settle(old: list[str], group: list[Edit], referee: Referee, prose: bool) -> Edit:
    start, end = group[0].start, max(edit.end for edit in group)
    base = old[start:end]
    mine, others = ([edit for edit in group if edit.side == side] for side in (OURS, THEIRS))
    ours, theirs = applied(base, mine, start), applied(base, others, start)
    if mine and others and ours != theirs:
        only_deleted = not any(edit.lines for edit in group)
        if prose and all(e.start == e.end for e in mine) and not _shared(base, ours, theirs):
            return Edit(start, end, theirs + [line for edit in mine for line in edit.lines])
        if only_deleted or _independent(base, ours, theirs):
            return Edit(start, end, _by_item(base, ours, theirs))
    return Edit(start, end, referee.pick(base, ours, theirs))


def _shared(base: list[str], ours: list[str], theirs: list[str]) -> set[str]:
    return set(_filled(ours)) & set(theirs) - set(base)


def _independent(base: list[str], ours: list[str], theirs: list[str]) -> bool:
    """Whether each line stands for itself, and no line was rewritten by one and changed by both."""
    every = base + ours + theirs
    if every != _filled(every) or len(set(map(_indent, every))) > 1 or not all(map(_whole, every)):
        return False
    mine, others = set(ours) - {*base, *theirs}, set(theirs) - {*base, *ours}
    if set(base) - {*ours, *theirs} and mine:
        return False
    keys = [{found[1] for line in side if (found := KEY.match(line))} for side in (mine, others)]
    return not keys[0] & keys[1]


def _by_item(base: list[str], ours: list[str], theirs: list[str]) -> list[str]:
    was, mine, others = numbered(base), numbered(ours), numbered(theirs)
    text = dict(zip(mine + others, ours + theirs, strict=True))
    keys = weave(was, mine, others)
    return [text[key] for key in keys if key not in was or (key in mine and key in others)]


def _whole(line: str) -> bool:
    balanced = sum(map(line.count, "([{")) == sum(map(line.count, ")]}"))
    return balanced and not line.rstrip().endswith((":", "\\"))


def _filled(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip()]


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
