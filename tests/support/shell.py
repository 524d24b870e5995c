"""Commands, git repositories and trees of files."""

import os
import re
import subprocess
import textwrap
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT
from typing import NamedTuple

from . import warm

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT = 600


class Done(NamedTuple):
    code: int
    out: str  # both streams


def run(*words, cwd=None, code=0, imported=(), **env):
    """Run a command, which must exit with `code` (None takes any).

    A command of this Python starts sooner if you name the modules that may be `imported` before.
    """
    words, own_env = list(map(str, words)), env
    env = {k: str(v) for k, v in (os.environ | env).items() if v is not None}
    if warm.WORKS and words[0] in warm.TOOLS and not own_env:
        exited, out = warm.run_tool(words, cwd, env, TIMEOUT)
    elif warm.WORKS and imported and "PYTHONPATH" not in own_env:
        exited, out = warm.run_python(imported, words[1:], cwd, env, TIMEOUT)
    else:
        streams = {"stdin": DEVNULL, "stdout": PIPE, "stderr": STDOUT}
        done = subprocess.run(words, cwd=cwd, env=env, timeout=TIMEOUT, **streams)
        exited, out = done.returncode, done.stdout
    out = re.sub(r"\r\n?", "\n", out.decode(errors="replace"))
    assert code in (None, exited), f"{words} exited with {exited}:\n{out}"
    return Done(exited, out)


def git(folder, *words):
    return run("git", *words, cwd=folder).out.strip()


def commit(folder, message="Work"):
    if not (folder / ".git").exists():
        git(folder, "init", "--quiet")
    git(folder, "add", "--all")
    git(folder, "commit", "--quiet", "--allow-empty", "--message", message)
    return folder


def write(folder, files):
    """Text is dedented, bytes are written as they are, and None deletes."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.unlink()
        elif isinstance(content, bytes):
            path.write_bytes(content)
        else:
            path.write_bytes(textwrap.dedent(content).lstrip("\n").encode())
    return folder


def append(path, text):
    path.write_bytes(path.read_bytes() + textwrap.dedent(text).encode())


def replace(path, old, new):
    content = path.read_bytes()
    assert old.encode() in content, f"{path} does not hold {old!r}"
    path.write_bytes(content.replace(old.encode(), new.encode(), 1))


def tree(folder):
    """Each file's content, without what git and the tools keep for themselves."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        path.as_posix(): (folder / path).read_bytes()
        for path in files
        if not any(
            part in (".git", ".hypothesis") or part.endswith(("_cache", "__pycache__"))
            for part in path.parts
        )
    }
