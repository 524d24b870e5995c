"""Lets `--check-ran reports/` mean the same as `--check-ran=reports/`.

Our options exist only where there is a policy. So pytest has read the command line once without
them, taken their values for test paths, and chosen its settings by those.
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pytest

from ._pytest_compat import parse_options

Options = Mapping[str, bool]  # each that takes a value, and whether it takes many


def set_apart(config: pytest.Config, args: list[str], options: Options) -> bool:
    """Take the values out of the test paths. False if pytest has to start again instead."""
    paths = config.known_args_namespace.file_or_dir
    values = [word for option, word in _with_options(args, options) if option and word in paths]
    for value in values:
        if value in paths:
            paths.remove(value)
    given = [*shlex.split(os.environ.get("PYTEST_ADDOPTS", "")), *config.invocation_params.args]
    typed = [word for option, word in _with_options(given, options) if option and word in values]
    if not _may_have_misled(config, _existing(config, typed), _existing(config, paths)):
        return True
    config.pluginmanager.register(Restart(options))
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


def _with_options(words: Iterable[str], options: Options) -> Iterator[tuple[str, str]]:
    """Each word, after the option of ours whose value it is, if any."""
    option = ""
    for word in map(str, words):
        yield "" if word.startswith("-") else option, word
        if word.startswith("-") or not options.get(option):
            option = word if word in options else ""


class Restart:
    """Runs pytest anew, with each value joined to its option."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @pytest.hookimpl(tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> int:
        with pytest.MonkeyPatch.context() as patch:
            if added := os.environ.get("PYTEST_ADDOPTS"):
                patch.setenv("PYTEST_ADDOPTS", shlex.join(self._joined(shlex.split(added))))
            params = config.invocation_params
            return pytest.main(self._joined(params.args), params.plugins)

    def _joined(self, words: Iterable[str]) -> list[str]:
        joined: list[str] = []
        for option, word in _with_options(words, self.options):
            if option and joined[-1] == option:
                joined.pop()
            joined.append(f"{option}={word}" if option else word)
        return joined
