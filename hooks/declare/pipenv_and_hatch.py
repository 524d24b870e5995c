"""Declares the harness in a Pipfile, and in Hatch's environments."""

import posixpath

from hooks.repository.python_versions import too_old_for_the_harness
from hooks.repository.requirement_lines import brings_pytest
from pytest_teststrata.analysis.distributions import table

from . import lists, placement
from .plan import Plan
from .toml_edits import strings
from .tox import extras_give_pytest


def declare(plan: Plan) -> None:
    for path in plan.manifests("Pipfile"):
        if not lists.unreadable(plan, path):
            _declare_in_pipfile(plan, path)
    for path in plan.manifests("hatch.toml", "pyproject.toml"):
        if not lists.unreadable(plan, path):
            _declare_for_hatch(plan, path)


def _declare_in_pipfile(plan: Plan, path: str) -> None:
    data, folder = plan.toml(path), posixpath.dirname(path)
    source = plan.pin.for_pipenv(folder, too_old_for_the_harness(posixpath.dirname(path)))
    categories = [
        name
        for name in data
        if name not in ("scripts", "pipenv") and not placement.CHECKERS.fullmatch(name)
        if any(brings_pytest(x) or plan.is_outdated(path, x) for x in table(data, name))
    ]
    if not (categories or folder or plan.is_declared()):
        categories = ["dev-packages"]
    for name in categories:
        lists.into_table(plan, path, (name,), source)


def _declare_for_hatch(plan: Plan, path: str) -> None:
    top = ("envs",) if path.endswith("hatch.toml") else ("tool", "hatch", "envs")
    old = too_old_for_the_harness(posixpath.dirname(path))
    requirement = plan.pin.as_url("{root:uri}/", posixpath.dirname(path), old)
    for name, env in table(plan.toml(path), *top).items():
        keys = [
            key
            for key in ("dependencies", "extra-dependencies")
            if any(brings_pytest(x) or plan.is_outdated(path, x) for x in strings(env, key))
        ]
        # `hatch test` brings pytest itself, in `dependencies` that a list of ours would replace.
        if name == "hatch-test" or extras_give_pytest(path, " ".join(strings(env, "features"))):
            keys.append("dependencies" if strings(env, "dependencies") else "extra-dependencies")
        if keys and not placement.CHECKERS.fullmatch(name):
            lists.into_array(plan, path, (*top, name, keys[0]), requirement)
