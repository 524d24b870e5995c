"""Plans every file before it writes one, and then says what comes next."""

import argparse
import ast
import os
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import Refusal
from . import classes, names, parts, ruff, wiring
from .contract import Contract
from .http import Http
from .layout import Layout, table_of
from .modules import Module
from .parts import Part
from .protocol import Port


class Plan:
    def __init__(self, layout: Layout, given: str, kind: str, is_async: bool | None) -> None:
        self.layout, name, tree = layout, names.parse(given), layout.tree
        self.texts: dict[str, str] = {}
        self.is_async, postgres = is_async, kind == "Postgres"
        if postgres:
            _need_database(layout)
        self.protocol = parts.protocol(layout, name)
        path, title, node = self.protocol
        if isinstance(node, ast.ClassDef):
            self.port = port = Port(tree, tree.read(path), node)
        else:
            text = classes.starting_protocol(
                title, layout.is_async if is_async is None else is_async
            )
            module = Module(tree.name_of(path), path, text)
            self.port = port = Port(tree, module, module.classes[0])
            self.texts[path] = text
        file = Path(path).stem
        self.stem = stem = file if name.means(file.replace("_", "")) else name.module
        self.fake = parts.fake(layout, port, stem)
        self.adapter = parts.adapter(layout, port, stem, kind)
        self.contract = parts.contract(layout, port, stem, self.fake)
        self.on_sessions = self.adapter.needs == ["sessions"] if self.adapter.node else postgres
        self.http = http = Http(layout, port, stem) if kind == "Http" else None
        if http:
            http.check(self.adapter, self.contract)

        package = port.origin.module.partition(".")[0]
        if not self.fake.node:
            body, path = classes.fake(port, self.fake), self.fake.path
            self.texts[path] = port.scope.file(body, tree.name_of(path), package)
        if not self.adapter.node:
            database = layout.database if postgres else None
            start = classes.taking_sessions(port, database.name) if database else ""
            part, path = self.adapter, self.adapter.path
            body = http.adapter(part) if http else classes.adapter(port, part, start)
            self.texts[path] = port.scope.file(body, tree.name_of(path), package)
        if not self.contract.node:
            contract, path = Contract(layout, port, stem, self.contract), self.contract.path
            if http:
                body = contract.text(http.fixture(contract, self.fake, self.adapter))
            else:
                fixture = contract.plain_fixture(self.fake, self.adapter, self.on_sessions)
                body = contract.text(fixture)
            self.texts[path] = contract.scope.file(body, tree.name_of(path), package)
        self.texts |= http.texts if http else {}

    @property
    def all_parts(self) -> list[Part]:
        shared = self.http.parts if self.http else []
        return [self.protocol, self.fake, self.adapter, self.contract, *shared]

    def packages(self) -> list[str]:
        """A new folder is a package, if the one that it is made in is."""
        found: list[str] = []
        for path in self.texts:
            for folder in reversed(Path(path).parents):
                own, above = (f / "__init__.py" for f in (folder, folder.parent))
                in_package = above.as_posix() in found or (self.layout.root / above).exists()
                if in_package and not (self.layout.root / folder).exists():
                    found.append(own.as_posix())
        return list(dict.fromkeys(found))


def run(arguments: argparse.Namespace) -> int:
    layout = Layout(Path.cwd(), arguments.contracts)
    plan = Plan(layout, arguments.name, arguments.kind or "Real", arguments.is_async)
    packages = plan.packages()
    with created(layout.root, dict.fromkeys(packages, "") | plan.texts):
        # Only now, since ruff tells the project's modules from others by their files.
        tidied, untidy = ruff.tidy_all(layout.root, plan.texts)
        for path, content in tidied.items():
            (layout.root / path).write_bytes(content)
    for path in packages:
        print(f"wrote {path}")
    for part in plan.all_parts:
        print(f"{'left ' if part.node else 'wrote'} {part.path}{_remark(plan, part)}")
    for note in _notes(plan, untidy):
        print(f"\n{note}")
    return 0


@contextmanager
def created(root: Path, texts: dict[str, str]) -> Iterator[None]:
    """All or nothing, and never over a file, even one that has appeared since we looked."""
    with ExitStack() as undo:
        for name, text in texts.items():
            path = root / name
            try:
                for folder in reversed(path.parents):
                    if not folder.is_dir():
                        folder.mkdir()
                        undo.callback(folder.rmdir)
                with path.open("xb") as file:
                    undo.callback(path.unlink)
                    file.write(text.encode())
            except OSError as error:
                raise Refusal(f"can't write {name}: {error}; nothing was written") from None
        yield
        undo.pop_all()


