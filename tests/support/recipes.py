"""Follows a command through a few files, and tells in short what it found."""

import shlex

from pytest_teststrata.ci.runners.follow import start
from pytest_teststrata.ci.runners.model import Call, Unread
from pytest_teststrata.ci.runners.unknown import is_known, unknown


def followed(root, files, command):
    """In the command, `?` is a value that is not known, and `NAME=x` in front is the job's."""
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    words = [word.replace("?", unknown("$LATER")) for word in shlex.split(command)]
    context = start(root)
    while "=" in words[0]:
        context = context.setting(dict([words.pop(0).split("=", 1)]))
    return list(context.command(words))


def told(root, files, command):
    """Each call as "folder: [PYTEST_ADDOPTS] words", and "unread" for what was not followed."""
    lines = set()
    for found in followed(root, files, command):
        if isinstance(found, Unread):
            lines.add("unread")
        elif isinstance(found, Call):
            extra = dict(found.env).get("PYTEST_ADDOPTS")
            words = [word if is_known(word) else "?" for word in found.words]
            parts = [f"{found.folder}:"] * (found.folder != ".") + [f"[{extra}]"] * bool(extra)
            words = [f"'{word}'" if " " in word else word for word in words]
            lines.add(" ".join([*parts, *words]).replace(root.as_posix(), "ROOT"))
    return sorted(lines)
