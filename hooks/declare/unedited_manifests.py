"""Names the declarations of pytest that are never edited: published ones, and other tools'."""

import posixpath
import re

from . import placement
from .plan import Plan, line_of, mentions
from .pyproject import PUBLISHED
from .toml_edits import written

PYTEST = r"pytest(?!-runner)(-[\w-]+)?"
QUOTED = rf"""(?<!name=)(?<!name = )["']{PYTEST}\s*["'\[<>=!~;]"""
CONDA = re.compile(r"(^|/)[\w.-]*(environment|conda|env)[\w.-]*\.ya?ml$")


def declare(plan: Plan) -> None:
    for path in placement.named(plan, "setup.py"):
        _name(plan, path, plan.text(path), QUOTED, PUBLISHED)
    for path in placement.named(plan, "setup.cfg"):
        pattern = rf"(^\s+|=\s*){PYTEST}\s*($|[\[<>=!~;#])"
        _name(plan, path, _only(plan.text(path), "options"), pattern, PUBLISHED)
    for path in placement.named(plan, "pyproject.toml"):
        _name(plan, path, _only(plan.text(path), "tool.flit"), QUOTED, PUBLISHED)
        why = "it is Rye's. Add this beside pytest"
        _name(plan, path, _only(plan.text(path), "tool.rye]"), QUOTED, why)
    for path in placement.named(plan, "pixi.toml", "pyproject.toml"):
        text = _only(plan.text(path), "" if path.endswith("pixi.toml") else "tool.pixi")
        why = "it is pixi's. Add this to the `pypi-dependencies` of the same feature"
        source = written(plan.pin.for_poetry(posixpath.dirname(path), old_python=False))
        _name(plan, path, text, rf"^{PYTEST}\s*=", why, f"{plan.pin.name} = {source}")
    for path in filter(CONDA.search, plan.files):
        if placement.is_own(plan, path) and re.search(r"(?m)^dependencies:", plan.text(path)):
            why = "it is conda's. Add this to its `pip:` list"
            _name(plan, path, plan.text(path), rf"^\s*- {PYTEST}\s*($|[<>=!~#])", why)


def _only(text: str, start: str) -> str:
    """With empty lines in place of the sections whose names start otherwise."""
    parts = re.split(r"(?m)^(?=\[)", text)
    return "".join(p if p.startswith(f"[{start}") else "\n" * p.count("\n") for p in parts)


def _name(plan: Plan, path: str, text: str, pattern: str, why: str, add: str = "") -> None:
    if re.search(rf"(?im)^[^#\n]*?{pattern}", text) and not mentions(plan.pin.name).search(text):
        plan.leave(path, line_of(text, pattern), why, add or plan.for_pip(posixpath.dirname(path)))
