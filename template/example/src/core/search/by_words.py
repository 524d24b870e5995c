"""Finds notes that have the query's words, in any order."""

from collections.abc import Sequence

from ..model import Note
from ..ports.lexical import LexicalIndex


class ByWords:
    def __init__(self, index: LexicalIndex) -> None:
        self._index = index

    async def index(self, note: Note) -> None:
        await self._index.put(note.title, note.searchable)

    async def forget(self, note: Note) -> None:
        await self._index.remove(note.title)

    async def find(self, query: str, exact: Sequence[str], limit: int) -> list[str]:
        return await self._index.search(query, limit)
