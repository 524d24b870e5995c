"""The entry point: finds the policy of a run and starts the harness, or with none does nothing.

This file and what finds the policy also run on Python 3.7 and an old pytest, to say that the
harness is off there. PYTEST_DONT_REWRITE
"""

from __future__ import annotations

import atexit
import inspect
import os
import re
import sys
from collections.abc import Generator
from pathlib import Path

import pytest

from . import hookspecs
from ._pytest_compat import skip_assertion_rewriting, unknown_options
from .command_line import all_options


def _unmet() -> str:
    if sys.version_info[:2] < (3, 10) or getattr(pytest, "version_tuple", ())[:2] < (7, 4):
        return "Python 3.10 and pytest 7.4"
    return "" if "wrapper" in inspect.signature(pytest.hookimpl).parameters else "pluggy 1.2"


NEEDS = _unmet()
wrapper = pytest.hookimpl(hookwrapper=True) if NEEDS else pytest.hookimpl(wrapper=True)


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    """Also where the harness is off: pytest refuses a conftest.py that has an unknown hook."""
    pluginmanager.add_hookspecs(hookspecs)


@wrapper
def pytest_load_initial_conftests(
    early_config: pytest.Config, args: list[str]
) -> Generator[None, object, object]:
    skip_assertion_rewriting(early_config, "pytest_teststrata")
    policy = _policy_of_run(early_config, args)
    if policy and NEEDS:
        _say(early_config, f"teststrata is off: it needs {NEEDS}, or newer.")
    elif policy and _has_its_own_copy(policy):
        copy = policy.with_name("_harness")
        _say(early_config, f"pytest-teststrata left this run to {copy}: run `copier update`.")
    elif policy:
        return (yield from _with_the_harness(early_config, args, policy))
    return (yield)


def _with_the_harness(
    config: pytest.Config, args: list[str], policy: Path
) -> Generator[None, object, object]:
    """pytest imports its first conftest.py files, and their `pytest_plugins`, at the `yield`."""
    from .plugin import attach
    from .policy.files import InputError
    from .policy.moved import AmbiguousCopy

    try:
        attach(config, args, policy)
    except AmbiguousCopy as error:
        _say(config, f"teststrata is off: {error.cause}.")
    except InputError as error:
        raise pytest.UsageError(str(error)) from None
    try:
        return (yield)
    except Exception as error:
        # pytest is plain about a conftest.py, which it names in `path`, but not about a plugin.
        cause = error if isinstance(error, SyntaxError) else error.__cause__
        if not isinstance(cause, SyntaxError) or hasattr(error, "path"):
            raise
        message = f"{cause.filename}:{cause.lineno}: [unreadable-file] syntax error: {cause.msg}"
        raise pytest.UsageError(message) from None


def _policy_of_run(config: pytest.Config, args: list[str]) -> Path | None:
    from .policy.locate import policy_for

    here = Path(config.invocation_params.dir)
    paths = {
        word: here / word.partition("::")[0] for word in config.known_args_namespace.file_or_dir
    }
    paths = {word: path for word, path in paths.items() if os.path.exists(path)}
    doubtful = _may_be_values(config, args) if paths else set()
    groups = [[path for word, path in paths.items() if word not in doubtful]]
    if not groups[0]:
        usual = config.getini("testpaths") if here == getattr(config, "rootpath", here) else []
        groups = [[here], [*paths.values()], [here / path for path in usual]]
    for places in groups:
        found = sorted(set(filter(None, map(policy_for, places))))
        if len(found) > 1:
            raise pytest.UsageError(
                f"these tests belong to two policies, {found[0]} and {found[1]}; "
                "run each project's tests on their own, or add `-p no:teststrata`"
            )
        if found:
            return found[0]
    return None


def _may_be_values(config: pytest.Config, args: list[str]) -> set[str]:
    """pytest does not know every option yet, and takes the value of an unknown one for a path."""
    unknown = [word for word in unknown_options(config, args) if "=" not in word]
    arity = {option: "*" if option.endswith("check-ran") else "?" for option in unknown}
    return set(all_options(args, arity)[0].every(" ".join(unknown)))


def _has_its_own_copy(policy: Path) -> bool:
    """Until it is updated, a project of format 1 may load the harness's source from conftest.py."""
    if not policy.with_name("_harness").joinpath("plugin.py").is_file():
        return False
    return bool(re.search(rb"(?m)^[^\w#]*format *= *1\b", policy.read_bytes().replace(b"\0", b"")))


def _say(config: pytest.Config, line: str) -> None:
    """Last of all, and not again in each worker of xdist."""
    atexit.register(lambda: hasattr(config, "workerinput") or print(line))
