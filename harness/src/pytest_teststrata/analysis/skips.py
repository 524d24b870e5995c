"""Follows code in the order in which it runs, to tell whether a skip comes before an import."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .extras import Extras
from .import_guards import ANY, File, Probes, catches, is_an_attempt
from .modules import Modules
from .project import Project, fits
from .source import IMPORTERS, FunctionNode
from .syntax import first_name, last_name

Place = tuple[str, int]
DEEPEST = 30  # imports and calls within each other


class Use(NamedTuple):
    """One way to an optional module."""

    module: str
    name: str  # as it is imported
    trail: tuple[Place, ...] = ()
    safe: bool = False  # without the module, it is skipped or its error is caught
    sure: bool = True  # it stands in no branch

    def told(self) -> str:
        through = [path for path in dict(self.trail) if path != self.trail[0][0]]
        return f"imports {self.name}" + (f" (through {' -> '.join(through)})" if through else "")


class Effect(NamedTuple):
    """Of running a file or a function."""

    uses: tuple[Use, ...] = ()
    guards: frozenset[str] = frozenset()  # it skips without these modules


class Skips:
    """Watches the `listed` modules, and with `all_extras` whatever comes from an extra."""

    def __init__(
        self, probes: Probes, extras: Extras, listed: tuple[str, ...], all_extras: bool
    ) -> None:
        self.project: Project = probes.project
        self.probes = probes
        self.extras = extras
        self.listed = listed
        self.all_extras = all_extras
        self.modules = Modules(self.project)
        self._effects: dict[ast.AST, Effect] = {}
        self._depth = 0

    def watched(self, name: str) -> str | None:
        if entry := fits(name, self.listed):
            return entry
        origin = self.extras.origin(name) if self.all_extras else None
        return origin.module if origin else None

    def covers(self, guards: Iterable[str], use: Use) -> bool:
        """What is installed together is absent together, so one skip will do for all of it."""
        needed = self.extras.origin(use.name)
        for guard in guards:
            if guard == ANY or guard.partition(".")[0] == use.name.partition(".")[0]:
                return True
            given = self.extras.origin(guard)
            if given and needed:
                if not set(given.extras).isdisjoint(needed.extras):
                    return True
            elif fits(guard, self.listed):
                return True
        return False

    def in_turn(self, effects: Iterable[Effect]) -> Effect:
        uses: list[Use] = []
        guards: frozenset[str] = frozenset()
        for effect in effects:
            uses += [u._replace(safe=u.safe or self.covers(guards, u)) for u in effect.uses]
            guards |= effect.guards
        return Effect(tuple(uses), guards)

    def importing(self, name: str, folder: str) -> Effect:
        parents, target = self.modules.run_by(name, folder)
        module = fits(name, self.listed) if target else self.watched(name)
        if module:
            return Effect((Use(module, name),))
        return self.in_turn(self.of_file(path) for path in (*parents, target) if path)

    def guards_for(self, names: Iterable[str], folder: str) -> frozenset[str]:
        """To ask for a module of the project is to ask for what it can't do without."""
        needed = (self.importing(name, folder).uses for name in names if name != ANY)
        return frozenset(names).union(use.name for uses in needed for use in uses if not use.safe)

    def probed(self, file: File, nodes: Iterable[ast.AST]) -> frozenset[str]:
        return self.guards_for(self.probes.asked(file, nodes), file.folder)

    def of_file(self, path: str) -> Effect:
        file = self.probes.file(path)
        return self.of_body(file, file.source.tree) if file else Effect()

    def of_body(self, file: File, node: ast.Module | FunctionNode) -> Effect:
        if node not in self._effects and self._depth < DEEPEST:
            self._effects[node] = Effect()  # where it leads back to itself
            self._depth += 1
            try:
                self._effects[node] = Run(self, file).effect_of(node.body)
            finally:
                self._depth -= 1
        return self._effects.get(node, Effect())

    def of_fixture(self, name: str) -> Effect:
        """For one that is asked for by name, where it is not known which definition answers."""
        seen = {name}

        def set_up(name: str) -> Iterator[Effect]:
            found = list(self.probes.fixtures(name))
            for file, node in found:
                for argument in (a.arg for a in node.args.args if a.arg not in seen):
                    seen.add(argument)
                    yield from set_up(argument)
                effect = self.of_body(file, node)
                yield Effect(() if found[1:] else effect.uses, effect.guards)
            if not found:
                yield self.of_given_fixture(name)

        return self.in_turn(set_up(name))

    def of_given_fixture(self, name: str) -> Effect:
        """The harness makes its test database through the driver."""
        connects = name in ("postgres_url", "clean_db") and self.project.tables.services.postgres
        return self.importing("psycopg", "") if connects else Effect()


