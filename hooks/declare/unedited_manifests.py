"""Names the declarations of pytest that are never edited: published ones, conda's and pixi's."""

import posixpath
import re

from hooks.repository.folders import in_a_sample

from .plan import Plan, line_of, mentions
from .pyproject import PUBLISHED
from .toml_edits import written

PYTEST = r"pytest(?!-runner)(-[\w-]+)?"
QUOTED = rf"""(?<!name=)(?<!name = )["']{PYTEST}\s*["'\[<>=!~;]"""
CONDA = re.compile(r"(^|/)[\w.-]*(environment|conda|env)[\w.-]*\.ya?ml$")


def declare(plan: Plan) -> None:
    for path in plan.manifests("setup.py"):
        _leave_if_listed(plan, path, plan.text(path), QUOTED, PUBLISHED)
    for path in plan.manifests("setup.cfg"):
        pattern = rf"(^\s+|=\s*){PYTEST}\s*($|[\[<>=!~;#])"
        _leave_if_listed(plan, path, _sections(plan.text(path), "options"), pattern, PUBLISHED)
    for path in plan.manifests("pyproject.toml"):
        _leave_if_listed(plan, path, _sections(plan.text(path), "tool.flit"), QUOTED, PUBLISHED)
        why = "it is Rye's. Add this beside pytest"
        _leave_if_listed(plan, path, _sections(plan.text(path), "tool.rye]"), QUOTED, why)
    for path in plan.manifests("pixi.toml", "pyproject.toml"):
        text = _sections(plan.text(path), "" if path.endswith("pixi.toml") else "tool.pixi")
        why = "it is pixi's. Add this to the `pypi-dependencies` of the same feature"
        source = written(plan.pin.for_poetry(posixpath.dirname(path), old_python=False))
        _leave_if_listed(plan, path, text, rf"^{PYTEST}\s*=", why, f"{plan.pin.name} = {source}")
    for path in filter(CONDA.search, plan.files):
        if not in_a_sample(path) and re.search(r"(?m)^dependencies:", plan.text(path)):
            why = "it is conda's. Add this to its `pip:` list"
            _leave_if_listed(plan, path, plan.text(path), rf"^\s*- {PYTEST}\s*($|[<>=!~#])", why)


def _sections(text: str, start: str) -> str:
    """The text, with empty lines in place of the sections whose names start otherwise."""
    parts = re.split(r"(?m)^(?=\[)", text)
    return "".join(p if p.startswith(f"[{start}") else "\n" * p.count("\n") for p in parts)


def _leave_if_listed(
    plan: Plan, path: str, text: str, pattern: str, why: str, add: str = ""
) -> None:
    if re.search(rf"(?im)^[^#\n]*?{pattern}", text) and not mentions(plan.pin.name).search(text):
        plan.leave_to_user(
            path, line_of(text, pattern), why, add or plan.for_pip(posixpath.dirname(path))
        )
