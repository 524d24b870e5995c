import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from ..errors import InvalidVectorError

Labels = Mapping[str, str]


class Match(NamedTuple):
    key: str
    similarity: float  # the cosine of the angle, from -1 to 1, good to about six digits


class VectorIndex(Protocol):
    """Finds vectors by direction. `put` and `nearest` refuse what `check_vector` refuses."""

    dimensions: int

    async def put(
        self, key: str, vector: Sequence[float], labels: Labels | None = None
    ) -> None: ...

    async def remove(self, key: str) -> None: ...

    async def nearest(
        self, to: Sequence[float], limit: int, where: Labels | None = None
    ) -> list[Match]:
        """The most similar first, then by key, among those that have all the labels in `where`."""


def check_vector(vector: Sequence[float], dimensions: int) -> None:
    if len(vector) != dimensions:
        raise InvalidVectorError(f"expected {dimensions} dimensions, not {len(vector)}")
    # pgvector squares 32-bit floats. Far outside this range, it answers 0 or NaN without an error.
    if not 1e-15 <= math.hypot(*vector) <= 1e15:
        raise InvalidVectorError("a vector's length must be from 1e-15 to 1e15")
