"""Finds tox's configuration, and tells which environments it names and where their keys are."""

from __future__ import annotations

import configparser
import functools
import itertools
import math
import posixpath
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ...policy.files import parse_toml, read_text
from .files import listed
from .limits import Budget, Unreadable
from .model import Context

FILES = ("tox.ini", "setup.cfg", "pyproject.toml", "tox.toml")
MAX_NAMES, MAX_CHARACTERS = 2000, 10_000_000
OLDEST, NEWEST = 9, 15  # the ends of an open range of Pythons, which differ between tox's releases
CONDITION = re.compile(r"([\w.,!{}\s*?-]{1,300}?):(?:\s+|$)")
Table = dict[str, Any]


def plain(key: str) -> str:
    """One spelling for `setenv` and `set_env`, and their like."""
    return key.replace("_", "").lower()


def items(table: object) -> list[tuple[str, Any]]:
    return list(table.items()) if isinstance(table, dict) else []


def expand(text: str) -> list[str]:
    """The names that a text such as `py3{9-11}-{a,b}, lint` stands for."""
    names: list[str] = []
    for entry in re.findall(r"(?:\{[^{}]*\}|[^,\n])+", text):
        parts = re.split(r"\{([^{}]*)\}", entry)
        groups = [_choices(part) if n % 2 else [part.strip()] for n, part in enumerate(parts)]
        names += _product(groups, "", len(names))
    return [name for name in names if name]


def _choices(group: str) -> list[str]:
    found: list[str] = []
    for choice in map(str.strip, group.split(",")):
        ends = re.fullmatch(r"(\d{0,3})-(\d{0,3})", choice, re.ASCII)
        if ends and choice != "-":
            found += _span(*(int(end) if end else None for end in ends.groups()))
        else:
            found.append(choice)
    return found


def _span(first: int | None, last: int | None) -> list[str]:
    major = 300 if (first or last or 0) >= 300 else 0
    first = min(major + OLDEST, last or 0) if first is None else first
    last = max(major + NEWEST, first) if last is None else last
    return [str(n) for n in range(min(first, last), max(first, last) + 1)[: MAX_NAMES + 1]]


def _product(groups: Sequence[Sequence[str]], between: str, so_far: int = 0) -> list[str]:
    if so_far + math.prod(map(len, groups)) > MAX_NAMES:
        raise Unreadable(f"names more than {MAX_NAMES:,} environments")
    return [between.join(parts) for parts in itertools.product(*groups)]


def generated(entry: object) -> list[str]:
    """The names that TOML gives as a text, a list, a range, a labelled group or a product."""
    if isinstance(entry, list):
        return [name for item in entry for name in generated(item)]
    if not isinstance(entry, dict):
        return [str(entry)]
    if "product" in entry:
        names = _product([generated(group) for group in listed(entry["product"])], "-")
        return [name for name in names if name not in listed(entry.get("exclude"))]
    if "prefix" in entry:
        ends = [end if isinstance(end, int) else None for end in map(entry.get, ("start", "stop"))]
        return [f"{entry['prefix']}{number}" for number in _span(*ends)]
    return generated(entry.get("values", list(entry.values())))


@functools.lru_cache(maxsize=4096)
def split_condition(line: str) -> tuple[list[str], str]:
    """The alternatives before a line's colon, such as `py39-!pypy`, and the rest of the line."""
    match = CONDITION.match(line)
    groups = expand(match[1]) if match else []
    if match and groups and not any(re.search(r"[\s{}]", group) for group in groups):
        return groups, line[match.end() :]
    return [], line


