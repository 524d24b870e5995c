"""Works out the commands by which a job of our workflow installs what the tests need."""

import posixpath
import re
from collections.abc import Iterable
from pathlib import Path

from hooks.repository import python_versions
from hooks.repository.dependencies import (
    LOCK_FILES,
    Requirements,
    conflict,
    manager,
    pyproject,
    requirements_in,
    requirements_of,
    uv_default_groups,
    workspace_of,
)
from hooks.repository.folders import among_tests, in_a_sample, is_sample, seen_from, up_from
from hooks.repository.reading import read
from hooks.repository.requirement_lines import is_requirements_file
from pytest_teststrata.analysis.distributions import BRINGS, guessed_modules, table
from pytest_teststrata.policy.files import within

from .code_requirements import CodeRequirements

TESTING, DEVELOPING = r"(unit|py)?test(s|ing)?", r"dev|devel|develop(ment)?|local|ci"
CHORES = (
    r"docs?|documentation|lint(ers?|ing)?|format|style|typ(es?|ing)|mypy|pyright|commit|release"
    r"|build|publish|bench(marks?)?|prod(uction)?|deploy|min(imum)?|oldest|constraints?|gpu|cuda"
)
BASIC_FILE = r"(.*/)?requirements(/(base|common|main|default))?\.txt"
COME_WITH_PYTEST = ("pytest", "pluggy", "packaging")
PIP = ["uv", "pip", "install", "--python"]


class Installation:
    """Chooses among the repository's lists for the tests that run in one folder."""

    def __init__(
        self, folder: str, needs: CodeRequirements, plugins: list[str], files: list[str]
    ) -> None:
        self.needs, self.plugins = needs, plugins
        owners = {_project_of(posixpath.dirname(path)) for path in needs.texts} - {None}
        own = _project_of(folder)
        top = workspace_of(folder if own is None else own)
        self.home = next(f for f in (top, own, folder) if f is not None)  # where the commands run
        self.in_a_workspace = top is not None
        self.tool = manager(self.home)
        self.projects = sorted(p for p in {top, own, *owners} if p is not None)
        self.python = python_versions.for_a_job([*self.projects, self.home, ""])
        # The other tools install the project's siblings by themselves.
        homes = self.projects if self.tool == "pip" or self.in_a_workspace else [self.home]
        self.parts = [part for home in homes for part in requirements_of(home)]
        if self.tool == "pip" or not any(part.lines for part in self.parts):
            self.parts += map(requirements_in, filter(self._is_its_file, files))
        self.chosen: list[Requirements] = []
        self._choose()

    def _is_its_file(self, path: str) -> bool:
        """Whether a requirements file belongs to these tests' project."""
        folder = re.sub(r"(^|/)(requirements|reqs)[^/]*$", "", posixpath.dirname(path))
        near = folder in up_from(self.home) or any(within(t, [folder]) for t in self.needs.texts)
        inside = within(path, [self.home or "."]) and _project_of(folder) in (None, *self.projects)
        aside = among_tests(path.removeprefix(self.home)) or in_a_sample(path)
        return is_requirements_file(path) and (near or (inside and not aside))

    def _choose(self) -> None:
        """Takes the basic lists, those named for tests, and any that an import needs."""

        def named(pattern: str, parts: list[Requirements]) -> list[Requirements]:
            return [p for p in parts if any(re.fullmatch(pattern, word) for word in _words(p))]

        basic = [p for p in self.parts if p.kind == "base" or self._is_basic(p)]
        optional = [part for part in self.parts if part.lines and part not in basic]
        optional.sort(key=lambda part: (len(_words(part)), part.kind == "list"))
        useful = [part for part in optional if part not in named(CHORES, optional)]
        testing = named(TESTING, useful)
        plain = [part for part in testing if len(_words(part)) == 1]
        self._take(basic + (plain or testing or named(DEVELOPING, useful)))
        for name in ["pytest", *self.plugins, *sorted(self.needs.imports)]:
            among = optional if name in (*self.plugins, *self.needs.required) else useful
            offers = [part for part in among if _provides([part], name)]
            offers.sort(key=lambda part: (part not in useful, len(part.lines)))
            for part in offers:
                self._take([] if _provides(self.chosen, name) else [part])
        if self.undeclared():  # any of them may bring it along
            self._take([p for p in useful if p.kind == "extra"] + named(DEVELOPING, useful))

    def _is_basic(self, part: Requirements) -> bool:
        if part.kind == "file":
            folder = posixpath.dirname(part.name).removesuffix("requirements").rstrip("/")
            near = any(within(path, [folder or "."]) for path in self.needs.texts)
            return near and bool(re.fullmatch(BASIC_FILE, part.name))
        defaults = uv_default_groups(part.folder)
        return self.tool == "uv" and part.kind == "group" and part.name in defaults

    def _take(self, parts: list[Requirements]) -> None:
        for part in parts:
            if not any(part == p or conflict(part, p) for p in self.chosen):
                self.chosen.append(part)

    def undeclared(self, elsewhere: str = "") -> dict[str, str]:
        """The imports that nothing chosen is known to provide, each with a file."""
        known = [
            *self.chosen,
            Requirements("list", "", "", [*COME_WITH_PYTEST, *self.plugins, *elsewhere.split()]),
        ]
        return {n: path for n, path in self.needs.required.items() if not _provides(known, n)}

    def locked(self) -> str:
        """The names in the lock file, which also has what the requirements bring along."""
        text = "\n".join(read(self.home, name) for name in LOCK_FILES)
        return " ".join(re.findall(r'(?m)^(?:name = | {8})"([\w.-]+)"', text))

    def commands(self, more: list[str]) -> list[list[str]]:
        """The commands that fill .venv. They also install those of `more` that no list has."""
        extras, groups = self._names("extra"), self._names("group")
        listed = [line for part in self.chosen if part.kind == "list" for line in part.lines]
        have = {name for part in self.chosen for name in part.versions()}
        rest = [line for line in listed if re.fullmatch(r"\w[^{}]*", line)]
        rest += _each("-r", (seen_from(self.home, path) for path in self._names("file")))
        rest += [name for name in more if name not in have]
        if self.tool == "uv":
            first = ["uv", "sync", *_each("--group", groups), *_each("--extra", extras)]
            lines = [[*first, "--all-packages"] if self.in_a_workspace else first]
        elif self.tool == "pip":
            lines, rest = [["uv", "venv"]], self._for_pip() + rest
        else:
            options = {
                "poetry": _each("--with", groups) + _each("--extras", extras),
                "pdm": _each("--group", dict.fromkeys(groups + extras)),
                "pipenv": ["--dev"],
            }
            lines = [["uv", "venv", "--seed"], ["uvx", self.tool, "install", *options[self.tool]]]
        return [*lines, [*PIP, ".venv", *rest]] if rest else lines

    def _for_pip(self) -> list[str]:
        words: list[str] = []
        for folder in self.projects:
            extras, path = self._names("extra", folder), seen_from(self.home, folder)
            manifest = posixpath.normpath(f"{path}/pyproject.toml")
            if _is_built(folder):
                path = path if path.startswith(".") else f"./{path}"
                words += ["-e", f"{path}[{','.join(extras)}]" if extras else path]
            elif "project" in pyproject(folder):
                words += ["-r", manifest, *_each("--extra", extras)]
            start = "" if path == "." else f"{manifest}:"
            words += _each("--group", (start + name for name in self._names("group", folder)))
        return words

    def _names(self, kind: str, folder: str | None = None) -> list[str]:
        parts = (p for p in self.chosen if p.kind == kind and folder in (None, p.folder))
        return list(dict.fromkeys(part.name for part in parts))


