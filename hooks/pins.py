"""Moves the harness's pin in the files that a project's own tools wrote it to."""

import re
from collections.abc import Iterator
from pathlib import Path

from . import git
from .adopt import install

HOLDERS = re.compile(
    r"(.*/)?(pyproject\.toml|Pipfile|setup\.(cfg|py)|tox\.(ini|toml)|noxfile\.py|hatch\.toml"
    r"|environment\.ya?ml|\.gitlab-ci\.yml)|.*(requirements|constraints).*\.(txt|in)"
    r"|\.github/workflows/.*"
)
LOCKS = {
    "uv.lock": "uv lock",
    "poetry.lock": "poetry lock",
    "pdm.lock": "pdm lock --update-reuse",
    "Pipfile.lock": "pipenv lock --dev",
}
OUR_WORKFLOW = ".github/workflows/teststrata.yml"


def follow(old: str, new: str) -> Iterator[str]:
    """Either pin is empty where the harness is vendored. Yields what the user should be told."""
    if old == new:
        return
    files = [path for path in git.paths("ls-files") if Path(path).is_file()]
    names = [re.split(r"[^\w.-]", pin)[0] for pin in (old, new) if pin]
    spelled = "|".join(re.sub(r"[-_.]+", "[-_.]+", name) for name in names)
    mention = re.compile(
        rf"^(?:[^#\n]|#egg=)*(?<![\w/-])(?:{spelled})(?![\w-]).*".encode(), re.I | re.M
    )
    listed = False
    for path in filter(HOLDERS.fullmatch, files):
        before = Path(path).read_bytes()
        after = mention.sub(lambda line: _moved(line[0], old, new), before) if new else before
        if after != before:
            Path(path).write_bytes(after)
        lines = mention.findall(after)
        listed |= bool(lines) and path != OUR_WORKFLOW
        if lines and not new:
            yield f"Note: {path} still names {names[0]}. Remove it: the vendored copy runs instead."
        elif any(not _pins(line, new) and re.search(rb"[@=<>]", line) for line in lines):
            yield f"Note: {path} pins the harness in its own way. This version's is: {new}"
    if new and not listed:
        yield f"Note: {install.how_to_add(new, files)}"
        return
    for lock, command in LOCKS.items():
        if lock in files:
            yield f"Note: {lock} must follow the change of the harness: run `{command}`."


def _parts(pin: str) -> list[bytes]:
    """What a tool keeps of a pin, however it writes it: a git URL and its ref, or the version."""
    if source := re.search(r"git\+(.*)@([^#@]*)", pin):
        return [source[1].encode(), source[2].encode()]
    return [version.encode() for version in re.findall(r"[=<>] *([\w.*+!-]+)", pin)[:1]]


def _alone(part: bytes) -> bytes:
    return rb"(?<![\w.-])" + re.escape(part) + rb"(?![\w.-])"


def _pins(line: bytes, pin: str) -> bool:
    parts = _parts(pin)
    return pin.encode() in line or bool(parts and all(re.search(_alone(p), line) for p in parts))


def _moved(line: bytes, old: str, new: str) -> bytes:
    if not old or _pins(line, new):
        return line
    line, found = re.subn(re.escape(old.encode()) + rb"(?![\w.-])", lambda _: new.encode(), line)
    if not found and _pins(line, old) and len(_parts(old)) == len(_parts(new)):
        for was, now in zip(_parts(old), _parts(new), strict=True):
            line = now.join(re.split(_alone(was), line))
    return line