class Config:
    """Both formats, as sections of keys. Those of TOML get the names that they have in tox.ini."""

    def __init__(self, path: str, native: Table | None = None) -> None:
        self.path = path
        self.folder = posixpath.dirname(path) or "."
        self.native = native
        self.sections: dict[str, Table] = {"tox": {}, "testenv": {}}
        self.envs: dict[str, str] = {}  # the section of each that has one
        self.templates: dict[str, str] = {}
        self.added: dict[tuple[str, str], list[str]] = {}
        self.budget = Budget(MAX_CHARACTERS, Unreadable("has too much to follow"))

    def put(self, section: str, table: object) -> None:
        self.sections[section] = {plain(key): value for key, value in items(table)}

    def section(self, spelling: str) -> str:
        """The name here of a section that a reference or an override spells."""
        if self.native is None:
            return "tox" if spelling == "tox:tox" else spelling
        rest = re.sub(r"^tool\.tox\.?", "", spelling).replace("\\.", ".")
        return re.sub(r"^env\.", "testenv:", {"": "tox", "env_run_base": "testenv"}.get(rest, rest))

    def override(self, text: str) -> None:
        place, _, value = text.partition("=")
        spelling, _, key = place.rstrip("+").rpartition(".")
        section = self.section(spelling)
        if section.startswith("testenv:") and section not in self.sections:
            name = section.partition(":")[2]
            self.sections[section] = dict(self.sections.get(self.envs.get(name, ""), {}))
            self.envs[name] = section
        if place.endswith("+"):
            self.added.setdefault((section, plain(key)), []).append(value)
        else:
            self.sections.setdefault(section, {})[plain(key)] = value

    def conditions(self) -> list[str]:
        """The groups of factors that lines of the environments' sections depend on."""
        tables = (table for name, table in self.sections.items() if name.startswith("testenv"))
        texts = (value for table in tables for value in table.values() if isinstance(value, str))
        lines = (line for text in texts for line in text.split("\n"))
        return list(dict.fromkeys(group for line in lines for group in split_condition(line)[0]))


def find(context: Context, given: str | None) -> Config | None:
    """The file that tox would take. Raises InputError or Unreadable if that can't be used."""
    if given is not None and context.file(given):
        return _load(context, given)
    for folder in _upwards(context) if given is None else [given]:
        for name in FILES:
            if config := _load(context, posixpath.join(folder, name)):
                return config
    return None


def _upwards(context: Context) -> Iterator[str]:
    # A folder that the job makes may hold a file of its own by then.
    there = context.has(".")
    return ("../" * up or "." for up in range(context.folder.count("/") + 2) if there)


def _load(context: Context, spelling: str) -> Config | None:
    file, path = context.file(spelling), context.locate(spelling)
    if file is None:
        return None
    text = read_text(file)
    if file.suffix != ".toml":
        return _ini(path, text) if file.name != "setup.cfg" or "[tox:tox]" in text else None
    try:
        data = parse_toml(text)
    except ValueError as error:
        raise Unreadable(f"has invalid TOML in {path}: {error}") from None
    table: object = data
    if file.name == "pyproject.toml" or "tool" in data:
        table = data["tool"].get("tox") if isinstance(data.get("tool"), dict) else None
    if not isinstance(table, dict):
        return None
    if "legacy_tox_ini" in table:
        return _ini(path, str(table["legacy_tox_ini"]))
    return _native(Config(path, data), table)


def _native(config: Config, table: Table) -> Config:
    config.put("tox", table)
    for key, inner in table.items():
        if isinstance(inner, dict):
            config.put(config.section(key), inner)
    for name, template in items(table.get("env_base")):
        config.put(f"env_base.{name}", template)
        groups = listed(config.sections[f"env_base.{name}"].get("factors"))
        flat = all(isinstance(group, str) for group in groups)
        for factors in generated(groups if flat else {"product": groups}):
            config.templates[f"{name}-{factors}"] = f"env_base.{name}"
    for name, env in items(table.get("env")):
        config.put(f"testenv:{name}", env)
        config.envs[name] = f"testenv:{name}"
    return config


def _ini(path: str, text: str) -> Config:
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        parser.read_string(text)
    except configparser.Error as error:
        cause = error.message.partition("\n")[0].replace(": '<string>'", "")
        raise Unreadable(f"has invalid INI in {path}: {cause}") from None
    config = Config(path)
    for section in parser.sections():
        config.put(config.section(section), dict(parser[section]))
        prefix, _, names = section.partition(":")
        for name in expand(names) if prefix == "testenv" else ():
            if name == names or name not in config.envs:
                config.envs[name] = section
    return config
