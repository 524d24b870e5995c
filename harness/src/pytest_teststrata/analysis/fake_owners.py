"""Tells which fake is whose. Two ports may have the same methods, so those alone don't say."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from functools import cache, cached_property

from ..policy.files import within
from .lineage import Lineage, Placed
from .names import Code, Meaning, is_class
from .origins import Origins, returned
from .project import Project
from .source import Function, Outline
from .syntax import FunctionNode, last_name, words_in

# These say what kind of class it is, and nothing of what it is for.
GENERIC_WORDS = frozenset(
    "port protocol interface abc abstract base i py fake stub in test".split()
)


class Fakes:
    """The project's ports, the classes in its folder of fakes, and the ports of each of those."""

    def __init__(self, project: Project) -> None:
        self.project = project
        paths = project.tables.ports.paths if project.tables.ports else ()
        files = [p for p in project.outlines if within(p, paths) or holds_fakes(project, p)]
        self.lineage = Lineage(project, files)
        classes = self.lineage.classes
        self.ports = [c for c in classes if within(c.path, paths) and self._is_port(c)]
        self.classes = [c for c in classes if holds_fakes(project, c.path) and c not in self.ports]

    @cached_property
    def own(self) -> dict[Placed, list[Placed]]:
        """For each class, the ports that it was written for."""
        own = {fake: self._owners(fake) for fake in self.classes}
        for port in self.ports:
            if not self._serving(port, own):  # the fake of another port may serve this one too
                for fake in self.classes:
                    if self.fits(fake, port) and port in self._used_as(fake):
                        own[fake].append(port)
        return own

    def of(self, port: Placed) -> list[Placed]:
        """A port's own fakes, and those of the ports that extend it."""
        return self._serving(port, self.own)

    def fits(self, fake: Placed, port: Placed) -> bool:
        return port.definition.members <= self.lineage.members(fake)

    def heirs(self, fake: Placed) -> list[Placed]:
        return [other for other in self.classes if fake in self.lineage.ancestors(other)]

    def named_by(self, *names: str) -> list[Placed]:
        """The ports that these names speak of: `query_cache` is QueryCache, and not Cache."""
        found = []
        for words in map(_words, names):
            within_it = [port for port in self.ports if set() < _title(port) <= words]
            found += [p for p in within_it if not any(_title(p) < _title(q) for q in within_it)]
        return found

    def _serving(self, port: Placed, own: dict[Placed, list[Placed]]) -> list[Placed]:
        ancestors = self.lineage.ancestors
        return [
            fake
            for fake, ports in own.items()
            if ports and any(port in (each, *ancestors(each)) for each in (fake, *ports))
        ]

    def _is_port(self, found: Placed) -> bool:
        family = [found, *(self.lineage.ancestors(found) if found.definition.abstract else ())]
        bases = {base for placed in family for base in placed.definition.bases}
        public = found.definition.members and not found.definition.name.startswith("_")
        return bool(public and bases & {"Protocol", "ABC", "ABCMeta"})

    def _owners(self, fake: Placed) -> list[Placed]:
        lineage = self.lineage
        inherited = [port for port in lineage.ancestors(fake) if port in self.ports]
        declared = [port for port in lineage.parents(fake) if port in self.ports]
        named = self.named_by(fake.definition.name)
        named = [port for port in named if port.definition.members & lineage.members(fake)]
        if named or declared:
            fitting = [port for port in named if self.fits(fake, port)]
            found = declared + _adding_methods(self._nearest_namesakes(fake, fitting), declared)
        else:
            found = inherited + self._by_its_methods(fake, inherited)
        found = list(dict.fromkeys(found)) or inherited
        return [p for p in found if not any(p in lineage.ancestors(other) for other in found)]

    def _nearest_namesakes(self, fake: Placed, ports: list[Placed]) -> Iterator[Placed]:
        """Two packages may each have a Repository."""
        for port in ports:
            namesakes = [other for other in ports if _title(other) == _title(port)]
            if port in (self._hinted(fake, namesakes) or namesakes):
                yield port

    def _by_its_methods(self, fake: Placed, inherited: list[Placed]) -> list[Placed]:
        """For a class whose name and bases say nothing. Without a hint, all that it fits."""
        if self.heirs(fake) and not self._users[fake]:
            return []  # what several fakes have in common
        ports = _adding_methods((p for p in self.ports if self.fits(fake, p)), inherited)
        parents = [parent for parent in self.lineage.ancestors(fake) if parent in self.classes]
        theirs = self.named_by(*(parent.definition.name for parent in parents))
        hinted = self._hinted(fake, ports) or [port for port in ports if port in theirs]
        hinted = hinted or self._by_real_adapters(fake, ports)
        return hinted + _adding_methods(ports, hinted)

    def _hinted(self, fake: Placed, ports: list[Placed]) -> list[Placed]:
        """Those that its use points to; else a part of its name, its file or its imports."""
        if len(ports) < 2:
            return ports
        if used := [port for port in ports if port in self._used_as(fake)]:
            return used
        name, file = _words(fake.definition.name), _words(fake.path)
        aliases = self.project.outlines[fake.path].aliases
        imported = [found for alias in aliases for found in self.lineage.named(alias, fake.path)]
        scores = {
            port: (
                len(name & _title(port)),
                port in self.named_by(fake.path.rpartition("/")[2]),
                len((name | file) & (_words(port.path) | _title(port))),
                port in imported,
            )
            for port in ports
        }
        best = [port for port in ports if scores[port] == max(scores.values())]
        return best if best != ports else []

    def _used_as(self, fake: Placed) -> list[Placed]:
        """The ports that a fixture or a helper gives it as, or that a test holds it against."""
        found = []
        for path, function in self._users[fake]:
            names = function.names if function.called & {"isinstance", "issubclass"} else set()
            declared = [c for n in {function.result, *names} for c in self.lineage.named(n, path)]
            ports = [port for port in declared if port in self.ports]
            found += ports or self.named_by(function.fixture or "")
        return found

    def _by_real_adapters(self, fake: Placed, ports: list[Placed]) -> list[Placed]:
        """Those of the adapters that it stands in for, if each of them inherits from a port."""
        found: list[Placed] = []
        users = self._users[fake] if ports[1:] else []
        for choice in (c for user in users for c in _choices(self.project, *user)):
            for other in choice if fake.is_among(choice) else ():
                if any(each.is_among([other]) for each in self.classes):
                    continue
                bases = self.project.names.ancestors(other) if is_class(other) else []
                if not (served := [port for port in ports if port.is_among(bases)]):
                    return []
                found += served
        return found

    @cached_property
    def _users(self) -> dict[Placed, list[tuple[str, Function]]]:
        """The functions outside the fakes' folder that mention each."""
        found: dict[Placed, list[tuple[str, Function]]] = {fake: [] for fake in self.classes}
        titles = {fake.definition.name for fake in self.classes}
        for outline in _test_outlines(self.project):
            renamed = {n for n, full in outline.aliases.items() if full.split(".")[-1] in titles}
            for function in outline.functions:
                for name in function.names & (titles | renamed):
                    for fake in found.keys() & self.lineage.named(name, outline.path):
                        found[fake].append((outline.path, function))
        return found


