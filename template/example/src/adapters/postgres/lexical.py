"""PostgreSQL's full-text search. The `simple` configuration neither stems nor drops words."""

from sqlalchemy import text as sql

from ...core.ports.lexical import words
from .database import Sessions

PUT = sql("""
    INSERT INTO texts VALUES (:key, to_tsvector('simple', :words))
    ON CONFLICT (key) DO UPDATE SET words = excluded.words
""")
SEARCH = sql("""
    SELECT key FROM texts, to_tsquery('simple', :query) AS query
    WHERE words @@ query ORDER BY ts_rank(words, query) DESC, key LIMIT :limit
""")


class PostgresLexicalIndex:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    def put(self, key: str, text: str) -> None:
        with self._sessions() as session, session.begin():
            session.execute(PUT, {"key": key, "words": " ".join(words(text))})

    def remove(self, key: str) -> None:
        with self._sessions() as session, session.begin():
            session.execute(sql("DELETE FROM texts WHERE key = :key"), {"key": key})

    def search(self, query: str, limit: int) -> list[str]:
        # Only words reach to_tsquery, so nothing that a user types is taken for an operator.
        any_word = " | ".join(words(query))
        with self._sessions() as session:
            return list(session.scalars(SEARCH, {"query": any_word, "limit": limit}))
