"""What a project declares: its lists of requirements, and the Pythons that it allows."""

import ast
import contextlib
import posixpath
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

from packaging.specifiers import InvalidSpecifier, SpecifierSet
from packaging.utils import canonicalize_name

from pytest_teststrata.analysis.syntax import parsed, strings_in

from . import pytest_config

# Those with wheels for the most pinned versions come first.
PYTHONS = ("3.12", "3.13", "3.11", "3.14", "3.10", "3.15", "3.9", "3.8")
BASIC_FILE = r"(.*/)?requirements(/(base|common|main|default))?\.txt"
REQUIREMENT = re.compile(r"\s*([A-Za-z0-9][\w.-]*)\s*(?:\[(.*?)\])?\s*\(?([<>=!~][^;#)\\]*)?(.*)")


class Part(NamedTuple):
    """A list of requirements that can be installed as one."""

    kind: str  # "base", "extra", "group", "file", or "list" for one that no installer knows
    name: str
    folder: str  # its project's
    lines: list[str]

    def versions(self) -> dict[str, str]:
        """Each distribution, with what is asked of its version on every platform."""
        found = (REQUIREMENT.match(line) for line in self.lines)
        return {canonicalize_name(m[1]): "" if ";" in m[4] else m[3] or "" for m in found if m}


