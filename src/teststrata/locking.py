"""`--lock`: runs the commands that refresh a project's lock files. The hooks work them out."""

import json
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from hooks.messages import redact

from . import unattended
from .errors import Refusal

VARIABLE = "TESTSTRATA_LOCK_STEPS"  # names the file into which a hook writes the steps, as JSON
CAUSE_LINES = 12


class Step(NamedTuple):
    """A command that refreshes lock files. Its paths start at the project's root."""

    folder: str
    words: list[str]
    files: list[str]  # those that it rewrites


def steps_in(file: Path) -> list[Step]:
    """The steps that a hook has written. There is no file if no lock file is outdated."""
    return [Step(**step) for step in json.loads(file.read_bytes())] if file.exists() else []


def refresh(project: Path, steps: list[Step], env: dict[str, str]) -> list[str]:
    """Returns the lock files. If a step fails, all of them are put back as they were."""
    files = [name for step in steps for name in step.files]
    before = {path: path.exists() and path.read_bytes() for path in map(project.joinpath, files)}
    try:
        for step in steps:
            _run(step.words, project / step.folder, env)
    except BaseException:
        for path, content in before.items():
            if isinstance(content, bytes):
                path.write_bytes(content)
            else:
                path.unlink(missing_ok=True)
        raise
    return files


def _run(words: list[str], folder: Path, env: dict[str, str]) -> None:
    command, program = f"`{shlex.join(words)}`", shutil.which(words[0])
    if not program:
        raise Refusal(f"{command} can't run, since {words[0]} is not on the PATH")
    try:
        done = unattended.run([Path(program).absolute(), *words[1:]], folder, env, timeout=600)
    except subprocess.TimeoutExpired:
        raise Refusal(f"{command} took more than ten minutes") from None
    except OSError as error:
        raise Refusal(f"{command} can't run: {error}") from None
    if done.returncode:
        said = redact(f"{done.stdout}\n{done.stderr}").splitlines()
        cause = [line.strip() for line in said if line.strip()][-CAUSE_LINES:]
        raise Refusal("\n    ".join([f"{command} failed with exit code {done.returncode}", *cause]))
