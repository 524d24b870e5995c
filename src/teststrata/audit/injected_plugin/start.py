"""What PYTEST_PLUGINS names. It runs on any Python 3, to say if that or pytest is too old."""

import os
import re
import sys

import pluggy
import pytest

SCRATCH = os.path.dirname(os.path.dirname(__file__))
PYTHON = "%d.%d" % (sys.version_info[0], sys.version_info[1])  # noqa: UP031
NEEDED = (
    ("Python", PYTHON, "3.10"),
    ("pytest", pytest.__version__, "7.0"),
    ("pluggy", getattr(pluggy, "__version__", "1.2"), "1.2"),
)


def _numbers(version: str) -> "list[int]":
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


for _name, _found, _least in NEEDED:
    if _numbers(_found) < _numbers(_least):
        with open(os.path.join(SCRATCH, "too-old"), "w") as _file:
            _file.write(" ".join([_name, _found, _least]))
        raise SystemExit(4)

# The harness lies with the command, where it may keep its bytecode if the command does.
sys.dont_write_bytecode = not os.path.exists(os.path.join(SCRATCH, "bytecode"))
try:
    from .plugin import pytest_load_initial_conftests as pytest_load_initial_conftests
finally:
    sys.dont_write_bytecode = True
