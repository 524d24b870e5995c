"""Tells a misspelt name or path from one that is merely absent."""

from __future__ import annotations

import os
import re
from pathlib import Path


def is_slip(written: str, existing: str) -> bool:
    """Whether they differ in case, by one letter, or by two that changed places.

    `api_v2` is no slip for `api_v1`, nor is a short word for another, as `mail` for `main`.
    """
    a, b = written.lower(), existing.lower()
    if a == b or re.sub(r"[\d_.]", "", a) == re.sub(r"[\d_.]", "", b):
        return a == b
    shortest = 6 if len(a) == len(b) and sorted(a) != sorted(b) else 4
    if max(len(a), len(b)) < shortest:
        return False
    while a[:1] == b[:1]:
        a, b = a[1:], b[1:]
    return a[1:] == b[1:] or a[1:] == b or a == b[1:] or a[1::-1] + a[2:] == b


def meant_path(root: Path, path: str) -> str | None:
    """What an absent path is visibly a slip for: its first absent part is, or it names a module."""
    if re.fullmatch(r"\w+(\.\w+)+", path):
        stem = path.replace(".", "/")
        for guess in (stem, f"{stem}.py", f"src/{stem}", f"src/{stem}.py"):
            if os.path.exists(root / guess):
                return guess
    parts = path.split("/")
    for depth, part in enumerate(parts):
        try:
            names = os.listdir(root.joinpath(*parts[:depth]))
        except (OSError, ValueError):
            return None
        if part not in names:
            slips = sorted(name for name in names if "*" not in part and is_slip(part, name))
            return "/".join([*parts[:depth], slips[0], *parts[depth + 1 :]]) if slips else None
    return None
