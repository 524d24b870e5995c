"""The folder in which the steps of one update leave things for each other.

It lies in git's own folder, which neither Copier nor the undo command touches.
"""

import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from pytest_teststrata.policy import git

PREVIOUS, NEW = "previous", "new"


def folder(project: Path) -> Path:
    name = hashlib.sha256(git.ask("rev-parse", "--show-prefix", cwd=project).encode()).hexdigest()
    top = git.ask("rev-parse", "--absolute-git-dir", cwd=project)
    return Path(top, f"teststrata-update-{name[:8]}")


def keep_copiers_copies(answers_file: str, project: str) -> int:
    """Copier renders both versions, but deletes them before the last hook, which needs them too.

    This runs in the new one. What is not kept here, that hook renders again.
    """
    state, prefix = folder(Path(project)), git.ask("rev-parse", "--show-prefix", cwd=Path(project))
    copies = Path(tempfile.gettempdir()).glob("copier._main.old_copy.*")
    previous = [copy / prefix for copy in copies if os.path.isfile(copy / prefix / answers_file)]
    shutil.copytree(Path.cwd(), state / NEW)
    if len(previous) == 1:  # else other updates are running, or were killed
        shutil.copytree(previous[0], state / PREVIOUS, ignore=shutil.ignore_patterns(".git"))
    return 0
