"""How far a recorded template version is behind, from one look at each template source."""

import re
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

from packaging.version import InvalidVersion, Version

from .. import git
from ..errors import Refusal


class Lag(NamedTuple):
    latest: str
    behind: int
    unit: str  # "releases", or "commits" for a template without tags


class Versions:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._lock = threading.Lock()
        self._clones: dict[str, Path | Refusal] = {}
        self._lags: dict[tuple[str, str], Lag] = {}

    def lag(self, source: str, recorded: str) -> Lag:
        with self._lock:
            if (source, recorded) not in self._lags:
                self._lags[source, recorded] = _measure(self._clone(source), recorded)
            return self._lags[source, recorded]

    def _clone(self, source: str) -> Path:
        if source not in self._clones:
            clone = self._clones[source] = Path(tempfile.mkdtemp(dir=self._scratch))
            try:
                git.git("clone", "--bare", "--filter=tree:0", "--", git.expand(source), clone)
            except Refusal as error:
                self._clones[source] = Refusal(f"its template can't be read: {error}")
        found = self._clones[source]
        if isinstance(found, Refusal):
            raise found
        return found


def _measure(clone: Path, recorded: str) -> Lag:
    """As Copier does, take the newest release for the latest, or else HEAD."""
    plausible = re.fullmatch(r"\w[\w.+/-]*", recorded)
    if not plausible or not git.ask("rev-parse", "--verify", f"{recorded}^{{commit}}", cwd=clone):
        raise Refusal(f"its template has no version {recorded!r}")
    releases = _releases(git.git("tag", cwd=clone))
    if not releases:
        behind = int(git.git("rev-list", "--count", f"{recorded}..HEAD", cwd=clone))
        return Lag(git.git("describe", "--tags", "--always", cwd=clone), behind, "commits")
    had = _releases(git.git("tag", "--merged", recorded, cwd=clone))
    newer = [version for version in releases if not had or version > max(had)]
    return Lag(releases[max(releases)], len(newer), "releases")


def _releases(tags: str) -> dict[Version, str]:
    found = {}
    for tag in tags.split():
        try:
            found[Version(tag)] = tag
        except InvalidVersion:
            continue
    return {version: tag for version, tag in found.items() if not version.is_prerelease}
