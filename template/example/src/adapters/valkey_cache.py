"""A cache in Valkey. The server may be shared, so it touches only keys with its own prefix."""

import math
import re
from datetime import timedelta
from typing import cast

from valkey import Valkey

from ..core.errors import SettingError


class ValkeyCache:
    def __init__(self, url: str, prefix: str) -> None:
        if not prefix:
            raise SettingError("CACHE_PREFIX can't be empty: `clear` would remove every key")
        self._client = Valkey.from_url(url, decode_responses=True, socket_timeout=5)
        self._prefix = prefix

    def get(self, key: str) -> str | None:
        return cast("str | None", self._client.get(self._prefix + key))

    def put(self, key: str, value: str, lifetime: timedelta) -> None:
        milliseconds = math.ceil(lifetime / timedelta(milliseconds=1))
        if milliseconds > 0:
            self._client.set(self._prefix + key, value, px=milliseconds)
        else:
            self.remove(key)

    def remove(self, key: str) -> None:
        self._client.unlink(self._prefix + key)

    def clear(self) -> None:
        literal_prefix = re.sub(r"[][*?\\]", r"\\\g<0>", self._prefix)
        for key in self._client.scan_iter(match=f"{literal_prefix}*", count=500):
            self._client.unlink(key)

    def close(self) -> None:
        self._client.connection_pool.disconnect()
