"""The baseline: the violations that an adopted repository is allowed to keep, for now."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from ..policy.files import MAX_BYTES, InputError, read_text, write_text

Key = tuple[str, str]  # subject and rule

# One sorted line an entry, with no line numbers or totals, is what lets git merge this file.
HEADER = (
    "# teststrata baseline, format 1: violations that pass because they were here first.\n"
    "# `pytest --update-baseline` drops the ones that are mended.\n"
)
FIXTURE = "fixture "  # with a shared fixture's file and name, it makes a subject
TEARDOWN = "teardown of "  # the same with its bare name: still read, but not written
# Still read, but not written: the baseline was recorded without what the CI's files show.
CI_UNREAD = ("in workflows that were not read", "orphan-test")
GROUP = re.compile(r"(::\w+)@[^:]*$")  # xdist's `--dist loadgroup` put this into some entries


def read(path: Path) -> dict[Key, int] | None:
    """Each entry with its line, or None where nothing has been recorded yet."""
    if not path.exists():
        return None
    entries = {}
    for number, line in enumerate(read_text(path, 16 * MAX_BYTES).split("\n"), 1):
        version = re.match(r"# teststrata baseline, format (\d+)", line)
        if version and version[1] != "1":
            cause = f"this harness reads format 1, not {version[1]}; run `copier update`"
            raise InputError(path, cause, number)
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if words[0].startswith(("<<<<<<<", "=======", ">>>>>>>", "|||||||")):
            raise InputError(path, "[conflict-marker] delete the markers; keep both sides", number)
        if len(words) == 1:
            raise InputError(path, f"expected a rule and a subject, found {line!r}", number)
        entries[GROUP.sub(r"\1", " ".join(words[1:])), words[0]] = number
    return entries


def write(path: Path, keys: Iterable[Key]) -> None:
    write_text(path, HEADER + "".join(f"{rule} {subject}\n" for subject, rule in sorted(keys)))
