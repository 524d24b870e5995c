"""A cache in Valkey. The server may be shared, so it touches only keys with its own prefix."""

import math
import re
from datetime import timedelta
from typing import cast

from valkey.asyncio import Valkey

from ..core.errors import SettingError


class ValkeyCache:
    def __init__(self, url: str, prefix: str) -> None:
        if not prefix:
            raise SettingError("CACHE_PREFIX can't be empty: `clear` would remove every key")
        self._client = Valkey.from_url(url, decode_responses=True, socket_timeout=5)
        self._prefix = prefix

    async def get(self, key: str) -> str | None:
        return cast("str | None", await self._client.get(self._prefix + key))

    async def put(self, key: str, value: str, lifetime: timedelta) -> None:
        milliseconds = math.ceil(lifetime / timedelta(milliseconds=1))
        if milliseconds > 0:
            await self._client.set(self._prefix + key, value, px=milliseconds)
        else:
            await self.remove(key)

    async def remove(self, key: str) -> None:
        await self._client.unlink(self._prefix + key)

    async def clear(self) -> None:
        literal_prefix = re.sub(r"[][*?\\]", r"\\\g<0>", self._prefix)
        async for key in self._client.scan_iter(match=f"{literal_prefix}*", count=500):
            await self._client.unlink(key)

    async def close(self) -> None:
        await self._client.connection_pool.disconnect()