def _need_database(layout: Layout) -> None:
    if not layout.database:
        how = "add postgres to the answer `services` with `copier update`"
        if not layout.container:
            how = "run `copier update -d kind=service`, with postgres in the answer `services`"
        if layout.tables.project.adopted:
            how = "give a class Container the property `sessions`, of your own type `Sessions`"
        cause = "--postgres needs a database, and the project has no `Container.sessions`"
        raise Refusal(f"{cause}; {how}, or leave --postgres out")
    if "container" not in layout.fixtures:
        remedy = "add one that gives a Container on `clean_db`, or leave --postgres out"
        raise Refusal(f"--postgres needs the fixture `container`, which the tests lack; {remedy}")


def _remark(plan: Plan, part: Part) -> str:
    if not isinstance(part.node, ast.ClassDef) or part not in (plan.fake, plan.adapter):
        return ""
    bases = {plan.layout.tree.read(part.path).kind(base) for base in part.node.bases}
    lacking = [
        m.name for m in plan.port.members if not m.implemented and m.name not in part.members
    ]
    if not lacking or bases - {plan.port.title, "Generic"}:
        return ""
    return f", where {part.title} lacks {', '.join(lacking)}"


def _notes(plan: Plan, untidy: str) -> list[str]:
    layout, port, notes = plan.layout, plan.port, []
    awaited = any(member.awaited for member in port.members)
    if plan.protocol.node and plan.is_async not in (None, awaited):
        notes.append("--async and --sync are for a new Protocol. This one was taken as declared.")
    if not plan.protocol.node:
        notes.append(
            f"{port.title} has two methods to start from. To get your own signatures everywhere, "
            "edit it,\ndelete the other three files, and run this command again."
        )
    if not layout.tables.ports:
        rules = "To switch on the rules that every port has a proven fake"
        notes.append(f"{rules}, add to {layout.policy_file}:\n\n{table_of(layout.ports)}")
    if plan.on_sessions and not plan.adapter.node and awaited != layout.is_async:
        kind = "async" if layout.is_async else "sync"
        has = "has" if awaited else "has no"
        notes.append(f"The database's sessions are {kind}, but {port.title} {has} async methods.")
    if plan.http and awaited and layout.container and not layout.is_async:
        notes.append("The container is sync. To close this adapter, it needs an AsyncExitStack.")
    if awaited and not plan.contract.node and not _runs_async_tests(layout.root):
        notes.append(
            "The contract is async. For pytest to run it, install pytest-asyncio, and set\n"
            'asyncio_mode = "auto" among the options of pytest.'
        )
    home = layout.module_of(plan.fake.path).partition(".")[0]
    if not (plan.contract.node or layout.contract_files or _is_package(layout.root / home)):
        notes.append(
            f"The contract imports its fake from `{home}`. If pytest can't find that, add the\n"
            "folder that holds it to `pythonpath` among the options of pytest."
        )
    if plan.contract.node and not plan.adapter.node:
        notes.append(f"See that the fixture in {plan.contract.path} gives {plan.adapter.title}.")
    closing = plan.http.closing if plan.http else ""
    notes.append(wiring.advice(layout, port, plan.stem, plan.adapter, plan.on_sessions, closing))
    if plan.texts and untidy:
        notes.append(f"The new files are not formatted: {untidy}.\nRun your formatter on them.")
    if layout.tables.ci and not plan.contract.node and (plan.http or not layout.contract_files):
        notes.append(
            "The contract may have the first tests of a suite, which has no job in the CI yet.\n"
            "Then `pytest --check-policy` says how to add one."
        )
    contract = shlex.quote(os.path.relpath(layout.root / plan.contract.path))
    notes += plan.http.notes(contract) if plan.http else []
    command = f"{layout.runner} {contract}"
    if plan.texts:
        notes.append(f"Then fill in what each failure names, until this passes:\n\n    {command}")
    else:
        notes.append(f"Nothing was missing. The contract runs with:\n\n    {command}")
    return list(filter(None, notes))


def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file()


def _runs_async_tests(root: Path) -> bool:
    names = ("pyproject.toml", "pytest.toml", "pytest.ini", "setup.cfg", "tox.ini")
    texts = ((root / name).read_bytes() for name in names if (root / name).is_file())
    return any(b"asyncio_mode" in text or b"anyio_mode" in text for text in texts)
