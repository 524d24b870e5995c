"""Reads a project's lists of requirements from all of its manifests, and which tool keeps them."""

import ast
import contextlib
import posixpath
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from packaging.specifiers import InvalidSpecifier, SpecifierSet

from pytest_teststrata.analysis.distributions import canonical, table
from pytest_teststrata.analysis.syntax import parsed, strings_in

from .folders import up_from
from .reading import read, read_ini, read_toml
from .requirement_lines import HARNESS, brings_pytest, extras_of, included, name_of

LOCK_FILES = ("uv.lock", "poetry.lock", "pdm.lock", "Pipfile.lock")
# With this in its settings, tox leaves its environment to the tool that keeps the dependencies.
TOX_DELEGATES = re.compile(r"uv-venv-lock|\b(poetry|pdm|pipenv|uv)\W+(install|sync)\b")
SPECIFIER = re.compile(r"\s*[\w.-]+\s*(?:\[.*?\])?\s*\(?([<>=!~][^;#)\\]*)")


class Requirements(NamedTuple):
    """A part of a project's requirements that is installed as one."""

    kind: str  # "base", "extra", "group", "file", or "list" for one that no installer knows
    name: str
    folder: str  # its project's
    lines: list[str]

    def versions(self) -> dict[str, str]:
        """Each distribution, with what is asked of its version on every platform."""
        found = {}
        for line in filter(name_of, self.lines):
            specifier = None if ";" in line else SPECIFIER.match(line)
            found[name_of(line)] = specifier[1] if specifier else ""
        return found


def pyproject(folder: str) -> dict[str, Any]:
    return read_toml(folder, "pyproject.toml")


def manager(folder: str = "") -> str:
    """The tool that keeps a project's dependencies: uv, poetry, pdm, pipenv or pip."""
    data = pyproject(folder)
    tools = table(data, "tool")
    beside_uv = "uv" in tools and table(tools, "poetry").keys() <= {"group"}  # as we generate it
    if Path(folder, "poetry.lock").exists() or ("poetry" in tools and not beside_uv):
        return "poetry"
    # We make the harness's wheel a source of uv in any project with a group.
    only_ours = [*table(tools, "uv"), *table(tools, "uv", "sources")] == ["sources", HARNESS]
    whole = "uv" in tools and not only_ours and ("project" in data or "workspace" in tools["uv"])
    if Path(folder, "uv.lock").exists() or whole or workspace_of(folder) is not None:
        return "uv"
    if Path(folder, "pdm.lock").exists() or table(tools, "pdm").keys() - {"build", "version"}:
        return "pdm"  # those two keys are for its build backend, which any tool may use
    return "pipenv" if Path(folder, "Pipfile").exists() else "pip"


def workspace_of(folder: str) -> str | None:
    """The top of the uv workspace that a project belongs to, if any."""
    for up in up_from(folder):
        space = table(pyproject(up), "tool", "uv", "workspace")
        members = (path for pattern in space.get("members", []) for path in Path(up).glob(pattern))
        if space and (up == folder or Path(folder) in members):
            return up
    return None


def uv_default_groups(folder: str) -> list[str]:
    """The dependency groups that a plain `uv sync` installs."""
    data = pyproject(folder)
    groups = table(data, "tool", "uv").get("default-groups", ["dev"])
    return groups if isinstance(groups, list) else ["dev", *table(data, "dependency-groups")]


def likeliest_for_tests(names: Iterable[str]) -> str:
    """Of some groups, extras or files, the one whose name most suggests that tests need it."""
    return min(names, key=lambda name: ("test" not in name, "dev" not in name, len(name)))


def has_pytest(parts: Iterable[Requirements]) -> bool:
    return any(brings_pytest(line) for part in parts for line in part.lines)


def has_harness(parts: Iterable[Requirements], name: str = HARNESS) -> bool:
    return any(name in line.lower().replace("_", "-") for part in parts for line in part.lines)


def conflict(one: Requirements, other: Requirements) -> bool:
    """Whether uv is told that the two exclude each other, or no version can serve both."""
    for entries in table(pyproject(one.folder), "tool", "uv").get("conflicts", []):
        if all({part.kind: part.name} in entries for part in (one, other)):
            return True
    others = other.versions()
    for name, wanted in one.versions().items():
        with contextlib.suppress(InvalidSpecifier):
            if wanted and others.get(name) and _is_empty(SpecifierSet(wanted) & others[name]):
                return True
    return False


def _is_empty(specifiers: SpecifierSet) -> bool:
    """Whether no version meets them all. One that does lies at a bound, or just above one."""
    bounds = [each.version.removesuffix(".*") for each in specifiers]
    above = [f"{bound}.0.0.1" for bound in bounds if bound.replace(".", "").isdigit()]
    return not any(specifiers.contains(version, True) for version in ["0", *bounds, *above])


def requirements_in(path: str) -> Requirements:
    """The lines of a requirements file, with those of the files that it includes."""
    lines = [line for file in included(path) for line in read(file).split("\n")]
    return Requirements("file", path, "", lines)


