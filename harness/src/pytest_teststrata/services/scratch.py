"""A server for a tool that runs outside pytest, such as `alembic revision --autogenerate`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..policy.files import SetupError
from . import embedded


@contextmanager
def postgres() -> Iterator[str]:
    with ExitStack() as stack:
        try:
            url = stack.enter_context(embedded.postgres())
        except SetupError as error:
            raise SystemExit(f"{error}\nOr name a server in DATABASE_URL.") from None
        yield url
