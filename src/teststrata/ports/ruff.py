"""Lays out new code with ruff, by the project's own settings for it."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from ..errors import Refusal


def find(root: Path) -> str | None:
    """The command's own, the project's, or any."""
    own = [sysconfig.get_path("scripts"), Path(sys.executable).parent]
    folders = [*own, root / ".venv/bin", root / ".venv/Scripts"]
    found = (shutil.which("ruff", path=str(folder)) for folder in folders)
    return next(filter(None, found), None) or shutil.which("ruff")


def tidy(ruff: str, root: Path, path: str, text: str) -> bytes:
    def run(code: bytes, *words: str) -> bytes:
        options = ["--no-cache", "--no-force-exclude", f"--stdin-filename={path}", "-"]
        done = subprocess.run([ruff, *words, *options], input=code, cwd=root, capture_output=True)
        if done.returncode:
            cause = " ".join(done.stderr.decode(errors="replace").split())
            raise Refusal(f"ruff can't lay out {path}: {cause}")
        return done.stdout

    code = run(run(text.encode(), "check", "--select=I001", "--fix-only", "--exit-zero"), "format")
    # An import from a module with a long name can't be broken.
    report = run(code, "check", "--no-fix", "--no-fix-only", "--exit-zero", "--output-format=json")
    lines = code.splitlines(keepends=True)
    for finding in json.loads(report):
        if finding["code"] == "E501":
            row = finding["location"]["row"] - 1
            line = lines[row].rstrip()
            lines[row] = line + b"  # noqa: E501" + lines[row][len(line) :]
    return b"".join(lines)
