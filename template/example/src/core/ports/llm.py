from collections.abc import Sequence
from typing import Protocol


class LLM(Protocol):
    """A language model. Raises LLMError when it gives no usable answer."""

    def embed(self, texts: Sequence[str]) -> list[list[float]]:
        """One vector for each text, in order. Similar texts point in similar directions."""

    def complete(self, prompt: str) -> str: ...
