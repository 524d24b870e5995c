"""The values of one tox environment: its lines chosen by factor, and its substitutions made."""

from __future__ import annotations

import ast
import posixpath
import re
import shlex
from collections.abc import Callable, Hashable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from ...policy.files import read_text
from .files import listed
from .limits import Budget, Unreadable
from .model import Context
from .tox_config import Config, items, plain, split_condition
from .unknown import TOKEN, is_known, unknown
from .variables import variable

PLATFORMS = {"linux", "darwin", "win32"}
TRUE = (["true"], ["yes"], ["on"], ["1"])
# Stands for the repository until a command is split, since the real path may hold spaces.
ROOT = "/\ue002"
MAX_WORK = 200_000
COMMENT = re.compile(r"^#.*\n?|(?<=\s)#.*", re.MULTILINE)
PIECE = re.compile(r"\\[{}:\[\]]|\[\]|[{}]|[^\\{}\[]+|.", re.DOTALL)
REFERENCE = re.compile(r"(?:\[([^\]]+)\])?([\w.-]+)(?::(.*))?", re.DOTALL)
MARKER = re.compile(r";\s*(sys_platform|os_name|(python|platform|implementation)_\w+)\b")
OF_THE_MACHINE = (
    "envsitepackagesdir envsitepackagesdirplat homedir distshare glob factor packages"
    " pydotver pyimpl pyfreethreaded"
).split()


class Run(NamedTuple):
    """One start of tox."""

    config: Config
    context: Context
    root: str  # tox's own, beginning with ROOT
    posargs: Sequence[str]


