"""Follows nox: which sessions a command line chooses, and the commands of each."""

from __future__ import annotations

import ast
import contextlib
import functools
import itertools
import posixpath
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from ...command_line import Options, all_options, taking
from ...policy.files import InputError, read_source, text_of
from .branches import Ways, agreed, fits
from .limits import Budget, Unreadable
from .model import Call, Context, Found, forgive
from .nox_api import Declared, Handed, Notified, Noxfile, Start
from .nox_python import Leave
from .nox_values import is_open, is_sure, members, text
from .python import entry_starts_tests, module_file, parse
from .unknown import is_known, shown

# The options that choose sessions, each with its spellings and the variable that stands in for it.
CHOOSING = {
    "sessions": ("-s -e --session --sessions", "NOXSESSION"),
    "tags": ("-t --tags", ""),
    "pythons": ("-p --python --pythons", "NOXPYTHON"),
    "forced": ("-P --force-python --force-pythons", "NOXFORCEPYTHON"),
    "extra": ("--extra-python --extra-pythons", "NOXEXTRAPYTHON"),
}
ARITY = {
    **taking("*", " ".join(names for names, _ in CHOOSING.values())),
    **taking("?", "-k --keywords -f --noxfile -db --default-venv-backend -fb --force-venv-backend"),
    **taking("?", "--envdir --report -j --parallel --reuse-venv --download-python --script-mode"),
    "--script-venv-backend": "?",
    "-ts": 0,
}
IDLE = "-h --help --version -l --list --list-sessions --usage"
MAX_STEPS, MAX_SESSIONS = 1_000_000, 1000


class Session(NamedTuple):
    """One session of a function, for one Python and one row of its parameters."""

    name: str
    python: str
    label: str  # of its parameters
    tags: tuple[str, ...]
    default: bool

    def spellings(self) -> list[str]:
        names = [self.name, *[f"{self.name}-{self.python}"] * bool(self.python)]
        return names + [f"{name}({self.label})" for name in names if self.label]


def follow(words: list[str], context: Context) -> Iterator[Found]:
    options, operands = all_options(words[1:], ARITY)
    if options.has(IDLE):
        return
    path = options.last("-f --noxfile", "noxfile.py")
    try:
        yield from dict.fromkeys(Reading(path, options, operands, context).follow())
    except Unreadable as error:
        yield context.unread(f"{shown(context.locate(path))} {error}")
    except InputError as error:
        yield context.unread(f"{shown(context.locate(path))} {error.cause}")
    except RecursionError:
        yield context.unread(f"{shown(context.locate(path))} nests too deeply to follow")


