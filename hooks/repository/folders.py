"""Paths within a repository, and what its folders are for: tests, samples or projects.

Paths have forward slashes, and count from the project's root, which is "".
"""

import posixpath
import re
from collections.abc import Iterable

from pytest_teststrata.policy.names import PROJECT_FILES, TEST_ROOTS

from .reading import exists

# What lies in a folder of such a name is there to be read, copied or tested on.
SAMPLE_NAMES = re.compile(
    r"(\w+_)?(example|sample|demo|fixture|template|tutorial)s?(_\w+)?|(test_?)?data|docs?(_src)?"
    r"|skeletons?|scaffolds?|vendor(ed)?|third_?party|node_modules|site_packages|build|dist"
    r"|\.(?!(github|ci)$).*"
)


def up_from(folder: str) -> list[str]:
    """A folder, and each one above it, up to the root."""
    return [folder, *up_from(posixpath.dirname(folder))] if folder else [""]


def beside(path: str, name: str) -> str:
    """The path that a file means by `name`, which counts from the file's folder."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), name))


def seen_from(folder: str, path: str) -> str:
    """How a command that runs in the folder names the path."""
    return posixpath.relpath(path or ".", folder or ".")


def named(files: Iterable[str], *names: str) -> list[str]:
    """The files that have one of these names, in any folder."""
    return [path for path in files if posixpath.basename(path) in names]


def conftests_of(tests: list[str], files: list[str]) -> list[str]:
    """The conftest.py files that pytest loads for these test files."""
    folders = {folder for test in tests for folder in up_from(posixpath.dirname(test))}
    return [path for path in named(files, "conftest.py") if posixpath.dirname(path) in folders]


def among_tests(folder: str) -> bool:
    """Whether a folder is called tests or the like, or lies in one that is."""
    return not set(TEST_ROOTS).isdisjoint(folder.lower().split("/"))


def is_project(folder: str) -> bool:
    return exists(folder, "pyproject.toml") or exists(folder, "setup.py")


def is_sample(folder: str) -> bool:
    """Whether a folder holds, or lies in, an example, a template or vendored code."""
    return "{" in folder or any(map(_starts_a_sample, up_from(folder)[:-1]))


def in_a_sample(path: str) -> bool:
    return is_sample(posixpath.dirname(path))


def _starts_a_sample(folder: str) -> bool:
    parent, name = posixpath.split(folder)
    if among_tests(parent) and is_project(folder):
        return True
    if not SAMPLE_NAMES.fullmatch(name.lower().replace("-", "_")):
        return False
    if parent and is_project(folder):  # in packages/templates, the name is only the package's
        return False
    # A Django app may have any name.
    return not exists(folder, "tests.py") or any(exists(folder, file) for file in PROJECT_FILES)
