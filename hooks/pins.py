"""Moves the harness's pin in the files that a project's own tools wrote it to."""

import re
from collections.abc import Iterator
from pathlib import Path

from . import git
from .adopt import dependency
from .answers import OUR_WORKFLOWS

# Prose tells of the past, and a lock file is its tool's to write.
LEFT_ALONE = re.compile(
    r"\.(md|rst|lock)$|(^|/)(pylock\.|\.copier-answers|(?i:change|news|history))"
)
VERSION = re.compile(rb"(?<![\w.-])\d[\w.*+!-]*")


def follow(old: str, new: str) -> Iterator[str]:
    """Either pin is empty where the harness is vendored. Yields what the user should be told."""
    if old == new:
        return
    names = [re.split(r"[^\w.-]", pin)[0] for pin in (old, new) if pin]
    spelled = "|".join(re.sub(r"[-_.]+", "[-_.]+", name) for name in names)
    requirement, listed = _requirements_of(spelled), False
    for path in git.line("grep", "-lziIE", f"{spelled}|subdirectory=harness").split("\0"):
        if not path or LEFT_ALONE.search(path):
            continue
        before = Path(path).read_bytes()
        after = requirement.sub(lambda m: m[1] + _moved(m[2], old, new), before) if new else before
        if after != before:
            Path(path).write_bytes(after)
        texts = [text for _, text in requirement.findall(after)]
        listed |= bool(texts) and path not in OUR_WORKFLOWS
        if texts and not new:
            yield f"Note: {path} still names {names[0]}. Remove it: the vendored copy runs instead."
        elif not all(_pins(text, new) or b"index" in text for text in texts):
            yield f"Note: {path} pins the harness in its own way. This version's is: {new}"
    if new and not listed:
        yield f"Note: {dependency.how_to_add(new, git.paths('ls-files'))}"
        return
    for lock, command in dependency.how_to_lock(names[-1] if new else "").items():
        yield f"Note: {lock} must follow the change of the harness: run `{command}`."


def _requirements_of(name: str) -> re.Pattern[bytes]:
    """Two groups: a line's start, and from there a TOML table of that name or a requirement."""
    table = rf"\[.*\.[\"']?(?:{name})[\"']?\].*(?:\n[^\[\r\n].*)*"
    named = rf"(?<![\w/-])(?:{name})[\"']?[ \t]*[\"']?[ \t]*(?:[@=<>]|[~!]=)"
    by_url = rf"git\+[^#\n]*#(?:egg=(?:{name})|subdirectory=harness)\b"
    pattern = rf"^([^#\n]*?)(^{table}|(?:{named}|{by_url}).*)"
    return re.compile(pattern.encode(), re.IGNORECASE | re.MULTILINE)


def _parts(pin: str) -> list[bytes]:
    """What a tool keeps of a pin, however it writes it: a git URL and its ref, or the version."""
    if source := re.search(r"git\+(.*)@([^#@]*)", pin):
        return [source[1].removeprefix("file://").encode(), source[2].encode()]
    return VERSION.findall(pin.encode())[:1]


def _alone(part: bytes) -> bytes:
    start = b"" if part.startswith(b"/") else rb"(?<![\w.-])"  # a path may follow its host
    return start + re.escape(part) + rb"(?![\w.-])"


def _pins(text: bytes, pin: str) -> bool:
    parts = _parts(pin)
    if len(parts) == 2:
        return all(re.search(_alone(part), text) for part in parts)
    # Only the first version after the name is ours: other packages may share the line.
    return text.startswith(pin.encode()) if not parts else VERSION.findall(text)[:1] == parts


def _alike(old: str, new: str) -> bool:
    """Whether one's parts can stand in the places of the other's."""
    return len(_parts(old)) == len(_parts(new)) and ("+file:" in old) == ("+file:" in new)


def _moved(text: bytes, old: str, new: str) -> bytes:
    if not old or not _pins(text, old):
        return text
    if text.startswith(old.encode()):
        return new.encode() + text[len(old.encode()) :]
    for was, now in zip(_parts(old), _parts(new), strict=True) if _alike(old, new) else ():
        text = now.join(re.split(_alone(was), text, maxsplit=1))
    return text