class Reading:
    def __init__(self, path: str, options: Options, operands: list[str], context: Context) -> None:
        self.path, self.options, self.context = context.locate(path), options, context
        self.hidden = [word for word in operands if not is_known(word)]  # it may be `-s NAME`
        self.tree = _parse(path, context)
        self.budget = Budget(MAX_STEPS, Unreadable("takes too many steps to follow"))
        self.loads = list(Ways(self._load))
        found = (one for load in self.loads for one in load.declared.values())
        sessions = (session for one in found for session, _ in self._sessions(one))
        self.sessions = list(dict.fromkeys(sessions))

    def chosen(self, what: str) -> list[str]:
        """The last use of one of CHOOSING counts, or else its variable."""
        names, variable = CHOOSING[what]
        text = self.context.env.get(variable)
        return [*[text.split(",") if text else [], *self.options.uses(names)][-1]]

    def _load(self, ask: Callable[[Hashable], bool], body: list[ast.stmt] | None = None) -> Noxfile:
        noxfile = Noxfile(ask, self.budget, self.path, self.context)
        with contextlib.suppress(Leave):
            noxfile.load(body or self.tree.body)
        return noxfile

    def _sessions(self, one: Declared) -> Iterator[tuple[Session, dict[str, Any]]]:
        python = one.settings.get("python", one.settings.get("py")) or ""
        pythons = list(python) if isinstance(python, list | tuple) else [python]
        pythons = self.chosen("forced") or pythons + self.chosen("extra")
        grid = itertools.product(pythons, *reversed(one.function.rows))
        for count, (python, *rows) in enumerate(grid):
            if count > MAX_SESSIONS:
                raise Unreadable(f"makes more than {MAX_SESSIONS:,} sessions of one function")
            row = {name: value for _, cells in rows for name, value in cells.items()}
            tags = members(one.settings.get("tags") or ())
            tags += [tag for _, cells in rows for tag in cells["<tags>"]]
            label = ", ".join(label for label, _ in rows)
            version, default = text(row.get("python", python)), one.settings.get("default", True)
            row.pop("<tags>", None)
            yield Session(one.name, version, label, tuple(map(text, tags)), bool(default)), row

    def follow(self) -> Iterator[Found]:
        names, tags = self.chosen("sessions"), self.chosen("tags")
        keywords = self.options.every("-k --keywords")[-1:]
        asked = [names, tags, keywords] if names or tags or keywords else [self.hidden, [], []]
        for names, tags, keywords in [asked] if any(asked) else map(_preset, self.loads):
            yield from self._choose(names, tags, keywords, self.hidden + self.options.every("--"))

    def _choose(
        self, names: list[str], tags: list[str], keywords: list[str], posargs: list[str]
    ) -> Iterator[Found]:
        pythons = self.chosen("pythons")
        wanted = [
            session
            for session in self.sessions
            if (not pythons or any(_alike(python, session.python) for python in pythons))
            and (not tags or any(_alike(tag, own) for tag in tags for own in session.tags))
            and (not keywords or not is_known(keywords[-1]) or _meets(keywords[-1], session))
        ]
        open_ = [word for word in tags + keywords if not is_known(word)]
        names = [] if tags or keywords else names  # as nox has it
        if not names:
            yield from self._elsewhere()
            chosen = [one for one in wanted if one.default or tags or keywords]
            each = (list(self._follow(one, posargs, set())) for one in chosen)
            yield from agreed(each, open_[0], self.context) if open_ else itertools.chain(*each)
        for name in names:
            yield from self._follow_name(name, wanted, posargs, set())

    def _elsewhere(self) -> Iterator[Found]:
        """Sessions that other files declare are among those that nox runs unasked."""
        imports = {name for load in self.loads for name in load.imports}
        folder = f"{self.context.root.as_posix()}/{posixpath.dirname(self.path) or '.'}"
        for name in sorted(imports):
            pieces = name.split(".")
            stems = ("/".join(pieces[:end]) for end in range(1, len(pieces) + 1))
            for place in (f"{stem}{end}.py" for stem in stems for end in ("", "/__init__")):
                file = self.context.file(f"{folder}/{place}")
                if file and re.search(r"^@(nox\.)?session\b", read_source(file), re.MULTILINE):
                    yield self.context.unread(f"{self.path} takes sessions from {place}")
        if not self.sessions or any(load.hands_out_sessions() for load in self.loads):
            yield self.context.unread(f"{self.path} leaves its sessions to code that is not read")

    def _named(self, name: str) -> list[Session]:
        exact = [one for one in self.sessions if _plain(name) in map(_plain, one.spellings())]
        if exact:
            return exact
        found = []
        for session in self.sessions:
            version = re.fullmatch(re.escape(session.name) + r"-([^(]+)(.*)", name)
            if version and is_open(session.python) and is_known(version[1]):
                session = session._replace(python=version[1])
            if any(_alike(_plain(name), _plain(own)) for own in session.spellings()):
                found.append(session)
        return found

    def _follow_name(
        self, name: str, wanted: list[Session], posargs: Sequence[str], seen: set[Hashable]
    ) -> Iterator[Found]:
        named = self._named(name)
        if not named:
            yield self.context.unread(f"{self.path} has no session `{_bare(name)}` that is read")
        kept = {(one.name, one.label) for one in wanted}
        named = [one for one in named if (one.name, one.label) in kept]
        named = [one for one in named if one in wanted or one not in self.sessions]
        if is_known(name):
            for session in named:
                yield from self._follow(session, posargs, seen)
            return
        each = (self._follow(one, posargs, set(seen), name) for one in named)
        yield from agreed(each, _bare(name), self.context.through(f"nox -s {_bare(name)}"))

    def _follow(
        self, session: Session, posargs: Sequence[str], seen: set[Hashable], spelled: str = ""
    ) -> Iterator[Found]:
        if (session, tuple(posargs)) in seen:
            return
        seen.add((session, tuple(posargs)))
        context = self.context.through(f"nox -s {_bare(spelled or session.name)}")
        ways = Ways(lambda ask: self._start(ask, session, posargs))
        calls, helpers = set(), []
        for deed in dict.fromkeys(deed for deeds in ways for deed in deeds):
            if isinstance(deed, Notified):
                passed = posargs if deed.posargs is None else deed.posargs
                yield from self._follow_name(deed.name, self.sessions, passed, seen)
            elif isinstance(deed, Handed):
                starts = self._helper_starts_tests(deed.dotted)
                if deed.session:
                    why = f"{self.path} hands the session to `{deed.to}`"
                    helpers.append((starts is not False, context.unread(why)))
                elif starts:
                    yield context.unread(f"{self.path} may start tests with `{deed.to}`")
            elif deed.by or not self.options.has("--install-only"):
                for found in self._command(deed, context):
                    calls |= {found.words} if isinstance(found, Call) else set()
                    yield found
        # One that starts no tests may still change how the session does.
        yield from (unread for starts, unread in helpers if starts or calls)
        if len(calls) > 1 and not ways.whole:
            yield context.unread(f"{self.path} builds pytest's arguments in too many ways")

    def _helper_starts_tests(self, dotted: str) -> bool | None:
        """None, unless the function is in a module of the repository."""
        home = self.context._replace(folder=posixpath.dirname(self.path) or ".")
        module = dotted.rpartition(".")[0]
        file = module_file(module, home) if module and module != "noxfile" else None
        if file is None:
            return None
        return ".notify(" in text_of(file) or entry_starts_tests(module, home)

    def _command(self, start: Start, context: Context) -> Iterator[Found]:
        found = context._replace(folder=start.folder, env=dict(start.env)).command(start.words)
        if start.by in ("", "install"):
            yield from forgive(found, start.forgiven)
        elif any(True for _ in found):
            yield context.unread(f"{self.path} may start tests with `{start.by}`")

    def _start(
        self, ask: Callable[[Hashable], bool], session: Session, posargs: Sequence[str]
    ) -> list[Start | Handed | Notified]:
        declared = [one for load in self.loads for one in load.declared.values()]
        others = {one.function.node for one in declared}
        others -= {one.function.node for one in declared if one.name == session.name}
        noxfile = self._load(ask, _needed(self.tree, frozenset(others)))
        one = noxfile.declared.get(session.name)
        if one is None:
            return []
        noxfile.did = []
        alone = self.options.has("--no-dependencies")
        for name in () if alone else members(one.settings.get("requires") or ()):
            name = re.sub(r"\{py(thon)?\}", lambda _: session.python, text(name))
            noxfile.did.append(Notified(name, None))
        rows = (row for own, row in self._sessions(one) if own.label == session.label)
        with contextlib.suppress(Leave):
            noxfile.start(session.name, session.python or None, next(rows, {}), posargs)
        return noxfile.did


