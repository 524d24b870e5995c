"""Real servers for the tests that ask for one: from a URL, from compose, or embedded."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from socket import getaddrinfo
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import pytest

from ..guard.isolation import Isolation
from ..policy.files import SetupError
from .passwords import Passwords
from .urls import Url, check_url

if TYPE_CHECKING:
    from .compose import Stack
    from .embedded import EmbeddedServer, Use

NAMES = ("postgres", "valkey")  # the tables of the policy's [services]
COMPOSED = "teststrata_compose"  # the key under which xdist's workers get compose's URLs


def plugins(guard: Isolation, source: str) -> Iterator[object]:
    """Those of the services that the policy has. `source` is "embedded" or "compose"."""
    servers = Servers(guard, source)
    yield from (servers, servers.passwords)
    if servers.table.postgres:
        from .postgres import fixtures

        yield from (*fixtures.further_plugins(guard), fixtures)
    if servers.table.valkey:
        from . import valkey

        yield valkey


def servers_of(config: pytest.Config) -> Servers:
    return next(p for p in config.pluginmanager.get_plugins() if isinstance(p, Servers))


class Servers:
    """The plugin that decides where each server comes from, and keeps compose's stack."""

    def __init__(self, guard: Isolation, source: str) -> None:
        self.guard = guard
        self.table = guard.policy.tables.services
        self.source = source
        self._cleanup = ExitStack()
        self._composed: dict[str, tuple[str, str]] = {}  # each server's URL, or why it has none
        self.passwords = Passwords()
        self.passwords.add(os.environ.get("PGPASSWORD"), beside="postgresql")
        for name in os.environ:
            if name.endswith("_URL"):  # the application's too, such as DATABASE_URL
                self.passwords.add_url(os.environ[name].strip())

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self, session: pytest.Session) -> None:
        """One stack serves all xdist workers, so the controller brings it up before they start."""
        run_log = self.guard.run_log
        if run_log.is_worker:
            self._composed = getattr(session.config, "workerinput", {}).get(COMPOSED, {})
        elif self.source == "compose" and not run_log.checking_only:
            try:
                with self.guard.paused():
                    self._bring_up()
            except SetupError as error:
                raise pytest.UsageError(self.passwords.hide(str(error))) from None

    def _bring_up(self) -> None:
        from . import compose

        file = self.guard.policy.root / self.table.compose_file
        urls = {name: table.compose_url for name in NAMES if (table := getattr(self.table, name))}
        given = set(filter(given_url, urls))
        if given and given == set(urls) and compose.has_only(file, given):
            named = " and ".join(f"TEST_{name.upper()}_URL" for name in sorted(given))
            self.guard.run_log.say(f"Compose started nothing, since the run has {named}.")
            return
        for name, url in urls.items():
            check_url(url, f"services.{name}.compose_url")
            self.passwords.add_url(url)
        stack = self._cleanup.enter_context(compose.stack(file, urls))
        self._composed = {name: _url_or_problem(stack, name) for name in urls.keys() - given}
        for port in stack.unreachable():
            self.guard.run_log.say(
                f"Compose started {port.service}, but the engine chose its port, which no fixture "
                f'gives. For tests to reach it, fix one: "127.0.0.1:{port.target}:{port.target}".'
            )

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput[COMPOSED] = self._composed

    def pytest_unconfigure(self) -> None:
        with self.guard.paused():
            self._cleanup.close()

    @contextmanager
    def for_tests(self, embedded: EmbeddedServer, use: Use = nullcontext) -> Iterator[Any]:
        """What `use` makes of a server's URL. `embedded` is started only if there is no other."""
        name = embedded.name

        def admit(url: str) -> AbstractContextManager[Any]:
            self.passwords.add_url(url)
            check_url(url, f"TEST_{name.upper()}_URL")
            self._count_as_local(url)
            return use(Url(url))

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
                server = admit(url) if url else embedded.start(self.guard.run_log.say, admit)
                result = stack.enter_context(server)
            yield result
        finally:
            with self.working():
                stack.close()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around the harness's own I/O. A service that can't start is an error, never a skip."""
        try:
            with self.guard.paused():
                yield
        except SetupError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None

    def _count_as_local(self, url: str) -> None:
        """A test may use the server that it was given, even one on another machine."""
        if host := urlsplit(url).hostname:
            self.guard.local_hosts.add(host)
            with suppress(OSError, UnicodeError):
                self.guard.local_hosts.update(str(info[4][0]) for info in getaddrinfo(host, None))


def _url_or_problem(stack: Stack, name: str) -> tuple[str, str]:
    """A problem is kept for later, so that it fails only the tests that ask for that server."""
    try:
        return stack.url(name), ""
    except SetupError as error:
        return "", str(error)


def given_url(name: str) -> str:
    """The URL of a running server that the user has named, if any."""
    return os.environ.get(f"TEST_{name.upper()}_URL", "").strip()
