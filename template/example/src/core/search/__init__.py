"""Hybrid search: several retrievers each rank the notes, and their rankings are fused."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Protocol

from ..model import Note

DAMPING = 60  # the larger, the more that agreement between rankings outweighs a first place


class Retriever(Protocol):
    """One way to find notes. It knows them by title, which is unique and never changes."""

    async def index(self, note: Note) -> None: ...

    async def forget(self, note: Note) -> None: ...

    async def find(self, query: str, exact: Sequence[str], limit: int) -> list[str]:
        """Titles, best first. `exact` are those of the notes that hold the query as it is."""


def fuse(rankings: Iterable[Sequence[str]]) -> list[str]:
    """Reciprocal rank fusion. It uses places only, since scores of different kinds don't add."""
    scores: defaultdict[str, float] = defaultdict(float)
    for ranking in rankings:
        for place, title in enumerate(ranking):
            scores[title] += 1 / (DAMPING + place)
    return sorted(scores, key=lambda title: (-scores[title], title))
