"""Lays out new code with ruff, by the project's own settings for it."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path


def tidy_all(root: Path, texts: dict[str, str]) -> tuple[dict[str, bytes], str]:
    """The formatted files, or why there are none. It tries our ruff, then the project's."""
    own = [sysconfig.get_path("scripts"), Path(sys.executable).parent]
    folders = [*own, root / ".venv/bin", root / ".venv/Scripts"]
    found = [*(shutil.which("ruff", path=str(folder)) for folder in folders), shutil.which("ruff")]
    fault = "there is no ruff here"
    for ruff in dict.fromkeys(filter(None, found)):
        try:
            return {path: _tidy(ruff, root, path, text) for path, text in texts.items()}, ""
        except subprocess.CalledProcessError as error:
            fault = " ".join(error.stderr.decode(errors="replace").split())
        except OSError as error:
            fault = str(error)
    return {}, fault


def _tidy(ruff: str, root: Path, path: str, text: str) -> bytes:
    def run(code: bytes, *words: str) -> bytes:
        options = ["--no-cache", "--no-force-exclude", f"--stdin-filename={path}", "-"]
        command = [ruff, *words, *options]
        return subprocess.run(command, input=code, cwd=root, capture_output=True, check=True).stdout

    code = run(run(text.encode(), "check", "--select=I", "--fix-only", "--exit-zero"), "format")
    # An import from a module with a long name can't be broken.
    report = run(code, "check", "--no-fix", "--no-fix-only", "--exit-zero", "--output-format=json")
    lines = code.splitlines(keepends=True)
    for finding in json.loads(report):
        if finding["code"] == "E501":
            row = finding["location"]["row"] - 1
            line = lines[row].rstrip()
            lines[row] = line + b"  # noqa: E501" + lines[row][len(line) :]
    return b"".join(lines)
