"""Brings docker-compose.test.yml up for a run, and down again."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..policy.files import SetupError
from .janitor import janitor

INSTEAD = "Start Docker, or leave out `--services compose` to use the embedded servers."


@contextmanager
def stack(file: Path) -> Iterator[None]:
    if not file.is_file():
        raise SetupError(f"--services compose: {file} does not exist")
    command = [*_compose(), "-f", str(file)]
    with janitor() as later:
        later(run=[*command, "down", "--volumes"])
        up = [*command, "up", "--detach", "--wait", "--wait-timeout", "120"]
        if problem := _failure(up, seconds=900):  # long enough to pull the images
            raise SetupError(f"--services compose: the services did not come up:\n{problem}")
        yield


def _compose() -> list[str]:
    docker = shutil.which("docker")
    if not docker:
        raise SetupError(f"--services compose: Docker is not installed. {INSTEAD}")
    if problem := _failure([docker, "info"]):
        cause = problem.splitlines()[0]
        raise SetupError(f"--services compose: no Docker engine answers ({cause}). {INSTEAD}")
    if not _failure([docker, "compose", "version"]):
        return [docker, "compose"]
    if standalone := shutil.which("docker-compose"):
        return [standalone]
    raise SetupError("--services compose: Docker has no compose plugin; install it.")


def _failure(command: list[str], seconds: int = 60) -> str:
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=seconds)
    except subprocess.TimeoutExpired:
        return f"no answer within {seconds} s"
    return (done.stderr.strip() or f"exit code {done.returncode}") if done.returncode else ""
