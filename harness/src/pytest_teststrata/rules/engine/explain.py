"""`--explain RULE`: prints what a rule finds, with a bad and a good example."""

from __future__ import annotations

import inspect

import pytest

from ...policy.files import nearest
from ...policy.loader import Policy
from ..registry import DECLARED, RULES, load


def explain(config: pytest.Config, policy: Policy) -> str:
    name = config.option.strata_explain.strip("[] ")  # as it is copied from a finding
    if name not in RULES:
        _import_every_conftest(config, policy)
    if name not in RULES:
        raise pytest.UsageError(f"unknown rule {name!r}; {nearest(name, RULES)}")
    load(rule := RULES[name])
    lines = [name, "", inspect.getdoc(DECLARED[name]) or "It has no docstring.", ""]
    lines += [f"Fix: {rule.fix}", f"Level in this project: {policy.level(name)}"]
    if rule.settings:
        lines.append(f"Switched on by: {', '.join(rule.settings)}")
    return "\n".join(lines)


def _import_every_conftest(config: pytest.Config, policy: Policy) -> None:
    """Any of them may declare a rule. This collects the tests, without a word."""
    config.option.strata_explain, config.option.collectonly = None, True
    config.option.xmlpath = None
    folders = [policy.root / path for path in policy.tables.project.tests]
    config.args = [str(folder) for folder in folders if folder.exists()] or config.args
    config.pluginmanager.set_blocked("terminal")
    config.hook.pytest_cmdline_main(config=config)