def table(value: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def pyproject(folder: str) -> dict[str, Any]:
    path = posixpath.join(folder, "pyproject.toml")
    return _toml(path, pytest_config.read(path))


@cache
def _toml(path: str, _text: str) -> dict[str, Any]:
    return pytest_config.read_toml(path)


def parts_of(folder: str) -> list[Part]:
    found = [Part(kind, name, folder, _texts(lines)) for kind, name, lines in _lists(folder)]
    own = canonicalize_name(str(table(pyproject(folder), "project").get("name")))
    extras = {part.name: part.lines for part in found if part.kind == "extra"}
    for part in found * 2:  # as in `all = ["lib[a,b]"]`, which a group may name in its turn
        for match in filter(None, map(REQUIREMENT.match, list(part.lines))):
            names = re.findall(r"[\w.-]+", match[2] or "") * (canonicalize_name(match[1]) == own)
            part.lines.extend([x for n in names for x in extras.get(n, []) if x not in part.lines])
    return found


def _texts(value: Any) -> list[str]:
    """Requirements from a list, from lines, or from the keys of Poetry's or Pipenv's table."""
    lines = value.split("\n") if isinstance(value, str) else value
    lines = lines if isinstance(lines, Iterable) else []
    return [x.strip() for x in lines if isinstance(x, str) and x.strip()]


def _lists(folder: str) -> Iterator[tuple[str, str, Any]]:
    data = pyproject(folder)
    project, tools = table(data, "project"), table(data, "tool")
    yield "base", "", project.get("dependencies")
    yield "base", "", table(tools, "uv").get("dev-dependencies")
    groups = table(data, "dependency-groups")
    yield from (("group", name, _group(groups, name)) for name in groups)
    for extras in (table(project, "optional-dependencies"), table(tools, "poetry", "extras")):
        yield from (("extra", name, lines) for name, lines in extras.items())
    dynamic = table(tools, "setuptools", "dynamic")
    for name, entry in {
        "": dynamic.get("dependencies"),
        **table(dynamic, "optional-dependencies"),
    }.items():
        files = [posixpath.join(folder, file) for file in _texts(table(entry).get("file"))]
        yield "extra" if name else "base", name, [x for file in files for x in _file(file)]

    poetry, pipfile = (
        table(tools, "poetry"),
        pytest_config.read_toml(posixpath.join(folder, "Pipfile")),
    )
    always = table(poetry, "dependencies")
    yield "base", "", [name for name in always if not table(always, name).get("optional")]
    yield "base", "", [*table(poetry, "dev-dependencies")]
    for name in table(poetry, "group"):
        yield "group", name, table(poetry, "group", name, "dependencies")
    for name, lines in table(tools, "pdm", "dev-dependencies").items():
        yield "group", name, lines
    yield "base", "", [*table(pipfile, "packages"), *table(pipfile, "dev-packages")]
    hatch = pytest_config.read_toml(posixpath.join(folder, "hatch.toml")) or table(tools, "hatch")
    for name in table(hatch, "envs"):
        env = table(hatch, "envs", name)
        lines = _texts(env.get("dependencies")) + _texts(env.get("extra-dependencies"))
        yield "list", "dev" if name == "default" else name.removeprefix("hatch-"), lines

    ini = pytest_config.read_ini(posixpath.join(folder, "setup.cfg"))
    yield "base", "", ini.get("options", "install_requires", fallback="")
    yield "list", "test", ini.get("options", "tests_require", fallback="")
    if ini.has_section("options.extras_require"):
        yield from (("extra", name, lines) for name, lines in ini["options.extras_require"].items())
    yield from _setup_py(parsed(pytest_config.read(posixpath.join(folder, "setup.py"))))


def _group(groups: dict[str, Any], name: str, depth: int = 0) -> list[str]:
    entries = groups.get(name) if isinstance(groups.get(name), list) and depth < 5 else []
    included = [str(table(entry).get("include-group")) for entry in entries or ()]
    return _texts(entries) + [x for other in included for x in _group(groups, other, depth + 1)]


def _setup_py(tree: ast.Module) -> Iterator[tuple[str, str, list[str]]]:
    nodes = list(ast.walk(tree))
    named = {ast.unparse(n.targets[0]): n.value for n in nodes if isinstance(n, ast.Assign)}

    def strings(value: ast.AST) -> list[str]:
        used = [named[n.id] for n in ast.walk(value) if isinstance(n, ast.Name) and n.id in named]
        return [x for x in strings_in(value, *used) if not x.endswith((".txt", ".in"))]

    given = {n.arg: n.value for n in nodes if isinstance(n, ast.keyword)}
    for key, kind in (("install_requires", "base"), ("tests_require", "list")):
        if key in given:
            yield kind, "test", strings(given[key])
    if "extras_require" in given:
        extras = named.get(ast.unparse(given["extras_require"]), given["extras_require"])
        pairs = [(k.arg, k.value) for k in getattr(extras, "keywords", [])]
        if isinstance(extras, ast.Dict):
            pairs = [
                (getattr(k, "value", ""), v)
                for k, v in zip(extras.keys, extras.values, strict=True)
            ]
        for name, value in pairs:
            if re.fullmatch(r"\w[\w.-]*", str(name or "")):
                yield "extra", name, strings(value)


def is_requirements(path: str) -> bool:
    return bool(re.search(r"(requirements[^/]*|(requirements|reqs)[^/]*/[^/]+)\.txt$", path))


def file_part(path: str) -> Part:
    return Part("file", path, "", _file(path))


def _file(path: str, depth: int = 0) -> list[str]:
    lines = pytest_config.read(path).split("\n") if depth < 5 else []
    named = (re.match(r"\s*(?:-r|--requirement)[ =]*(\S+)", line) for line in lines)
    others = [posixpath.join(posixpath.dirname(path), match[1]) for match in named if match]
    return lines + [line for other in others for line in _file(other, depth + 1)]


def conflict(one: Part, other: Part) -> bool:
    """Whether uv is told that the two exclude each other, or no version can serve both."""
    for entries in table(pyproject(one.folder), "tool", "uv").get("conflicts", []):
        if all({part.kind: part.name} in entries for part in (one, other)):
            return True
    theirs = other.versions()
    for name, wanted in one.versions().items():
        with contextlib.suppress(InvalidSpecifier):
            both = SpecifierSet(wanted) & SpecifierSet(theirs.get(name, ""))
            ends = [each.version.removesuffix(".*") for each in both]
            tried = [
                "0",
                *ends,
                *(f"{end}.0.0.1" for end in ends if end.replace(".", "").isdigit()),
            ]
            if wanted and theirs.get(name) and not any(both.contains(v, True) for v in tried):
                return True
    return False


def python_for(folders: list[str]) -> str:
    """A version that all of these projects allow: the one that they name, if they do."""
    allowed, named, listed = list(PYTHONS), [], []
    for folder in folders:
        data = pyproject(folder)
        files = ("setup.py", "setup.cfg", "pyproject.toml")
        text = "\n".join(pytest_config.read(posixpath.join(folder, name)) for name in files)
        limits = re.findall(r"""python_requires\s*=\s*["']?([<>=!~][^"'\n]*)""", text)
        limits += [table(data, "project").get("requires-python", "")]
        limits += [table(data, "tool", "poetry", "dependencies").get("python", "")]
        allowed = [v for v in allowed if all(allows(str(limit), v) for limit in limits)] or allowed
        listed += re.findall(r"Python :: (3\.\d+)", text)
        for name in (".python-version", "runtime.txt", ".tool-versions", "Pipfile", "Dockerfile"):
            form = r"(?m)(?:^|\bpython(?:_version)?[-: =\"]+)(3\.\d+)"
            named += re.findall(form, pytest_config.read(posixpath.join(folder, name)))
    # The harness is off under an older one than 3.10.
    liked = [v for v in [*named, *(v for v in allowed if v in listed)] if v not in PYTHONS[-2:]]
    return next(version for version in [*liked, *allowed] if version in allowed)


def allows(limit: str, version: str) -> bool:
    """Poetry's own spellings are taken too."""
    limit = re.sub(r"(?<![^|])\s*~?(\d+\.\d+)[\d.*]*\s*(?![^|])", r"==\1.*", limit)
    limit = re.sub(r"(?<=[\d*])\s+(?=[<>!])", ",", limit.replace("^", ">="))
    try:
        ways = [SpecifierSet(way) for way in re.split(r"\|+", limit)]
    except InvalidSpecifier:
        return True
    return any(f"{version}.{patch}" in way for way in ways for patch in range(30))
