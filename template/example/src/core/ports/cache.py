from datetime import timedelta
from typing import Protocol


class Cache(Protocol):
    def get(self, key: str) -> str | None:
        """The value, or None if there is none or it has expired."""

    def put(self, key: str, value: str, lifetime: timedelta) -> None:
        """Replace the value and its lifetime. With no time to live, the key is simply gone."""

    def remove(self, key: str) -> None: ...

    def clear(self) -> None:
        """Remove this cache's keys, and nobody else's."""
