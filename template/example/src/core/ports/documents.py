from typing import Protocol


class Documents(Protocol):
    async def read(self, name: str) -> str:
        """The document's text. Raises UnreadableError if it is missing, or is not UTF-8."""
