import asyncio
from pathlib import Path

from ..core.errors import UnreadableError


class Folder:
    """Documents as files. A name is a path, and a relative one starts from this folder."""

    def __init__(self, path: str | Path = ".") -> None:
        self._path = Path(path)

    async def read(self, name: str) -> str:
        file = self._path / name
        try:
            content = await asyncio.to_thread(file.read_bytes)
            return content.decode("utf-8-sig")
        except OSError as error:
            raise UnreadableError(f"{name}: {error.strerror}") from error
        except UnicodeDecodeError as error:
            raise UnreadableError(f"{name}: not UTF-8") from error
