"""Keeps a vendored harness out of the coverage that its repository records.

`coverage report` may run later, with settings that we can't reach, so the files must stay out of
the data itself. Like entry.py, this also runs on old Pythons, where the harness is off.
"""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from typing import Any

HERE = os.path.normcase(os.path.dirname(os.path.realpath(__file__)))


@functools.lru_cache(maxsize=None)
def hide_from_coverage() -> None:
    data = getattr(sys.modules["coverage"], "CoverageData", None)
    for name in ("add_lines", "add_arcs", "add_file_tracers", "touch_files"):
        if hasattr(data, name):
            setattr(data, name, _without_ours(getattr(data, name)))


def _without_ours(record: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(record)
    def wrapper(self: object, files: Any, *args: Any, **kwargs: Any) -> None:
        theirs = [path for path in files if not _is_ours(path)]
        kept = {path: files[path] for path in theirs} if isinstance(files, dict) else theirs
        record(self, kept, *args, **kwargs)

    return wrapper


def _is_ours(path: str) -> bool:
    """With `relative_files`, a path starts at whichever folder coverage was started in."""
    folder, found, _ = os.path.normcase(path).rpartition(f"_harness{os.sep}")
    return bool(found) and HERE.endswith(os.path.join(os.sep, folder, "_harness"))
