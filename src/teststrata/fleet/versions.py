"""How far a recorded template version is behind, from one look at each template source."""

import threading
from functools import cache
from pathlib import Path
from typing import NamedTuple

from packaging.version import InvalidVersion, Version

from hooks.messages import redact

from .. import git, sources


class Lag(NamedTuple):
    latest: str
    behind: int
    unit: str  # "releases", or "commits" for a template without tags


_lock = threading.Lock()


def lag(source: str, recorded: str, root: Path) -> Lag:
    """How far the version that the project in `root` has recorded is behind its source."""
    if not (source and recorded):
        raise sources.Unusable(f"its answers name no template {'version' if source else 'source'}")
    clone = sources.clone(sources.as_stored(source, root))
    with _lock:
        found = _measure(clone, recorded)
    if found is None:
        raise sources.Unusable(f"{redact(source)} has no version {recorded!r}")
    return found


@cache
def _measure(clone: Path, recorded: str) -> Lag | None:
    """As Copier does, take the newest release for the latest, or else HEAD."""
    if not sources.commit_of(clone, recorded):
        return None
    releases = _releases_in(git.git("tag", cwd=clone))
    if not releases:
        behind = int(git.git("rev-list", "--count", f"{recorded}..HEAD", cwd=clone))
        return Lag(git.git("describe", "--tags", "--always", cwd=clone), behind, "commits")
    had = _releases_in(git.git("tag", "--merged", recorded, cwd=clone))
    newer = [version for version in releases if not had or version > max(had)]
    return Lag(releases[max(releases)], len(newer), "releases")


def _releases_in(tags: str) -> dict[Version, str]:
    found = {}
    for tag in tags.split():
        try:
            found[Version(tag)] = tag
        except InvalidVersion:
            continue
    return {version: tag for version, tag in found.items() if not version.is_prerelease}
