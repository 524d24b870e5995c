"""PostgreSQL's full-text search, on the port's own words.

They are cast, not parsed: `to_tsvector` would split `3e4f5a` into the number 3e4 and `f5a`.
"""

from collections import Counter

from sqlalchemy import text as sql

from ...core.ports.lexical import MAX_USES, words
from .database import Sessions

PUT = sql("""
    INSERT INTO texts VALUES (:key, CAST(:words AS tsvector))
    ON CONFLICT (key) DO UPDATE SET words = excluded.words
""")
# Word by word, because ts_rank adds in 32 bits, and its rounding would decide between equal texts.
SEARCH = sql("""
    SELECT key FROM texts JOIN unnest(CAST(:words AS tsquery[])) AS word ON words @@ word
    GROUP BY key ORDER BY sum(CAST(ts_rank(words, word) AS float8)) DESC, key LIMIT :limit
""")


class PostgresLexicalIndex:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    async def put(self, key: str, text: str) -> None:
        async with self._sessions() as session, session.begin():
            await session.execute(PUT, {"key": key, "words": _tsvector(text)})

    async def remove(self, key: str) -> None:
        async with self._sessions() as session, session.begin():
            await session.execute(sql("DELETE FROM texts WHERE key = :key"), {"key": key})

    async def search(self, query: str, limit: int) -> list[str]:
        # Only words reach the query, so nothing that a user types is taken for an operator.
        wanted = list(set(words(query)))
        async with self._sessions() as session:
            return list(await session.scalars(SEARCH, {"words": wanted, "limit": limit}))


def _tsvector(text: str) -> str:
    """Such as `rye:1,2 bread:1`. The rank only counts positions, and true ones end at 16,383."""
    positions = [str(use + 1) for use in range(MAX_USES)]
    uses = Counter(words(text))
    return " ".join(f"{word}:{','.join(positions[:count])}" for word, count in uses.items())
