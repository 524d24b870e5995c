from datetime import timedelta
from typing import Protocol


class Cache(Protocol):
    async def get(self, key: str) -> str | None:
        """The value, or None if there is none or it has expired."""

    async def put(self, key: str, value: str, lifetime: timedelta) -> None:
        """Replace the value and its lifetime. With no time to live, the key is simply gone."""

    async def remove(self, key: str) -> None: ...

    async def clear(self) -> None:
        """Remove this cache's keys, and nobody else's."""
