"""Tells which fake is whose. Two ports may have the same methods, so those alone don't say."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property

from ..policy.files import InputError, within
from .lineage import Lineage, Placed
from .project import Project
from .real_adapters import Adapters
from .source import Function, Outline, Source
from .syntax import words_in

# These say what kind of class it is, and nothing of what it is for.
KINDS = frozenset(
    {"port", "protocol", "interface", "abc", "abstract", "base", "i", "py"}
    | {"fake", "stub", "in", "test"}
)


class Fakes:
    def __init__(self, project: Project) -> None:
        self.project = project
        paths = project.tables.ports.paths if project.tables.ports else ()
        files = [p for p in project.outlines if within(p, paths) or holds_fakes(project, p)]
        self.lineage = Lineage(project, files)
        self.adapters = Adapters(self.lineage)
        classes = self.lineage.classes
        self.ports = [c for c in classes if within(c.path, paths) and self._is_port(c)]
        self.classes = [c for c in classes if holds_fakes(project, c.path) and c not in self.ports]
        # For each class, the ports that it was written for.
        self.own = {fake: self._owners(fake) for fake in self.classes}
        for port in self.ports:
            if not self.of(port):  # the fake of another port may serve this one too
                for fake in self.classes:
                    if self.fits(fake, port) and port in self._used_as(fake):
                        self.own[fake].append(port)

    def of(self, port: Placed) -> list[Placed]:
        """Its own fakes, and those of the ports that extend it."""
        return [
            fake
            for fake, ports in self.own.items()
            if any(port == own or port in self.lineage.ancestors(own) for own in ports)
            or (ports and port in self.lineage.ancestors(fake))
        ]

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
        if named:
            fitting = [port for port in named if self.fits(fake, port)]
            found = declared + _beyond(self._nearest_namesakes(fake, fitting), declared)
        elif declared:
            found = declared
        else:
            found = inherited + self._guess(fake, inherited)
        found = list(dict.fromkeys(found)) or inherited
        return [p for p in found if not any(p in lineage.ancestors(other) for other in found)]

    def _nearest_namesakes(self, fake: Placed, ports: list[Placed]) -> Iterator[Placed]:
        """Two packages may each have a Repository."""
        for port in ports:
            namesakes = [other for other in ports if _title(other) == _title(port)]
            if port in (self._hinted(fake, namesakes) or namesakes):
                yield port

    def _guess(self, fake: Placed, inherited: list[Placed]) -> list[Placed]:
        """For a class whose name and bases say nothing. Without a hint, all that it fits."""
        if self.heirs(fake) and not self._users[fake]:
            return []  # what several fakes have in common
        ports = [port for port in self.ports if self.fits(fake, port)]
        ports = _beyond(ports, inherited)
        parents = [parent for parent in self.lineage.ancestors(fake) if parent in self.classes]
        theirs = self.named_by(*(parent.definition.name for parent in parents))
        hinted = self._hinted(fake, ports) or [port for port in ports if port in theirs]
        hinted = hinted or self._paired(fake, ports)
        return hinted + _beyond(ports, hinted)

    def _paired(self, fake: Placed, ports: list[Placed]) -> list[Placed]:
        """Those of the real adapters that it stands in for, if each of them says whose it is."""
        found: list[Placed] = []
        for path, function in self._users[fake] if ports[1:] else ():
            for names in self.adapters.beside(fake, path, function):
                for name in names:
                    if any(other in self.classes for other in self.lineage.dotted(name, path)):
                        continue
                    bases = self.adapters.bases(name, path)
                    bases += [above for base in bases for above in self.lineage.ancestors(base)]
                    served = [port for port in ports if port in bases]
                    if not served:
                        return []
                    found += served
        narrower = found and not all(port in found for port in ports)
        return found if narrower else []

    def _hinted(self, fake: Placed, ports: list[Placed]) -> list[Placed]:
        """Those that its use, a part of its name, its file or its imports point to."""
        if len(ports) < 2:
            return ports
        name, file = _words(fake.definition.name), _words(fake.path)
        imported = [
            found
            for alias in self.project.outlines[fake.path].aliases
            for found in self.lineage.named(alias, fake.path)
        ]
        used, filed = self._used_as(fake), self.named_by(fake.path.rpartition("/")[2])
        scores = {
            port: (
                port in used,
                len(name & _title(port)),
                port in filed,
                len((name | file) & (_words(port.path) | _title(port))),
                port in imported,
            )
            for port in ports
        }
        best = max(scores.values())
        if any(port in used for port in ports):
            return [port for port in ports if port in used]
        return [] if best == min(scores.values()) else [p for p in ports if scores[p] == best]

    def _used_as(self, fake: Placed) -> list[Placed]:
        """The ports that a fixture or a helper gives it as, or that a test holds it against."""
        found = []
        for path, function in self._users[fake]:
            names = function.names if function.called & {"isinstance", "issubclass"} else set()
            declared = [c for n in {function.result, *names} for c in self.lineage.named(n, path)]
            ports = [port for port in declared if port in self.ports]
            found += ports or self.named_by(function.fixture or "")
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


def _test_outlines(project: Project) -> Iterator[Outline]:
    """The hooks have read only the ports and the fakes, and must come to the same result."""
    for path in project.files:
        ours = path.endswith(".py") and not project.is_set_aside(path)
        if ours and project.is_test_side(path) and not holds_fakes(project, path):
            with suppress(InputError):  # it is reported as unreadable
                known = project.outlines.get(path)
                yield known or Source(project.policy.root, path, project.module_of(path)).outline


def holds_fakes(project: Project, path: str) -> bool:
    table = project.tables.ports
    helper = path not in project.collected and not path.endswith("conftest.py")
    return bool(table and helper and within(path, [table.fakes]))


def _beyond(ports: Iterable[Placed], known: list[Placed]) -> list[Placed]:
    """Those with a method that the fake does not have for the sake of the known ones."""
    explained = {name for port in known for name in port.definition.members}
    return [port for port in ports if not port.definition.members <= explained]


def _title(port: Placed) -> frozenset[str]:
    return _words(port.definition.name)


@cache
def _words(name: str) -> frozenset[str]:
    return frozenset(word.removesuffix("s") for word in words_in(name)) - KINDS