class Run:
    """One pass over the statements of a file or a function."""

    def __init__(self, skips: Skips, file: File) -> None:
        self.skips = skips
        self.file = file
        self.uses: list[Use] = []
        self.guards: frozenset[str] = frozenset()
        self.present: frozenset[str] = frozenset()  # a condition has made sure of these
        self.sure = True

    def effect_of(self, body: list[ast.stmt]) -> Effect:
        self._block(body)
        # The source may choose by a setting or an argument, which is not known here.
        return Effect(tuple(u for u in self.uses if u.sure or self.file.of_tests), self.guards)

    def _take(self, effect: Effect, line: int, safe: bool = False) -> None:
        kinds: dict[tuple[str, bool, bool], Use] = {}
        for use in effect.uses:
            covered = safe or use.safe or self.skips.covers(self.guards | self.present, use)
            trail, sure = ((self.file.path, line), *use.trail), use.sure and self.sure
            kinds.setdefault((use.module, covered, sure), Use(*use[:2], trail, covered, sure))
        self.uses += kinds.values()
        self.guards |= effect.guards

    def _block(self, body: list[ast.stmt]) -> None:
        for node in body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                self._import(self.file.imported_by(node), node.lineno)
            elif isinstance(node, FunctionNode):
                self._expressions(node.decorator_list)
            elif isinstance(node, ast.If):
                self._if(node)
            elif hasattr(node, "handlers") or is_an_attempt(node):
                self._try(node)
            elif isinstance(node, ast.ClassDef | ast.With | ast.AsyncWith):
                self._expressions([*getattr(node, "bases", ()), *getattr(node, "items", ())])
                self._block(node.body)
            elif hasattr(node, "body") or hasattr(node, "cases"):
                self._expressions(n for n in ast.iter_child_nodes(node) if isinstance(n, ast.expr))
                for branch in getattr(node, "cases", [node]):
                    self._branch(branch.body + getattr(branch, "orelse", []))
            else:
                self._simple(node)

    def _import(self, names: Iterable[str], line: int) -> None:
        effects = (self.skips.importing(name, self.file.folder) for name in names)
        self._take(self.skips.in_turn(effects), line)

    def _simple(self, node: ast.stmt) -> None:
        self._expressions(
            [node.value or node.target] if isinstance(node, ast.AnnAssign) else [node]
        )
        if self.sure and self._is_a_skip(node):
            self.guards |= {ANY}
        if isinstance(node, ast.Assign) and last_name(node.targets[0]) == "pytest_plugins":
            for name in ast.walk(node.value):
                if isinstance(name, ast.Constant) and isinstance(name.value, str):
                    self._import([name.value], name.lineno)

    def _branch(self, body: list[ast.stmt], present: frozenset[str] = frozenset()) -> None:
        before = self.sure, self.present
        self.sure, self.present = False, self.present | present
        self._block(body)
        self.sure, self.present = before
        self.sure &= not _has(body, lambda node: isinstance(node, ast.Return))

    def _if(self, node: ast.If) -> None:
        if "__main__" in (getattr(part, "value", None) for part in ast.walk(node.test)):
            self._block(node.orelse)
            return
        probed = self.skips.probed(self.file, [node.test])
        self._expressions([] if probed else [node.test])
        self._branch(node.body, probed)
        self._branch(node.orelse, probed)
        self._leave(node.body + node.orelse, probed)

    def _try(self, node: ast.stmt) -> None:
        handlers: list[ast.ExceptHandler] = getattr(node, "handlers", [])
        handled = next((handler.body for handler in handlers if catches(handler)), [])
        start = len(self.uses)
        self._block(getattr(node, "body", []))
        fails = _has(handled[-1:], self._is_a_failure) and not _has(handled, self._is_a_skip)
        tried: frozenset[str] = frozenset()
        if is_an_attempt(node) and not fails:
            tried = self.skips.probed(self.file, [node]).union(u.name for u in self.uses[start:])
            self.uses[start:] = [use._replace(safe=True) for use in self.uses[start:]]
            self._leave(handled, tried)
        for handler in handlers:
            self._branch(handler.body)
        self._branch(getattr(node, "orelse", []), tried)
        self._block(getattr(node, "finalbody", []))

    def _leave(self, body: list[ast.stmt], absent: frozenset[str]) -> None:
        """`body` runs without these modules. Unlike a return, a skip also ends the caller."""
        if absent and _has(body, self._is_a_skip):
            self.guards |= absent
        elif absent and _has(body, lambda node: isinstance(node, ast.Return | ast.Continue)):
            self.present |= absent

    def _is_a_skip(self, node: ast.AST) -> bool:
        call = node.exc if isinstance(node, ast.Raise) else getattr(node, "value", None)
        if not isinstance(node, ast.Raise | ast.Expr | ast.Return) or not call:
            return False
        name = self.file.source.resolve(getattr(call, "func", call))
        if name.startswith(("pytest.skip", "pytest.xfail")) or name.lower().endswith(".skiptest"):
            return True
        return ANY in self._calling(call).guards if isinstance(call, ast.Call) else False

    def _is_a_failure(self, node: ast.AST) -> bool:
        called = self.file.source.resolve(node.func) if isinstance(node, ast.Call) else ""
        return isinstance(node, ast.Raise) or called == "pytest.fail"

    def _expressions(self, nodes: Iterable[ast.AST]) -> None:
        doubtful = self.file.may_be_none if self.file.of_tests else ()
        for node in self._in_order(nodes):
            if isinstance(node, ast.Call):
                self._call(node)
            used = node.func if isinstance(node, ast.Call) else getattr(node, "value", None)
            if isinstance(node, ast.Call | ast.Attribute) and getattr(used, "id", "") in doubtful:
                self._import([self.file.source.aliases[first_name(node)]], node.lineno)

    def _in_order(self, nodes: Iterable[ast.AST]) -> list[ast.AST]:
        """Operands first, and without what waits for a call or asks before it acts."""
        found, waiting = [], list(nodes)
        while waiting:
            node = waiting.pop()
            chooses = isinstance(node, ast.IfExp | ast.BoolOp)
            if not (isinstance(node, ast.Lambda) or (chooses and self._asks(node))):
                found.append(node)
                waiting += ast.iter_child_nodes(node)
        return found[::-1]

    def _asks(self, node: ast.AST) -> bool:
        first = node.values[0] if isinstance(node, ast.BoolOp) else getattr(node, "test", node)
        return bool(self.skips.probes.asked(self.file, [first]))

    def _call(self, call: ast.Call) -> None:
        skips, file = self.skips, self.file
        called, name = file.called(call), file.named_by(call)
        if called == "importorskip":
            uses = skips.importing(name, file.folder).uses
            self._take(Effect(uses, skips.guards_for([name], file.folder)), call.lineno, safe=True)
        elif called in IMPORTERS:
            self._import([name] if name[:1].isalpha() else file.imported_by(call), call.lineno)
        elif called == "getfixturevalue":
            # A name that is computed may be that of any fixture, and so of one that skips.
            unknown = Effect(guards=frozenset({ANY}))
            self._take(unknown if name == ANY else skips.of_fixture(name), call.lineno)
        elif called in ("patch", "setattr") and "." in name:  # these import what they replace
            self._import([name], call.lineno)
        else:
            self._take(self._calling(call), call.lineno)

    def _calling(self, call: ast.Call) -> Effect:
        file, name = self.skips.probes.home_of(self.file, call.func) or (self.file, "")
        found = file.functions.get(name, [])
        effects = [self.skips.of_body(file, node) for node in found]
        joint = self.skips.in_turn(effects)
        return Effect((), joint.guards) if found[1:] else joint


def _has(body: list[ast.stmt], is_wanted: Callable[[ast.AST], bool]) -> bool:
    return any(is_wanted(node) for line in body for node in ast.walk(line))
