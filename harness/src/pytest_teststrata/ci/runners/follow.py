"""The way in: `start(root).script(text)` yields what a script does about pytest."""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from ...policy.files import InputError
from . import scripts
from .model import Call, Context, Found, Unread, Wrote
from .shell import Shell
from .shell_parser import parsed
from .shell_state import Exhausted, new_budget
from .shell_syntax import Malformed
from .signs import is_installer, may_run_tests, quoted
from .unknown import TOKEN, in_full, is_known
from .wrappers import unwrapped

# Each module has `follow(words, context)`, and is imported when a job calls its program.
RUNNERS = {name: name for name in ("python", "make", "just", "tox", "nox")}
RUNNERS |= dict.fromkeys(("poe", "task", "pdm", "hatch", "rye", "pixi", "pipenv"), "tasks")
SPELLINGS = {
    "python": r"(?:python|pypy|graalpy)[\d.]*[dtw]?(?:-dbg)?|py",
    "pytest": r"py\.?test(?:-?[\d.]+)?",
    "coverage": r"coverage-?[\d.]+",
    "pip": r"pip[\d.]+",
    "make": r"gmake|gnumake|mingw32-make",
    "poe": r"poethepoet",
    "tox": r"detox",
    "just": r"rust-just",
}
INSTALLED = re.compile(r"(?:env[^/]*|\.tox/.*|\.nox/.*|\.local|conda\d?)/(?:bin|Scripts)/|\.bin/")
UNKNOWN_PROGRAM = "starts a program that is not known"
MAX_DEPTH = 40


def start(root: Path) -> Context:
    return Context(root, Following())


def follow_command(words: Sequence[str], root: Path, env: Mapping[str, str]) -> list[Call | Unread]:
    """What a command would do about tests, if it were started in `root` with these variables."""
    found = start(root).setting(env).command(words)
    return [each for each in found if not isinstance(each, Wrote)]


