"""Works out how a repository installs what its tests need."""

import posixpath
import re
from collections.abc import Iterable
from pathlib import Path

from hooks.repository import dependencies, pytest_config
from hooks.repository.dependencies import Part, pyproject, table
from pytest_teststrata.policy.files import within

from .code_requirements import Needs

HARNESS = "pytest-teststrata"  # its wheel is a source of uv in any project with a group
FOR_TESTS = ("test", "tests", "testing", "dev", "develop")
TESTING, DEVELOPING = r"(unit|py)?test(s|ing)?", r"dev|devel|develop(ment)?|local|ci"
CHORES = (
    r"docs?|documentation|lint(ers?|ing)?|format|style|typ(es?|ing)|mypy|pyright|commit|release"
    r"|build|publish|bench(marks?)?|prod(uction)?|deploy|min(imum)?|oldest|constraints?|gpu|cuda"
)
PIP = ["uv", "pip", "install", "--python"]
NOT_A_PROJECT = r"(^|/)(tests?|testing|docs?|examples?|samples?|fixtures|templates?|vendor)/"
# What can be imported once a distribution is there, where its name does not tell.
BRINGS = {
    name: modules.split(",")
    for name, _, modules in (
        pair.partition("=")
        for pair in """pillow=pil beautifulsoup4=bs4 scikit-learn=sklearn,numpy,scipy attrs=attr
        scikit-image=skimage opencv-python=cv2 opencv-python-headless=cv2 mysqlclient=mysqldb
        djangorestframework=rest_framework django-filter=django_filters gitpython=git grpcio=grpc
        django-cors-headers=corsheaders protobuf=google pycryptodome=crypto pymupdf=fitz
        setuptools=pkg_resources dnspython=dns pymongo=bson biopython=bio pandas=numpy scipy=numpy
        matplotlib=mpl_toolkits,numpy flask=werkzeug,jinja2,markupsafe,click,itsdangerous
        jinja2=markupsafe fastapi=starlette,pydantic,anyio requests=urllib3,idna,certifi
        pydantic=pydantic_core,typing_extensions httpx=httpcore,anyio sqlmodel=sqlalchemy
        boto3=botocore django=asgiref typer=click pytest=pluggy,packaging""".split()
    )
}
LOCKS = ("uv.lock", "poetry.lock", "pdm.lock", "Pipfile.lock")


def manager(folder: str = "") -> str:
    """The tool that keeps a project's dependencies."""
    data = pyproject(folder)
    tools = table(data, "tool")
    beside_uv = "uv" in tools and table(tools, "poetry").keys() <= {"group"}  # as we generate it
    if Path(folder, "poetry.lock").exists() or ("poetry" in tools and not beside_uv):
        return "poetry"
    only_ours = [*table(tools, "uv"), *table(tools, "uv", "sources")] == ["sources", HARNESS]
    whole = "uv" in tools and not only_ours and ("project" in data or "workspace" in tools["uv"])
    if Path(folder, "uv.lock").exists() or whole or _workspace_of(folder) is not None:
        return "uv"
    if Path(folder, "pdm.lock").exists() or table(tools, "pdm").keys() - {"build", "version"}:
        return "pdm"  # those two keys are for its build backend, which any tool may use
    return "pipenv" if Path(folder, "Pipfile").exists() else "pip"


def for_tests(names: Iterable[str]) -> list[str]:
    """The one best name among a project's extras or groups."""
    present = set(names)
    return [name for name in FOR_TESTS if name in present][:1]


