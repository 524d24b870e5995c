"""Finds the notes that the exact matches lead to, through links written as [[Title]]."""

import re
from collections.abc import Sequence

from ..model import Note, tidy
from ..ports.graph import Graph

MAX_HOPS = 2


class ByLinks:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    async def index(self, note: Note) -> None:
        titles = re.findall(r"\[\[([^][]{1,120})\]\]", note.body)
        await self._graph.link(note.title, [tidy(title) for title in titles])

    async def forget(self, note: Note) -> None:
        await self._graph.link(note.title, [])

    async def find(self, query: str, exact: Sequence[str], limit: int) -> list[str]:
        steps = [step for title in exact for step in await self._graph.reachable(title, MAX_HOPS)]
        nearest_first = sorted(steps, key=lambda step: step.hops)
        return list(dict.fromkeys(step.node for step in nearest_first))[:limit]
