"""The commands that only change a shell's state, or print something that can be worked out."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Sequence

from .model import STRICT, Context
from .shell_patterns import calculate, holds, parent
from .shell_state import State
from .shell_syntax import unescaped
from .unknown import is_known, unknown

SWITCHES = {"a": "allexport", "f": "noglob", "e": "errexit"}


def _operands(words: list[str]) -> list[str]:
    return [word for word in words[1:] if word == "-" or not word.startswith("-")]


def _cd(words: list[str], state: State, context: Context) -> State:
    target = (_operands(words) or [unknown("~")])[-1].replace("\\", "/")
    if words[0] == "popd":
        folder = state.folders[-1] if state.folders else unknown("popd")
        state = state._replace(folders=state.folders[:-1])
    else:
        folder = context.locate(str(state.value("OLDPWD")) if target == "-" else target)
    if words[0] == "pushd":
        state = state._replace(folders=(*state.folders, state.folder))
    return state.assign("OLDPWD", state.absolute(context))._replace(folder=folder)


def after_flags(words: Sequence[str], options: frozenset[str]) -> tuple[frozenset[str], list[str]]:
    """The options after flags such as `-eo pipefail`, and the words that follow the flags."""
    rest = list(words)
    while rest and rest[0] != "--" and rest[0].startswith(("-", "+")):
        flags = rest.pop(0)
        names = {SWITCHES[letter] for letter in flags if letter in SWITCHES}
        if flags.startswith("--"):
            continue
        if "o" in flags.lower() and rest:
            names.add(rest.pop(0))
        options = options | names if flags[0] == "-" else options - names
        options |= set() if is_known(flags + "".join(names)) else STRICT
    return options if is_known("".join(rest[:1])) else options | STRICT, rest


def _set(words: list[str], state: State, context: Context) -> State:
    options, rest = after_flags(words[1:], state.options)
    state = state._replace(options=options)
    return state._replace(words=tuple(rest[rest[0] == "--" :])) if rest else state


def _shopt(words: list[str], state: State, context: Context) -> State:
    names = set(_operands(words))
    on = any(re.fullmatch("-[qo]*s[qo]*", word) for word in words)
    return state._replace(options=state.options | names if on else state.options - names)


def _shift(words: list[str], state: State, context: Context) -> State:
    count = calculate(words[1]) if words[1:] else 1
    if count is None or not is_known("".join(state.words[:count])):
        return state._replace(words=(unknown("$@"),) if state.words else (), ok=None)
    if count > len(state.words):
        return state._replace(ok=False)
    return state._replace(words=state.words[count:])


def _unset(words: list[str], state: State, context: Context) -> State:
    names = _operands(words)
    if "-f" in words:
        return state._replace(
            functions={n: f for n, f in state.functions.items() if n not in names}
        )
    for name in names:
        state = state.forget([name.partition("[")[0]]) if "[" in name else state.assign(name, None)
    return state._replace(exported=state.exported.difference(names))


def _read(words: list[str], state: State, context: Context) -> State:
    names = re.findall(r"\b[A-Za-z_]\w*", " ".join(_operands(words)))
    return state.forget(names or ["REPLY", "MAPFILE"])._replace(ok=None)


def _getopts(words: list[str], state: State, context: Context) -> State:
    first = "".join((words[3:] or state.words)[:1])
    if is_known(first) and not first.startswith("-"):
        return state.assign("OPTIND", "1")._replace(ok=False)
    return state.forget([*words[2:3], "OPTARG", "OPTIND"])._replace(ok=None)


def _leave(words: list[str], state: State, context: Context) -> State:
    number = calculate(words[1]) if words[1:] else None
    if words[0] in ("break", "continue"):
        return state._replace(leaving=words[0], levels=number or 1)
    return state._replace(leaving=words[0], ok=None if number is None else number == 0)


def _test(words: list[str], state: State, context: Context) -> State:
    return state._replace(ok=holds(words[1:-1] if words[0] == "[" else words[1:]))


def _echo(words: list[str], state: State, context: Context) -> State:
    flags, rest = "", words[1:]
    while rest and re.fullmatch("-[neE]+", rest[0]):
        flags += rest.pop(0)
    text = " ".join(rest) + ("" if "n" in flags else "\n")
    return state.say(unescaped(text) if "e" in flags else text)


def _printf(words: list[str], state: State, context: Context) -> State:
    name, rest = ("".join(words[2:3]), words[3:]) if words[1:2] == ["-v"] else ("", words[1:])
    form, *values = rest[rest[:1] == ["--"] :] or [""]

    def fill(found: re.Match[str]) -> str:
        if found[0] == "%%":
            return "%"
        value = values.pop(0) if values else ""
        return value if found[0] in ("%s", "%d") else unknown("printf")

    text, before = "", len(values) + 1
    while len(values) < before and (values or not text) and len(text) < 100_000:
        before = len(values)
        text += re.sub(r"%[-.\d]*.", fill, unescaped(form))
    return state.assign(name, text) if name else state.say(text)


def _path(words: list[str], state: State, context: Context) -> State:
    path, *rest = _operands(words) or ["."]
    flags = {word for word in words[1:] if word.startswith("-")} - {"--", *"-e -f -m -L -P".split()}
    if flags or rest[words[0] == "basename" :]:
        return state.say(unknown(words[0]))._replace(ok=None)
    if words[0] == "basename":
        name = posixpath.basename(path.rstrip("/")).removesuffix("".join(rest))
        return state.say(f"{name}\n")
    if not is_known(path) or (words[0] == "readlink" and len(words) < 3):
        return state.say(unknown(words[0]))._replace(ok=None)
    if words[0] == "dirname":
        return state.say(f"{parent(path)}\n")
    return state.say(f"{state._replace(folder=context.locate(path)).absolute(context)}\n")


def output_of_filter(words: list[str], text: str) -> str | None:
    """What the plainest uses of tr, cut and sed print, as in `echo 3.12 | tr -d .`."""
    command = "\0".join(words)
    if not (text and is_known(text + command)):
        return None
    if found := re.fullmatch(r"tr\0-d\0(-|[\w. ]+-?)", command):
        return text.translate(dict.fromkeys(map(ord, found[1])))
    if found := re.fullmatch(r"tr\0([^\0\\])\0([^\0\\])", command):
        return text.replace(found[1], found[2])
    lines = text.splitlines()
    if found := re.fullmatch(r"cut\0-d\0?([^\0])\0-f\0?([1-9])", command):
        mark, at = found[1], int(found[2])
        lines = ["".join(x.split(mark)[at - 1 : at]) if mark in x else x for x in lines]
    elif found := re.fullmatch(r"sed\0s/((?:[\w-]|\\\.)+)/([\w.-]{0,20})/(g?)", command):
        old = found[1].replace("\\", "")
        lines = [line.replace(old, found[2], -1 if found[3] else 1) for line in lines]
    else:
        return None
    return "".join(f"{line}\n" for line in lines)


def _which(words: list[str], state: State, context: Context) -> State:
    return state.say(f"{unknown('$PATH')}/{words[-1]}\n")._replace(ok=None)


BUILTINS: dict[str, Callable[[list[str], State, Context], State]] = {
    **dict.fromkeys(("cd", "pushd", "popd"), _cd),
    **dict.fromkeys(("read", "mapfile", "readarray", "let"), _read),
    **dict.fromkeys(("exit", "return", "break", "continue"), _leave),
    **dict.fromkeys(("pwd", "dirname", "basename", "realpath", "readlink"), _path),
    **dict.fromkeys(("true", ":"), lambda words, state, context: state),
    **dict.fromkeys(("[", "test"), _test),
    "false": lambda words, state, context: state._replace(ok=False),
    "set": _set,
    "shopt": _shopt,
    "shift": _shift,
    "unset": _unset,
    "getopts": _getopts,
    "echo": _echo,
    "printf": _printf,
    "which": _which,
}
