"""What the command and the hooks import is declared, and does not just come with Copier."""

import ast
import sys
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hooks.template import parse_toml
from tests.support.shell import ROOT

OURS = {"hooks", "teststrata", "pytest_teststrata"}
# These are lent to a repository's own pytest, and run only there.
LENT = [ROOT / "src/teststrata/audit/injected_plugin", ROOT / "src/teststrata/fleet/fit_plugin.py"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_each_imported_package_is_declared():
    project = parse_toml((ROOT / "pyproject.toml").read_text())["project"]
    declared = {canonicalize_name(Requirement(line).name) for line in project["dependencies"]}
    files = [*ROOT.glob("hooks/**/*.py"), *ROOT.glob("src/**/*.py")]
    modules = {m for f in files if not any(map(f.is_relative_to, LENT)) for m in imported_by(f)}
    packages = packages_distributions()

    foreign = modules - OURS - sys.stdlib_module_names
    needed = {canonicalize_name(packages.get(name, [name])[0]) for name in foreign}

    assert "copier" in needed
    assert needed - declared == set()
