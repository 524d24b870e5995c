"""The few lines that load the harness, and the conftest.py that they belong in."""

import posixpath
import re
from pathlib import Path

from .survey import Survey

# A hook under a name of its own: it can't clash with the file's hooks or its `pytest_plugins`.
HOOK = """

@{pytest}.hookimpl(specname="pytest_addoption")
def pytest_load_teststrata(pluginmanager):
    import pathlib
    import runpy

    entry = pathlib.Path(__file__).parent / "{entry}"
    runpy.run_path(str(entry))["attach"]({arguments})
"""
NEW_FILE = '"""Loads the teststrata harness, which enforces the test policy."""\n\nimport pytest\n'


def loader(survey: Survey) -> tuple[Path, bytes, str]:
    """The file, its new content, and the lines that are new."""
    path = _place(survey)
    entry = posixpath.relpath(f"{survey.tests_dir}/_harness/entry.py", path.parent.as_posix())
    if not path.exists():
        hook = HOOK.format(pytest="pytest", entry=entry, arguments="pluginmanager, __file__")
        return path, (NEW_FILE + hook).encode(), NEW_FILE + hook
    before = path.read_bytes()
    imported = re.search(rb"^(\xef\xbb\xbf)?import pytest\r?$", before, re.MULTILINE)
    name = "pytest" if imported else '__import__("pytest")'
    hook = HOOK.format(pytest=name, entry=entry, arguments="pluginmanager")
    added = hook.lstrip() if not before.strip() else hook if before.endswith(b"\n") else f"\n{hook}"
    newline = "\r\n" if b"\r\n" in before else "\n"
    return path, before + added.replace("\n", newline).encode(), hook


def _place(survey: Survey) -> Path:
    """One that pytest loads before it reads its options, and that every test lies under."""
    if survey.config.folder:  # pytest reads no conftest.py above its configuration
        return Path(survey.config.folder, "conftest.py")
    top = {root.partition("/")[0] for root in survey.roots}
    inner, outer = Path(min(top), "conftest.py"), Path("conftest.py")
    if len(top) == 1 and min(top).startswith("test") and (inner.exists() or not outer.exists()):
        return inner
    return outer
