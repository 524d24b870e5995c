"""`pytest_teststrata.ci` loads each of its names on demand."""

import ast
import sys
from pathlib import Path

from pytest_teststrata import ci
from tests.support.shell import run

NEED_PYTEST = {"Reach", "Selector", "Invocation", "OptionalJobs", "Results"}


def typed_names():
    tree = ast.parse(Path(ci.__file__).read_text())
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level)
    return {alias.name: node.module for node in imports for alias in node.names}


def test_the_names_that_are_loaded_are_those_that_a_type_checker_sees():
    loaded = {name: module for module, names in ci._NAMES.items() for name in names.split()}

    assert loaded == typed_names()


def test_what_the_hooks_and_the_fleet_use_needs_no_pytest(tmp_path):
    names = ", ".join(typed_names().keys() - NEED_PYTEST)
    code = f"import sys\nfrom pytest_teststrata.ci import {names}\n"
    code += "from pytest_teststrata.rules import ci_jobs, job_cannot_fail, job_not_gated\n"

    done = run(sys.executable, "-c", code + "print('pytest' in sys.modules)", cwd=tmp_path)

    assert done.out.strip() == "False"
