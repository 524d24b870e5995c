"""Merges files that consist of named blocks, so that neighbours never conflict."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

from . import lines
from .lines import Referee, numbered, weave


class Block(NamedTuple):
    key: str
    kind: str
    text: str  # with the comments above it; of a block with members, only the heading
    gap: int = 0  # blank lines above it
    members: tuple["Block", ...] = ()

    @property
    def whole(self) -> str:
        return self.text + join(self.members)


class Language(NamedTuple):
    # Merges the texts of a block of this kind that both sides changed. None leaves it to the lines.
    merge: Callable[[str, str, str, str, Referee], str | None]
    # The blank lines between new neighbours; the flag says that they are members.
    gap: Callable[[Block, Block, bool], int]


def join(blocks: Iterable[Block]) -> str:
    return "".join("\n" * block.gap + block.whole for block in blocks)


def unique(blocks: list[Block]) -> tuple[Block, ...]:
    keys = numbered(block.key for block in blocks)
    return tuple(block._replace(key=key) for block, key in zip(blocks, keys, strict=True))


def made_of(key: str, kind: str, rows: list[str]) -> Block:
    gap = next((n for n, row in enumerate(rows) if row.strip()), len(rows))
    return Block(key, kind, "".join(rows[gap:]), gap)


def merge(
    sides: list[tuple[Block, ...]], language: Language, referee: Referee, inner: bool = False
) -> tuple[Block, ...]:
    """`sides` are the base, ours and theirs."""
    base, ours, theirs = ({block.key: block for block in side} for side in sides)
    merged = []
    for key in weave(list(base), list(ours), list(theirs)):
        old, own, new = base.get(key), ours.get(key), theirs.get(key)
        if own and new:
            merged.append(_both(old or Block(key, own.kind, ""), own, new, language, referee))
        elif own and (not old or _adds_to(old, own)):  # as for files: what was edited stays
            merged.append(own)
        elif new and not old:  # and what was deleted stays deleted
            merged.append(new)
    return spaced(merged, [sides[2], sides[1]], language, inner)


def _adds_to(old: Block, own: Block) -> bool:
    """A block that has only lost members holds nothing of ours."""
    known = {member.whole for member in old.members}
    return own.text != old.text or any(member.whole not in known for member in own.members)


def _both(old: Block, own: Block, new: Block, language: Language, referee: Referee) -> Block:
    if own.whole == old.whole:
        return new
    if new.whole in (old.whole, own.whole):
        return own
    if own.kind == new.kind == old.kind and (own.members or new.members):
        members = merge([old.members, own.members, new.members], language, referee, inner=True)
        heading = lines.merge(old.text or new.text, own.text, new.text, referee)
        return own._replace(text=heading, members=members)
    text = language.merge(own.kind, old.whole, own.whole, new.whole, referee)
    if text is None:
        text = lines.merge(old.whole, own.whole, new.whole, referee)
    return own._replace(text=text, members=())


def spaced(
    blocks: list[Block], sources: list[tuple[Block, ...]], language: Language, inner: bool
) -> tuple[Block, ...]:
    """Neighbours keep the blank lines that they had in the last source that has the pair."""
    start = Block("", "", "")
    known = {(a.key, b.key): b.gap for side in sources for a, b in pairwise([start, *side])}
    return tuple(
        b._replace(gap=known.get((a.key, b.key), language.gap(a, b, inner) if a.key else 0))
        for a, b in pairwise([start, *(block for block in blocks if block.whole)])
    )
