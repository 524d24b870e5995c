"""Finds and reads a repository's pytest configuration, in the order that pytest does."""

import configparser
import re
import shlex
from pathlib import Path
from typing import Any, NamedTuple

from pytest_teststrata.policy import files

from .. import template

NAMES = ("pytest.toml", ".pytest.toml", "pytest.ini", ".pytest.ini")
SHARED = ("pyproject.toml", "tox.ini", "setup.cfg")  # these count only with a pytest section


class SurveyError(Exception):
    """Something in the repository that onboarding can't read."""


class Config(NamedTuple):
    path: str
    values: dict[str, Any]

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    def words(self, key: str) -> list[str]:
        value = self.values.get(key, [])
        try:
            return list(map(str, value)) if isinstance(value, list) else shlex.split(str(value))
        except ValueError as error:
            raise SurveyError(f"{self.path}: {key}: {error}") from None

    def markers(self) -> dict[str, str]:
        value = self.values.get("markers", [])
        lines = value if isinstance(value, list) else str(value).split("\n")
        parts = (re.match(r"\s*(\w+)(?:\(.*?\))?\s*:?(.*)", str(line), re.DOTALL) for line in lines)
        return {part[1]: " ".join(part[2].split()) for part in parts if part}


def find(folders: list[str]) -> Config:
    for folder in folders:
        for name in NAMES + SHARED:
            path = Path(folder, name)
            values = _section(path) if path.is_file() else None
            if values is not None or (name in NAMES and path.is_file()):
                return Config(path.as_posix(), values or {})
    return Config("", {})


def read(path: str | Path) -> str:
    """A file's text, or nothing. It is only searched, so an odd byte does no harm."""
    try:
        return files.read_text(Path(path))
    except files.InputError:
        small = Path(path).is_file() and Path(path).stat().st_size <= files.MAX_BYTES
        return Path(path).read_text(encoding="latin-1") if small else ""


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        parsed = template.parse_toml(read(path))
    except ValueError as error:
        raise SurveyError(f"{path} is not valid TOML: {error}") from None
    if parsed is None and Path(path).is_file():
        raise SurveyError(
            f"{path} can't be read, because Copier runs on Python 3.10, which has no TOML parser. "
            "Run Copier on 3.11 or newer (`uvx --python 3.12 copier`), or install tomli with it."
        )
    return parsed or {}


def read_ini(path: str | Path) -> configparser.ConfigParser:
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    try:
        parser.read_string(read(path), str(path))
    except configparser.Error as error:
        raise SurveyError(f"{path} is not a valid INI file: {error}") from None
    return parser


def _section(path: Path) -> dict[str, Any] | None:
    table: dict[str, Any] | None
    if path.name == "pyproject.toml":
        table = read_toml(path).get("tool", {}).get("pytest")
        return table.get("ini_options", table) if table else None
    if path.suffix == ".toml":
        return read_toml(path).get("pytest")
    parser, name = read_ini(path), "tool:pytest" if path.suffix == ".cfg" else "pytest"
    return {key: value or "" for key, value in parser[name].items()} if name in parser else None
