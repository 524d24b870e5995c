"""Real servers for the tests that ask for one: from a URL, from compose, or embedded."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from socket import getaddrinfo
from urllib.parse import urlsplit

import pytest

from ..guard.isolation import Isolation
from ..policy.files import SetupError
from . import compose

NAMES = ("postgres", "valkey")  # each is a table of the policy and a module of fixtures


def plugins(guard: Isolation, source: str) -> Iterator[object]:
    table, servers = guard.policy.tables.services, Servers(guard, source)
    yield servers
    for name in NAMES:
        if getattr(table, name):
            yield importlib.import_module(f"{__package__}.{name}")


def servers_of(config: pytest.Config) -> Servers:
    return next(p for p in config.pluginmanager.get_plugins() if isinstance(p, Servers))


class Servers:
    def __init__(self, guard: Isolation, source: str) -> None:
        self.guard = guard
        self.table = guard.policy.tables.services
        self.source = source
        self._cleanup = ExitStack()

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        """One stack serves all xdist workers, so the controller brings it up before they start."""
        outcomes = self.guard.outcomes
        names = [n for n in NAMES if getattr(self.table, n) and not _given(n)]
        if (
            self.source == "compose"
            and names
            and not (outcomes.is_worker or outcomes.checking_only)
        ):
            file = self.guard.policy.root / self.table.compose_file
            try:
                with self.guard.paused():
                    self._cleanup.enter_context(compose.stack(file))
            except SetupError as error:
                raise pytest.UsageError(str(error)) from None

    def pytest_unconfigure(self) -> None:
        with self.guard.paused():
            self._cleanup.close()

    @contextmanager
    def for_tests(
        self, name: str, start: Callable[[], AbstractContextManager[str]]
    ) -> Iterator[tuple[str, ExitStack]]:
        """A server's URL, and a stack for what must be undone before the server goes."""
        self.guard.require("loopback", f"needs the {name} server")
        stack = ExitStack()
        try:
            with self.working():
                url = _given(name)
                if not url and self.source == "compose":
                    url = getattr(self.table, name).compose_url
                    if not url:
                        raise SetupError(f"the policy has no services.{name}.compose_url")
                url = url or stack.enter_context(start())
                self._count_as_local(name, url)
            yield url, stack
        finally:
            with self.working():
                stack.close()

    @contextmanager
    def working(self) -> Iterator[None]:
        """The harness's own I/O. A service that can't start is an error, never a skip."""
        try:
            with self.guard.paused():
                yield
        except SetupError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None

    def _count_as_local(self, name: str, url: str) -> None:
        """A test may use the server that it was given, even one on another machine."""
        try:
            host = urlsplit(url).hostname
        except ValueError as error:
            raise SetupError(f"TEST_{name.upper()}_URL is not a URL: {error}") from None
        if host:
            self.guard.local_hosts.add(host)
            with suppress(OSError):
                self.guard.local_hosts.update(str(info[4][0]) for info in getaddrinfo(host, None))


def _given(name: str) -> str:
    return os.environ.get(f"TEST_{name.upper()}_URL", "").strip()
