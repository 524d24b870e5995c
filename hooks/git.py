"""The git command."""

import os
import subprocess
from pathlib import Path


def run(*arguments: str, cwd: Path | None = None, stdin: bytes = b"", **env: str) -> bytes:
    """Its output; CalledProcessError if it fails."""
    command = ["git", "--literal-pathspecs", *arguments]
    return subprocess.run(
        command, cwd=cwd, input=stdin, env=os.environ | env, capture_output=True, check=True
    ).stdout


def line(*arguments: str, cwd: Path | None = None) -> str:
    """Its output, or nothing if it fails or git is not installed."""
    try:
        return os.fsdecode(run(*arguments, cwd=cwd)).strip()
    except (OSError, subprocess.CalledProcessError):
        return ""


def paths(command: str, *arguments: str) -> list[str]:
    return sorted({os.fsdecode(p) for p in run(command, "-z", *arguments).split(b"\0") if p})
