"""Counts the words of documents."""

import re
from collections import Counter
from collections.abc import Iterable

from .ports.documents import Documents


def words_in(text: str) -> list[str]:
    """The words of a text, in lower case.

    >>> words_in("Don't stop, Zoë!")
    ["don't", 'stop', 'zoë']
    """
    return re.findall(r"\w+(?:'\w+)*", text.lower())


class WordCounter:
    def __init__(self, documents: Documents) -> None:
        self._documents = documents

    async def most_common(self, names: Iterable[str], top: int = 10) -> list[tuple[str, int]]:
        """The most frequent words of these documents, with their counts. Ties go by the word."""
        counts = Counter[str]()
        for name in names:
            counts.update(words_in(await self._documents.read(name)))
        return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))[: max(top, 0)]
