"""Reads which versions of Python a project supports."""

import re

from packaging.specifiers import InvalidSpecifier, SpecifierSet

from pytest_teststrata.policy import editing

from .folders import up_from
from .reading import read

TOO_OLD_TO_ENFORCE = ("3.9", "3.8")
# Those with wheels for the most pinned versions come first.
PREFERRED = ("3.12", "3.13", "3.11", "3.14", "3.10", "3.15", *TOO_OLD_TO_ENFORCE)
MANIFESTS = ("pyproject.toml", "setup.py", "setup.cfg")
NAME_A_VERSION = (".python-version", "runtime.txt", ".tool-versions", "Pipfile", "Dockerfile")
NAMED = r"(?m)(?:^|\bpython(?:_version)?[-: =\"]+)(3\.\d+)"
# A classifier, a Pipfile's setting, or an environment of tox.
SIGNS_OF_AN_OLD_PYTHON = (
    r"""(Python :: |python_version *= *["'])(2|3\.[0-6])\b"""
    r"|\bpy(py)?(\{[\d,]*)?(?<!\d)(27|3[3-6])\b"
)


def for_a_job(folders: list[str]) -> str:
    """A version that all of these projects allow: the one that they name, if they do."""
    allowed, named, classified = list(PREFERRED), [], []
    for folder in folders:
        limits = _limits(folder)
        allowed = [v for v in allowed if all(_allows(limit, v) for limit in limits)] or allowed
        classified += re.findall(r"Python :: (3\.\d+)", _text(folder, MANIFESTS))
        named += re.findall(NAMED, _text(folder, NAME_A_VERSION))
    liked = [*named, *(version for version in allowed if version in classified)]
    liked = [version for version in liked if version not in TOO_OLD_TO_ENFORCE]
    return next(version for version in [*liked, *allowed] if version in allowed)


def too_old_for_the_harness(folder: str) -> bool:
    """Whether the folder's project supports a Python on which the harness does not install."""
    for each in up_from(folder):
        if limits := _limits(each):
            return any(_allows(limit, old) for limit in limits for old in ("2.7", "3.6"))
        if text := _text(each, (*MANIFESTS, "tox.ini", "Pipfile")):
            return bool(re.search(SIGNS_OF_AN_OLD_PYTHON, text))
    return False


def _text(folder: str, names: tuple[str, ...]) -> str:
    text = "\n".join(filter(None, (read(folder, name) for name in names)))
    return re.sub(r"(?m)^\s*#.*", "", text)


def _limits(folder: str) -> list[str]:
    """The project's own demands on the version, such as ">=3.9"."""
    setting = r"""(?:requires-python|python_requires)\s*=\s*["']?([<>=!~*\d][^"'\n]*)"""
    poetry = read(folder, "pyproject.toml"), "tool", "poetry", "dependencies", "python"
    return [*re.findall(setting, _text(folder, MANIFESTS)), *editing.strings(*poetry)]


def _allows(limit: str, version: str) -> bool:
    """Whether some release of that version meets the limit, which may be in Poetry's spelling."""
    limit = re.sub(r"(?<![^|])\s*~?(\d+\.\d+)[\d.*]*\s*(?![^|])", r"==\1.*", limit)
    limit = re.sub(r"(?<=[\d*])\s+(?=[<>!])", ",", limit.replace("^", ">="))
    try:
        ways = [SpecifierSet(way) for way in re.split(r"\|+", limit)]
    except InvalidSpecifier:
        return True
    return any(f"{version}.{patch}" in way for way in ways for patch in range(30))
