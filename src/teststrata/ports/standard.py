"""The classes of the standard library that a Protocol may inherit from, and what each asks for."""

from .modules import Module

PACKAGES = ("typing", "typing_extensions", "collections", "contextlib", "os", "io")
ALIASES = {
    "ContextManager": "AbstractContextManager",
    "AsyncContextManager": "AbstractAsyncContextManager",
}
SOURCE = """
from collections import abc
from collections.abc import Generator
from types import TracebackType
from typing import Any, Protocol

class Sized(Protocol):
    def __len__(self) -> int: ...
class Hashable(Protocol):
    def __hash__(self) -> int: ...
class Container(Protocol[T]):
    def __contains__(self, item: object, /) -> bool: ...
class Iterable(Protocol[T]):
    def __iter__(self) -> abc.Iterator[T]: ...
class Iterator(Protocol[T]):
    def __iter__(self) -> abc.Iterator[T]: ...
    def __next__(self) -> T: ...
class Reversible(Iterable[T], Protocol[T]):
    def __reversed__(self) -> abc.Iterator[T]: ...
class Collection(Sized, Iterable[T], Container[T], Protocol[T]): ...
class AsyncIterable(Protocol[T]):
    def __aiter__(self) -> abc.AsyncIterator[T]: ...
class AsyncIterator(AsyncIterable[T], Protocol[T]):
    async def __anext__(self) -> T: ...
class Awaitable(Protocol[T]):
    def __await__(self) -> Generator[Any, Any, T]: ...
class PathLike(Protocol[T]):
    def __fspath__(self) -> T: ...
class AbstractContextManager(Protocol[T, Exit]):
    def __enter__(self) -> T: ...
    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None,
        traceback: TracebackType | None, /,
    ) -> Exit: ...
class AbstractAsyncContextManager(Protocol[T, Exit]):
    async def __aenter__(self) -> T: ...
    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None,
        traceback: TracebackType | None, /,
    ) -> Exit: ...

T = TypeVar("T")
Exit = TypeVar("Exit", default=bool | None)
"""
STANDARD = Module("standard", "standard.py", SOURCE)


def name_in_standard(dotted: str) -> str:
    package, name = dotted.partition(".")[0], dotted.rpartition(".")[2]
    name = ALIASES.get(name, name)
    return name if package in PACKAGES and name in STANDARD.members() else ""
