"""Starts the repository's pytest with the recorder, and leaves nothing behind."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest_teststrata

from .environment import Command
from .injected_plugin import exchange
from .injected_plugin.exchange import Collection, Loaded, Request, Result, Run, Touch
from .problems import HOW, Problem

HARNESS = Path(pytest_teststrata.__file__).parent.parent
MOST_OUTPUT = 64 * 1024  # of the end of what pytest printed
# Where tools keep files by default, each of which would be in the repository.
REDIRECTED = ["COVERAGE_FILE", "HYPOTHESIS_STORAGE_DIRECTORY", "MYPY_CACHE_DIR", "RUFF_CACHE_DIR"]
REDIRECTED += ["NUMBA_CACHE_DIR", "TESTMON_DATAFILE"]
NO_INSTALLING = {"UV_NO_SYNC": "1", "PIXI_FROZEN": "true", "PIXI_NO_INSTALL": "true"}


class Terminated(KeyboardInterrupt):
    """Unlike Ctrl-C, SIGTERM reaches the command alone."""


class Answer(NamedTuple):
    """What one start of COMMAND has sent back, from all its processes."""

    collections: list[Collection]
    touches: list[Touch]
    results: list[Result]
    runs: list[Run]
    loaded: list[Loaded]
    started: bool
    code: int
    output: str
    latest: str  # the test that began last


def ask(command: Command, request: Request, scratch: Path) -> Answer:
    """Run COMMAND with the plugin, which is copied to `scratch` and answers there."""
    shutil.copytree(Path(exchange.__file__).parent, scratch / exchange.PACKAGE)
    env = os.environ | command.variables
    ours = {
        "PYTHONPATH": [str(scratch), str(HARNESS)],
        "PYTEST_PLUGINS": [f"{exchange.PACKAGE}.start"],
    }
    no_installs = dict(NO_INSTALLING)
    if not command.has_environment:  # else `uv run` would make an empty one there
        no_installs["UV_PROJECT_ENVIRONMENT"] = env.get(
            "UV_PROJECT_ENVIRONMENT", str(scratch / "uv")
        )
    before = {name: env.get(name) for name in [*ours, *no_installs]}
    exchange.send(scratch, request._replace(environment=before, typed=tuple(command.words)))
    env |= no_installs
    for (name, parts), separator in zip(ours.items(), (os.pathsep, ","), strict=True):
        env[name] = separator.join(filter(None, [*parts, env.get(name)]))
    env |= {name: str(scratch / name.lower()) for name in REDIRECTED}
    env["PYTHONDONTWRITEBYTECODE"] = "1"
    if not (sys.dont_write_bytecode or HARNESS.is_relative_to(request.pipeline.root)):
        (scratch / "bytecode").touch()
    words = list(command.words)
    if not request.run and command.arguments_at is not None:
        words.insert(command.arguments_at, "--collect-only")  # also if the recorder gets lost
    with open(scratch / "output", "w+b") as log:
        code = _wait(words, request.folder, env, log.fileno(), scratch)
        log.seek(max(log.seek(0, os.SEEK_END) - MOST_OUTPUT, 0))
        output = log.read().decode("utf-8", "replace")
    if (scratch / "too-old").exists():
        name, found, least = (scratch / "too-old").read_text().split()
        raise Problem(
            f"The audit needs {name} {least} or newer, and this environment has {found}.",
            f"Make a newer one, anywhere: {HOW}",
        )
    kinds = (Collection, Touch, Result, Run, Loaded)
    records = [exchange.receive(scratch, kind) for kind in kinds]
    started, latest = (scratch / "started").exists(), "".join(_begun(scratch)[-1:])
    return Answer._make([*records, started, code, output, latest])


def _begun(scratch: Path) -> list[str]:
    progress = scratch / exchange.PROGRESS
    text = progress.read_text("utf-8", "replace") if progress.exists() else ""
    return text.split("\0")[:-1]


def _wait(words: list[str], folder: Path, env: dict[str, str], log: int, scratch: Path) -> int:
    try:
        process = subprocess.Popen(
            words, cwd=folder, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    except OSError as error:
        raise Problem(
            f"No usable environment: {words[0]} can't be started: {error.strerror}.",
            f"Make it anew, or name another: {HOW}",
        ) from None
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        return _watch(process, scratch) if sys.stderr.isatty() else process.wait()
    except KeyboardInterrupt as interruption:
        print("Waiting for pytest to tear its fixtures down ...", file=sys.stderr)
        if isinstance(interruption, Terminated) and os.name == "posix":
            process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
        process.kill()


def _terminate(*_: object) -> None:
    raise Terminated


def _watch(process: subprocess.Popen[bytes], scratch: Path) -> int:
    """Show that it is at work, and at which test: one that hangs is not stopped."""
    width = shutil.get_terminal_size().columns - 1
    try:
        while True:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(0.5)
            begun = _begun(scratch)
            name = "".join(begun[-1:]).partition("[")[0]  # a parameter may be a secret
            text = f"Test {len(begun):,}: {name!a}" if begun else "Collecting ..."
            print(f"\r{text:<{width}.{width}}", end="", file=sys.stderr, flush=True)
    finally:
        print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)