class Env:
    """One environment. `ask` answers each condition that only a run decides."""

    def __init__(
        self, run: Run, name: str, ask: Callable[[Hashable], bool], label: str = ""
    ) -> None:
        self.run, self.config, self.name, self.ask = run, run.config, name, ask
        self.label = label or name  # the job's spelling, which may be partly unknown
        self.home = f"{run.root}/.tox/{TOKEN.sub('env', self.label)}"
        self.factors = set(name.split("-"))
        self.posargs = run.posargs
        self.busy: set[str] = set()
        self.budget = Budget(MAX_WORK, Unreadable("has substitutions that grow without end"))
        self.filtered: dict[str, str | None] = {}

    def real(self, text: str) -> str:
        return text.replace(ROOT, self.run.context.root.as_posix())

    def has(self, factor: str) -> bool:
        if factor in PLATFORMS and not PLATFORMS & self.factors:
            # The job's own platform counts as a factor.
            chosen = next((name for name in ("win32", "darwin") if self.ask(name)), "linux")
            self.factors.add(chosen)
        return factor in self.factors

    def own(self, section: str, key: str) -> Any:
        """A section's value, without the lines for other environments. None if none is left."""
        value = self.config.sections.get(section, {}).get(key)
        if not isinstance(value, str) or self.config.native is not None:
            return value
        if value not in self.filtered:
            self.config.budget.spend(len(value))
            self.filtered[value] = self._filter(value)
        return self.filtered[value]

    def _filter(self, value: str) -> str | None:
        kept: list[str] = []
        dropping = False
        text = COMMENT.sub("", value).replace("\\#", "#")
        for line in filter(None, map(str.strip, text.split("\n"))):
            groups, rest = split_condition(line)
            wanted = any(map(self.meets, groups)) if groups else not dropping or rest[-1] == "\\"
            dropping = not wanted and rest.endswith("\\")
            dropping &= not (kept and kept[-1].endswith("\\"))
            kept += [rest] * wanted
        if not kept and text.strip():
            return None
        return "\n".join(kept).replace("\\\n", "").removesuffix("\\")

    def meets(self, group: str) -> bool:
        return all(self.has(part.lstrip("!")) != part.startswith("!") for part in group.split("-"))

    def raw(self, key: str) -> list[Any]:
        """The value as written, from the first section that has it, then what `-x` adds."""
        section = self.config.envs.get(self.name, f"testenv:{self.name}")
        base = self.own(section, "base")
        names = re.split(r"\s*[,\n]\s*", base) if isinstance(base, str) else listed(base)
        bases = [self.config.section(str(name)) for name in names if name]
        if base is None:
            bases = [self.config.templates.get(self.name, "testenv"), "testenv"]
        added: list[Any] = []
        for name in dict.fromkeys((section, *bases)):
            added = self.config.added.get((name, key), []) + added
            if (value := self.own(name, key)) is not None:
                return [value, *added]
        return added

    def entries(self, key: str) -> list[Any]:
        """The lines or the items of a value."""
        found: list[Any] = []
        for value in map(self.resolve, self.raw(key)):
            found += value.split("\n") if isinstance(value, str) else listed(value)
        return [entry for entry in found if entry]

    def names(self, key: str) -> list[str]:
        return re.findall(r"[^\s,]+", " ".join(map(str, self.entries(key))))

    def folder(self) -> str:
        return posixpath.join(self.run.root, "".join(map(str, self.entries("changedir"))).strip())

    def commands(self) -> Iterator[tuple[list[str], str]]:
        """The words of each command, and why its failure is dropped, if it is."""
        ignored = [name.lower() for name in self.names("ignoreoutcome")] in TRUE
        self.posargs = [self._moved(word) for word in self.run.posargs]
        for key in ("commandspre", "commands", "commandspost"):
            for entry in self.entries(key):
                words = _split(entry) if isinstance(entry, str) else _flat(entry)
                why = "tox's `ignore_outcome` drops its exit code" * ignored
                if words and words[0].startswith(("-", "!")):
                    why = f"with the `{words[0][0]}` before it, tox accepts its failure"
                first = words[0].lstrip("-!").removeprefix(f"{self.home}/bin/") if words else ""
                if words := [first] * bool(first) + words[1:]:
                    yield words, why

    def _moved(self, word: str) -> str:
        """A path among the arguments is given from the folder in which the commands run."""
        context = self.run.context
        here = posixpath.normpath(self.folder())
        start = posixpath.normpath(posixpath.join(ROOT, context.folder))
        if here == start or not is_known(here + word) or word.startswith("/"):
            return word
        if [name.lower() for name in self.names("argsarepaths")] == ["false"]:
            return word
        return posixpath.relpath(f"{start}/{word}", here) if word and context.has(word) else word

    def variables(self) -> dict[str, str]:
        """What the commands get: the job's that are passed on, and those that are set."""
        patterns = [TOKEN.sub("*", name).upper() for name in self.names("passenv")]
        barred = [name.upper() for name in self.names("disallowpassenv")]
        passed = {
            name: value
            for name, value in self.run.context.env.items()
            if any(fnmatchcase(name.upper(), pattern) for pattern in patterns)
            and not any(fnmatchcase(name.upper(), pattern) for pattern in barred)
        }
        own = {name: self.variable(name, "") for name in self._settings()}
        return {**passed, "TOX_ENV_NAME": self.label, "TOX_ENV_DIR": self.home, **own}

    def variable(self, name: str, default: str | None) -> str:
        settings = {} if self.busy & {"", f"${name}"} else self._settings()
        if name not in settings:
            return variable(self.run.context.env, name, default)
        self.busy.add(f"${name}")
        value = settings[name]
        if isinstance(value, dict) and "marker" in value:
            value = unknown(f"${name}")
        text = " ".join(_flat(self.resolve(value)))
        self.busy.remove(f"${name}")
        return unknown(f"${name}") if MARKER.search(text) else text

    def _settings(self) -> dict[str, Any]:
        """`set_env`, with its values as written: they may name each other."""
        self.busy.add("")
        settings = dict(pair for value in self.raw("setenv") for pair in self._pairs(value))
        self.busy.remove("")
        return settings

    def _pairs(self, value: Any) -> Iterator[tuple[str, Any]]:
        self._spend(1)
        if isinstance(value, dict) and "replace" in value:
            yield from self._pairs(self._table(value))
            return
        for part in value if isinstance(value, list) else ():
            yield from self._pairs(part)
        for name, setting in items(value):
            yield from self._pairs(f"file|{setting}") if name == "file" else [(name, setting)]
        for line in value.split("\n") if isinstance(value, str) else ():
            name, sign, setting = map(str.strip, line.partition("="))
            if line.startswith("file|"):
                yield from self._file(self.text(line[5:].strip()))
            elif sign and not line.startswith("{"):
                yield self.text(name), setting
            elif (match := REFERENCE.fullmatch(line[1:-1])) and match[1]:
                yield from self._pairs(self.own(self.config.section(match[1]), plain(match[2])))
            elif (lines := self.text(line)) != line:
                yield from self._pairs(lines)

    def _file(self, path: str) -> Iterator[tuple[str, str]]:
        file = self.run.context.file(self.real(posixpath.join(self.run.root, path)))
        if file is None:
            yield "PYTEST_ADDOPTS", unknown(posixpath.basename(path))
        for line in read_text(file).split("\n") if file else ():
            name, sign, value = map(str.strip, line.partition("="))
            if sign and not name.startswith("#"):
                yield name, value

    def _spend(self, amount: int) -> None:
        self.config.budget.spend(amount + 10)
        self.budget.spend(amount + 10)

    def resolve(self, value: Any) -> Any:
        self._spend(1)
        if isinstance(value, str):
            return self.text(value)
        if isinstance(value, dict) and "replace" in value:
            return self.resolve(self._table(value))
        if not isinstance(value, list):
            return value
        found: list[Any] = []
        for item in value:
            new = self.resolve(item)
            spread = isinstance(item, dict) and item.get("extend")
            found += listed(new or None) if spread else [new]
        return found

    def _table(self, table: dict[str, Any]) -> Any:
        """What one of TOML's `replace` tables stands for."""
        kind, default = table["replace"], table.get("default")
        if kind == "posargs":
            return [re.sub(r"[{}]|\[(?=\])", r"\\\g<0>", word) for word in self.posargs] or default
        if kind == "env":
            given = None if default is None else " ".join(_flat(self.resolve(default)))
            return self.variable(str(table.get("name")), given)
        if kind == "if":
            try:
                test = ast.parse(str(table.get("condition")), mode="eval").body
            except (SyntaxError, ValueError, MemoryError):
                raise Unreadable("has a condition that tox does not accept") from None
            return table.get("then" if self._holds(test) else "else", "")
        if kind == "ref" and "of" in table:
            found: Any = self.config.native
            for key in listed(table["of"]):
                found = dict(items(found)).get(str(key))
            return unknown(".".join(map(str, listed(table["of"])))) if found is None else found
        if kind == "ref":
            other, key = self._other(str(table.get("env"))), plain(str(table.get("key")))
            return other.raw(key) if key == "setenv" else other.entries(key)
        return unknown(str(table.get("pattern", kind)))

    def _holds(self, test: ast.expr) -> bool:
        if isinstance(test, ast.BoolOp):
            return (all if isinstance(test.op, ast.And) else any)(map(self._holds, test.values))
        if isinstance(test, ast.UnaryOp):
            return not self._holds(test.operand)
        sides = [test.left, test.comparators[0]] if isinstance(test, ast.Compare) else [test]
        values = [self._operand(side) for side in sides]
        if not all(map(is_known, values)):
            return self.ask(ast.dump(test))
        if isinstance(test, ast.Compare):
            return (values[0] == values[1]) == isinstance(test.ops[0], ast.Eq)
        return bool(values[0])

    def _operand(self, node: ast.expr) -> str:
        source = ast.unparse(node)
        if isinstance(node, ast.Constant):
            return str(node.value)
        if match := re.fullmatch(r"(env|factor)(?:\.|\[')(.*?)(?:'\])?", source):
            return self.variable(match[2], None) if match[1] == "env" else "y" * self.has(match[2])
        return self.label if source == "env_name" else unknown(source)

    def _other(self, name: str) -> Env:
        other = Env(self.run, name, self.ask)
        other.budget = self.budget
        return other

    def text(self, text: str) -> str:
        """With each substitution made, the innermost first."""
        stack = [""]
        for piece in PIECE.findall(text):
            if piece == "{":
                stack.append("")
                continue
            if piece == "}" and len(stack) > 1:
                piece = self._substitute(stack.pop())
            elif piece == "[]" and self.config.native is None:
                piece = shlex.join(self.posargs)
            elif len(piece) == 2 and piece[0] == "\\":
                piece = piece[1]
            self._spend(len(piece))
            stack[-1] += piece
        return "{".join(stack)

    def _substitute(self, inner: str) -> str:
        kind, colon, rest = inner.partition(":")
        if kind == "posargs":
            return shlex.join(self.posargs) or rest
        if kind == "env" and colon:
            name, colon, default = rest.partition(":")
            return self.variable(name, default if colon else None)
        if kind == "tty":
            return rest.partition(":")[2]
        if inner in ("/", ":"):
            return inner
        if plain(kind) in OF_THE_MACHINE:
            return unknown(f"{{{inner}}}")
        match = REFERENCE.fullmatch(inner)
        value = self._reference(match[1], plain(match[2])) if match else None
        if value is None and match and match[1]:
            value = match[3]
        return f"{{{inner}}}" if value is None else value

    def _reference(self, spelling: str | None, key: str) -> str | None:
        section = self.config.section(spelling) if spelling else ""
        prefix, _, name = section.partition(":")
        # In tox.ini, a section's text is expanded for this environment; in TOML, for its own.
        written = key in self.config.sections.get(section, {})
        if prefix == "testenv" and name in self.config.envs and (self.config.native or not written):
            return self._other(name)._reference(None, key)
        value = self.own(section, key) or "" if written else None
        if value is None and section in ("", "tox"):
            if (place := self._place(key)) is not None:
                return place
            value = next(iter(self.raw(key)), None)
            value = self.own("tox", key) if value is None else value
        return None if value is None else " ".join(_flat(self.resolve(value)))

    def _place(self, key: str) -> str | None:
        root = self.run.root
        if key == "changedir":
            return self.folder()
        places = dict.fromkeys(("toxinidir", "toxroot", "packageroot"), root)
        places |= dict.fromkeys(("toxworkdir", "workdir"), f"{root}/.tox")
        places |= {"tempdir": f"{root}/.tox/.tmp", "distdir": f"{root}/.tox/dist"}
        places |= {f"env{name}dir": f"{self.home}/{name}" for name in ("tmp", "log", "bin")}
        places |= {"envdir": self.home, "envname": self.label}
        return {**places, "envpython": "python", "basepython": "python"}.get(key)


def _flat(value: Any) -> list[str]:
    if isinstance(value, list):
        return [word for item in value for word in _flat(item)]
    return [] if value is None else [str(value)]


def _split(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError:  # tox passes on what follows an open quote
        return line.split()
