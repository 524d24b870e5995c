"""Lets `--check-ran reports/` mean the same as `--check-ran=reports/`.

Our options exist only where there is a policy. So pytest has read the command line once without
them, taken their values for test paths, and chosen its settings by those.
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ._pytest_compat import parse_options
from .command_line import scan

if TYPE_CHECKING:
    from .command_line import Arity


def set_apart(config: pytest.Config, args: list[str], arity: Arity) -> bool:
    """Take the values out of the test paths. False if pytest has to start again instead."""
    paths = config.known_args_namespace.file_or_dir
    values = [word for word in _values_apart(args, arity) if word in paths]
    for value in values:
        if value in paths:
            paths.remove(value)
    given = [*shlex.split(os.environ.get("PYTEST_ADDOPTS", "")), *config.invocation_params.args]
    typed = [word for word in _values_apart([*map(str, given)], arity) if word in values]
    if not _may_have_misled(config, _existing(config, typed), _existing(config, paths)):
        return True
    config.pluginmanager.register(Restart(arity))
    args.clear()  # until then, no plugin starts its work, and no conftest.py is loaded
    config.known_args_namespace = parse_options(config, ["--noconftest", "--capture=no"])
    return False


def _may_have_misled(config: pytest.Config, values: list[Path], tests: list[Path]) -> bool:
    """pytest looks for its settings upwards from the folder that all the paths have in common."""
    if not values:
        return False
    start = Path(os.path.commonpath(tests or [config.invocation_params.dir]))
    inside = all(value.is_relative_to(start) for value in values)
    return not (inside and start.is_relative_to(config.rootpath))


def _existing(config: pytest.Config, words: list[str]) -> list[Path]:
    paths = (config.invocation_params.dir / word.partition("::")[0] for word in words)
    return [Path(os.path.abspath(path)) for path in paths if os.path.exists(path)]


def _values_apart(words: Sequence[str], arity: Arity) -> list[str]:
    """The values of our options that are words of their own."""
    ours = (each for each in scan(words, arity) if each.option in arity and not each.attached)
    return [value for each in ours for value in each.values]


class Restart:
    """Runs pytest anew, with each value joined to its option."""

    def __init__(self, arity: Arity) -> None:
        self.arity = arity

    @pytest.hookimpl(tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> int:
        with pytest.MonkeyPatch.context() as patch:
            if added := os.environ.get("PYTEST_ADDOPTS"):
                patch.setenv("PYTEST_ADDOPTS", shlex.join(self._joined(shlex.split(added))))
            params = config.invocation_params
            return pytest.main(self._joined([*map(str, params.args)]), params.plugins)

    def _joined(self, words: Sequence[str]) -> list[str]:
        joined: list[str] = []
        for each in scan(words, self.arity):
            values = each.values if each.option in self.arity else ()
            joined += [f"{each.option}={value}" for value in values] or words[each.start : each.end]
        return joined
