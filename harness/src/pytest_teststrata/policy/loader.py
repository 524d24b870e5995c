"""Loads policy.toml, refuses one that contradicts itself, and answers questions about it."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..rules.registry import rule_named
from .document import STANDARD, Document
from .files import InputError, nearest, within
from .hosts import in_ci
from .moved import copied_folder, rebased
from .permissions import SERVICE
from .schema import BadSetting, Keys, build
from .services import check_services
from .tables import Layer, Project, Tables

if TYPE_CHECKING:
    from .inheritance import Loosening
    from .settings import Settings

BUILT_IN_MARKERS = frozenset({"skip", "skipif", "xfail", "parametrize", "usefixtures", "waive"})


class Policy:
    """A checked policy, placed in its project."""

    def __init__(self, path: Path, text: str | None = None, inside: Path | None = None) -> None:
        """A `text` stands for the file's content. With `inside`, each parent must lie there."""
        self.path = path
        self.document = Document(path, text)
        self.text = self.document.text
        self.today = datetime.date.today()  # before any test can freeze the clock
        self._resolved: dict[Path, Path] = {}
        self.parents: list[Document] = []  # the files that it extends, the nearest first
        self.settings: Settings = {}  # where each value comes from, if the policy inherits
        self.floor: Settings = {}  # what its parents set
        self.overridden: list[Loosening] = []  # its values that are looser than it inherits
        try:
            self._settle(self.document.data, inside)
        except BadSetting as fault:
            raise self.error(fault) from None
        self.names_compose_file = "compose_file" in self.document.data.get("services", {})
        # A parent's other services are on offer, but the application may not know them.
        self.own_services = self.tables.services.named.keys() & self.document.data.get(
            "services", {}
        )
        self.has_allow_table = "allow" in self.document.data
        self._layers = {str(layer.path): name for name, layer in self.tables.layers.items()}
        # The path of a layer that is the source itself: it gives the doctests their markers.
        project = self.tables.project
        sources = set() if project.adopted else {*project.source} - {*project.tests, "."}
        self.doctest_layers = self._layers.keys() & sources

    def _settle(self, data: dict[str, Any], inside: Path | None) -> None:
        project = build(Project, data.get("project", {}), ("project",))
        self.root: Path = (self.path.parent / project.root).resolve()
        self.moved = ""  # the folder of the project that this copy holds alone
        if copy := copied_folder(self.path, project):
            self.moved, self.root = copy
        self._prefix = os.path.join(self.root, "")
        if "extends" in data or self.path.with_name(STANDARD).exists():
            from .inheritance import inherit
            from .settings import nested

            self.parents = self.document.parents(inside)
            self.settings, self.floor, self.overridden = inherit(self)
            data = nested(self.settings) if self.parents else data
        self.tables: Tables = build(Tables, data)
        if self.moved:
            self.tables = rebased(self.tables, self.moved)
        self._check()

    @property
    def files(self) -> list[Path]:
        """Its own, and then those that it extends."""
        return [self.path, *(parent.path for parent in self.parents)]

    @property
    def loosened(self) -> list[Loosening]:
        """What somebody has made looser than the policy inherits, waived or not."""
        return [each for each in self.overridden if not each.is_default]

    def inherits(self, *keys: str, entry: str = "") -> bool:
        """Whether a value, or that `entry` of a list, is only a parent's."""
        return self._origin(keys, entry)[0] is not self.document

    def place(self, *keys: str, entry: str = "") -> tuple[str, int]:
        """The file and line that set these keys, or have that `entry` of their list."""
        document, written = self._origin(keys, entry)
        return self.relative(document.path), document.line(written, entry)

    def error(self, fault: BadSetting) -> InputError:
        document, written = self._origin(fault.keys)
        return InputError(document.path, str(fault), document.line(written))

    def _origin(self, keys: Keys, entry: str = "") -> tuple[Document, Keys]:
        if not self.parents:
            return self.document, keys
        from .settings import origin_of

        return origin_of(self.settings, keys, entry) or (self.document, keys)

    def relative(self, path: os.PathLike[str] | str) -> str:
        """A path as findings show it: from the root if it lies there, with forward slashes."""
        text = str(path)
        if not text.startswith(self._prefix):
            text = self._real(text)
        return text.removeprefix(self._prefix).replace(os.sep, "/")

    def _real(self, path: str) -> str:
        """Resolve the links that lead into the project, but none of those inside it."""
        given = Path(os.path.abspath(path))
        for folder in reversed(given.parents):
            if folder not in self._resolved:
                self._resolved[folder] = Path(os.path.realpath(folder))
            if self._resolved[folder].is_relative_to(self.root):
                return str(self._resolved[folder] / given.relative_to(folder))
        return os.path.realpath(path)

    def layer_of(self, path: str) -> str | None:
        """The innermost layer that holds a relative path."""
        if os.path.isabs(path):
            return None
        while path and path not in self._layers:
            path = path.rpartition("/")[0]
        return self._layers.get(path or ".")

    def folder_marks(self, path: str) -> frozenset[str]:
        layer = self.layer_of(path)
        return self.implied(self.tables.layers[layer].marks if layer else ())

    def implied(self, marks: Iterable[str]) -> frozenset[str]:
        """The marks, with everything that they imply."""
        found, waiting = set(), list(marks)
        while waiting:
            name = waiting.pop()
            if name not in found:
                found.add(name)
                if name in self.tables.markers:
                    waiting += self.tables.markers[name].implies
        return frozenset(found)

    def permissions(self, marks: Iterable[str]) -> frozenset[str]:
        markers = self.tables.markers
        granted: set[str] = {p for name in marks if name in markers for p in markers[name].allow}
        return frozenset(granted | {"loopback"} if "network" in granted else granted)

    def level(self, rule: str) -> str:
        if rule == "policy-loosened" and ("rules", rule) not in self.floor:
            return "error"  # only a parent may lower it
        return level_in(self.tables, rule)

    def _check(self) -> None:
        tables = self.tables
        for name in tables.markers:
            if not name.isidentifier() or name.startswith("_"):
                raise BadSetting(
                    ("markers", name), "a marker's name is a Python name, such as my_mark"
                )
        for keys, names in _marker_uses(tables):
            for name in names:
                if name not in tables.markers and name not in BUILT_IN_MARKERS:
                    raise BadSetting(
                        keys, f"unknown marker {name!r}; {nearest(name, tables.markers)}"
                    )
        try:
            TopologicalSorter({name: m.implies for name, m in tables.markers.items()}).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"implication cycle: {' -> '.join(cycle)}"
            raise BadSetting(("markers", cycle[0], "implies"), cause) from None
        # An image or an sdist may lack any folder, and a job may test a wheel without the source.
        partial = tables.project.adopted or (tables.run.check_in_ci and in_ci())
        self.absent: dict[str, Keys] = {}
        for keys, path in required_paths(tables):
            may_wait = keys[0] in ("boundaries", "ports")
            if not (
                (self.root / path).exists() or (may_wait and within(path, tables.planned.paths))
            ):
                if not partial:
                    raise BadSetting(keys, self._absent(path, may_wait))
                self.absent.setdefault(path, keys)
        owners: dict[str, str] = {}
        for name, layer in tables.layers.items():
            if owners.setdefault(layer.path, name) != name:
                raise BadSetting(
                    ("layers", name, "path"), f"is also the layer {owners[layer.path]!r}"
                )
        for number, waiver in enumerate(tables.waivers, 1):
            if not waiver.reason.strip():
                raise BadSetting(
                    ("waivers", str(number)), f"the waiver for {waiver.path} needs a reason"
                )
        check_services(tables.services)
        services = [SERVICE + name for name in tables.services.named]
        for keys, names in permissions_in(tables):
            for name in names:
                if name.startswith(SERVICE) and name not in services:
                    cause = f"{name!r} has no table under [services]; {nearest(name, services)}"
                    raise BadSetting(keys, cause)
        for area, floor in tables.coverage.floors.items():
            if floor > 100:
                raise BadSetting(("coverage", "floors", area), "is a percentage: at most 100")

    def misspelt(self, whole: bool) -> InputError | None:
        """The error for an absent path that is a mistake, as each is in a `whole` checkout."""
        from .spelling import meant_path

        named = {path for _, path in required_paths(self.tables)}
        for path, keys in () if self.moved else self.absent.items():
            if whole or meant_path(self.root, path) not in {None, *named}:
                cause = self._absent(path, keys[0] in ("boundaries", "ports"))
                return self.error(BadSetting(keys, cause))
        return None

    def _absent(self, path: str, may_wait: bool) -> str:
        from .spelling import meant_path

        cause = f"the folder {path} does not exist"
        if any(sign in path for sign in "*?["):
            return f"{cause}; this key takes no pattern"
        if meant := meant_path(self.root, path):
            cause += f" (did you mean {meant!r}?)"
        later = ", or list it in `paths` under [planned]" if may_wait else ""
        return f"{cause}; create it or mend the path{later}"


