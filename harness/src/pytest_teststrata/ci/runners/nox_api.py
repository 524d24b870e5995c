"""What nox and the standard library do when a noxfile calls them."""

from __future__ import annotations

import ast
import functools
import itertools
import posixpath
import re
import sys
from collections import ChainMap
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from . import nox_values as values
from .limits import Budget
from .model import Context
from .nox_python import Function, Leave, Walker
from .nox_values import CannotTell, Environ, Place, Unsure, is_sure, members, named, text, unsure
from .signs import may_run_tests
from .unknown import TOKEN, is_known, shown, unknown

DECLARING = re.compile(r"nox(_poetry|_uv)?(\.\w+)?\.session")
RUNNING = ("run", "run_always", "run_install", "_run")
SPAWNING = re.compile(r"subprocess\.(run|call|check_\w+|Popen|get\w*output)|os\.(system|popen)")
LOOKING = re.compile(r"print|isinstance|hasattr|type|repr|(logging|nox\.logger|typing)\..*")


class Declared(NamedTuple):
    """A function with `@nox.session`."""

    name: str
    function: Function
    settings: dict[str, Any]


class Start(NamedTuple):
    """A command that a session starts. With a `by`, nox does not start it."""

    words: tuple[str, ...]
    folder: str
    env: tuple[tuple[str, str], ...]
    by: str = ""
    forgiven: str = ""


class Handed(NamedTuple):
    """Code that is not read, and can start what it likes."""

    to: str
    dotted: str = ""  # where it is imported from, unless it is given a word of tests
    session: bool = True  # whether it is given the session


class Notified(NamedTuple):
    name: str
    posargs: tuple[str, ...] | None


class Member(NamedTuple):
    """The session, or with a name one of its methods."""

    name: str = ""


class Back(NamedTuple):
    """Returns to a folder when its `with` block ends."""

    folder: str


