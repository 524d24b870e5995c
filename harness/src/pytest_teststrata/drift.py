"""Whether the installed harness is the version that the project's `harness_pin` asks for."""

from __future__ import annotations

import json
import re
from importlib import metadata
from typing import NamedTuple

from packaging.requirements import InvalidRequirement, Requirement
from packaging.specifiers import SpecifierSet
from packaging.version import InvalidVersion, Version

NAME = "pytest-teststrata"


class Build(NamedTuple):
    """What a pin, or an installation, tells about a harness."""

    version: Version | None = None  # without its local part; None where no tag stands behind it
    commit: str = ""  # whole, or its beginning
    allowed: SpecifierSet | None = None  # of a pin that names a range

    def __str__(self) -> str:
        commit = self.commit and f"commit {self.commit[:7]}"
        return " at ".join(str(part) for part in (self.version, self.allowed, commit) if part)


def pinned(pin: str) -> Build:
    """What a `harness_pin` asks for. It is empty if that can't be told, as for a branch."""
    try:
        requirement = Requirement(pin.strip())
    except InvalidRequirement:
        return Build()
    if requirement.url:
        ref = re.match(r"git\+[\w+]+://[^/]*/[^#]*@([^#@]+)", requirement.url)
        return _of_ref(ref[1]) if ref else Build()
    exact = re.fullmatch(r"===?([^,*]+)", str(requirement.specifier))
    return _of_version(exact[1]) if exact else Build(allowed=requirement.specifier or None)


def installed() -> Build:
    """It is empty for an editable install, whose files may have changed since."""
    try:
        distribution = metadata.distribution(NAME)
    except metadata.PackageNotFoundError:
        return Build()
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    if origin.get("dir_info", {}).get("editable"):
        return Build()
    build = _of_version(distribution.version)
    if git := origin.get("vcs_info"):
        # An installer's clone may lack tags, and its build then counts from an older one, or 0.
        built = None if build.version and build.version.is_postrelease else build.version
        return Build(
            _of_ref(git.get("requested_revision") or "").version or built, git["commit_id"]
        )
    return build


def differ(wanted: Build, found: Build) -> bool:
    """False also where it can't be told."""
    if wanted.commit and found.commit:
        return wanted.commit[: len(found.commit)] != found.commit[: len(wanted.commit)]
    if not found.version:
        return False
    if wanted.allowed:
        return not wanted.allowed.contains(found.version, prereleases=True)
    return wanted.version not in (None, found.version)


def _of_ref(ref: str) -> Build:
    is_a_hash = re.fullmatch(r"(?!\d{7,14}$)[0-9a-f]{7,}", ref)  # a tag may be a date: 20300630
    return Build(commit=ref) if is_a_hash else _of_version(ref)


def _of_version(text: str) -> Build:
    try:
        version = Version(text)
    except InvalidVersion:
        return Build()
    commit = re.search(r"\bg([0-9a-f]{7,})\b", version.local or "")
    public = Version(version.public) if version.release != (0,) else None
    return Build(public, commit[1] if commit else "")