class Following:
    """Bounds the work on one script or command, with all that it calls."""

    def __init__(self) -> None:
        self.budget = new_budget()
        self.open: list[Hashable] = []
        self.done: dict[Hashable, list[Found]] = {}  # each way through a script asks again

    def script(
        self, text: str, context: Context, words: Sequence[str], options: frozenset[str]
    ) -> Iterator[Found]:
        return self._bounded(options, [text, *words], context, partial(self._script, options))

    def command(self, words: Sequence[str], context: Context) -> Iterator[Found]:
        return self._bounded("command", words, context, _command) if words else iter(())

    def _bounded(
        self,
        kind: Hashable,
        words: Sequence[str],
        context: Context,
        follow: Callable[[Sequence[str], Context], Iterable[Found]],
    ) -> Iterator[Found]:
        if not self.open:
            self.budget, self.done = new_budget(), {}
        key = (kind, tuple(words), context.folder, context.piped, frozenset(context.env.items()))
        name = quoted(words) if kind == "command" else "a script"
        if key in self.open or len(self.open) >= MAX_DEPTH:
            cause = "calls itself" if key in self.open else "lies too deep to follow"
            return iter([context.unread(f"{name} {cause}")])
        place = (key, context.root, context.via, context.source, context.mount)
        if place in self.done:
            self.budget.spend(len(self.done[place]))
            return iter(self.done[place])
        found: list[Found] = []
        self.open.append(key)
        try:
            self.budget.spend(5)
            for item in follow(words, context):
                found.append(item)
        except InputError as error:
            cause = str(error).replace(f"{context.root}/", "").replace(f"{context.root}\\", "")
            found.append(context.unread(f"{name} can't be followed: {cause}"))
        except (Exhausted, RecursionError):
            if self.open[1:]:
                raise Exhausted from None
            found.append(context.unread(f"{name} is too long or too deep to follow"))
        finally:
            self.open.pop()
        self.done[place] = _distinct(found)
        return iter(self.done[place])

    def _script(
        self, options: frozenset[str], words: Sequence[str], context: Context
    ) -> Iterator[Found]:
        text = words[0].replace("\r\n", "\n")
        self.budget.spend(len(text) // 20)
        try:
            script, windows = parsed(text, context.source)
        except Malformed as error:
            if may_run_tests(text):
                yield context.unread(f"a script that may run tests can't be read: {error}")
            return
        shell = Shell(text, context, self.budget, windows)
        try:
            shell.follow(script, words[1:], options)
        except (Exhausted, RecursionError):
            yield from shell.found
            raise
        # What is left of PowerShell's expressions would pass for unknown programs.
        quiet = windows and not may_run_tests(text)
        for item in shell.found:
            if not (quiet and isinstance(item, Unread) and item.why.endswith(UNKNOWN_PROGRAM)):
                yield item


def _distinct(found: Sequence[Found]) -> list[Found]:
    """Each call once, and forgiven only if it is on every way. Each write stays, in its place."""
    retried = False
    counted: set[Call] = set()
    for call in (item for item in reversed(found) if isinstance(item, Call)):
        if retried or not call.forgiven:
            counted.add(call._replace(forgiven=""))
            retried = retried or call.reruns_failures()
    unique: dict[Hashable, Found] = {}
    for number, item in enumerate(found):
        plain = item._replace(forgiven="") if isinstance(item, Call) else item
        key = number if isinstance(item, Wrote) else plain
        unique.setdefault(key, plain if plain in counted else item)
    return list(unique.values())


def _command(words: Sequence[str], context: Context) -> Iterator[Found]:
    path = words[0].replace("\\", "/")
    name = _plain_name(path, words[1:])
    installed = bool(INSTALLED.search(in_full(path)))
    if "/" not in path:
        places = (f"{folder}/{path}" for folder in context.env.get("PATH", "").split(":") if folder)
        path = next((p for p in places if not INSTALLED.search(p) and context.file(p)), path)
    local = "/" in path or path.lower().endswith((".sh", ".bat", ".cmd", ".ps1"))
    file = context.file(path) if local and not installed else None
    plain = [name, *words[1:]]
    if file and name != "setup.py":
        yield from scripts.executable(file, [path, *words[1:]], context)
    elif name == "pytest":
        env = tuple(sorted(context.env.items()))
        arguments = tuple(_with_slashes(word, context) for word in words[1:])
        yield Call(arguments, context.folder, env, context.via)
    elif name in RUNNERS:
        runner = importlib.import_module(f".{RUNNERS[name]}", __package__)
        piped = context.piped if name == "python" else ""
        yield from runner.follow(plain, context._replace(piped=piped, source=""))
    elif name in scripts.SHELLS:
        yield from scripts.shell(plain, context)
    elif name in scripts.WINDOWS_SHELLS:
        yield from scripts.windows_shell(plain, context)
    elif not is_known(name):
        if not is_installer(name):
            yield context.unread(f"{quoted(words)} {UNKNOWN_PROGRAM}")
    elif (inner := unwrapped(plain, context)) is not None:
        yield from inner
    else:
        from . import programs

        tool = installed or name in programs.INERT or name in programs.TEST_SUBCOMMAND
        found = list(programs.follow(plain, context))
        elsewhere = not is_known(path) and re.search(r"(bin|Scripts)/[^/.]+(\.exe)?$", path)
        script = local and not (tool or elsewhere)
        yield from found or (scripts.absent([path, *words[1:]], context) if script else ())


def _with_slashes(word: str, context: Context) -> str:
    """A path of the repository that is spelled for Windows, as others spell it."""
    path, colons, node = word.partition("::")
    slashed = path.replace("\\", "/")
    is_path = slashed != path and context.has(slashed.rpartition("=")[2])
    return slashed + colons + node if is_path else word


def _plain_name(path: str, rest: Sequence[str]) -> str:
    """Without its folder, version or `.exe`, and without an unknown prefix."""
    name = re.sub(r"(?i)\.exe$", "", path.rpartition("/")[2])
    if TOKEN.fullmatch(name):
        # Only Python is started like this, and what its variable is called says the same.
        if list(rest[:1]) == ["-m"] or re.fullmatch(
            r"(?i)\W*\w*python(_?(bin|exe|path))?\W*", in_full(name)
        ):
            return "python"
        return name
    versioned = re.fullmatch(rf"(python|pypy|pip)[\d.]*(?:{TOKEN.pattern}|\.)+t?", name)
    if versioned:
        name = versioned[1]
    elif (prefix := TOKEN.match(name)) and name[prefix.end()].isalpha():
        name = name[prefix.end() :]
    return next((plain for plain, form in SPELLINGS.items() if re.fullmatch(form, name)), name)
