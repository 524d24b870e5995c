"""Our own template, and which git source it came from."""

import json
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from hooks.messages import redact
from pytest_teststrata.policy import files

from . import ROOT, git, sources
from .errors import Refusal

ASK = "name the template's git URL with --template"


class Source(NamedTuple):
    location: str
    ref: str | None
    trusted: bool
    ours: bool = False  # the very version that is installed
    fault: str = ""  # why nothing could be updated from it


HERE = Source(str(ROOT), "HEAD", trusted=True, ours=True)


def choose(template: str | None, ref: str | None, trust: bool) -> Source:
    """The source for one project. If it has a `fault`, the project is made and records none."""
    if template is None:
        source = own()
    elif git.is_url(template) or Path(template).expanduser().exists():
        location = sources.as_stored(git.take_credentials(template))
        source = Source(location, None, trust or is_own(location), fault=sources.fault(location))
        if sources.is_temporary(location):
            raise Refusal(f"{source.fault}; {ASK}")
    else:
        raise Refusal(f"the template {template} is neither a folder nor a git URL")
    if ref and source.fault:
        raise Refusal(f"--vcs-ref needs a git source, and {source.fault}; {ASK}")
    if template is None and source.fault:
        print(f"teststrata: using the built-in template, since {source.fault}", file=sys.stderr)
    return source._replace(ref=ref, ours=False) if ref else source


def choose_for_fleet(template: str | None, ref: str | None, trust: bool) -> Source:
    """The same, but only a source that each repository can be updated from will do."""
    source = _published() if template is None else choose(template, None, trust)
    if source.fault:
        raise Refusal(f"they could never be updated: {source.fault}; {ASK}")
    return source._replace(ref=ref, ours=False) if ref else source


def own() -> Source:
    return HERE if (ROOT / ".git").exists() else _published()


@cache
def _published() -> Source:
    """The first git source that has the installed commit. Only that lets a project update later."""
    checkout = (ROOT / ".git").exists()
    if checkout and git.ask("--no-optional-locks", "status", "--porcelain", cwd=ROOT):
        return HERE._replace(fault=sources.fault(HERE.location))  # no other has these changes
    commit, faults = _commit(), []
    for location in _origins() if commit else ():
        try:
            if not sources.commit_of(sources.clone(location), commit):
                raise Refusal(f"{location} lacks the installed commit {commit[:7]}")
        except Refusal as error:
            faults.append(str(error))
            continue
        return Source(location, commit, trusted=True, ours=True)
    fault = faults[0] if faults else "this installation knows no git source for its template"
    return HERE._replace(ref=None, fault=fault)


@cache
def _origins() -> list[str]:
    """Where this installation may have come from. What other machines can reach comes first."""
    return sorted(map(sources.as_stored, filter(None, _recorded_origins())), key=sources.is_local)


def _recorded_origins() -> Iterator[str]:
    if (ROOT / ".git").exists():
        yield str(ROOT)
        yield redact(git.ask("config", "remote.origin.url", cwd=ROOT))
        return
    installed = _installed()
    if "vcs_info" in installed or "dir_info" in installed:
        yield redact(str(installed["url"]))
    if "vcs_info" not in installed:  # else it was built in the installer's own clone
        yield _stamp("ORIGIN").partition("\n")[2]


def _commit() -> str:
    if (ROOT / ".git").exists():
        return git.ask("rev-parse", "HEAD", cwd=ROOT)
    return _installed().get("vcs_info", {}).get("commit_id") or _stamp("ORIGIN").partition("\n")[0]


def _installed() -> dict[str, Any]:
    """What the installer recorded, by PEP 610."""
    try:
        text = metadata.distribution("teststrata").read_text("direct_url.json")
        return dict(json.loads(text or "{}"))
    except (metadata.PackageNotFoundError, ValueError):
        return {}


def version() -> str:
    """The tag. Elsewhere it is the wheel's version, with git's name, which a project records."""
    if (ROOT / ".git").exists():
        return git.ask("describe", "--tags", "--always", cwd=ROOT) or "unknown"
    described, built = _stamp("VERSION"), metadata.version("teststrata")
    if described.removeprefix("v") == built:
        return described
    return f"{built} ({described})" if described else built


def _stamp(name: str) -> str:
    """What the build wrote into a wheel."""
    stamp = ROOT / name
    return stamp.read_text(encoding="utf-8").strip() if stamp.is_file() else ""


def is_own(location: str) -> bool:
    return any(sources.same(location, known) for known in [str(ROOT), *_origins()])


def read_text(path: Path) -> str:
    """A file that a person saved, whatever the editor. Refusal names the cause."""
    try:
        return files.read_text(path)
    except files.InputError as error:
        raise Refusal(str(error)) from None