def _project_of(folder: str) -> str | None:
    """The nearest folder that declares a project. One that only sets up tools does not count."""
    for up in up_from(folder):
        if not (among_tests(up) or is_sample(up)):
            data = pyproject(up)
            says = {"project", "build-system", "dependency-groups"} & data.keys()
            if (
                says
                or _is_built(up)
                or manager(up) in ("poetry", "pipenv", "pdm")
                or _is_uv_root(up)
            ):
                return up
    return None


def _is_built(folder: str) -> bool:
    """Whether a project can be installed. Without a backend, most flat layouts can't."""
    data = pyproject(folder)
    plain = "project" in data and (
        Path(folder, "src").is_dir() or table(data, "tool", "setuptools")
    )
    script = "setup(" in read(folder, "setup.py")
    return bool(plain or script or "build-system" in data)


def _is_uv_root(folder: str) -> bool:
    return "workspace" in table(pyproject(folder), "tool", "uv") or Path(folder, "uv.lock").exists()


def _words(part: Requirements) -> list[str]:
    name = "/".join(part.name.split("/")[-2:]).lower()
    return [w for w in re.findall(r"[a-z0-9]+", name) if w not in ("requirements", "reqs", "txt")]


def _provides(parts: list[Requirements], wanted: str) -> bool:
    """Whether these lists seem to bring a module or a plugin, also through another package."""
    names = [name for part in parts for name in part.versions()]
    for name in names:
        names += [other for other in BRINGS.get(name, "").split() if other not in names]
        modules = guessed_modules(name) | guessed_modules(name.removeprefix("django-"))
        if wanted.lower() in {name, *(module.partition(".")[0] for module in modules)}:
            return True
    return False


def _each(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]
