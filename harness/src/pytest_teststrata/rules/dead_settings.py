"""Finds settings of the policy that can match nothing, and so switch a rule off unseen."""

from __future__ import annotations

import glob
import importlib.util
import itertools
import os
import posixpath
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property, partial
from pathlib import PurePosixPath

from .._pytest_compat import all_fixture_names
from ..analysis.fake_owners import Fakes
from ..analysis.modules import Modules
from ..analysis.project import Project, fits, has_wildcard, is_walked, wildcard
from ..policy import git
from ..policy.files import InputError, read_text, within
from ..policy.loader import Policy, markers_in
from ..policy.schema import Keys
from ..policy.services import FUNCTIONS
from ..policy.spelling import is_slip, meant_path
from ..report.findings import Finding
from ..run.frameworks import marker_for
from ..run.markers import selector
from .context import Context
from .registry import rule

# Says what is wrong with one entry of a key; a second line gives more advice.
Check = Callable[[str], "str | None"]
MOST_MARKERS = 12  # in an expression whose every combination is tried
PLAN = "\nIf it is meant as it stands, list it in `{}` under [planned]."
NO_PATH = r"^\.\.(/|$)|^[!\s]|[{]|::|[^.]\.$|\s$|^[^*]*[?\[][^*]*$"  # `?` and `[` need a `*`


@rule(
    "dead-setting",
    fix="correct the name in the policy, or remove it",
    scope="project",
    needs=["checkout"],
    recordable=False,
)
def dead_settings(context: Context) -> Iterator[Finding]:
    """A module, path, table or fixture in the policy can match nothing.

    A misspelt or renamed name would switch its rule off unseen. Tables are checked when `clean_db`
    runs.

    A third-party module may be absent, and so may what `ignore` and `forbidden_paths` name, unless
    it is a visible slip for something that exists, or for a folder on the way to it. To keep a name
    that only looks like a slip, or that is yet to be written, list it under `[planned]`. What the
    policy inherits is not checked, since a parent also serves other repositories.

    Given:
        # src/shop/adapters.py
        TIMEOUT = 5

    Bad:
        # tests/policy.toml
        [layers.unit]
        forbid_imports = ["shop.adaptors"]

    Good:
        # tests/policy.toml
        [layers.unit]
        forbid_imports = ["shop.adapters"]
    """
    policy = context.project.policy
    for keys, entries, check in _settings(context):
        for entry in dict.fromkeys(entries):
            if not policy.inherits(*keys, entry=entry) and (fault := check(entry)):
                cause, _, advice = fault.partition("\n")
                # A waiver's number and a floor's path only lead to the line.
                named = "waivers.path" if keys[0] == "waivers" else ".".join(keys)
                key = named.removesuffix(f".{entry}")
                where, line = policy.place(*keys, entry=entry)
                message = f"{key}: {entry!r} {cause}"
                yield Finding("", where, line, message, f"{key} {entry}", advice)


