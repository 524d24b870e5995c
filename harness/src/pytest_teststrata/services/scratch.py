"""A server for a tool that runs outside pytest, such as `alembic revision --autogenerate`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from ..policy.files import SetupError
from . import embedded, pg_variables
from .urls import Url


@contextmanager
def scratch_postgres(prepare: Callable[[str], object] | None = None) -> Iterator[str]:
    """A `with` block that gives the URL of a new server.

    `prepare` is first called with the URL. If it needs an extension that the server lacks, the
    next server is tried.
    """

    @contextmanager
    def prepared(url: str) -> Iterator[str]:
        if prepare:
            prepare(Url(url))
        yield Url(url)

    with pg_variables.none_set(), ExitStack() as stack:
        try:
            url = stack.enter_context(embedded.postgres(use=prepared))
        except SetupError as error:
            raise SystemExit(f"{error}\nOr name a server in DATABASE_URL.") from None
        yield url