def layer_at(tables: Tables, path: str) -> Layer | None:
    """The innermost layer that holds a path."""
    holders = [layer for layer in tables.layers.values() if within(path, [layer.path])]
    return max(holders, key=lambda layer: len(layer.path), default=None)


def level_in(tables: Tables, rule: str) -> str:
    return tables.rules.get(rule, rule_named(rule).level)


def markers_in(expression: str) -> list[str]:
    """The marker names in a -m expression."""
    without_arguments = re.sub(r"(?<=\w)\([^()]*=[^()]*\)", "", expression)
    words = re.findall(r"[\w:+.\[\]\\/-]+", without_arguments)
    return [word for word in words if word not in ("and", "or", "not")]


def _marker_uses(tables: Tables) -> Iterator[tuple[Keys, Iterable[str]]]:
    yield ("run", "leave_out"), tables.run.leave_out
    yield ("project", "unit_marker"), filter(None, [tables.project.unit_marker])
    for name, layer in tables.layers.items():
        yield ("layers", name, "marks"), layer.marks
    for name, marker in tables.markers.items():
        yield ("markers", name, "implies"), marker.implies
    for name, suite in tables.suites.items():
        yield ("suites", name, "select"), markers_in(suite.select)
    if tables.ports:
        yield ("ports", "real_marks"), tables.ports.real_marks


def permissions_in(tables: Tables) -> Iterator[tuple[Keys, Iterable[str]]]:
    yield from ((("markers", name, "allow"), each.allow) for name, each in tables.markers.items())
    yield from ((("allow", place), names) for place, names in tables.allow.items())


def required_paths(tables: Tables) -> Iterator[tuple[Keys, str]]:
    yield from ((("project", "source"), path) for path in tables.project.source)
    yield from ((("project", "tests"), path) for path in tables.project.tests)
    yield from ((("layers", name, "path"), layer.path) for name, layer in tables.layers.items())
    yield from ((("boundaries", name, "path"), b.path) for name, b in tables.boundaries.items())
    if tables.ports:
        yield from ((("ports", "paths"), path) for path in tables.ports.paths)
        yield ("ports", "fakes"), tables.ports.fakes
    if tables.golden:
        yield ("golden", "path"), tables.golden.path
