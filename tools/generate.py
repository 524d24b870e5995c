"""Writes what is derived from the rules' declarations. A test fails if it is out of date."""

import importlib
import inspect
import json
from pathlib import Path

from pytest_teststrata.rules.registry import CHECKS, DECLARED, RULES, Rule

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "harness/src/pytest_teststrata"
INDEX = """# fmt: off
\"""teststrata's own rules. `python dev.py generate` writes this from their declarations.\"""

from __future__ import annotations

from typing import Any

INDEX: dict[str, dict[str, Any]] = {
%s}
"""
REFERENCE = ROOT / "docs/reference.md"
BEGIN, END = "<!-- `python dev.py generate` writes from here -->\n", "<!-- to here -->\n"
TITLES = {
    "run": "While tests run",
    "policy": "With `--check-policy`",
    "coverage": "With `--check-coverage`",
    "reports": "With `--check-ran`",
}


def declared_rules() -> list[Rule]:
    for path in sorted(PACKAGE.rglob("*.py")):
        module = path.relative_to(PACKAGE.parent).with_suffix("")
        importlib.import_module(".".join(module.parts).removesuffix(".__init__"))
    return [RULES[name]._replace(modules=_modules(name)) for name in sorted(DECLARED)]


def _modules(name: str) -> tuple[str, ...]:
    functions = [DECLARED[name], *(each.function for each in CHECKS.values() if each.rule == name)]
    return tuple(sorted({function.__module__.partition(".")[2] for function in functions}))


def index(rules: list[Rule]) -> str:
    defaults, lines = Rule("")._asdict(), []
    for rule in rules:
        fields = {k: v for k, v in rule._asdict().items() if k != "name" and v != defaults[k]}
        lines.append(f"    {json.dumps(rule.name)}: {fields!r},\n")
    return INDEX % "".join(lines)


def reference(rules: list[Rule]) -> str:
    before, _, rest = REFERENCE.read_text(encoding="utf-8").partition(BEGIN)
    text = before + BEGIN
    for kind, title in TITLES.items():
        text += f"\n| {title} | Broken when |\n| --- | --- |\n"
        text += "".join(_row(rule) for rule in rules if _kind(rule) == kind)
    return f"{text}\n{END}{rest.partition(END)[2]}"


def _kind(rule: Rule) -> str:
    by_option = [need for need in rule.needs if need in TITLES]
    return by_option[0] if by_option else "run" if rule.scope == "run" else "policy"


def _row(rule: Rule) -> str:
    summary = " ".join((inspect.getdoc(DECLARED[rule.name]) or "").partition("\n\n")[0].split())
    also_read = rule.scope == "run" and any(check.rule == rule.name for check in CHECKS.values())
    return f"| `{rule.name}`{' (warns)' * (rule.level == 'warn')}{'†' * also_read} | {summary} |\n"


def generated() -> dict[Path, str]:
    rules = declared_rules()
    return {PACKAGE / "rules/_index.py": index(rules), REFERENCE: reference(rules)}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
