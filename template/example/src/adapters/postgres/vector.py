"""Vectors in pgvector. The search is exact; a large table wants an HNSW index."""

import json
from collections.abc import Sequence

from sqlalchemy import text

from ...core.ports.vector import Labels, Match, check_vector
from .database import Sessions

PUT = text("""
    INSERT INTO vectors VALUES (:key, CAST(:vector AS vector), CAST(:labels AS jsonb))
    ON CONFLICT (key) DO UPDATE SET embedding = excluded.embedding, labels = excluded.labels
""")
NEAREST = text("""
    SELECT key, 1 - (embedding <=> CAST(:vector AS vector)) AS similarity
    FROM vectors WHERE labels @> CAST(:labels AS jsonb)
    ORDER BY similarity DESC, key LIMIT :limit
""")


class PostgresVectorIndex:
    def __init__(self, sessions: Sessions, dimensions: int) -> None:
        self._sessions = sessions
        self.dimensions = dimensions

    async def put(self, key: str, vector: Sequence[float], labels: Labels | None = None) -> None:
        async with self._sessions() as session, session.begin():
            await session.execute(PUT, {"key": key, **self._encode(vector, labels)})

    async def remove(self, key: str) -> None:
        async with self._sessions() as session, session.begin():
            await session.execute(text("DELETE FROM vectors WHERE key = :key"), {"key": key})

    async def nearest(
        self, to: Sequence[float], limit: int, where: Labels | None = None
    ) -> list[Match]:
        async with self._sessions() as session:
            rows = await session.execute(NEAREST, {"limit": limit, **self._encode(to, where)})
            return [Match(*row) for row in rows]

    def _encode(self, vector: Sequence[float], labels: Labels | None) -> dict[str, object]:
        check_vector(vector, self.dimensions)
        numbers = [float(number) for number in vector]  # JSON knows no NumPy scalars
        return {"vector": json.dumps(numbers), "labels": json.dumps(dict(labels or {}))}
