"""Real servers for the tests that ask for one: from a URL, from compose, or embedded."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from socket import getaddrinfo
from typing import Any
from urllib.parse import urlsplit

import pytest

from ..guard.isolation import Isolation
from ..policy.files import SetupError
from . import compose, embedded

NAMES = ("postgres", "valkey")  # each is a table of the policy and a module of fixtures
COMPOSED = "teststrata_compose"


def plugins(guard: Isolation, source: str) -> Iterator[object]:
    table, servers = guard.policy.tables.services, Servers(guard, source)
    yield servers
    for name in NAMES:
        if getattr(table, name):
            yield importlib.import_module(f"{__package__}.{name}")
    if table.postgres and any(
        each.require_clean_db for each in guard.policy.tables.layers.values()
    ):
        from .unclean import Unclean

        yield Unclean(guard)


def servers_of(config: pytest.Config) -> Servers:
    return next(p for p in config.pluginmanager.get_plugins() if isinstance(p, Servers))


class Servers:
    def __init__(self, guard: Isolation, source: str) -> None:
        self.guard = guard
        self.table = guard.policy.tables.services
        self.source = source
        self._cleanup = ExitStack()
        self._composed: dict[str, tuple[str, str]] = {}  # each server's URL, or why it has none

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self, session: pytest.Session) -> None:
        """One stack serves all xdist workers, so the controller brings it up before they start."""
        outcomes = self.guard.outcomes
        names = [n for n in NAMES if getattr(self.table, n) and not given_url(n)]
        if outcomes.is_worker:
            self._composed = getattr(session.config, "workerinput", {}).get(COMPOSED, {})
        elif self.source == "compose" and names and not outcomes.checking_only:
            file = self.guard.policy.root / self.table.compose_file
            urls = {n: table.compose_url for n in NAMES if (table := getattr(self.table, n))}
            try:
                with self.guard.paused():
                    stack = self._cleanup.enter_context(compose.stack(file, urls))
                    self._composed = {name: _url_or_problem(stack, name) for name in names}
            except SetupError as error:
                raise pytest.UsageError(str(error)) from None

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput[COMPOSED] = self._composed

    def pytest_unconfigure(self) -> None:
        with self.guard.paused():
            self._cleanup.close()

    @contextmanager
    def for_tests(
        self, name: str, start: Callable[[embedded.Say], AbstractContextManager[str]]
    ) -> Iterator[tuple[str, ExitStack]]:
        """A server's URL, and a stack for what must be undone before the server goes."""
        self.guard.require("loopback", f"needs the {name} server")
        stack = ExitStack()
        try:
            with self.working():
                url = given_url(name)
                if not url and self.source == "compose":
                    unset = f"TEST_{name.upper()}_URL was set when the run began, but is no longer"
                    url, problem = self._composed.get(name, ("", unset))
                    if problem:
                        raise SetupError(problem)
                url = url or stack.enter_context(start(self.guard.outcomes.say))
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
        except Exception as error:
            advice = embedded.missing_extension(error)
            if not (advice or isinstance(error, SetupError)):
                raise
            raise pytest.fail.Exception(advice or str(error), pytrace=False) from None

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


def _url_or_problem(stack: compose.Stack, name: str) -> tuple[str, str]:
    """The problem fails only the tests that ask for that server."""
    try:
        return stack.url(name), ""
    except SetupError as error:
        return "", str(error)


def given_url(name: str) -> str:
    return os.environ.get(f"TEST_{name.upper()}_URL", "").strip()
