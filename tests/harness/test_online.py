"""Which tests need the network or keys, as far as their source tells."""

from textwrap import dedent

import pytest

from pytest_teststrata.analysis.network_needs import NetworkNeeds

HEAD = "import os, sys, unittest, pytest\n"
GET = "os.getenv('PAY_KEY')"
NEEDS = f"needs = pytest.mark.skipif(not {GET}, reason='')\n"
CLIENT = f"@pytest.fixture\ndef client():\n    if not {GET}: pytest.skip('no')\n"
IT = "def test_it(): pass\n"
METHOD = "    def test_it(self): pass\n"


def online(files, declared=None):
    files = {"tests/test_a.py": files} if isinstance(files, str) else files
    texts = {path: HEAD + dedent(text) for path, text in files.items()}
    texts["tests/test_a.py"] = texts.get("tests/test_a.py", "") + "\ndef test_free(): pass\n"
    return NetworkNeeds(
        texts, [p for p in texts if "/test_" in p], declared or {}, texts.__getitem__
    )


def keyed(files):
    tests = online(files).keyed.tests.values()
    return [name.rpartition("::")[2] for file in tests for name in filter(file.get, file)]


def unless(condition):
    return f"@pytest.mark.skipif(not {condition}, reason='no')\n{IT}"


def beside(test, **files):
    return {"tests/test_a.py": test} | {f"tests/{name}.py": text for name, text in files.items()}


KEYED = {
    "a variable": unless(GET),
    "a reason": f"@pytest.mark.skipif(X, reason='needs an API key')\n{IT}",
    "a constant": f"ON = {GET}\n{unless('ON')}",
    "a function": f"def ready(): return bool({GET})\n{unless('ready()')}",
    "a setting": unless("settings.openai_api_key"),
    "a property": f"class S:\n    def on(self): return {GET}\ns = S()\n{unless('s.on()')}",
    "a named mark": f"{NEEDS}@needs\n{IT}",
    "a mark in a branch": f"if not {GET}:\n    needs = pytest.mark.skip\n@needs\n{IT}",
    "a mark's factory": "def needs(n): return pytest.mark.skipif(not os.getenv(n))\n"
    f"@needs('GH_TOKEN')\n{IT}",
    "its body": f"def test_it():\n    found = {GET}\n    if not found: pytest.skip()",
    "a handler": "def test_it():\n"
    "    try: os.environ['PAY_KEY']\n    except KeyError: pytest.skip()",
    "an early return": f"def key():\n    if v := {GET}: return v\n    pytest.skip()\n"
    "def test_it(): key()",
    "a fixture": f"{CLIENT}def test_it(client): pass",
    "usefixtures": f"{CLIENT}@pytest.mark.usefixtures('client')\n{IT}",
    "a fixture's fixture": beside(
        "@pytest.fixture(name='client')\ndef mine(client): pass\ndef test_it(client): pass",
        conftest=CLIENT,
    ),
    "a plugin": beside(
        "def test_it(client): pass", conftest="pytest_plugins = ['tests.pay']", pay=CLIENT
    ),
    "an import": beside(f"from .keys import needs\n@needs\n{IT}", keys=NEEDS),
    "a module": beside(f"import tests.keys\n@tests.keys.needs\n{IT}", keys=NEEDS),
    "a star": beside(f"from keys import *\n@needs\n{IT}", keys=NEEDS),
    "a class": f"@unittest.skipUnless({GET}, '')\nclass TestA:\n{METHOD}",
    "a base's setUp": "class Base:\n    def setUp(self):\n"
    f"        if not {GET}: self.skipTest('')\n"
    f"class TestA(Base):\n{METHOD}",
    "pytestmark": beside("", test_b=f"{NEEDS}pytestmark = [needs]\n{IT}"),
    "a file": beside("", test_b=f"if not {GET}: pytest.skip(allow_module_level=True)\n{IT}"),
    "autouse": {
        "tests/pay/conftest.py": CLIENT.replace("fixture", "fixture(autouse=True)"),
        "tests/pay/test_b.py": IT,
    },
    "a hook": beside(
        IT,
        conftest="def pytest_runtest_setup(item):\n"
        f"    if '_it' in item.name and not {GET}: pytest.skip()",
    ),
}
FREE = {
    "another condition": unless("os.getenv('DISPLAY')"),
    "another key": unless("db.HAS_FOREIGN_KEY"),
    "a word of SQL": f"made = run('CREATE USER a PASSWORD b')\n{unless('made')}",
    "a key that it sets": "def test_it(monkeypatch):\n    if os.name == 'nt': pytest.skip()\n"
    "    monkeypatch.setenv('PAY_KEY', 'x')",
    "another setting": f"class S:\n    on = 1\n    key = {GET}\ns = S()\n{unless('s.on')}",
    "a fixture that is replaced": beside(
        "@pytest.fixture\ndef client(): pass\ndef test_it(client): pass", conftest=CLIENT
    ),
    "a fixture's namesake": f"{CLIENT}def use(client): client()\n"
    "def test_it():\n    with open('a') as client: use(client)",
    "a script's end": f"{CLIENT}if __name__ == '__main__': client()\n{IT}",
    "a cycle": f"{CLIENT}from test_a import a\nb = b.c\ndef f(): f()\n{unless('f(a, b.d)')}",
    "broken code": beside(CLIENT, conftest="def ("),
}


@pytest.mark.parametrize("files", KEYED.values(), ids=KEYED)
def test_a_skip_for_want_of_a_key_is_followed_to_its_test(files):
    assert keyed(files) == ["test_it"]


@pytest.mark.parametrize("files", FREE.values(), ids=FREE)
def test_no_other_test_is_taken_for_one(files):
    assert keyed(files) == []


@pytest.mark.parametrize(
    "head", ["def pytest_runtest_setup(item)", "@pytest.fixture(autouse=True)\ndef check(item)"]
)
def test_a_marker_that_is_skipped_without_a_key_is_online(head):
    hook = f"{head}:\n    if item.get_closest_marker('pay') and not {GET}: pytest.skip()"
    found = online(beside(IT, conftest=hook))

    assert found.is_marker("pay") and not found.is_marker("slow")
    assert not any(found.keyed.tests["tests/test_a.py"].values())


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ("calls the real API", True),
        ("hits the live Stripe API (deselect with '-m \"not it\"')", True),
        ("Tests requiring network", True),
        ("needs OPENAI_API_KEY", True),
        ("uses a real database", False),
        ("fast, needs no network", False),
        ("does not call the real API", False),
        ("tests of the network layer", False),
    ],
)
def test_a_marker_is_online_by_its_description(description, expected):
    assert online("", {"it": description}).is_marker("it") == expected


@pytest.mark.parametrize(
    ("path", "text", "place"),
    [
        ("tests/live/test_b.py", "", "tests/live"),
        ("tests/live/test_b.py", "from shop import live", ""),
        ("tests/test_api_live.py", "", "tests/test_api_live.py"),
        ("tests/test_network.py", "", ""),
        ("tests/remote/test_b.py", "", ""),
        ("tests/external/test_b.py", "", "tests/external"),
    ],
)
def test_a_place_is_online_unless_it_is_named_after_the_code(path, text, place):
    assert online({path: text, "shop/live.py": "", "shop/remote.py": ""}).place_of(path) == place
