"""Ports with every kind of member, as files under core/ports."""

# ruff: noqa: E501

PORTS = {
    "parts.py": """
        from typing import NamedTuple, Protocol, TypeVar

        Got = TypeVar("Got", covariant=True)


        class Item(NamedTuple):
            code: str


        class Reader(Protocol[Got]):
            def read(self, key: str, like: Item | None = None) -> list[Item] | Got: ...

            def size(self) -> object: ...
        """,
    "ledger.py": '''
        import datetime as dt
        import os.path
        import xml.dom.minidom
        from abc import abstractmethod
        from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence, Sized
        from contextlib import AbstractAsyncContextManager, contextmanager
        from decimal import Decimal
        from enum import Enum
        from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Protocol, overload

        from . import parts

        if TYPE_CHECKING:
            from fractions import Fraction

        PAGE = 50


        class Item(Enum):
            DEBIT = 1


        class Ledger(parts.Reader["Decimal"], Sized, AbstractAsyncContextManager["Ledger"], Protocol):
            """It has one of everything."""

            currency: str
            kind: ClassVar[str]
            RETRIES: int = 3

            def post(self, a: Decimal, /, b: Item = Item.DEBIT, *c: str, d: int = PAGE, **e: bool) -> None: ...

            def size(self) -> int: ...

            def retry(self, times: int = RETRIES, sep: str = os.path.sep, at: dt.date = ...) -> None: ...

            async def share(self, of: "list[Fraction]", mode: Literal["up", 'a "b"']) -> "Fraction": ...

            def render(self, width: Annotated["int", "in points"]) -> xml.dom.minidom.Document: ...

            def reconcile_everything_with_the_statements_of_the_bank(
                self,
                statements_by_account: Mapping[
                    tuple[str, dt.date], Sequence[Callable[[Decimal, dt.datetime], Mapping[str, Decimal]]]
                ],
                tolerance: Decimal = Decimal("0.01"),
            ) -> Mapping[tuple[str, dt.date], Sequence[Callable[[Decimal, dt.datetime], Mapping[str, Decimal]]]]: ...

            @property
            def balance(self) -> Decimal: ...

            @balance.setter
            def balance(self, value: Decimal) -> None: ...

            @overload
            def find(self, key: int) -> Item: ...
            @overload
            def find(self, key: str, *, many: bool = False) -> list[Item]: ...

            @staticmethod
            def parse(text: str) -> Item: ...

            @classmethod
            @abstractmethod
            def opened(cls) -> "Ledger": ...

            def changes(self) -> AsyncIterator[Item]: ...

            async def follow(self) -> AsyncIterator[Item]:
                yield Item.DEBIT

            @contextmanager
            def batch(self) -> Iterator[None]:
                yield

            def is_empty(self) -> bool:
                return len(self) == 0

            def __call__(self, item: Item) -> bool: ...

            def call(self) -> None: ...

            def list(self) -> tuple[Item, ...]: ...
        ''',
    "runner.py": """
        from __future__ import annotations

        from collections.abc import Callable
        from types import TracebackType
        from typing import ParamSpec, Protocol, Self, TypeVar

        P = ParamSpec("P")
        _T = TypeVar("_T")


        class JobRunner(Protocol[P, _T]):
            name: str

            def run(self, job: Callable[P, _T], *args: P.args, **kwargs: P.kwargs) -> _T: ...

            def twin(self) -> JobRunner[P, _T]: ...

            def __enter__(self) -> Self: ...

            def __exit__(
                self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
            ) -> None: ...
        """,
    "mailer.py": """
        from abc import ABC, abstractmethod


        class Mailer(ABC):
            @abstractmethod
            def send(self, to: str) -> bool:
                raise NotImplementedError
        """,
}