def _settings(context: Context) -> Iterator[tuple[Keys, Iterable[str], Check]]:
    """Each key that names something. The loader has refused unknown markers and absent folders."""
    project = context.project
    policy, tables = project.policy, project.tables
    names, paths, fixture = Names(project), Paths(project), partial(_fixture, context)
    yield ("project", "source"), tables.project.source, paths.source
    yield ("project", "tests"), tables.project.tests, paths.tests
    yield ("project", "ignore"), tables.project.ignore, paths.ignored
    yield ("run", "trusted_packages"), tables.run.trusted_packages, names.trusted
    for name, layer in tables.layers.items():
        yield ("layers", name, "path"), {layer.path} - policy.doctest_layers, paths.tests
        yield ("layers", name, "forbid_imports"), layer.forbid_imports, names.imported
        yield ("layers", name, "forbid_construction"), layer.forbid_construction, names.used
        yield ("layers", name, "forbid_patching"), layer.forbid_patching, names.used
        yield ("layers", name, "file_names"), layer.file_names, _file_pattern
        yield ("layers", name, "optional_imports"), layer.optional_imports, names.imported
        yield ("layers", name, "must_reach"), layer.must_reach, names.imported
        yield ("layers", name, "frameworks"), layer.frameworks, partial(_framework, policy)
        yield ("layers", name, "shared_fixtures"), layer.shared_fixtures, fixture
    for name, marker in tables.markers.items():
        yield ("markers", name, "fixtures"), marker.fixtures, fixture
    for name, suite in tables.suites.items():
        if suite.allow_empty:  # any other is an `empty-suite`
            yield ("suites", name, "select"), [suite.select], partial(_expression, policy)
    for name, boundary in tables.boundaries.items():
        bounded = partial(paths.bounded, boundary.exclude)
        yield ("boundaries", name, "path"), [boundary.path], bounded
        yield ("boundaries", name, "forbid_imports"), boundary.forbid_imports, names.imported
        yield ("boundaries", name, "exclude"), boundary.exclude, paths.python
        yield ("boundaries", name, "unit_tests"), boundary.unit_tests, paths.tests
    layout = tables.layout
    yield ("layout", "never_collect"), layout.never_collect, paths.anything
    yield ("layout", "forbidden_paths"), layout.forbidden_paths, paths.forbidden
    yield ("layout", "forbidden_folders"), layout.forbidden_folders, _folder_name
    yield ("layout", "errors_module"), filter(None, [layout.errors_module]), paths.module
    yield ("layout", "case_files"), layout.case_files, paths.named
    if tables.ports:
        yield ("ports", "paths"), tables.ports.paths, paths.ports
        yield ("ports", "fakes"), [tables.ports.fakes], paths.fakes
        yield ("ports", "fake_names"), tables.ports.fake_names, _file_pattern
    if tables.golden:
        yield ("golden", "path"), [tables.golden.path], paths.folder
    for area in tables.coverage.floors:
        yield ("coverage", "floors", area), [area], paths.measured
    yield ("coverage", "exempt"), tables.coverage.exempt, paths.python
    if tables.ci:
        yield ("ci", "workflow"), [tables.ci.workflow], paths.file
        yield ("ci", "gate"), [tables.ci.gate], partial(_job, context, tables.ci.workflow)
    if policy.names_compose_file:
        yield ("services", "compose_file"), [tables.services.compose_file], paths.file
    for name, service in tables.services.named.items():
        for key in FUNCTIONS:
            yield ("services", name, key), filter(None, [getattr(service, key)]), names.called
    for number, waiver in enumerate(tables.waivers, 1):
        check = paths.ignored if waiver.rule == "golden-missing" else paths.anything
        yield ("waivers", str(number), "path"), [waiver.path], check


def _no(what: str, entry: str, existing: Iterable[str], planned: str = "") -> str:
    """`planned` is the key of [planned] that can excuse the entry."""
    nearest = get_close_matches(entry, sorted(set(existing) - {entry}), n=1, cutoff=0.7)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return f"matches no {what}{hint}{PLAN.format(planned) if planned else ''}"


