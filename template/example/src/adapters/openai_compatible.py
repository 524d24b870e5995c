"""A client for any server that speaks the OpenAI HTTP API."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import httpx2

from ..core.errors import LLMError

TIMEOUT = httpx2.Timeout(60, connect=5)
PAUSES = (0.5, 2.0)  # seconds before each further attempt
LONGEST_PAUSE = 30.0
WORTH_RETRYING = frozenset({408, 429, 500, 502, 503, 504})


class OpenAICompatibleLLM:
    def __init__(
        self,
        *,
        base_url: str,
        api_key: str,
        chat_model: str,
        embedding_model: str,
        transport: httpx2.BaseTransport | None = None,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        headers = {"Authorization": f"Bearer {api_key}"}
        self._client = httpx2.Client(
            base_url=base_url, headers=headers, timeout=TIMEOUT, transport=transport
        )
        self._chat_model = chat_model
        self._embedding_model = embedding_model
        self._sleep = sleep

    def embed(self, texts: Sequence[str]) -> list[list[float]]:
        if not texts:
            return []
        response = self._post("embeddings", {"model": self._embedding_model, "input": list(texts)})
        try:
            by_index = {row["index"]: row["embedding"] for row in response.json()["data"]}
            return [by_index[index] for index in range(len(texts))]
        except (ValueError, LookupError, TypeError) as error:
            raise LLMError("the answer holds no embedding for each text") from error

    def complete(self, prompt: str) -> str:
        messages = [{"role": "user", "content": prompt}]
        response = self._post("chat/completions", {"model": self._chat_model, "messages": messages})
        try:
            return "".join(response.json()["choices"][0]["message"]["content"])
        except (ValueError, LookupError, TypeError) as error:
            raise LLMError("the answer holds no completion") from error

    def close(self) -> None:
        self._client.close()

    def _post(self, path: str, body: dict[str, Any]) -> httpx2.Response:
        for pause in (*PAUSES, None):
            asked = ""
            try:
                response = self._client.post(path, json=body)
            except httpx2.TransportError as error:
                problem = f"no answer ({type(error).__name__})"
            else:
                if response.is_success:
                    return response
                problem = f"status {response.status_code}"
                if response.status_code not in WORTH_RETRYING:
                    break
                asked = response.headers.get("Retry-After", "")
            if pause is not None:
                self._sleep(min(float(asked), LONGEST_PAUSE) if asked.isdecimal() else pause)
        raise LLMError(f"{path}: {problem}")
