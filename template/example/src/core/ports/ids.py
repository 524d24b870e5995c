from typing import Protocol


class Ids(Protocol):
    def new(self) -> str:
        """An id that was never given before, and is safe in a URL."""
