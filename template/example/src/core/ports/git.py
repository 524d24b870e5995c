from collections.abc import Mapping
from typing import Protocol

from ..errors import GitError


class Git(Protocol):
    """A history of text files. An unknown revision or file raises GitError."""

    def commit(self, changes: Mapping[str, str | None], message: str) -> str:
        """Write each path, or delete it if its text is None. Returns the new revision."""

    def log(self) -> list[str]:
        """The revisions, newest first."""

    def message(self, revision: str) -> str: ...

    def files(self, revision: str) -> list[str]:
        """All paths, sorted."""

    def read(self, revision: str, path: str) -> str: ...

    def changed(self, old: str, new: str) -> list[str]:
        """The paths that were added, changed or deleted between two revisions, sorted."""


def check_path(path: str) -> None:
    """Refuse a path that would lead out of the repository, or into its `.git`."""
    parts = path.lower().split("/")
    if {"", ".", "..", ".git"}.intersection(parts) or set(path) & set("\\:\0"):
        raise GitError(f"{path!r} is not a path inside the repository")
