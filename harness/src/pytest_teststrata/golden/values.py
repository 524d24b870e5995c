"""Turns a result into JSON that is the same everywhere, and that keeps different values apart.

What JSON has no form for is a string that names its type, such as `Decimal(1.50)`, or an object
with a key that starts with `$`. A user's string that looks like either is written as `str(...)`.
"""

from __future__ import annotations

import dataclasses
import datetime
import enum
import json
import math
import re
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from decimal import Decimal
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any
from uuid import UUID

DEEPEST = 100
# Their text says all about them. By the module's first name, so that none has to be imported.
BY_THEIR_TEXT = {
    "builtins": r"complex",
    "fractions": r"Fraction",
    "ipaddress": r"IPv[46](Address|Network|Interface)",
    "pydantic": r"_Base(MultiHost)?Url|AnyUrl|NameEmail",
    "pydantic_core": r"(MultiHost)?Url",
    "zoneinfo": r"ZoneInfo",
}
LOOKS_TYPED = re.compile(
    r"\$(type|set|ordered)|(str|key|int|float|bytes|Decimal|date|time|datetime|timedelta|UUID|Enum"
    r"|Path|complex|Fraction|IPv[46]\w+|Url|NameEmail|ZoneInfo)\(.*\)",
    re.DOTALL,
)


class Unrecordable(Exception):
    """The message says where in the value, and why."""


class Exclusion:
    """The fields to leave out of a value, and what a walk through that value has met."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names: set[str] = set(map(as_json, names))
        self.met: set[str] = set()
        self.met_an_empty_collection = False

    def keeps(self, key: str) -> bool:
        self.met.add(key)
        return key not in self.names

    def applied_to(self, stored: Any) -> Any:
        """What `as_json` would have given, for JSON that it once made with no exclusion."""
        if isinstance(stored, list):
            return list(map(self.applied_to, stored))
        if not isinstance(stored, dict):
            return stored
        kept = {self._key(k): self.applied_to(v) for k, v in stored.items() if k not in self.names}
        if "$set" in kept:
            return {"$set": sorted(kept["$set"], key=rank)}
        return {"$ordered": list(filter(None, kept["$ordered"]))} if "$ordered" in kept else kept

    def _key(self, name: str) -> str:
        is_text = not (name.startswith("key(") and name.endswith(")"))
        return name if is_text else _key_name(self.applied_to(json.loads(name[4:-1])))


def as_json(
    value: object,
    exclusion: Exclusion | None = None,
    where: str = "value",
    around: tuple[object, ...] = (),
) -> Any:
    """`around` holds the containers that lead to it."""
    if isinstance(value, enum.Enum):  # before str and int, which it may be too
        return f"Enum({type(value).__name__}.{_member(value)})"
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        text = str.__str__(value)
        return f"str({text})" if LOOKS_TYPED.fullmatch(text) else text
    if isinstance(value, int):  # some Pythons refuse to print or parse a very long one
        return int(value) if value.bit_length() < 2000 else f"int({Decimal(value)})"
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else f"float({float(value)})"
    if typed := _typed(value):
        return typed
    if any(value is outer for outer in around):
        raise Unrecordable(f"{where} leads back to what holds it: a cycle has no end to record")
    if len(around) == DEEPEST:
        raise Unrecordable(f"{where[:60]}... is nested more than {DEEPEST} deep")
    return _container(value, exclusion or Exclusion(), where, (*around, value))


def _member(value: enum.Enum) -> str:
    """Python's own name for a combination of flags depends on its version."""
    if not isinstance(value, enum.Flag):
        return value.name
    members = list(type(value).__members__.items())
    names: dict[int, str] = {member.value: name for name, member in reversed(members)}
    if value.value in names or value.value <= 0:
        return names.get(value.value, str(value.value))
    bits = [1 << n for n in range(value.value.bit_length()) if value.value >> n & 1]
    return "|".join(names.get(bit, str(bit)) for bit in bits)


