"""Every port has a fake that behaves, and a contract test holds it to the real adapter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..analysis.constant_methods import ignores_its_input
from ..analysis.fake_owners import Fakes, holds_fakes
from ..analysis.lineage import Placed
from ..analysis.project import Project
from ..analysis.source import Function, Outline, Source
from ..report.findings import Finding
from .context import Context, File
from .registry import also


class Pairing(NamedTuple):
    """A test that runs both with and without a real adapter."""

    path: str
    name: str
    given: frozenset[str]  # its fixtures, and the names of the classes among its parameters
    strangers: frozenset[str] = frozenset()  # the file's test classes that it is not in or under
    # If its own class has no real side: the classes that have, provided each has a fake one too.
    lenders: tuple[Pairing, ...] = ()


class Reach(NamedTuple):
    """What a contract test mentions, itself or through its fixtures and helpers."""

    names: set[str]
    fakes: dict[Placed, bool]  # whether each stands among the parameters, or where they are read
    speaks_of: list[Placed]  # the ports in the names of the test, its file and its variables


def fakes_by_port(project: Project) -> dict[Placed, list[Placed]]:
    fakes = Fakes(project)
    return {port: fakes.of(port) for port in fakes.ports}


def ports_without_fakes(project: Project) -> Iterator[Finding]:
    fakes = Fakes(project)
    for port in fakes.ports:
        if not fakes.of(port):
            path, found = port
            message = (
                f"no fake implements the port {found.name} ({', '.join(sorted(found.members))})"
            )
            detail = "\n".join(
                f"{fake.definition.name} has these methods, but is the fake of "
                f"{own[0].definition.name}; if it is for both, let it inherit from both"
                for fake, own in fakes.own.items()
                if own and fakes.fits(fake, port)
            )
            subject = f"{path}::{found.name}"
            yield Finding("port-without-fake", path, found.line, message, subject, detail)


def unproven_fakes(
    project: Project, pairings: Iterable[Pairing], unread: Iterable[str]
) -> Iterator[Finding]:
    fakes = Fakes(project)
    if not fakes.ports:
        return
    homes = {f: path for path, outline in project.outlines.items() for f in outline.functions}
    pairings = list(pairings)
    skipped = []
    for path in unread:  # skipped for want of an optional package: its tests are unknown
        if path in project.outlines:
            names = {name for f in project.outlines[path].functions for name in f.names}
            reach = _reach(fakes, homes, Pairing(path, "", frozenset(names)))
            skipped.append(Reach(reach.names, dict.fromkeys(reach.fakes, True), []))
    reached = skipped + [_reach_in_its_class(fakes, homes, pairing) for pairing in pairings]
    for fake, ports in fakes.own.items():
        for port in ports:
            stand_ins = [fake, *_heirs_that_run_it(fakes, fake, port)]
            if any(_proves(fakes, reach, f, port) for reach in reached for f in stand_ins):
                continue
            path, name = fake.path, fake.definition.name
            real = f"a real adapter of {port.definition.name}"
            message = f"no contract test runs {name} beside {real}"
            yield Finding("unproven-fake", path, fake.definition.line, message, f"{path}::{name}")


def _heirs_that_run_it(fakes: Fakes, fake: Placed, port: Placed) -> Iterator[Placed]:
    """Its heirs that serve the same port, and override none of that port's methods."""
    for heir in fakes.heirs(fake):
        if heir in fakes.of(port) and not port.definition.members & heir.definition.members:
            yield heir


def _proves(fakes: Fakes, reach: Reach, fake: Placed, port: Placed) -> bool:
    """A contract may use a second fake, as a collaborator, that has methods of the same names."""
    used = port.definition.members & reach.names
    if fake not in reach.fakes or not used:
        return False
    standing = (reach.fakes[fake], any(own in reach.speaks_of for own in fakes.own[fake]))
    return not any(
        (varies, other in reach.speaks_of) > standing and used <= other.definition.members
        for rival, varies in reach.fakes.items()
        if rival != fake and rival in fakes.own and rival not in fakes.of(port)
        for other in fakes.own[rival]
    )


def _reach_in_its_class(fakes: Fakes, homes: dict[Function, str], pairing: Pairing) -> Reach:
    """A real adapter in another class proves no fake of an unrelated port."""
    reach = _reach(fakes, homes, pairing)
    lent = [
        [port for fake in _reach(fakes, homes, lender).fakes for port in fakes.own.get(fake, ())]
        for lender in pairing.lenders
    ]
    if lent and all(lent):
        family = {
            p for ports in lent for own in ports for p in [own, *fakes.lineage.ancestors(own)]
        }
        related = {fake for port in family.intersection(fakes.ports) for fake in fakes.of(port)}
        return reach._replace(fakes={f: v for f, v in reach.fakes.items() if f in related})
    return reach


