from collections.abc import Sequence
from typing import Protocol

from ..errors import LLMError


class LLM(Protocol):
    """A language model. Raises LLMError when it gives no usable answer."""

    async def embed(self, texts: Sequence[str]) -> list[list[float]]:
        """One vector for each text, in order. Similar texts point in similar directions."""

    async def complete(self, prompt: str) -> str:
        """The whole reply. One that was cut short is not usable."""


def check_texts(texts: Sequence[str]) -> None:
    if not all(texts):
        raise LLMError("an empty text has no embedding")
