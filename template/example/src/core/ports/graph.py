from collections.abc import Iterable
from typing import NamedTuple, Protocol


class Step(NamedTuple):
    node: str
    hops: int  # along the shortest path


class Graph(Protocol):
    """Directed links between names. There may be cycles."""

    async def link(self, source: str, targets: Iterable[str]) -> None:
        """Replace all the links that start at `source`."""

    async def reachable(self, start: str, max_hops: int) -> list[Step]:
        """Every other node within reach: the nearest first, then by name."""
