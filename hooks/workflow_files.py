"""The names of the CI files that teststrata adds to a repository, on either host."""

import posixpath
from pathlib import Path

FOLDERS = {"github": ".github/workflows", "gitlab": ".gitlab"}
TESTS, UPDATES = "teststrata.yml", "teststrata-update.yml"
GITHUB_TESTS = f"{FOLDERS['github']}/{TESTS}"
GITLAB_TESTS, GITLAB_UPDATES = (f"{FOLDERS['gitlab']}/{name}" for name in (TESTS, UPDATES))


def path(host: str, name: str) -> Path:
    return Path(FOLDERS[host], name)


def is_ours(path: str) -> bool:
    """Whether a CI file is one that teststrata added, and not the repository's own."""
    return posixpath.basename(path) in (TESTS, UPDATES)


def present() -> list[Path]:
    """Those of our CI files that the project has."""
    files = (path(host, name) for host in FOLDERS for name in (TESTS, UPDATES))
    return [file for file in files if file.is_file()]
