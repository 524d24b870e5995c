"""A graph as a table of links, walked by a recursive query."""

from collections.abc import Iterable

from sqlalchemy import text

from ...core.ports.graph import Step
from .database import Sessions

LINK = text("INSERT INTO links SELECT DISTINCT :source, unnest(CAST(:targets AS text[]))")
# The limit on hops is what ends a cycle.
REACHABLE = text("""
    WITH RECURSIVE walk (node, hops) AS (
        SELECT CAST(:start AS text) COLLATE "C", 0
        UNION
        SELECT target, hops + 1 FROM walk JOIN links ON source = node WHERE hops < :max_hops
    )
    SELECT node, min(hops) FROM walk WHERE node <> :start GROUP BY node ORDER BY min(hops), node
""")


class PostgresGraph:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    async def link(self, source: str, targets: Iterable[str]) -> None:
        async with self._sessions() as session, session.begin():
            await session.execute(
                text("DELETE FROM links WHERE source = :source"), {"source": source}
            )
            await session.execute(LINK, {"source": source, "targets": list(targets)})

    async def reachable(self, start: str, max_hops: int) -> list[Step]:
        async with self._sessions() as session:
            rows = await session.execute(REACHABLE, {"start": start, "max_hops": max_hops})
            return [Step(*row) for row in rows]
