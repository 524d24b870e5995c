"""Runs a pipeline in a network namespace with only loopback, so that no step reaches a real host.

Its packages come from uv's cache, which `fetch_for` and `fetch` fill beforehand.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import shell

# uv lets git read only files when it is offline. This git can also reach a server on loopback.
GIT = f'#!/bin/sh\nunset GIT_ALLOW_PROTOCOL\nexec "{shutil.which("git")}" "$@"\n'
USUAL = ("pytest", "pyyaml", "setuptools")  # what an onboarded repository's job installs
_fetched = set()


def run(*words, servers=(), **how):
    """As `shell.run`. Each of `servers` can be pickled, and gives a context to enter in there."""
    assert shutil.which("unshare"), "Pipelines are run only on Linux, with util-linux."
    assert shutil.which("ip"), "Install the system package iproute2."
    as_user = ["--map-current-user", "--keep-caps"] if os.getuid() else []
    start = ["unshare", "--net", *as_user, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if servers:
        main = f"import sys; sys.path[0] = {str(shell.ROOT)!r}; import {__name__} as m; m.beside()"
        start += [sys.executable, "-c", main, pickle.dumps(servers).hex()]
    return shell.run(*start, *words, UV_OFFLINE=1, **how)


def beside():
    with ExitStack() as stack:
        for server in pickle.loads(bytes.fromhex(sys.argv[1])):
            stack.enter_context(server())
        code = subprocess.call(sys.argv[2:])
    sys.exit(code)


@contextmanager
def postgres():
    """For `servers`. With a server given, `--services compose` needs no engine."""
    from pytest_teststrata.services.postgres.server import EmbeddedPostgres

    with EmbeddedPostgres().start() as url:
        os.environ["TEST_POSTGRES_URL"] = url
        yield


def fetch_for(repository, **env):
    """What `uv sync` needs there. If that fails, so will the pipeline, with the cause."""
    file = repository / "pyproject.toml"
    if not file.exists() or (key := (file.read_text(), *env.items())) in _fetched:
        return
    with tempfile.TemporaryDirectory(dir=repository.parent) as folder:
        shell.git(repository, "clone", "--quiet", ".", folder)
        if shell.run("uv", "sync", "--all-extras", cwd=Path(folder), code=None, **env).code == 0:
            _fetched.add(key)


def fetch(*packages):
    with tempfile.TemporaryDirectory() as folder:
        shell.run("uv", "pip", "install", "--target", folder, *USUAL, *packages, cwd=folder)