class Installation:
    """For the tests that run in one folder."""

    def __init__(self, folder: str, needs: Needs, plugins: list[str], files: list[str]) -> None:
        self.needs, self.plugins = needs, plugins
        owners = {_project_of(posixpath.dirname(path)) for path in needs.texts} - {None}
        own = _project_of(folder)
        top = _workspace_of(folder if own is None else own)
        self.home = next(f for f in (top, own, folder) if f is not None)  # where the commands run
        self.in_a_workspace = top is not None
        self.tool = manager(self.home)
        self.projects = sorted(p for p in {top, own, *owners} if p is not None)
        self.python = dependencies.python_for([*self.projects, self.home, ""])
        # The other tools install the project's siblings by themselves.
        homes = self.projects if self.tool == "pip" or self.in_a_workspace else [self.home]
        self.parts = [part for home in homes for part in dependencies.parts_of(home)]
        if self.tool == "pip" or not any(part.lines for part in self.parts):
            self.parts += map(dependencies.file_part, filter(self._is_its_file, files))
        self.chosen: list[Part] = []
        self._choose()

    def _is_its_file(self, path: str) -> bool:
        folder = re.sub(r"(^|/)(requirements|reqs)[^/]*$", "", posixpath.dirname(path))
        near = folder in pytest_config.up_from(self.home) or any(
            within(t, [folder]) for t in self.needs.texts
        )
        inside = within(path, [self.home or "."]) and _project_of(folder) in (None, *self.projects)
        aside = re.search(NOT_A_PROJECT, path.removeprefix(self.home))
        return dependencies.is_requirements(path) and (near or (inside and not aside))

    def _choose(self) -> None:
        def named(pattern: str, parts: list[Part]) -> list[Part]:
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

    def _is_basic(self, part: Part) -> bool:
        if part.kind == "file":
            folder = posixpath.dirname(part.name).removesuffix("requirements").rstrip("/")
            near = any(within(path, [folder or "."]) for path in self.needs.texts)
            return near and bool(re.fullmatch(dependencies.BASIC_FILE, part.name))
        defaults = table(pyproject(part.folder), "tool", "uv").get("default-groups", ["dev"])
        return self.tool == "uv" and part.kind == "group" and part.name in defaults

    def _take(self, parts: list[Part]) -> None:
        for part in parts:
            if not any(part == p or dependencies.conflict(part, p) for p in self.chosen):
                self.chosen.append(part)

    def undeclared(self, elsewhere: str = "") -> dict[str, str]:
        """The imports that nothing chosen is known to provide, each with a file."""
        known = [*self.chosen, Part("list", "", "", ["pytest", *self.plugins, *elsewhere.split()])]
        return {n: path for n, path in self.needs.required.items() if not _provides(known, n)}

    def locked(self) -> str:
        """The names in its lock file, which also has what the requirements bring along."""
        text = "\n".join(pytest_config.read(Path(self.home, name)) for name in LOCKS)
        return " ".join(re.findall(r'(?m)^(?:name = | {8})"([\w.-]+)"', text))

    def commands(self, more: list[str]) -> list[list[str]]:
        """They leave everything in .venv. `more` are added unless the project has them."""
        extras, groups = self._names("extra"), self._names("group")
        listed = [line for part in self.chosen if part.kind == "list" for line in part.lines]
        have = {name for part in self.chosen for name in part.versions()}
        rest = [line for line in listed if re.fullmatch(r"\w[^{}]*", line)]
        rest += _each("-r", map(self._from_home, self._names("file")))
        rest += [name for name in more if name not in have]
        if self.tool == "uv":
            first = ["uv", "sync", *_each("--group", groups), *_each("--extra", extras)]
            lines = [first + ["--all-packages"] * self.in_a_workspace]
        elif self.tool == "pip":
            lines, rest = [["uv", "venv"]], self._for_pip() + rest
        else:
            options = {
                "poetry": _each("--with", groups) + _each("--extras", extras),
                "pdm": _each("--group", dict.fromkeys(groups + extras)),
                "pipenv": ["--dev"],
            }
            lines = [["uv", "venv", "--seed"], ["uvx", self.tool, "install", *options[self.tool]]]
        return lines + [[*PIP, ".venv", *rest]] * bool(rest)

    def _for_pip(self) -> list[str]:
        words: list[str] = []
        for folder in self.projects:
            extras, path = self._names("extra", folder), self._from_home(folder)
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

    def _from_home(self, path: str) -> str:
        return posixpath.relpath(path or ".", self.home or ".")


def _project_of(folder: str) -> str | None:
    """The nearest folder that declares a project. One that only sets up tools does not count."""
    for up in pytest_config.up_from(folder):
        if not re.search(NOT_A_PROJECT, f"{up}/"):
            data = pyproject(up)
            says = {"project", "build-system", "dependency-groups"} & data.keys()
            if says or _is_built(up) or manager(up) in ("poetry", "pipenv", "pdm") or _is_top(up):
                return up
    return None


def _is_built(folder: str) -> bool:
    """Without a backend, setuptools would have to guess, and it fails on most flat layouts."""
    data = pyproject(folder)
    plain = "project" in data and (
        Path(folder, "src").is_dir() or table(data, "tool", "setuptools")
    )
    script = "setup(" in pytest_config.read(Path(folder, "setup.py"))
    return bool(plain or script or "build-system" in data)


def _is_top(folder: str) -> bool:
    return "workspace" in table(pyproject(folder), "tool", "uv") or Path(folder, "uv.lock").exists()


def _workspace_of(folder: str) -> str | None:
    for up in pytest_config.up_from(folder):
        space = table(pyproject(up), "tool", "uv", "workspace")
        members = (path for pattern in space.get("members", []) for path in Path(up).glob(pattern))
        if space and (up == folder or Path(folder) in members):
            return up
    return None


def _words(part: Part) -> list[str]:
    name = "/".join(part.name.split("/")[-2:]).lower()
    return [w for w in re.findall(r"[a-z0-9]+", name) if w not in ("requirements", "reqs", "txt")]


def _provides(parts: list[Part], wanted: str) -> bool:
    """`wanted` is a module's name, or a plugin's."""
    for name in (name for part in parts for name in part.versions()):
        bare = re.sub(r"^(python-|py-?|django-)|-(python|py|binary)$", "", name)
        forms = {name, bare, *BRINGS.get(name, ()), name.partition("-")[0]}
        if wanted.lower() in {*forms, *(form.replace("-", "_") for form in (name, bare))}:
            return True
    return False


def _each(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]