class Noxfile(Walker):
    def __init__(
        self, ask: Callable[[Hashable], bool], budget: Budget, path: str, context: Context
    ) -> None:
        super().__init__(ask, budget)
        self.path = path
        self.context = context.inside(posixpath.dirname(self._absolute(path, context, ".")))
        self.environ = Environ(context.env)
        self.options: dict[str, Any] = {}
        self.declared: dict[str, Declared] = {}
        self.imports: set[str] = set()
        self.session: dict[str, Any] = {"invoked_from": context.absolute(), "interactive": False}
        self.did: list[Start | Handed | Notified] = []
        self.handed_out: list[Function] = []  # to code that is not read, as a decorator is
        self.paused: str | None = None

    @staticmethod
    def _absolute(path: str, context: Context, folder: str) -> str:
        return context._replace(folder=folder).inside(path).absolute()

    def load(self, body: list[ast.stmt]) -> None:
        file = self._absolute(self.path, self.context, ".")
        self.block(body, ChainMap({"__name__": "noxfile", "__file__": file}))

    def hands_out_sessions(self) -> bool:
        """Whether code that is not read may have declared a session."""
        declared = [one.function for one in self.declared.values()]
        firsts = (one.node.args.args[:1] for one in self.handed_out if one not in declared)
        takes_one = any(arg.arg in ("session", "s") for first in firsts for arg in first)
        return takes_one or any(isinstance(deed, Handed) for deed in self.did)

    def start(self, name: str, python: Any, row: dict[str, Any], posargs: Sequence[str]) -> None:
        home = f"{self.context.absolute()}/.nox/{TOKEN.sub('session', name)}"
        self.session |= {"python": python, "posargs": list(posargs), "env": {}, "home": home}
        self.session |= {"bin": f"{home}/bin", "virtualenv": named("nox.virtualenv")}
        self.session["name"] = f"{name}-{python}" if python else name
        self.enter(self.declared[name].function, [Member()], row)

    def imported(self, dotted: str) -> Any:
        self.imports.add(dotted)
        if dotted.startswith("nox.options."):
            return self.options.get(dotted.removeprefix("nox.options."), named(dotted))
        known: dict[str, Any] = {"os.environ": self.environ, "sys.executable": "python"}
        known |= {"typing.TYPE_CHECKING": False, "os.sep": "/", "os.path.sep": "/"}
        return known[dotted] if dotted in known else named(dotted)

    def attribute(self, value: Any, name: str) -> Any:
        if isinstance(value, Function) and name == "__name__":
            return value.name
        if not isinstance(value, Member):
            return super().attribute(value, name)
        if name in ("venv_backend", "cache_dir", "bin_paths", "env_dir", "poetry", "_runner"):
            raise CannotTell
        return self.session.get(name, Member(name))

    def assign_attribute(self, value: Any, name: str, new: Any) -> None:
        if isinstance(value, Unsure) and value.dotted == "nox.options":
            self.options[name] = new
        elif isinstance(value, Function) and name == "__name__":
            value.name = text(new)

    def pause(self) -> None:
        self.paused = self.context.folder

    def leave(self, manager: Any) -> None:
        if isinstance(manager, Back):
            self.context = self.context._replace(folder=manager.folder)

    def call(self, callee: Any, args: list[Any], keywords: dict[str, Any], node: ast.AST) -> Any:
        if isinstance(callee, Function):
            return self._own(callee, args, keywords)
        if isinstance(callee, functools.partial):
            return callee(args, keywords)
        if isinstance(callee, Member):
            return self._method(callee.name, args, keywords)
        name = callee.dotted if isinstance(callee, Unsure) else ""
        try:
            return self._library(name, args, keywords, node)
        except (CannotTell, *values.MISTAKES):
            given = list(values.parts([args, keywords]))
            functions = [part for part in given if isinstance(part, Function)]
            self.handed_out += functions
            started, session = "home" in self.session, any(isinstance(p, Member) for p in given)
            if (session or (started and "." in name)) and not LOOKING.fullmatch(name):
                plain = not any(isinstance(part, str) and may_run_tests(part) for part in given)
                self.did.append(Handed(shown(unsure(node)), name * (plain or not session), session))
            if "." in name and name.partition(".")[0] not in (*sys.stdlib_module_names, "nox", "?"):
                for changeable in (part for part in args if isinstance(part, list)):
                    changeable[:] = [unsure(f"{name}(...)")]
            for function in functions * started:  # as `map` would
                self.enter(function, [], {})
            return unsure(f"{shown(unsure(node))}(...)")

    def _own(self, function: Function, args: list[Any], keywords: dict[str, Any]) -> Any:
        outer, self.paused = self.paused, None
        value = self.enter(function, args, keywords)
        paused, self.paused = self.paused, outer
        if paused is None:
            return value
        # As a context manager, it has its block run in the folder where it yields.
        return self._chdir(self._absolute(paused, self.context, "."))

    def _library(self, name: str, args: list[Any], keywords: dict[str, Any], node: ast.AST) -> Any:
        if DECLARING.fullmatch(name):
            return self._declare(keywords, args, {})
        if name == "nox.parametrize":
            return functools.partial(self._parametrize, _rows(*args, **keywords))
        if name == "nox.param":
            return {"<values>": args, **keywords}
        if name == "functools.wraps":
            return functools.partial(self._wrap, args[0])
        if name == "functools.partial":
            return functools.partial(self._partial, args[0], args[1:], keywords, node)
        if name in ("os.chdir", "contextlib.chdir"):
            return self._chdir(args[0])
        if name in ("os.getcwd", "pathlib.Path.cwd", "os.path.abspath", "os.path.realpath"):
            return Place(self.context.inside(text(args[0]) if args else ".").absolute())
        if name == "os.getenv":
            return values.method(self.environ, "get", args, keywords)
        if name == "sys.exit":
            raise Leave(ast.Raise)
        if name == "?.parse_known_args" and args == [[]]:
            return unsure(node), []
        if name in ("pytest.main", "pytest.console_main"):
            self._spawn(["pytest"], {}, name)
        elif SPAWNING.fullmatch(name):
            line = args[0] if args else keywords["args"]
            self._spawn(["sh", "-c", line] if isinstance(line, str) else members(line), {}, name)
        return values.function(name, args, keywords)

    def _partial(
        self,
        callee: Any,
        first: list[Any],
        preset: dict[str, Any],
        node: ast.AST,
        args: list[Any],
        keywords: dict[str, Any],
    ) -> Any:
        return self.call(callee, first + args, preset | keywords, node)

    def _wrap(self, inner: Function, args: list[Any], _: object) -> Any:
        args[0].name, args[0].rows = inner.name, inner.rows
        return args[0]

    def _declare(self, settings: dict[str, Any], args: list[Any], _: object) -> Any:
        if not args:
            return functools.partial(self._declare, settings)
        function = args[0]
        name = text(settings.get("name") or getattr(function, "name", function))
        if isinstance(function, Function):
            self.declared[name] = Declared(name, function, settings)
        else:
            self.did.append(Handed(shown(name)))
        return function

    def _parametrize(self, rows: list[Any], args: list[Any], _: object) -> Any:
        args[0].rows.append(rows)
        return args[0]

    def _chdir(self, folder: Any) -> Back:
        back = Back(self.context.folder)
        path = text(folder)
        known = is_known(path) and path.startswith("/")
        self.context = (self.context._replace(folder=".") if known else self.context).inside(path)
        return back

    def _method(self, name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
        if name in RUNNING:
            self._spawn(args, keywords, "" if name.endswith("run") else "install")
        elif name in ("chdir", "cd"):
            return self._chdir(args[0] if args else keywords["dir"])
        elif name == "create_tmp":
            return f"{self.session['home']}/tmp"
        elif name in ("error", "skip"):
            raise Leave(ast.Raise)
        elif name == "notify":
            target = args[0] if args else keywords["target"]
            given = args[1] if len(args) > 1 else keywords.get("posargs")
            posargs = None if given is None else tuple(map(text, members(given)))
            names = (key for key, one in self.declared.items() if one.function is target)
            self.did.append(Notified(next(names, None) or text(target), posargs))
        raise CannotTell

    def _spawn(self, args: list[Any], keywords: dict[str, Any], by: str) -> None:
        outer = {} if keywords.get("include_outer_env") is False else self.environ
        env = {**outer, **self.session.get("env", {}), **values.mapping(keywords.get("env"))}
        settings = {key: text(value) for key, value in env.items() if value is not None}
        for key in list(settings):
            if not (isinstance(key, str) and is_known(key)):
                settings["PYTEST_ADDOPTS"] = unknown(settings.pop(key))
        words = [text(arg) for arg in args]
        if words:
            words[0] = words[0].removeprefix(f"{self.session.get('bin')}/")
            why = "the session catches its failure, and goes on" * self.catching
            if 1 in members(keywords.get("success_codes") or ()):
                why = "nox's `success_codes` accepts its failure"
            pairs = tuple(sorted(settings.items()))
            self.did.append(Start(tuple(words), self.context.folder, pairs, by, why))


def _rows(
    arg_names: Any, arg_values_list: Any, ids: Any = None, tags: Any = None
) -> list[tuple[str, dict[str, Any]]]:
    """The label and the arguments of each row of a `parametrize`. Tags are under `<tags>`."""
    names = re.findall(r"\w+", arg_names) if isinstance(arg_names, str) else members(arg_names)
    single = isinstance(arg_values_list, str) and is_known(arg_values_list)
    given = [arg_values_list] if single else members(arg_values_list)
    rows = []
    for row, label, own in itertools.zip_longest(given, members(ids or ()), members(tags or ())):
        if isinstance(row, dict) and "<values>" in row:
            cells, label, own = row["<values>"], row.get("id"), row.get("tags")
        else:
            cells = [row] if len(names) == 1 else members(row)
        cells = cells if len(cells) == len(names) else list(map(unsure, names))
        bound = dict(zip(names, cells, strict=True))
        spelled = (f"{k}={v!r}" if is_sure(v) else f"{k}={text(v)}" for k, v in bound.items())
        rows.append((text(label or ", ".join(spelled)), {**bound, "<tags>": members(own or ())}))
    return rows