def _parse(path: str, context: Context) -> ast.Module:
    file = context.file(path)
    if file is None:
        raise Unreadable("is not in the repository")
    try:
        return parse(read_source(file))
    except (SyntaxError, ValueError, MemoryError) as error:
        raise Unreadable(f"is not Python that can be read: {error}") from None


@functools.lru_cache(maxsize=32)
def _needed(tree: ast.Module, others: frozenset[ast.AST]) -> list[ast.stmt]:
    """The file without the other sessions and what only they use, since each way reads it anew."""
    spare: dict[str, list[ast.stmt]] = {}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and (node in others or not node.decorator_list):
            spare.setdefault(node.name, []).append(node)
        elif isinstance(node, ast.Import | ast.ImportFrom) and not node.names[1:]:
            name = node.names[0].asname or node.names[0].name
            spare.setdefault(name.partition(".")[0], []).append(node)
        elif isinstance(node, ast.If):  # the sessions are chosen by now
            if all(
                ast.unparse(part).startswith("nox.options.") for part in node.body + node.orelse
            ):
                spare.setdefault("", []).append(node)
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Dict | ast.List):
            names = [target.id for target in node.targets if isinstance(target, ast.Name)]
            if len(names) == len(node.targets) == 1:
                spare.setdefault(names[0], []).append(node)
    kept = list(set(tree.body).difference(*spare.values()))
    for node in kept:  # it grows
        for name in {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}:
            kept += spare.pop(name, [])
    return sorted(kept, key=lambda node: (node.lineno, node.col_offset))


def _preset(noxfile: Noxfile) -> list[list[str]]:
    """The file's own choice of sessions, tags and keywords."""
    chosen = (noxfile.options.get(name) or () for name in ("sessions", "tags", "keywords"))
    return [[value] if isinstance(value, str) else [*map(text, members(value))] for value in chosen]


def _bare(name: str) -> str:
    """A session's name for a message, without the values of its parameters."""
    return shown(name.partition("(")[0])


def _plain(name: str) -> str:
    """One spelling for a session's parameters, however they are quoted, spaced and ordered."""
    base, bracket, rest = name.partition("(")
    cells = re.sub(r"""[\s'")]""", "", rest).split(",")
    return base + bracket + ",".join(sorted(cells))


def _alike(one: str, other: str) -> bool:
    return fits(one, other) or fits(other, one)


def _meets(expression: str, session: Session) -> bool:
    """Whether `-k` may choose it: a word holds if it is part of a name or a tag."""
    names = [*session.spellings(), *session.tags]

    def holds(node: ast.expr) -> bool:
        if isinstance(node, ast.BoolOp):
            return (all if isinstance(node.op, ast.And) else any)(map(holds, node.values))
        if isinstance(node, ast.UnaryOp):
            return not holds(node.operand)
        return any(ast.unparse(node) in name for name in names)

    try:
        return holds(ast.parse(expression.strip(), mode="eval").body) or not is_sure(names[0])
    except (SyntaxError, ValueError, MemoryError):
        return True
