"""Only _pytest_compat.py uses pytest's private API."""

import ast
import re
from functools import cache
from pathlib import Path

import pluggy
import pytest

import pytest_teststrata
import teststrata

PACKAGES = [Path(package.__file__).parent for package in (pytest_teststrata, teststrata)]
# These are also private names of the standard library, of other libraries, or of our own classes.
NOT_ONLY_PYTESTS = {"_asdict", "_replace", "_fields", "_getframe", "_func", "_cleanup", "_target"}


@cache
def private_names_of_pytest():
    """Each private attribute that pytest or pluggy sets, and each private method they define."""
    folders = Path(pytest.__file__).parents[1] / "_pytest", Path(pluggy.__file__).parent
    text = "".join(file.read_text("utf-8") for folder in folders for file in folder.rglob("*.py"))
    found = re.findall(r"\.(_[a-z]\w*)(?::.*)? = |    def (_[a-z]\w*)\(", text)
    return {attribute or method for attribute, method in found} - NOT_ONLY_PYTESTS


def private_uses(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=[ast.alias(name=module)]) | ast.ImportFrom(module=str(module)):
                if module.partition(".")[0] == "_pytest":
                    yield module
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                pass
            case (
                ast.Attribute(attr=name)
                | ast.Call(
                    func=ast.Name(id="getattr" | "hasattr" | "setattr"),
                    args=[_, ast.Constant(value=name), *_],
                )
            ) if name in private_names_of_pytest():
                yield name


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from _pytest.nodes import Node", ["_pytest.nodes"]),
        ("import _pytest.mark", ["_pytest.mark"]),
        ("self.config._parser", ["_parser"]),
        ("getattr(item, '_fixtureinfo', None)", ["_fixtureinfo"]),
        ("self._parser, item.fixturenames", []),
    ],
)
def test_a_use_of_the_private_api_is_recognised(source, expected):
    assert list(private_uses(source)) == expected


def test_no_other_file_uses_the_private_api():
    uses = [
        f"{file.relative_to(package.parent)}: {name}"
        for package in PACKAGES
        for file in package.rglob("*.py")
        if file.name != "_pytest_compat.py"
        for name in private_uses(file.read_text("utf-8"))
    ]
    assert uses == []
