"""Finds notes whose title is near the query, even a misspelt one."""

import zlib
from collections.abc import Sequence

from ..model import Note
from ..ports.vector import VectorIndex

LEAST_SIMILARITY = 0.45


def embed(text: str, dimensions: int) -> list[float]:
    """Counts each run of three letters. A model's embedding would find synonyms as well."""
    vector = [0.0] * dimensions
    padded = f" {text.casefold()} "
    for letters in zip(padded, padded[1:], padded[2:], strict=False):
        vector[zlib.crc32("".join(letters).encode()) % dimensions] += 1
    return vector


class ByVector:
    def __init__(self, index: VectorIndex) -> None:
        self._index = index

    async def index(self, note: Note) -> None:
        await self._index.put(note.title, embed(note.title, self._index.dimensions))

    async def forget(self, note: Note) -> None:
        await self._index.remove(note.title)

    async def find(self, query: str, exact: Sequence[str], limit: int) -> list[str]:
        matches = await self._index.nearest(embed(query, self._index.dimensions), limit)
        return [match.key for match in matches if match.similarity >= LEAST_SIMILARITY]
