"""Reads single requirements, and the requirements files that list them."""

import re

from pytest_teststrata.analysis.distributions import canonical

from .folders import beside
from .reading import read

HARNESS = "pytest-teststrata"
HARNESS_URL = r"^[^#]+(#(egg=pytest.teststrata|subdirectory=harness)\b|_teststrata-\d)"
FILE_NAMES = r"(requirements[^/]*|(requirements|reqs)[^/]*/[^/]+)"


def name_of(requirement: str) -> str:
    """The distribution that a line asks for. Empty for an option, or for a stranger's URL."""
    if found := re.match(r"\s*([A-Za-z0-9][\w.-]*)\s*($|[\[(<>=!~@;#\\])", requirement):
        return canonical(found[1])
    return HARNESS if re.search(HARNESS_URL, requirement) else ""


def extras_of(requirement: str) -> list[str]:
    """`a` and `b`, for `lib[a,b]>=1`."""
    found = re.match(r"\s*[\w.-]+\s*\[(.*?)\]", requirement)
    return re.findall(r"[\w.-]+", found[1]) if found else []


def brings_pytest(requirement: str) -> bool:
    """Whether a line asks for pytest, or for a plugin other than the harness."""
    name = name_of(requirement)
    return bool(re.fullmatch(r"pytest(-.+)?", name)) and name not in ("pytest-runner", HARNESS)


def is_requirements_file(path: str) -> bool:
    """Whether the name is that of a file for `pip install -r`."""
    return bool(re.search(rf"{FILE_NAMES}\.txt$", path))


def is_requirements_or_source(path: str) -> bool:
    """Whether the name is that of a requirements file, or of the .in that one is compiled from."""
    return bool(re.search(rf"{FILE_NAMES}\.(txt|in)$", path))


def included(path: str) -> list[str]:
    """A requirements file, and each one that it takes in with -r, at any depth."""
    found = [path]
    for each in found:
        names = re.findall(r"(?m)^\s*(?:-r|--requirement)[ =]*(\S+)", read(each))
        found += sorted({beside(each, name) for name in names} - {*found})
    return found
