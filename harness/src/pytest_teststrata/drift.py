"""Compares the harness with the checksums that the template wrote beside it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
VENDORED = HERE.name == "_harness"  # else this is the installed package
RESTORE = (
    "`git restore` it; if the change is committed, run `copier recopy --skip-tasks --defaults "
    '--overwrite --vcs-ref=:current: --exclude "*" --exclude "!**/_harness/**"`'
)


def changed_files(harness: Path, vendored: bool) -> Iterator[tuple[str, str]]:
    """Each harness file that differs from the template's, with "edited" or "removed"."""
    if not (harness / "CHECKSUMS").is_file():
        if vendored:  # a project that depends on the package may have no such folder
            yield "CHECKSUMS", "removed"
        return
    for line in _content(harness / "CHECKSUMS").decode(errors="replace").splitlines():
        expected, _, name = line.partition("  ")
        if not name:
            continue
        if not (harness / name).is_file():
            yield name, "removed"
        elif hashlib.sha256(_content(harness / name)).hexdigest() != expected:
            yield name, "edited"


def explain(error: Exception) -> str:
    """Why a vendored harness can't start: which of its files differ, and how to restore them."""
    lines = [
        f"{HERE / name}:1: [harness-drift] this harness file was {change}"
        for name, change in changed_files(HERE, vendored=True)
    ]
    return "\n".join([f"The test harness can't start: {error}", *lines, f"    fix: {RESTORE}"])


def _content(path: Path) -> bytes:
    # A byte-order mark or CRLF comes from the checkout or the editor, not from a change.
    return path.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
