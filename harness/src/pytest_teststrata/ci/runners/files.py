"""Finds and reads the files that configure a runner, as far as a fresh checkout has them."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Sequence
from typing import Any

from ...policy.files import InputError, parse_toml, read_script, text_of
from .limits import Unreadable
from .model import Context
from .unknown import is_known, unknown

# Stands for a space in the checkout's own path, which has none where the CI runs.
GAP = "\ue002"


def texts_of(paths: Sequence[str], context: Context) -> str:
    return "\n".join(text_of(context.file(path)) for path in paths)


def definitions_in(context: Context, name: str) -> str:
    """The text of a runner's own file; empty if there is none. Raises Unreadable."""
    file = context.file(spaced(name))
    try:
        return read_script(file) if file else ""
    except InputError as error:
        raise Unreadable(f"{context.locate(name)} {error.cause}") from None


def without_comments(text: str) -> str:
    """The lines that begin with `#` are left empty."""
    return re.sub(r"(?m)^[ \t]*#.*", "", text)


def upward(context: Context, names: Sequence[str]) -> tuple[Context, str] | None:
    """The nearest folder that has one of these files, and the file's name."""
    while is_known(context.folder) and not context.folder.startswith(("/", "..")):
        for name in names:
            if context.file(name):
                return context, name
        if context.folder == ".":
            break
        context = context.inside("..")
    return None


def beside(context: Context, path: str) -> tuple[Context, str]:
    """The folder of a file, and its name."""
    folder, name = posixpath.split(spaced(path))
    return context.inside(folder or "."), name


def toml_of(context: Context, name: str) -> dict[str, Any]:
    try:
        return table(parse_toml(definitions_in(context, name)))
    except ValueError as error:
        raise Unreadable(f"{context.locate(name)} is not valid TOML ({error})") from None


def yaml_of(context: Context, name: str) -> dict[str, Any]:
    import yaml

    try:
        return table(yaml.safe_load(definitions_in(context, name)))
    except (yaml.YAMLError, ValueError):
        raise Unreadable(f"{context.locate(name)} is not valid YAML") from None


def project(context: Context, tool: str) -> tuple[Context, dict[str, Any]]:
    """The folder of the nearest pyproject.toml, and a tool's table in it."""
    home, name = upward(context, ["pyproject.toml"]) or (context, "pyproject.toml")
    return home, table(toml_of(home, name), "tool", tool)


def table(value: object, *keys: str) -> dict[str, Any]:
    """The table under these keys, which is empty if anything else is there."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else {}


def listed(value: object) -> list[Any]:
    """For a key that takes one value or several."""
    return value if isinstance(value, list) else [] if value is None else [value]


def scalar(value: object) -> str:
    if isinstance(value, (dict, list)):
        return unknown("a list or table")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def here(context: Context, path: str = ".") -> str:
    """An absolute path, to be pasted into a recipe."""
    root = context.root.as_posix()
    return context.inside(spaced(path)).absolute().replace(root, root.replace(" ", GAP), 1)


def spaced(text: str) -> str:
    """A path that `here` gave, as the file system spells it."""
    return text.replace(GAP, " ")


def with_spaces(script: str) -> str:
    """Shell text with each GAP as a space again, escaped where it is not quoted."""

    def restore(match: re.Match[str]) -> str:
        return "\\ " if match[0] == GAP else spaced(match[0])

    return re.sub(rf"""'[^'\n]*'|"[^"\n]*"|{GAP}""", restore, script) if GAP in script else script
