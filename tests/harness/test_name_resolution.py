"""What a name stands for, across files that are only read."""

import ast
from textwrap import dedent
from unittest import mock

import pytest

from pytest_teststrata.analysis.names import Code, Meaning, Module, Names
from pytest_teststrata.analysis.origins import Origins

LIBRARY = {
    "shop/__init__.py": "from . import cart\nfrom .errors import *\nfrom .pay import pay",
    "shop/cart.py": "from .errors import Base as Root\nclass Cart(Root[int]): ...",
    "shop/errors.py": "class Base(ValueError):\n    def code(self): ...\nAlias = Base",
    "shop/pay.py": "def pay(): ...\ndef refund(): ...",
    "shop/one.py": "from .two import *\nfrom .two import loop\na = b.x",
    "shop/two.py": "from .one import *\nfrom .one import loop\nb = a.y",
    "ring/__init__.py": "from .models import *\nfrom .cli import *",
    "ring/models.py": "class Model: ...",
    "ring/cli.py": "from ring import Model",
    "space/inner/tool.py": "def tool(): ...",
}


def names_of(files: dict[str, str], read: list[str] | None = None) -> Names:
    def find(name: str, importer: str) -> str | None:
        stem = name.replace(".", "/")
        return next((p for p in (f"{stem}/__init__.py", f"{stem}.py") if p in files), None)

    def parse(path: str) -> Module:
        if read is not None:
            read.append(path)
        name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        return Module(path, name, ast.parse(dedent(files[path])))

    return Names(find, parse)


def shown(meanings: list[Meaning]) -> list[str]:
    return [
        each if isinstance(each, str) else f"{each.path}:{getattr(each.node, 'lineno', 0)}"
        for each in meanings
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from shop.cart import Cart as C\nuse(C)", ["shop/cart.py:2"]),
        ("import shop.cart\nuse(shop.cart.Cart)", ["shop/cart.py:2"]),
        ("import shop.cart as c\nuse(c)", ["shop/cart.py:0"]),
        ("from shop import Alias\nuse(Alias)", ["shop/errors.py:1"]),
        ("from shop import *\nuse(Base)", ["shop/errors.py:1"]),
        ("from ring import Model\nuse(Model)", ["ring/models.py:1"]),
        ("from shop import pay\nuse(pay)", ["shop/pay.py:1"]),
        ("from shop.pay import refund\nuse(refund)", ["shop/pay.py:2"]),
        ("from shop import cart\nuse(cart.Cart.code)", ["shop/errors.py:2"]),
        ("import space.inner.tool\nuse(space.inner.tool.tool)", ["space/inner/tool.py:1"]),
        ("import os.path as p\nj = p.join\nuse(j)", ["os.path.join"]),
        ("use(KeyError)", ["KeyError"]),
        ("from shop import absent\nuse(absent)", []),
        ("from shop.one import loop\nuse(loop)", []),
        ("from shop.one import a\nuse(a)", []),
        ("from shop.one import *\nuse(int)", ["int"]),
        ("x = 1\nx = 2\nuse(x)\nx = 3", ["main.py:2"]),
        ("x = 1\nif y:\n    x = 2\nuse(x)", ["main.py:3", "main.py:1"]),
        ("import os\ndef f(os):\n    use(os)", ["main.py:2"]),
        ("import os\n@use(os)\ndef f(os): ...", ["os"]),
        ("import os\n[use(os) for os in y]", ["main.py:2"]),
        ("import os\nclass A:\n    os = 1\n    def f(self): use(os)", ["os"]),
        ("class A:\n    x = int\n    def f(self): use(self.x)", ["int"]),
        ("class A:\n    def f(self): self.x = int\nuse(A.x)", ["int"]),
        ("from shop import Base\nerror = Base()\nuse(error.code)", ["shop/errors.py:2"]),
        ("import os\nit = os.stat\nmade = it()\nuse(made.st_size)", []),
        ("class A(A.B): ...\nuse(A.x)", []),
    ],
)
def test_a_name_leads_to_its_definition(text: str, expected: list[str]) -> None:
    names = names_of(LIBRARY | {"main.py": text})
    module = names.module("main.py")
    assert module
    calls = (node for node in ast.walk(module.tree) if isinstance(node, ast.Call) and node.args)

    assert shown(names.resolve(Code(next(calls).args[0], module))) == expected


def test_the_ancestors_of_a_class_end_outside_the_project() -> None:
    names = names_of(
        LIBRARY | {"main.py": "from shop.cart import Cart\nclass Cart(Cart, dict): ..."}
    )
    child = names.lookup("main.py", "Cart")[-1]
    assert isinstance(child, Code)

    found = shown(names.ancestors(child))

    assert found == ["shop/cart.py:2", "dict", "shop/errors.py:1", "ValueError"]


def test_only_the_files_on_the_way_are_read_and_each_once() -> None:
    read: list[str] = []
    names = names_of(LIBRARY, read)

    for _ in range(2):
        assert shown(names.absolute("shop.cart.Root", "main.py")) == ["shop/errors.py:1"]

    assert read == ["shop/cart.py", "shop/errors.py"]


def test_functions_that_call_each_others_results_are_followed_once() -> None:
    steps = [f"def step{n}(node):\n    return evaluate(node)(node)\n" for n in range(5)]
    choices = "".join(f"    if node == {n}: return step{n}(node)\n" for n in range(5))
    text = "".join(steps) + f"def evaluate(node):\n{choices}    return 'end'\nevaluate(0)"
    names = names_of({"main.py": text})
    module = names.module("main.py")
    assert module
    call = Code(next(ast.iter_child_nodes(module.tree.body[-1])), module)

    with mock.patch.object(names, "resolve", wraps=names.resolve) as resolve:
        origins = Origins(names).of(call)

    assert "'end'" in [ast.unparse(each.node) for each in origins if isinstance(each, Code)]
    assert resolve.call_count == len({each.args for each in resolve.call_args_list})
