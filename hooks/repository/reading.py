"""Reads a repository's files, but never one that git ignores, which may hold a secret."""

import configparser
import os
from functools import cache
from pathlib import Path
from typing import Any

from hooks import template
from pytest_teststrata.policy.files import InputError, read_script
from pytest_teststrata.policy.git import in_checkout


class UnreadableError(Exception):
    """A file of the repository is malformed, or Copier's Python has no parser for it."""


def exists(*parts: str | Path) -> bool:
    """Whether the path is a file that a fresh checkout has too."""
    if not (path := Path(*parts)).is_file():
        return False
    here = Path.cwd()
    root = next((up for up in (here, *here.parents) if os.path.lexists(up / ".git")), here)
    return in_checkout(root, Path(os.path.relpath(path, root)).as_posix())


def read(*parts: str | Path) -> str:
    """A file's text, or nothing. It is for searching: a byte that is not UTF-8 is replaced."""
    try:
        return read_script(Path(*parts)) if exists(*parts) else ""
    except InputError:
        return ""


def read_toml(*parts: str | Path) -> dict[str, Any]:
    """A file's tables; none if it is absent. The result is shared, so do not change it."""
    path = Path(*parts)
    if not template.has_toml_parser() and path.is_file():
        raise UnreadableError(
            f"{path} can't be read, because {template.NO_TOML_PARSER}. "
            "Run Copier on 3.11 or newer (`uvx --python 3.12 copier`), or install tomli with it."
        )
    try:
        return _parsed(read(path))
    except ValueError as error:
        raise UnreadableError(f"{path} is not valid TOML: {error}") from None


@cache
def _parsed(text: str) -> dict[str, Any]:
    return (template.parse_toml(text) or {}) if text else {}


def read_ini(*parts: str | Path) -> configparser.ConfigParser:
    path = Path(*parts)
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    try:
        parser.read_string(read(path), str(path))
    except configparser.Error as error:
        # Its own message would repeat the line, which may set a password.
        line = getattr(error, "lineno", None) or getattr(error, "errors", [[1]])[0][0]
        raise UnreadableError(f"{path} is not a valid INI file: see line {line}") from None
    return parser
