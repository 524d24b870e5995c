"""Keeps pytest and its plugins from writing into the repository.

With --run, a file that COMMAND itself names is still written: the user has asked for it.
"""

from __future__ import annotations

import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

from pytest_teststrata._pytest_compat import option_actions, override_setting

from .exchange import Request

# Each option that names a file or folder to write, by the name that its plugin stores it under.
OUTPUTS = (
    *("xmlpath", "htmlpath", "log_file", "basetemp", "debug", "report_log", "json_report_file"),
    *("allure_report_dir", "cucumber_json_path", "nunit_xmlpath", "md_report_output", "output"),
    *("mpl_results_path", "pstats_dir", "memray_bin_path", "csv_path", "excelpath", "tap_outdir"),
    *("benchmark_storage", "benchmark_json"),
)
# Each option that makes a plugin keep results of its own.
KEEPING = {"benchmark_autosave", "benchmark_save", "store_durations", "testmon", "profile"}
KEEPING |= {"profile_svg", "tap_files", "tap_combined", "ctrf"}


def before_plugins(config: pytest.Config, args: list[str], scratch: Path, request: Request) -> None:
    asked = request.run and any(word.startswith("--cov") for word in request.typed)
    if getattr(config.known_args_namespace, "cov_source", None) and not asked:
        config.known_args_namespace.no_cov = True  # pytest-cov starts before options are parsed
        args.append("--no-cov")
    with suppress(ValueError):  # the cache's plugin is switched off
        kept = config.rootpath / os.path.expandvars(config.getini("cache_dir"))
        with suppress(OSError):
            if request.run:  # so that --lf selects what it would, and tests find what they kept
                shutil.copytree(kept, scratch / "cache")
        override_setting(config, "cache_dir", str(scratch / "cache"))
    with suppress(ValueError):
        if config.getini("log_file"):
            override_setting(config, "log_file", str(scratch / "log_file"))


def after_options(config: pytest.Config, scratch: Path, request: Request) -> None:
    if hasattr(config, "workerinput"):
        return  # it was given the controller's
    typed = _typed(config, request.typed) if request.run else set()
    for name in OUTPUTS:
        value = getattr(config.option, name, None)
        if value and name not in typed and not _is_the_repositorys(config, name):
            setattr(config.option, name, type(value)(scratch / f"output-{name}"))
    for name in KEEPING - typed:
        if getattr(config.option, name, None) and not _is_the_repositorys(config, name):
            setattr(config.option, name, None)


def _typed(config: pytest.Config, words: tuple[str, ...]) -> set[str]:
    given = {word.partition("=")[0] for word in words}
    return {action.dest for name, action in option_actions(config).items() if name in given}


def _is_the_repositorys(config: pytest.Config, name: str) -> bool:
    """Its conftest.py may have an `--output` or a `--profile` that means something else."""
    owners = {"output": "playwright", "profile": "pytest_profiling"}
    value = getattr(config.option, name)
    if name in owners and not config.pluginmanager.has_plugin(owners[name]):
        return True
    return name in OUTPUTS and not isinstance(value, str | Path)