def _typed(value: object) -> str | None:
    if isinstance(value, Decimal):  # the case of the exponent's letter is the context's
        return f"Decimal({Decimal.__str__(value).replace('e', 'E')})"
    if isinstance(value, datetime.datetime | datetime.time):
        kind = "time" if isinstance(value, datetime.time) else "datetime"
        zone = getattr(value.tzinfo, "key", None)
        return f"{kind}({value.isoformat()}{f' {zone}' if zone else ''})"
    if isinstance(value, datetime.date):
        return f"date({value.isoformat()})"
    if isinstance(value, datetime.timedelta):
        return f"timedelta({'-' * (value.days < 0)}{abs(value)})"
    if isinstance(value, UUID):
        return f"UUID({value})"
    if isinstance(value, PurePath):
        return f"Path({value.as_posix()})"
    if isinstance(value, bytes | bytearray | memoryview):
        return f"bytes({repr(bytes(value))[2:-1]})"
    for base in type(value).__mro__:
        if re.fullmatch(BY_THEIR_TEXT.get(_package(base), ""), base.__name__):
            return f"{'Url' if base.__name__.endswith('Url') else base.__name__}({value})"
    return None


def _package(cls: type) -> str:
    return str(cls.__module__).partition(".")[0]


def _container(value: Any, exclusion: Exclusion, where: str, around: tuple[object, ...]) -> Any:
    kind = type(value).__name__
    if (names := _fields(value)) is not None:
        # A field of Pydantic's `extra` may have any name, also that of a method.
        extra = getattr(value, "__pydantic_extra__", None) or {}
        fields = {}
        for name in (name for name in names if exclusion.keeps(as_json(name))):
            try:
                held = getattr(value, name)
            except AttributeError:
                raise Unrecordable(f"{where}.{name} is not set") from None
            fields[as_json(name)] = as_json(held, exclusion, f"{where}.{name}", around)
        return {"$type": kind, **fields, **_mapping(extra, exclusion, where, around)}
    exclusion.met_an_empty_collection |= isinstance(value, Collection) and not len(value)
    if isinstance(value, OrderedDict):  # two of them differ if their order does
        pairs = [_mapping({key: held}, exclusion, where, around) for key, held in value.items()]
        return {"$ordered": list(filter(None, pairs))}
    if isinstance(value, Mapping):
        return _mapping(value, exclusion, where, around)
    if isinstance(value, Set):
        members = [as_json(member, exclusion, f"a member of {where}", around) for member in value]
        return {"$set": sorted(members, key=rank)}
    if isinstance(value, Sequence | ValuesView) and not hasattr(value, "casefold"):
        return [as_json(held, exclusion, f"{where}[{n}]", around) for n, held in enumerate(value)]
    advice = "give its text, or a dict of what matters in it"
    advice = "make a list of it" if isinstance(value, Iterator) else advice
    raise Unrecordable(f"{where} is of the type {kind}, which has no recorded form: {advice}")


def _fields(value: Any) -> list[str] | None:
    """The names of a record's fields, or None if it is no record."""
    cls = type(value)
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    if isinstance(value, tuple) and hasattr(cls, "_fields"):
        return list(cls._fields)
    if any((_package(base), base.__name__) == ("pydantic", "BaseModel") for base in cls.__mro__):
        if not hasattr(cls, "model_fields"):  # Pydantic 1
            return list(value.dict())
        shown = [name for name, field in cls.model_fields.items() if not field.exclude]
        return [*shown, *getattr(cls, "model_computed_fields", ())]
    if hasattr(cls, "__attrs_attrs__"):
        return [field.name for field in cls.__attrs_attrs__]
    return sorted(vars(value)) if isinstance(value, SimpleNamespace) else None


def _mapping(
    value: Mapping[Any, Any], exclusion: Exclusion, where: str, around: tuple[object, ...]
) -> dict[str, Any]:
    """Sorted, because a dict that was filled from a set has another order in each run."""
    keys = [
        (as_json(key, exclusion, f"a key of {where}", around), held) for key, held in value.items()
    ]
    result = {}
    for key, held in sorted(keys, key=lambda pair: rank(pair[0])):
        shown = json.dumps(key, ensure_ascii=False)
        if not exclusion.keeps(name := _key_name(key)):
            continue
        if name in result:
            raise Unrecordable(f"{where} has two keys that would both be recorded as {name}")
        result[name] = as_json(held, exclusion, f"{where}[{shown}]", around)
    return result


def _key_name(key: Any) -> str:
    return key if isinstance(key, str) else f"key({json.dumps(key, ensure_ascii=False)})"


def rank(value: Any) -> tuple[int, float, str]:
    if isinstance(value, int | float):
        return 0, value, repr(value)
    return (1, 0, value) if isinstance(value, str) else (2, 0, json.dumps(value))
