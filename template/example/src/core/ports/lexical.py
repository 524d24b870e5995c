import re
from typing import Protocol

# Of a word, only so many characters and so many uses count. PostgreSQL has room for little more.
MAX_LENGTH, MAX_USES = 500, 100


class LexicalIndex(Protocol):
    """Finds texts by their `words`."""

    async def put(self, key: str, text: str) -> None: ...

    async def remove(self, key: str) -> None: ...

    async def search(self, query: str, limit: int) -> list[str]:
        """The keys of the texts that have any word of the query: best first, then by key.

        Each word of the query adds to a text's rank, and each repetition adds less.
        """


def words(text: str) -> list[str]:
    return [word[:MAX_LENGTH] for word in re.findall(r"[^\W_]+", text.casefold())]
