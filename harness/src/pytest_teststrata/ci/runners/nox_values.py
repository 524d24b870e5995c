"""The values of a noxfile, and what Python's operators and plain functions make of them.

They are Python's own texts, numbers, lists and dicts. Only the functions named here are applied to
them. Anything else gives `Unsure`, which is a text too, so that it can be part of an argument.
"""

from __future__ import annotations

import ast
import functools
import itertools
import operator
import posixpath
import re
import shlex
from collections.abc import Callable, Iterator
from typing import Any

from .limits import Unreadable
from .unknown import TOKEN, in_full, is_known, unknown
from .variables import variable

MAX_SIZE = 5000
MISTAKES = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError)


class Unsure(str):
    """A value that only a run would tell."""

    dotted = ""  # its name, if it is imported or built in
    truth: bool | None = None  # once assumed, it holds for the rest of the reading


class Place(str):
    """A `pathlib.Path`."""


class Environ(dict[str, Any]):
    """`os.environ`, of which only a part is known."""


class CannotTell(Exception):
    pass


def unsure(source: ast.AST | str) -> Unsure:
    return Unsure(_token(source))


@functools.lru_cache(maxsize=4096)
def _token(source: ast.AST | str) -> str:
    return unknown(in_full(source if isinstance(source, str) else ast.unparse(source))[:80])


def named(dotted: str) -> Unsure:
    value = unsure(dotted)
    value.dotted = dotted
    return value


def is_open(value: object) -> bool:
    """Whether it may be anything, also nothing or several things."""
    return isinstance(value, str) and bool(value) and not TOKEN.sub("", value)


def parts(value: object) -> Iterator[object]:
    """It and all that it holds. The end of something huge or circular is unsure."""
    waiting = [value]
    for _ in range(MAX_SIZE):
        if not waiting:
            return
        yield (item := waiting.pop())
        if isinstance(item, dict):
            waiting += [*item, *item.values()]
        elif isinstance(item, list | tuple):
            waiting += item
    yield unsure("...")


def is_sure(value: object) -> bool:
    plain = (int, float, list, tuple, dict, slice, type(None))
    return all(is_known(p) if isinstance(p, str) else isinstance(p, plain) for p in parts(value))


def bounded(value: Any) -> Any:
    if isinstance(value, str | list | tuple) and len(value) > MAX_SIZE * 4:
        raise Unreadable("builds a value that is too large to follow")
    return unsure("a large number") if isinstance(value, int) and abs(value) > 10**12 else value


def text(value: object) -> str:
    if isinstance(value, str):
        return value[:]
    return str(value) if is_sure(value) else unknown("a computed value")


def members(value: object) -> list[Any]:
    if isinstance(value, list | tuple | dict) or (isinstance(value, str) and is_known(value)):
        return list(value)
    return [value if isinstance(value, Unsure) else unsure(text(value))]


def mapping(value: object) -> dict[Any, Any]:
    if isinstance(value, dict):
        return value
    pairs = [members(pair) for pair in members(value or ())]
    return {pair[0]: pair[-1] for pair in pairs}


def combine(sign: ast.operator, left: Any, right: Any) -> Any:
    sequences = [side for side in (left, right) if isinstance(side, list | tuple)]
    if isinstance(sign, ast.Add) and sequences:
        return type(sequences[0])(members(left) + members(right))
    if isinstance(sign, ast.Add):
        return left + right
    if isinstance(sign, ast.Div) and isinstance(left, str):
        return _place(left, right)
    if isinstance(sign, ast.BitOr) and (isinstance(left, dict) or isinstance(right, dict)):
        return {**mapping(left), **mapping(right)}
    if isinstance(sign, ast.Mod) and isinstance(left, str) and not re.search(r"%[^sd%]", left):
        return left % (tuple(map(text, right)) if isinstance(right, tuple) else text(right))
    if isinstance(sign, ast.Mult) and isinstance(left, list) and isinstance(right, bool):
        return left * right
    if isinstance(sign, ast.Sub):
        return left - right
    raise CannotTell


COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    **dict.fromkeys((ast.Eq, ast.Is), operator.eq),
    **dict.fromkeys((ast.NotEq, ast.IsNot), operator.ne),
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}


def compare(sign: ast.cmpop, left: Any, right: Any) -> bool:
    if isinstance(sign, ast.In | ast.NotIn):  # codespell:ignore
        among = list(right) if isinstance(right, dict) else right
        found = is_sure(left) and left in among
        if not found and (isinstance(right, Environ) or not is_sure([left, among])):
            raise CannotTell
        return found == isinstance(sign, ast.In)
    if (right is None and not is_open(left)) or is_sure([left, right]):
        return COMPARISONS[type(sign)](left, right)
    raise CannotTell


