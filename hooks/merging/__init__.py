"""A three-way merge of one file that is finer than git's, for which adjacent edits conflict."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from . import keys, lines, python, toml
from .lines import BASE, OURS, THEIRS, Referee

PROSE = (".md", ".gitignore", ".gitattributes")


class Merged(NamedTuple):
    """The merged file three times: with each conflict as it was, as ours, and as theirs."""

    base: str
    ours: str
    theirs: str

    @property
    def clean(self) -> bool:
        return self.ours == self.theirs

    def with_markers(self) -> str:
        return _by_git(*self)[0]

    def amended(self, ours: str) -> "Merged":
        """The same conflicts, in a file that has changed elsewhere."""
        base, theirs = (
            lines.merge(self.ours, ours, side, Referee(THEIRS)) for side in (self.base, self.theirs)
        )
        return Merged(base, ours, theirs)


def merge(path: str, base: str, ours: str, theirs: str) -> Merged:
    merged = _merge(path, base, ours, theirs)
    is_yaml = path.endswith((".yml", ".yaml"))
    if is_yaml and merged.clean and keys.repeated(merged.ours) and not keys.repeated(ours):
        text = keys.folded(merged.ours)
        return Merged(base, ours, theirs) if text is None else Merged(text, text, text)
    return merged


def _merge(path: str, base: str, ours: str, theirs: str) -> Merged:
    if ours == base:
        return Merged(theirs, theirs, theirs)
    if theirs in (base, ours) or "\0" in base + ours + theirs:
        return Merged(ours, ours, ours)
    sides = [
        text if text.endswith("\n") or not text else f"{text}\n" for text in (base, ours, theirs)
    ]

    def attempt(referee: Referee) -> str | None:
        if path.endswith(".py"):
            return python.merge(sides[BASE], sides[OURS], sides[THEIRS], referee)
        if path.endswith(".toml"):
            return toml.merge(sides[BASE], sides[OURS], sides[THEIRS], referee)
        return lines.merge(sides[BASE], sides[OURS], sides[THEIRS], referee, path.endswith(PROSE))

    referee = Referee(OURS)
    fine = attempt(referee)
    if fine is not None and not referee.conflicts and path.endswith((".py", ".toml")):
        return Merged(fine, fine, fine)
    coarse, clean = _by_git(*sides)
    if clean:
        return Merged(coarse, coarse, coarse)
    as_was, as_theirs = attempt(Referee(BASE)), attempt(Referee(THEIRS))
    if fine is None or as_was is None or as_theirs is None:
        return Merged(base, ours, theirs)
    return Merged(as_was, fine, as_theirs)


def _by_git(base: str, ours: str, theirs: str) -> tuple[str, bool]:
    sides = {"before updating": ours, "last update": base, "after updating": theirs}
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in sides.items():
            Path(scratch, name).write_bytes(text.encode(errors="surrogateescape"))
        done = subprocess.run(["git", "merge-file", "-p", *sides], cwd=scratch, capture_output=True)
    if not 0 <= done.returncode < 128:
        raise subprocess.CalledProcessError(done.returncode, done.args, stderr=done.stderr)
    return done.stdout.decode(errors="surrogateescape"), done.returncode == 0
