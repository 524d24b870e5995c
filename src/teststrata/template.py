"""Our own template, and which git source it came from."""

import json
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from pytest_teststrata.policy import files

from . import ROOT, git
from .errors import Refusal


class Source(NamedTuple):
    location: str
    ref: str | None
    trusted: bool


def choose(template: str | None, ref: str | None, trust: bool) -> Source:
    if template is None:
        return own()._replace(ref=ref) if ref else own()
    if not (git.is_url(template) or Path(template).expanduser().exists()):
        raise Refusal(f"the template {template} is neither a folder nor a git URL")
    return Source(template, ref, trust or is_own(template))


@cache
def own() -> Source:
    """A git source where one can be reached, because only that lets a project update later."""
    if (ROOT / ".git").exists():
        return Source(str(ROOT), "HEAD", True)
    origin = json.loads(metadata.distribution("teststrata").read_text("direct_url.json") or "{}")
    ref = _stamp() if "dir_info" in origin else origin.get("vcs_info", {}).get("commit_id")
    if ref and git.ask("ls-remote", "--", origin["url"], "HEAD"):
        return Source(f"git+{origin['url']}", ref, True)
    return Source(str(ROOT), None, True)


def version() -> str:
    """As git names it, which is what a project records."""
    if (ROOT / ".git").exists():
        return git.ask("describe", "--tags", "--always", cwd=ROOT) or "unknown"
    return _stamp() or "unknown"


def _stamp() -> str | None:
    """The version that the build wrote into a wheel."""
    stamp = ROOT / "VERSION"
    return stamp.read_text(encoding="utf-8").strip() if stamp.is_file() else None


def is_own(location: str) -> bool:
    return _normal(location) == _normal(own().location)


def _normal(location: str) -> str:
    url = git.expand(location) if git.is_url(location) else Path(location).resolve().as_uri()
    return url.rstrip("/").removesuffix(".git")


def read_text(path: Path) -> str:
    """A file that a person saved, whatever the editor. Refusal names the cause."""
    try:
        return files.read_text(path)
    except files.InputError as error:
        raise Refusal(str(error)) from None