def item(whole: Any, key: Any) -> Any:
    if isinstance(whole, Environ):
        return variable(whole, key, None)
    if not is_sure(key) or (isinstance(whole, str) and not is_known(whole)):
        raise CannotTell
    # Something open may be several items, so that the places are not known.
    if isinstance(whole, list | tuple) and key != slice(None) and any(map(is_open, whole)):
        raise CannotTell
    return whole[key]


def attribute(value: Any, name: str) -> Any:
    if isinstance(value, Place) and is_known(value):
        folder, base = posixpath.split(value)
        found = {"parent": Place(folder or "."), "name": base, "stem": posixpath.splitext(base)[0]}
        if name == "parents":
            return [_place(value, *[".."] * up) for up in range(1, value.count("/") + 1)]
        return found[name]
    raise CannotTell


def _place(*pieces: str) -> Place:
    path = posixpath.join(".", *pieces)
    return Place(posixpath.normpath(path) if is_known(path) else path.removeprefix("./"))


OF_TEXT = (
    "split rsplit splitlines strip lstrip rstrip startswith endswith replace lower upper partition"
    " rpartition removeprefix removesuffix isdigit"
).split()


def method(value: Any, name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return _of_list(bounded(value), name, args)
    if isinstance(value, dict):
        return _of_dict(value, name, args, keywords)
    if isinstance(value, Place) and name in ("resolve", "absolute", "as_posix", "joinpath"):
        return _place(value, *args) if name == "joinpath" else value
    if not isinstance(value, str) or is_open(value):
        raise CannotTell
    if name == "join" and len(value) < 100:
        return value.join(map(text, members(args[0])))
    if name == "format" and not re.search(r"\{[^}]*[.:\[]", value):
        return value.format(*map(text, args), **{key: text(v) for key, v in keywords.items()})
    if name == "split" and not args:
        return value.split()
    if name in OF_TEXT and is_sure([value, args]) and len(str(args)) < 500:
        return getattr(value, name)(*args)
    raise CannotTell


def _of_list(value: list[Any], name: str, args: list[Any]) -> Any:
    if name in ("extend", "update"):
        return value.extend(members(bounded(args[0])))
    if name in ("append", "add"):
        return value.append(args[0])
    if name in ("insert", "copy", "clear", "reverse", "sort"):
        return getattr(value, name)(*args)
    if name in ("remove", "pop", "index", "count") and is_sure([value, args]):
        return getattr(value, name)(*args)
    if name in ("remove", "pop", "discard"):
        value[:] = [unsure(f"what `{name}` leaves")]
    raise CannotTell


def _of_dict(value: dict[Any, Any], name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    if name == "get" and isinstance(value, Environ):
        default = args[1] if len(args) > 1 else keywords.get("default")
        found = variable(value, args[0], None if default is None else "")
        return found if found or args[0] in value else default
    if name == "update":
        return value.update(mapping(args[0] if args else ()), **keywords)
    if name == "copy":
        return type(value)(value)
    if name in ("items", "keys", "values"):
        return list(getattr(value, name)())
    if name in ("get", "pop", "setdefault", "clear") and is_sure([args[:1], list(value)]):
        return getattr(value, name)(*args)
    raise CannotTell


def _copy(value: object = ()) -> list[Any]:
    return members(value)


def _cut(values: Any) -> list[Any]:
    return list(bounded(list(itertools.islice(values, MAX_SIZE * 4 + 1))))


# These work on what is partly unknown too.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("str", "os.fspath", "os.path.normpath"), text),
    **dict.fromkeys(("list", "set", "frozenset"), _copy),
    **dict.fromkeys(("pathlib.Path", "pathlib.PurePath"), _place),
    "tuple": lambda value=(): tuple(members(value)),
    "dict": lambda value=(), **more: {**mapping(value), **more},
    "os.path.join": posixpath.join,
    "shlex.split": lambda line: shlex.split(text(line)),
    "shlex.join": lambda words: shlex.join(members(words)),
    "typing.cast": lambda _, value: value,
}
EXACT: dict[str, Callable[..., Any]] = {
    **{"len": len, "bool": bool, "int": int, "any": any, "all": all, "min": min, "max": max},
    **{"sorted": sorted, "os.path.dirname": posixpath.dirname},
    "os.path.basename": posixpath.basename,
    "range": lambda *ends: _cut(range(*ends)),
    "zip": lambda *lists, strict=False: _cut(zip(*lists, strict=False)),
    "enumerate": lambda values, start=0: _cut(enumerate(values, start)),
    "reversed": lambda values: _cut(reversed(values)),
    "itertools.product": lambda *lists: _cut(itertools.product(*lists)),
}


def function(name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    if name in EXACT and is_sure([args, keywords]):
        return EXACT[name](*args, **keywords)
    if name in FUNCTIONS:
        return FUNCTIONS[name](*args, **keywords)
    raise CannotTell