class Names:
    """Judges dotted names. Each public method gives the fault of one entry, or None."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.modules = Modules(project)
        self.planned = project.tables.planned.modules
        starts = (n.rsplit(".", cut)[0] for n in self.planned for cut in range(n.count(".") + 1))
        self.known = {name for name in starts if not has_wildcard(name)}.union(self.modules.files)
        self.imports = {i.name for outline in project.outlines.values() for i in outline.imports}
        # Not the scripts and folders that merely lie in a root which is also that of the tests.
        roots = {*project.tables.project.source, *project.tables.project.tests} - {"."}
        files = self.modules.files.items()
        self.tops = {name.partition(".")[0] for name, path in files if path and within(path, roots)}

    def imported(self, entry: str) -> str | None:
        if self._is_alive(entry, depth=1) or self._may_be_foreign(entry):
            return None
        return _no("module", entry, self._near(entry), "modules")

    def used(self, entry: str) -> str | None:
        if self._is_alive(entry) or self._may_be_foreign(entry):
            return None
        return _no("module, class or function", entry, self._near(entry), "modules")

    def called(self, entry: str) -> str | None:
        if not re.fullmatch(r"[\w.]+:\w+", entry):
            return "is not of the form module:function"
        name = entry.replace(":", ".")
        near = (":".join(each.rsplit(".", 1)) for each in self._near(name))
        return self.used(name) and _no("function", entry, near, "modules")

    def trusted(self, entry: str) -> str | None:
        # The guard takes an installed copy of the source for a library.
        is_a_copy = "site-packages" in str(getattr(sys.modules.get(entry), "__file__", ""))
        if entry in self.tops and not is_a_copy:
            return "is the project's own code, whose I/O is never let through"
        if entry.isidentifier() and (self._is_installed(entry) or not self._has_other_case(entry)):
            return None
        return _no("top-level package", entry, (name for name in sys.modules if "." not in name))

    def _is_alive(self, entry: str, depth: int = sys.maxsize, surely: bool = False) -> bool:
        """Whether the project has, plans or imports it. `depth` parts may lie inside a module.

        Unless `surely`, a module whose names can't all be known may have it.
        """
        if entry in self.planned or self._matching(entry):
            return True
        parts = entry.split(".")
        of_modules = depth == 1 and has_wildcard(parts[-1])  # `a.*` means the modules in `a`
        for cut in range(max(1, len(parts) - depth), len(parts)):
            outer = ".".join(parts[:cut])
            for module in self._matching(outer):
                if module in self.planned and module not in self.modules.files:
                    return True  # nobody knows yet what it will hold
                named = module == outer and not surely
                if not of_modules and self._holds(module, parts[cut:], named):
                    return True
        imports = (self.modules.module_named(n, "") if of_modules else n for n in self.imports)
        return any(fits(name, (entry,)) for name in imports)

    def _holds(self, module: str, inside: list[str], named: bool) -> bool:
        path = self.modules.files.get(module)
        if not path or f"{module}.{inside[0]}" in self.modules.files:
            return False
        members = self.modules.members(path)
        if members is None:  # it may make up any name, but hardly a slip for one of its modules
            beside = self._matching(f"{module}.*")
            return named and not any(is_slip(inside[0], n.rpartition(".")[2]) for n in beside)
        for member in filter(wildcard(inside[0]).fullmatch, members):
            deeper = self.modules.members(path, member) if inside[1:] else None
            if deeper is None or any(map(wildcard(inside[1]).fullmatch, deeper)):
                return True
        return False

    def _may_be_foreign(self, entry: str) -> bool:
        """Another project's module need not be installed, so only a visible slip counts."""
        top, dot, rest = entry.partition(".")
        if not re.fullmatch(r"[\w*?]+(\.[\w*?]+)*(?<!\.py)", entry) or not top.strip("*?"):
            return False
        starts = (entry.rsplit(".", cut)[0] for cut in range(entry.count(".") + 1))
        if any(map(self.modules.files.get, starts)) or top in self.project.tables.project.tests:
            return False  # it is ours, whereas other distributions may add to a namespace package
        if top == "src" or self._is_installed(top):
            return not (top == "src" and self._is_alive(rest))
        if any(self._is_alive(f"{ours}.{entry}", surely=True) for ours in self.tops):
            return False  # it lacks the package's name
        # Of a bare short name, many real ones are a letter apart.
        slips = (t for t in self.tops if rest.strip("*") or len(t) > 5 or sorted(t) == sorted(top))
        meant = [ours + dot + rest for ours in slips if is_slip(top, ours)]
        return not (any(map(self._is_alive, meant)) or self._has_other_case(top))

    def _matching(self, pattern: str) -> list[str]:
        if has_wildcard(pattern):
            return list(filter(wildcard(pattern).fullmatch, self.known))
        return [pattern] if pattern in self.known else []

    def _near(self, entry: str) -> Iterator[str]:
        """The modules, and the names in the one that the entry would lie in."""
        yield from self.known
        if path := self.modules.files.get(module := entry.rpartition(".")[0]):
            yield from (f"{module}.{name}" for name in self.modules.members(path) or ())

    def _has_other_case(self, top: str) -> bool:
        return top != top.lower() and self._is_installed(top.lower())

    def _is_installed(self, top: str) -> bool:
        """A package that one of the files imports counts too."""
        if top in sys.stdlib_module_names or any(n.partition(".")[0] == top for n in self.imports):
            return True
        try:
            return top.isidentifier() and importlib.util.find_spec(top) is not None
        except (ImportError, ValueError):
            return top in sys.modules


