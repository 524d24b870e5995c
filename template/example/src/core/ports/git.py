import re
from collections.abc import Iterable, Mapping
from typing import Protocol

from ..errors import GitError

# On Windows, `git~1` and `.git. ` are names of `.git` too, and macOS overlooks some characters.
RESERVED = re.compile(r"\.{0,2}|(\.git|git~1)[. ]*", re.IGNORECASE | re.ASCII)
OVERLOOKED = re.compile(r"[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]")


class Git(Protocol):
    """A history of text files. An unknown revision or file raises GitError."""

    async def commit(self, changes: Mapping[str, str | None], message: str) -> str:
        """Write each path, or delete it if its text is None. Returns the new revision.

        What `check_commit` refuses is refused whole, and leaves the history as it was.
        """

    async def log(self) -> list[str]:
        """The revisions, newest first."""

    async def message(self, revision: str) -> str: ...

    async def files(self, revision: str) -> list[str]:
        """All paths, sorted."""

    async def read(self, revision: str, path: str) -> str: ...

    async def changed(self, old: str, new: str) -> list[str]:
        """The paths that were added, changed or deleted between two revisions, sorted."""


def check_commit(files: Iterable[str], changes: Mapping[str, str | None], message: str) -> None:
    """Refuse what git would drop or alter, given the `files` that are there already."""
    if not _is_plain(message):
        raise GitError(f"git can't keep the message {message!r}")
    for path, text in changes.items():
        check_path(path)
        if re.search(r"[\ud800-\udfff]", text or ""):
            raise GitError(f"the text of {path!r} can't be written as UTF-8")
    paths = {path for path in (*files, *changes) if changes.get(path, "") is not None}
    for path in sorted(paths):
        folder = path
        while folder := folder.rpartition("/")[0]:
            if folder in paths:
                raise GitError(f"{folder!r} can't be both a file and the folder of {path!r}")


def check_path(path: str) -> None:
    """Refuse a path that on some system would lead out of the repository, or into its `.git`."""
    parts = OVERLOOKED.sub("", path).split("/")
    if any(map(RESERVED.fullmatch, parts)) or set(path) & set("\\:") or not _is_plain(path):
        raise GitError(f"{path!r} is not a path inside the repository")


def _is_plain(text: str) -> bool:
    """Git takes no NUL, and holds surrogates and Unicode's noncharacters to be broken UTF-8."""
    ends_a_plane = any(ord(character) % 0x10000 >= 0xFFFE for character in text)
    return not (ends_a_plane or re.search(r"[\0\ud800-\udfff\ufdd0-\ufdef]", text))
