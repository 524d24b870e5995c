"""Finds notes that have the query's words, in any order."""

from collections.abc import Sequence

from ..model import Note
from ..ports.lexical import LexicalIndex


class ByWords:
    def __init__(self, index: LexicalIndex) -> None:
        self._index = index

    def index(self, note: Note) -> None:
        self._index.put(note.title, note.searchable)

    def forget(self, note: Note) -> None:
        self._index.remove(note.title)

    def find(self, query: str, exact: Sequence[str], limit: int) -> list[str]:
        return self._index.search(query, limit)