class Paths:
    """Judges paths. Each public method holds one entry against the files that its rule reads."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.root = project.policy.root
        self.table = project.tables.project
        self._python = [path for path in project.present if path.endswith(".py")]

    def source(self, entry: str) -> str | None:
        if self.table.adopted and any((self.root / entry).rglob("*.py")):
            return None  # onboarding lists every package, also in folders that are never read
        return self._among(entry, self._read, "Python file that the checks read")

    def tests(self, entry: str) -> str | None:
        project = self.project
        if _holds(entry, [*project.collected, project.policy.relative(project.policy.path)]):
            return None
        if self.table.adopted and any((self.root / entry).rglob("*.py")):
            return None
        if (self.root / entry).is_dir() and within(entry, self.table.tests):
            names = (posixpath.basename(p) for p in project.present if within(p, [entry]))
            if all(name.lower().startswith((".", "readme")) for name in names):
                return None  # it waits for its first test
        table = self.table
        tests = [p for p in self._read if within(p, table.tests) or not within(p, table.source)]
        return self._among(entry, tests, "test file")

    def bounded(self, exclude: Iterable[str], entry: str) -> str | None:
        files = [path for path in self._source if not within(path, exclude)]
        return self._among(entry, files, "file of `project.source` that is not excluded")

    def python(self, entry: str) -> str | None:
        return self._among(entry, self._python, "Python file")

    def measured(self, entry: str) -> str | None:
        skipped = [*self.project.tables.coverage.exempt, *self.table.ignore]
        files = [path for path in self._python if not within(path, skipped)]
        return self._among(entry, files, "Python file that is neither exempt nor ignored")

    def fakes(self, entry: str) -> str | None:
        if (self.root / entry).is_dir() and not self.tests(entry):
            return None
        return self._among(entry, self._code, "Python file of the source or the tests")

    def ports(self, entry: str) -> str | None:
        outlines = [self.project.outlines.get(p) for p in self._python if within(p, [entry])]
        if not (all(outlines) and any(o.classes or o.functions for o in outlines if o)):
            # A package with nothing in it waits for its first port.
            return self._among(entry, self._code, "Python file of the source or the tests")
        files = [port.path for port in Fakes(self.project).ports]
        return self._among(entry, files, "port: a Protocol or abstract class with a public method")

    def module(self, entry: str) -> str | None:
        if entry in self._source or self._is_planned(entry):
            return None
        return _no("Python file of `project.source`", entry, self._source, "paths")

    def named(self, entry: str) -> str | None:
        names = set(map(posixpath.basename, self._code))
        if self._is_planned(entry) or any(fnmatchcase(name, entry) for name in names):
            return None
        return _no("file's name", entry, names, "paths")

    def folder(self, entry: str) -> str | None:
        return None if (self.root / entry).is_dir() else "is a file, not a folder"

    def file(self, entry: str) -> str | None:
        if self._is_planned(entry) or (self.root / entry).is_file():
            return None
        return _no("file", entry, self.project.present, "paths")

    def anything(self, entry: str) -> str | None:
        if os.path.exists(self.root / entry):
            return None
        if "*" in entry and any(glob.iglob(entry, root_dir=self.root)):
            return None
        return self._among(entry, self.project.present, "file")

    def ignored(self, entry: str) -> str | None:
        """It may name what a build writes, so only a visible slip counts against it."""
        if not (meant_path(self.root, entry) or re.search(NO_PATH, entry)):
            return None
        is_built = git.ask("check-ignore", "--", entry, f"{entry}/", cwd=self.root)
        return None if is_built else self.anything(entry)

    def forbidden(self, entry: str) -> str | None:
        """It names what should not exist, so only a slip on the way to it counts against it."""
        if self._is_planned(entry) or _holds(entry, self.project.files):
            return None
        if re.search(NO_PATH, entry):
            return "matches no possible path"
        *folders, last = entry.split("/")
        passed = [name for at, name in enumerate(folders) if not is_walked(name, not at)]
        if passed or within(entry, self.table.ignore):
            return f"is never looked at, since the checks pass over {[*passed, entry][0]}"
        meant = meant_path(self.root, entry)
        # `test/*` is about that very folder, which may be unwanted beside `tests`.
        is_named = last.removesuffix(".py").strip("*")
        if meant and is_named and posixpath.dirname(meant) != posixpath.dirname(entry):
            return f"matches no path; did you mean {meant!r}?{PLAN.format('paths')}"
        return None

    def _among(self, entry: str, files: Collection[str], what: str) -> str | None:
        if self._is_planned(entry) or _holds(entry, files):
            return None
        folders = {str(folder) for path in files for folder in PurePosixPath(path).parents}
        existing = () if os.path.exists(self.root / entry) else [*files, *folders]
        return _no(what, entry, existing, "paths")

    def _is_planned(self, entry: str) -> bool:
        return any(
            within(path, [entry]) or (within(entry, [path]) and not (self.root / path).exists())
            for path in self.project.tables.planned.paths
        )

    @cached_property
    def _read(self) -> list[str]:
        skipped = [*self.table.ignore, *self.project.tables.layout.never_collect]
        return [path for path in self._python if not within(path, skipped)]

    @cached_property
    def _source(self) -> list[str]:
        return list(filter(self.project.is_source, self._read))

    @cached_property
    def _code(self) -> list[str]:
        return [p for p in self._read if self.project.is_source(p) or self.project.is_test_side(p)]


def _holds(entry: str, files: Iterable[str]) -> bool:
    return any(within(path, [entry]) for path in files)


def _file_pattern(entry: str) -> str | None:
    ending = re.split(r"[*?\]]", entry)[-1]
    fits_python = ending.endswith(".py") or (ending != entry and ".py".endswith(ending))
    if fits_python and not re.search(r"^\^|[/\\]", entry):
        return None
    return "matches no Python file's name; give a pattern such as 'test_*.py', without a folder"


def _folder_name(entry: str) -> str | None:
    is_bare = entry and not re.search(r"[/\\*?\[]|^tests?_|_tests?$", entry)
    if is_bare and entry == entry.lower().strip():
        return None
    return "matches no folder; give a bare name in lower case, without `test_` or `_test`"


def _framework(policy: Policy, module: str) -> str | None:
    markers = policy.tables.markers
    return None if marker_for(module) in markers else _no("marker", marker_for(module), markers)


def _expression(policy: Policy, expression: str) -> str | None:
    names, selects = sorted(set(markers_in(expression))), selector(expression)
    if len(names) > MOST_MARKERS or "=" in expression:
        return None
    sets = (c for size in range(len(names) + 1) for c in itertools.combinations(names, size))
    if any(selects(policy.implied(marks)) for marks in sets):
        return None
    return "is true of no set of markers, with what they imply"


def _job(context: Context, workflow: str, entry: str) -> str | None:
    policy = context.project.policy
    try:
        # The usual layout is recognised without reading the whole CI.
        if f"\n  {entry}:\n" in read_text(policy.root / workflow).partition("\njobs:")[2]:
            return None
    except InputError:
        return None  # the fault is the file's
    from ..ci import ProjectCI  # slow to import

    ci = ProjectCI(policy, context.reach.pipeline) if context.reach else None
    jobs = ci.jobs_in(workflow) if ci and not ci.may_hide_jobs(workflow) else {}
    return _no(f"job of {workflow}", entry, jobs) if jobs and entry not in jobs else None


def _fixture(context: Context, name: str) -> str | None:
    known = context.once(_fixtures)
    is_whole = context.all_collected and not context.after_tests and context.marks.tests
    # Otherwise a file that was skipped may bring it from a plugin.
    if name in known or not (is_whole or any(is_slip(name, each) for each in known)):
        return None
    outlines = () if is_whole else context.project.outlines.values()
    if any(name in function.names for outline in outlines for function in outline.functions):
        return None
    return _no("fixture", name, known, "fixtures")


def _fixtures(context: Context) -> set[str]:
    """With those in files that pytest did not load, and the parameters of tests."""
    tests, outlines = context.tests, context.project.outlines.values()
    names = {f.fixture for outline in outlines for f in outline.functions if f.fixture}
    names.update(["request", *context.project.tables.planned.fixtures])
    names.update(all_fixture_names(tests[0].session) if tests else ())
    return names.union(*(getattr(item, "fixturenames", ()) for item in tests))