def holds_fakes(project: Project, path: str) -> bool:
    table = project.tables.ports
    helper = path not in project.collected and not path.endswith("conftest.py")
    return bool(table and helper and within(path, [table.fakes]))


def _test_outlines(project: Project) -> Iterator[Outline]:
    """The hooks have read only the ports and the fakes, and must come to the same result."""
    for path in project.files:
        ours = path.endswith(".py") and not project.is_set_aside(path)
        if ours and project.is_test_side(path) and not holds_fakes(project, path):
            if path in project.outlines:
                yield project.outlines[path]
            elif source := project.read(path):
                yield source.outline


def _choices(project: Project, path: str, function: Function) -> Iterator[list[Meaning]]:
    """The classes of all that a function may give; then those of each table in its decorators."""
    module, origins = project.names.module(path), Origins(project.names)
    for node in ast.walk(module.tree) if module else ():
        if module and isinstance(node, FunctionNode) and node.lineno == function.line:
            code = Code(node, module)
            yield _classes(origins, returned(code, (ast.Return, ast.Yield)))
            for table in (t for decorator in node.decorator_list for t in ast.walk(decorator)):
                yield _classes(origins, map(code.at, getattr(table, "elts", [])))


def _classes(origins: Origins, values: Iterable[Code]) -> list[Meaning]:
    """What each value is, or is made by. An argument of that call is a collaborator."""
    found: list[Meaning] = []
    waiting = list(values)
    for value in waiting:  # it grows
        for origin in origins.of(value):
            if isinstance(origin, str):
                found.append(origin)
                continue
            node, parent = origin.node, origin.module.parents.get(origin.node)
            further: list[ast.expr] = []
            if isinstance(node, ast.Call):
                further = node.args[:1] if last_name(node) == "param" else [node.func]
            elif isinstance(node, ast.Lambda):
                further = [node.body]
            elif isinstance(parent, ast.withitem) and node is parent.optional_vars:
                further = [parent.context_expr]
            elif not isinstance(node, ast.Constant):
                found.append(origin)
            waiting += [code for code in map(origin.at, further) if code not in waiting]
    return found


def _adding_methods(ports: Iterable[Placed], known: list[Placed]) -> list[Placed]:
    """Those with a method that the fake does not have for the sake of the known ports."""
    explained = {name for port in known for name in port.definition.members}
    return [port for port in ports if not port.definition.members <= explained]


def _title(port: Placed) -> frozenset[str]:
    return _words(port.definition.name)


@cache
def _words(name: str) -> frozenset[str]:
    return frozenset(word.removesuffix("s") for word in words_in(name)) - GENERIC_WORDS
