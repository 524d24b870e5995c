"""Which files are the repository's own manifests, and where a new entry goes in a list."""

import posixpath
import re

from hooks.repository import dependencies, pytest_config
from pytest_teststrata.policy.names import TEST_ROOTS

from .pin import brings_pytest, name_of
from .plan import Plan

# A list of such a name has pytest only so that a checker can read the tests.
CHECKERS = re.compile(r"(?i)lint(ers?|ing)?|typ(es?|ing|e[-_]?check(s|ing)?)|mypy|pyright|pylint")


def named(plan: Plan, *names: str) -> list[str]:
    """The files of these names, except those of a sample or a fixture."""
    return [p for p in plan.files if posixpath.basename(p) in names and is_own(plan, p)]


def is_own(plan: Plan, path: str) -> bool:
    folder = posixpath.dirname(path)
    parts = folder.lower().replace("-", "_").split("/")
    among_tests = not set(TEST_ROOTS).isdisjoint(parts)
    project = any(plan.text(f"{folder}/{n}") for n in ("pyproject.toml", "setup.py") if folder)
    if project and parts[1:] and not among_tests:
        parts.pop()  # in packages/templates, the name is only the package's
    sample = any(pytest_config.SAMPLES.fullmatch(p) and p not in (".github", ".ci") for p in parts)
    return not (sample or "{" in folder or (project and set(TEST_ROOTS) & set(parts[:-1])))


def serves_old_python(plan: Plan, path: str) -> bool:
    """Whether the file's project supports a Python on which the harness does not install."""
    names = ("pyproject.toml", "setup.py", "setup.cfg", "tox.ini", "Pipfile")
    for folder in pytest_config.up_from(posixpath.dirname(path)):
        if text := "".join(plan.text(posixpath.join(folder, name)) for name in names):
            text = re.sub(r"(?m)^\s*#.*", "", text)
            keys = r"requires-python|python_requires|^python(?:_version)?"
            limits = re.findall(rf"""(?m)(?:{keys}) *= *["']?([<>=!~^*\d][^"'\n]*)""", text)
            if limits:
                return any(dependencies.allows(x, old) for x in limits for old in ("2.7", "3.6"))
            old = r"Python :: (2|3\.[0-6])\b|\bpy(py)?(\{[\d,]*)?(?<!\d)(27|3[3-6])\b"
            return bool(re.search(old, text))
    return False


def position(entries: list[str], new: str) -> int:
    """Where a name goes among requirements: after pytest and its plugins, or in its order."""
    last = [at + 1 for at, entry in enumerate(entries) if brings_pytest(entry)]
    names = [(name, at) for at, entry in enumerate(entries) if (name := name_of(entry))]
    if not new.startswith("pytest"):  # under another name, only a longer list shows an order
        names *= len(names) > 1
    elif names != sorted(names):  # its plugins may be in order
        names = [(name, at) for name, at in names if brings_pytest(name)]
    before = [at + 1 for name, at in names if name < new]
    if names and names == sorted(names):
        return before[-1] if before else names[0][1]
    return last[-1] if last else len(entries)