def _reach(fakes: Fakes, homes: dict[Function, str], pairing: Pairing) -> Reach:
    project, path = fakes.project, pairing.path
    functions = project.outlines[path].functions if path in project.outlines else []
    tests = [f for f in functions if f.name == pairing.name and f.owner not in pairing.strangers]
    reach = Reach(set(), {}, fakes.named_by(pairing.name, path.rpartition("/")[2]))
    for test in tests:
        reach.speaks_of.extend(fakes.named_by(test.owner, *test.names))
    waiting = [(name, path, False) for name in (pairing.name, *pairing.given)]
    seen = set()
    while waiting:
        if (mention := waiting.pop()) in seen:
            continue
        seen.add(mention)
        name, home, varies = mention
        for fake in fakes.lineage.named(name, home):
            reach.fakes[fake] = varies or reach.fakes.get(fake, False)
        if name not in reach.names:
            reach.names.add(name)
            for function in _meant(project, homes, pairing, tests, name):
                varies = not function.names.isdisjoint({"param", "parametrize"})
                waiting += [(found, homes[function], varies) for found in function.names]
    return reach


def _meant(
    project: Project, homes: dict[Function, str], pairing: Pairing, tests: list[Function], name: str
) -> list[Function]:
    """The definitions of a name that a test may get. Two contracts may both call theirs `sut`."""
    path = pairing.path
    outline = project.outlines.get(path)
    local = [f for f in outline.functions if (f.fixture or f.name) == name] if outline else []
    if outline:
        local = [f for f in local if f.owner not in pairing.strangers or _is_shared(outline, f)]
    owners = {test.owner for test in tests}
    if outline and not any(found.bases for found in outline.classes) and tests:
        local = [f for f in local if not f.fixture or any(o.startswith(f.owner) for o in owners)]
    if local and not any(_builds_on_its_name(function) for function in local):
        return local
    others = [f for f in project.helpers.get(name, []) if homes[f] != path]
    others = [f for f in others if f.fixture or not f.owner]
    above = [f for f in others if f.fixture and _is_conftest_of(homes[f], path)]
    nearest = max(above, key=lambda function: len(homes[function]), default=None)
    if outline and name in outline.aliases:
        file = project.file_of(outline.aliases[name], path.rpartition("/")[0])
        return local + ([f for f in others if homes[f] == file] or others)
    if nearest and not _builds_on_its_name(nearest):
        return [*local, nearest]
    elsewhere = [f for f in others if f.fixture and homes[f].endswith("conftest.py")]
    return local + ([f for f in others if f in above or f not in elsewhere] or others)


def _is_shared(outline: Outline, method: Function) -> bool:
    """Another class may take it by name, as in `make = TestOther.make`."""
    owner = method.owner.split("::")[-2]
    return any(owner in names for names in outline.values.values()) or any(
        owner in function.names and method.name in function.names for function in outline.functions
    )


def _builds_on_its_name(function: Function) -> bool:
    """A fixture may be built on the one that it overrides."""
    return bool(function.fixture) and function.fixture in function.names


def _is_conftest_of(conftest: str, path: str) -> bool:
    return conftest.endswith("conftest.py") and path.startswith(
        conftest.removesuffix("conftest.py")
    )


def fake_files(project: Project, source: Source) -> Iterator[Finding]:
    table, file = project.tables.ports, source.path.rpartition("/")[2]
    if not table or not holds_fakes(project, source.path):
        return
    patterns = table.fake_names
    if patterns and source.classes and not any(fnmatchcase(file, p) for p in patterns):
        yield Finding("file-name", source.path, 1, f"the name is not like {' or '.join(patterns)}")
    for node, function in source.functions:
        if function.owner and not node.name.startswith("_") and ignores_its_input(project, node):
            message = f"{node.name} ignores its arguments and state, and returns a constant"
            yield Finding(
                "constant-fake", source.path, node.lineno, message, source.subject(function)
            )


@also("file-name", scope="files")  # WIRING
def _file_name_0(file: File) -> Iterator[Finding]:
    yield from (f for f in fake_files(file.project, file) if f.rule == "file-name")


@also("constant-fake", scope="files")  # WIRING
def _constant_fake_0(file: File) -> Iterator[Finding]:
    yield from (f for f in fake_files(file.project, file) if f.rule == "constant-fake")


@also("port-without-fake", scope="project")  # WIRING
def _port_without_fake_1(context: Context) -> Iterator[Finding]:
    yield from (f for f in ports_without_fakes(context.project) if f.rule == "port-without-fake")