def requirements_of(folder: str) -> list[Requirements]:
    """Every list in the manifests of the project in that folder."""
    lists = [*_in_pyproject(folder), *_of_other_tools(folder), *_of_setuptools(folder)]
    found = [Requirements(kind, name, folder, _texts(lines)) for kind, name, lines in lists]
    own = canonical(str(table(pyproject(folder), "project").get("name")))
    extras = {part.name: part.lines for part in found if part.kind == "extra"}
    for part in found:
        for line in part.lines:  # as in `all = ["lib[a,b]"]`; the lines that are added count too
            for name in extras_of(line) if name_of(line) == own else ():
                part.lines.extend([new for new in extras.get(name, []) if new not in part.lines])
    return found


def _texts(value: Any) -> list[str]:
    """Requirements from a list, from lines, or from the keys of Poetry's or Pipenv's table."""
    lines = value.split("\n") if isinstance(value, str) else value
    lines = lines if isinstance(lines, Iterable) else []
    return [line.strip() for line in lines if isinstance(line, str) and line.strip()]


def _in_pyproject(folder: str) -> Iterator[tuple[str, str, Any]]:
    data = pyproject(folder)
    project, tools = table(data, "project"), table(data, "tool")
    yield "base", "", project.get("dependencies")
    yield "base", "", table(tools, "uv").get("dev-dependencies")
    groups = table(data, "dependency-groups")
    yield from (("group", name, _group(groups, name)) for name in groups)
    for extras in (table(project, "optional-dependencies"), table(tools, "poetry", "extras")):
        yield from (("extra", name, lines) for name, lines in extras.items())
    dynamic = table(tools, "setuptools", "dynamic")
    from_files = {"": dynamic.get("dependencies"), **table(dynamic, "optional-dependencies")}
    for name, entry in from_files.items():
        files = [posixpath.join(folder, file) for file in _texts(table(entry).get("file"))]
        lines = [line for file in files for line in requirements_in(file).lines]
        yield "extra" if name else "base", name, lines


def _group(groups: dict[str, Any], name: str, depth: int = 0) -> list[str]:
    entries = groups.get(name) if isinstance(groups.get(name), list) and depth < 5 else []
    inner = [str(table(entry).get("include-group")) for entry in entries or ()]
    return _texts(entries) + [line for other in inner for line in _group(groups, other, depth + 1)]


def _of_other_tools(folder: str) -> Iterator[tuple[str, str, Any]]:
    """The lists of Poetry, PDM, Pipenv and Hatch."""
    tools = table(pyproject(folder), "tool")
    poetry, pipfile = table(tools, "poetry"), read_toml(folder, "Pipfile")
    always = table(poetry, "dependencies")
    yield "base", "", [name for name in always if not table(always, name).get("optional")]
    yield "base", "", [*table(poetry, "dev-dependencies")]
    for name in table(poetry, "group"):
        yield "group", name, table(poetry, "group", name, "dependencies")
    for name, lines in table(tools, "pdm", "dev-dependencies").items():
        yield "group", name, lines
    yield "base", "", [*table(pipfile, "packages"), *table(pipfile, "dev-packages")]
    hatch = read_toml(folder, "hatch.toml") or table(tools, "hatch")
    for name in table(hatch, "envs"):
        env = table(hatch, "envs", name)
        lines = _texts(env.get("dependencies")) + _texts(env.get("extra-dependencies"))
        yield "list", "dev" if name == "default" else name.removeprefix("hatch-"), lines


def _of_setuptools(folder: str) -> Iterator[tuple[str, str, Any]]:
    ini = read_ini(folder, "setup.cfg")
    yield "base", "", ini.get("options", "install_requires", fallback="")
    yield "list", "test", ini.get("options", "tests_require", fallback="")
    if ini.has_section("options.extras_require"):
        yield from (("extra", name, lines) for name, lines in ini["options.extras_require"].items())

    script = parsed(read(folder, "setup.py"))
    variables = assignments_in(script)
    given = {node.arg: node.value for node in ast.walk(script) if isinstance(node, ast.keyword)}

    def lines(value: ast.AST) -> list[str]:
        strings = strings_in(*with_their_values([value], variables))
        return [text for text in strings if not text.endswith((".txt", ".in"))]

    for key, kind in (("install_requires", "base"), ("tests_require", "list")):
        if key in given:
            yield kind, "test", lines(given[key])
    if extras := given.get("extras_require"):
        extras = variables.get(ast.unparse(extras), extras)
        pairs = [(keyword.arg, keyword.value) for keyword in getattr(extras, "keywords", [])]
        if isinstance(extras, ast.Dict):
            names = (getattr(key, "value", "") for key in extras.keys)
            pairs = list(zip(names, extras.values, strict=True))
        for name, value in pairs:
            if re.fullmatch(r"\w[\w.-]*", str(name or "")):
                yield "extra", name, lines(value)


def assignments_in(script: ast.Module) -> dict[str, ast.expr]:
    """The value of each variable of a setup.py or a noxfile, in whatever scope."""
    nodes = (node for node in ast.walk(script) if isinstance(node, ast.Assign))
    return {ast.unparse(node.targets[0]): node.value for node in nodes}


def with_their_values(nodes: Iterable[ast.AST], variables: dict[str, ast.expr]) -> list[ast.AST]:
    """The expressions, and then the value of each variable that they use."""
    nodes = list(nodes)
    used = (inner.id for node in nodes for inner in ast.walk(node) if isinstance(inner, ast.Name))
    return [*nodes, *(variables[name] for name in used if name in variables)]
