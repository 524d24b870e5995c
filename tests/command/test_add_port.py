"""`teststrata add port` on small written trees: what it reads, where it writes, what it refuses."""

import ast
import sys

import pytest

from tests.command.protocols import PORTS
from tests.support.shell import append, replace, run, tree, write
from teststrata import cli
from teststrata.ports import ruff

POLICY = """
format = 2
[project]
source = ["src/shop"]
[layers.contract]
path = "tests/contract"
[layers.fakes]
path = "tests/fakes"
[markers.real_adapter]
"""
TABLE = """[ports]
paths = ["src/shop/core/ports"]
fakes = "tests/fakes"
real_marks = ["real_adapter"]
"""
ANSWERS = "existing_project: false\nstyle: layered\ntests_dir: tests\n"
PACKAGES = "src/shop src/shop/core src/shop/core/ports src/shop/adapters tests tests/fakes"
CONTAINER = """
from functools import cached_property
from .adapters.postgres.database import Sessions
class Container:
    @cached_property
    def sessions(self) -> Sessions: ...
"""
DATABASE = {
    "src/shop/container.py": CONTAINER,
    "src/shop/adapters/postgres/__init__.py": "",
    "src/shop/adapters/postgres/database.py": "Sessions = object",
    "tests/conftest.py": "@fixture\ndef container(): ...\n@fixture(name='mail')\ndef f(): ...",
}
STORED = {"src/shop/adapters/postgres/cache.py": "class PostgresCache:\n    def put(self): ..."}
WIRING_TEST = {"tests/contract/test_container.py": "from shop.container import Container"}
PORT = "src/shop/core/ports/invoices.py"
FAKE = "tests/fakes/fake_invoices.py"
ADAPTER = "src/shop/adapters/invoices.py"
CONTRACT = "tests/contract/test_invoices.py"


def protocol(title="Invoices", body="def total(self) -> int: ...", bases="Protocol"):
    return f"from typing import Protocol\nclass {title}({bases}):\n    {body}\n"


class Shop:
    def __init__(self, root, capsys):
        self.root, self._capsys = root, capsys

    def write(self, files):
        write(self.root, files)

    def __getitem__(self, path):
        return (self.root / path).read_text()

    def add(self, *words, code=0):
        """The new files. It holds that no other has changed."""
        before = tree(self.root)
        assert cli.main(["add", "port", *words]) == code, self._capsys.readouterr()
        self.said = "".join(self._capsys.readouterr())
        after = tree(self.root)
        assert before.items() <= after.items()
        return after.keys() - before.keys()

    def refuses(self, *words):
        assert self.add(*words, code=2) == set()
        return self.said


@pytest.fixture
def shop(tmp_path, monkeypatch, capsys):
    files = {f"{name}/__init__.py": "" for name in [*PACKAGES.split(), "tests/contract"]}
    files |= {"tests/policy.toml": POLICY + TABLE, ".copier-answers.yml": ANSWERS}
    write(tmp_path, {**files, "ruff.toml": "line-length = 100", ".git/HEAD": ""})
    monkeypatch.chdir(tmp_path)
    return Shop(tmp_path, capsys)


def signatures(text):
    functions = (n for n in ast.walk(ast.parse(text)) if hasattr(n, "returns"))
    return [(type(n), n.name, ast.unparse(n.args), ast.unparse(n.returns)) for n in functions]


@pytest.mark.parametrize(
    "name", ["payment_gateway", "payment-gateway", "PaymentGateway", "PAYMENT_GATEWAY"]
)
def test_each_spelling_gives_the_same_files_from_any_folder(shop, monkeypatch, name):
    monkeypatch.chdir(shop.root / "src/shop")

    written = shop.add(name)

    paths = [p.replace("invoices", "payment_gateway") for p in (PORT, FAKE, ADAPTER, CONTRACT)]
    assert written == set(paths)
    assert shop.said.splitlines()[:4] == [f"wrote {path}" for path in paths]
    assert "class FakePaymentGateway(PaymentGateway):" in shop[paths[1]]
    assert shop.said.endswith(f"uv run pytest ../../{paths[3]}\n")


@pytest.mark.parametrize(
    ("answer", "words", "is_async"),
    [
        ("", [], False),
        ("true", [], True),
        ("true", ["--sync"], False),
        ("false", ["--async"], True),
    ],
)
def test_a_new_protocol_follows_the_answer_or_the_option(shop, answer, words, is_async):
    stored = ANSWERS + (f"async_io: {answer}" if answer else "")
    shop.write({".copier-answers.yml": "other: template", ".copier-answers.ours.yml": stored})

    shop.add("invoices", *words)

    assert {"async def" in shop[path] for path in (PORT, FAKE, ADAPTER, CONTRACT)} == {is_async}
    assert ("install pytest-asyncio" in shop.said) == is_async


def test_without_the_answer_an_async_container_gives_an_async_protocol(shop):
    shop.write({"src/shop/container.py": "class Container:\n    async def __aenter__(self): ..."})

    shop.add("invoices")

    assert "async def" in shop[PORT]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_protocol_is_read_and_not_run(shop, encoding):
    body = (
        "async def add(self, a: int, /, b: str = 'é', *c: int, d: Decimal, **e: str) -> None: ..."
    )
    text = f"import json\nfrom decimal import Decimal\n{protocol(body=body)}open('ran', 'w')\n"
    shop.write({PORT: text.replace("\n", "\r\n").encode(encoding)})

    assert shop.add("invoices", "--sync") == {FAKE, ADAPTER, CONTRACT}

    assert signatures(shop[FAKE]) == signatures(shop[ADAPTER]) == signatures(text)
    assert shop[ADAPTER].startswith("from decimal import Decimal\n\n\nclass RealInvoices:\n")
    assert "taken as declared" in shop.said


def test_of_several_bases_the_one_that_python_takes_counts(shop):
    text = protocol("Top", "def total(self) -> object: ...")
    text += protocol("Left", "def left(self) -> None: ...", "Top, Protocol")
    text += protocol("Right", bases="Top, Protocol")
    shop.write(
        {
            "src/shop/core/bases.py": text,
            "src/shop/core/__init__.py": "from .bases import *",
            PORT: "from .. import Left, Right\n"
            + protocol(body="...", bases="Left, Right, Protocol"),
        }
    )

    shop.add("invoices")

    found = [(name, result) for _, name, _, result in signatures(shop[FAKE])]
    assert found == [("total", "int"), ("left", "None")]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="this Python can't parse it")
def test_type_parameters_in_brackets_are_kept(shop):
    text = "type Key = str\n" + protocol("Reader[R]", "def get(self, key: Key) -> R: ...")
    text += protocol("Invoices[T: int]", "def put[U](self, a: U) -> T: ...", "Reader[T], Protocol")
    shop.write({PORT: text})

    shop.add("invoices")

    assert "class FakeInvoices[T: int](Invoices[T]):" in shop[FAKE]
    assert "def get(self, key: Key) -> T:" in shop[ADAPTER]
    assert "def put[U](self, a: U) -> T:" in shop[ADAPTER]
    assert "-> Invoices[Any]:" in shop[CONTRACT]


def test_every_kind_of_member_gives_classes_that_fit_and_fail_by_name(shop):
    shop.write({f"src/shop/core/ports/{name}": text for name, text in PORTS.items()})
    for name in ("ledger", "runner", "mailer"):
        shop.add(name)

    run("mypy", "--strict", "--python-version=3.11", "src", "tests", cwd=shop.root)

    fake = shop["tests/fakes/fake_ledger.py"]
    assert "if TYPE_CHECKING:\n    from fractions import Fraction\n" in fake
    assert "def is_empty" not in fake
    tests = signatures(shop["tests/contract/test_ledger.py"])
    awaited = [name.split("_")[1] for kind, name, *_ in tests if kind is ast.AsyncFunctionDef]
    assert awaited == ["aenter", "aexit", "share", "changes", "follow"]
    for module, call, task in [
        (
            "tests.fakes.fake_ledger",
            "FakeLedger()",
            "set currency, kind in tests/fakes/fake_ledger",
        ),
        ("shop.adapters.mailer", "RealMailer().send('')", "write send in src/shop/adapters/mailer"),
    ]:
        code = f"from {module} import *; {call}"
        out = run(sys.executable, "-c", code, cwd=shop.root, code=1, PYTHONPATH="src").out
        assert out.endswith(f"NotImplementedError: {task}.py\n")


def test_a_second_run_writes_only_what_is_missing(shop):
    shop.write(DATABASE)
    shop.add("invoices", "--postgres")
    first = shop[CONTRACT]
    assert shop.add("Invoices") == set()
    assert "Nothing was missing" in shop.said

    replace(shop.root / PORT, "def get(", "def fetch(")
    shop.write({FAKE: None, CONTRACT: None})

    assert shop.add("invoices") == {FAKE, CONTRACT}
    assert "def fetch(" in shop[FAKE]
    assert "postgres/invoices.py, where PostgresInvoices lacks fetch" in shop.said
    assert shop[CONTRACT] == first.replace("_get_", "_fetch_").replace(".get.", ".fetch.")


def test_parts_under_other_names_are_found_and_those_of_other_ports_are_not(shop):
    shop.add("archived_invoices")
    assert shop.add("invoices") == {PORT, FAKE, ADAPTER, CONTRACT}
    own = "class S3Invoices:\n    def __init__(self, bucket): ...\n    def get(self): ...\n"
    shop.write({ADAPTER: None, CONTRACT: None, "src/shop/adapters/cloud.py": own})

    assert shop.add("invoices") == {CONTRACT}
    assert f'pytest.fail("build S3Invoices(bucket) in {CONTRACT}")' in shop[CONTRACT]

    wired = "    @cached_property\n    def bills(self) -> 'Invoices': ...\n"
    container = f"from .core.ports.invoices import Invoices{CONTAINER}{wired}"
    shop.write({**DATABASE, "src/shop/container.py": container, CONTRACT: None})
    shop.add("invoices")
    assert "return container.bills" in shop[CONTRACT]
    assert "Wire the adapter" not in shop.said


@pytest.mark.parametrize("name", ["cache", "request", "container", "settings", "mail", "list"])
def test_the_fixture_hides_no_other(shop, name):
    shop.write(DATABASE)

    shop.add(name, "--postgres")

    contract = shop[f"tests/contract/test_{name}.py"]
    assert f"def {name}_port(request: pytest.FixtureRequest) -> {name.title()}:" in contract
    if name == "container":
        assert "from shop.container import Container as ContainerContainer" in contract
        assert "from .core.ports.container import Container as ContainerPort" in shop.said


@pytest.mark.parametrize(
    ("words", "files", "cause"),
    [
        ("class", {}, "Python has its own meaning for `class`"),
        ("none", {}, "Python has its own meaning for `None`"),
        ("2fa", {}, "begin with a letter"),
        ("../up", {}, "can't name a port"),
        ("http", {"src/shop/adapters/http.py": "app = 1"}, "adapters/http.py is something else"),
        ("postgres", DATABASE | STORED, "src/shop/adapters/postgres is something else"),
        ("database --postgres", DATABASE, "postgres/database.py is something else"),
        ("invoices", {CONTRACT: "def test_it(): ..."}, f"{CONTRACT} is something else"),
        ("container", WIRING_TEST, "test_container.py is something else"),
        ("invoices --postgres", {}, "--postgres needs a database"),
        ("invoices --postgres", {**DATABASE, "tests/conftest.py": ""}, "the fixture `container`"),
        ("invoices --contracts src", {}, "is not among the tests"),
        ("invoices", {PORT: "import os\nclass Invoices(:"}, f"{PORT}:2: invalid syntax; mend it"),
        ("invoices", {PORT: protocol().encode("utf-16")}, "save it as UTF-8"),
        ("invoices", {PORT: protocol("A") + protocol("B")}, "several Protocols (A, B); name one"),
        ("invoices", {PORT: "class Invoices: ..."}, "has no Protocol"),
        ("invoices", {PORT: protocol(body="...")}, "has no public method yet"),
        ("invoices", {PORT: protocol(bases="sdk.Api, Protocol")}, "inherits from sdk.Api"),
        ("invoices", {PORT: protocol(bases="Invoices, Protocol")}, "no class in the source"),
        (
            "invoices",
            {f"src/shop/core/ports/{name}.py": protocol() for name in "ab"},
            "ports/a.py and in src/shop/core/ports/b.py",
        ),
        ("invoices", {"tests/policy.toml": None}, "is in no teststrata project"),
        ("invoices", {"tests/policy.toml": POLICY + "[ports"}, "not valid TOML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_and_writes_nothing(shop, words, files, cause):
    shop.write(files)

    assert cause in shop.refuses(*words.split())


def test_a_failure_halfway_takes_back_what_was_written(shop):
    shop.write({"src/shop/adapters/__init__.py": None, "tests/contract/own": "a file"})
    (shop.root / "src/shop/adapters").rmdir()

    assert "nothing was written" in shop.refuses("invoices", "--contracts", "tests/contract/own")
    assert not (shop.root / "src/shop/adapters").exists()


def test_ports_in_one_file_are_read_there_and_never_added(shop):
    table = TABLE.replace("core/ports", "ports.py")
    shop.write({"tests/policy.toml": POLICY + table, "src/shop/ports.py": protocol("Other")})
    assert "write `class Invoices(Protocol)` into it" in shop.refuses("invoices")

    append(shop.root / "src/shop/ports.py", protocol())

    assert shop.add("invoices") == {FAKE, ADAPTER, CONTRACT}
    assert "from shop.ports import Invoices\n" in shop[FAKE]


def test_a_team_that_moved_its_folders_is_followed(shop):
    policy = """
        format = 2
        project = {source = ["lib"], tests = ["qa"], root = "."}
        markers = {wired = {}, quick = {}}
        ports = {paths = ["lib/app/api"], fakes = "qa/doubles", real_marks = ["wired"], fake_names = ["*_double.py"]}
        layers.both = {path = "qa/both", file_names = ["*_test.py"], given_when_then = true}
        """  # noqa: E501
    contract = """
        from doubles.clock_double import FakeClock
        SIDES = [param("fake", marks=pytest.mark.quick), param("os", marks=pytest.mark.wired)]
        """
    shop.write(
        {
            ".copier-answers.yml": ANSWERS.replace("layered", "ours"),
            "tests/policy.toml": None,
            "policy.toml": policy,
            "lib/app/api/clock.py": protocol("Clock"),
            "lib/app/infra/time.py": "class SystemClock: ...",
            "lib/app/infra/broken.py": "def (",
            "qa/doubles/clock_double.py": "",
            "qa/both/clock_test.py": contract,
        }
    )

    written = shop.add("invoices")

    places = ["lib/app/api/{}.py", "lib/app/infra/{}.py", "qa/doubles/{}_double.py"]
    assert written == {place.format("invoices") for place in [*places, "qa/both/{}_test.py"]}
    text = shop["qa/both/invoices_test.py"]
    assert 'pytest.param("fake", marks=pytest.mark.quick)' in text
    assert 'pytest.param("real", marks=pytest.mark.wired)' in text
    assert "from doubles.invoices_double import FakeInvoices" in text
    assert "from app.infra.invoices import RealInvoices" in text
    assert "# GIVEN" in text


def test_without_a_contract_or_a_known_style_it_asks_for_the_folder(shop):
    shop.write({".copier-answers.yml": ANSWERS.replace("layered", "ours")})
    assert "--contracts DIR" in shop.refuses("invoices")

    written = shop.add("invoices", "--contracts", "tests/both")

    assert written >= {"tests/both/__init__.py", "tests/both/test_invoices.py"}


def test_the_files_take_the_line_length_of_the_project(shop):
    shop.write({"ruff.toml": 'line-length = 72\nlint.select = ["E", "F", "I", "RUF"]'})

    written = shop.add("gateway_to_the_payment_provider_of_each_country")

    run("ruff", "check", *written, cwd=shop.root)
    run("ruff", "format", "--check", cwd=shop.root)


@pytest.mark.parametrize("cause", ["there is no ruff here", "Required version"])
def test_without_a_ruff_that_works_it_writes_the_code_and_says_so(shop, monkeypatch, cause):
    shop.write({"ruff.toml": 'required-version = "==0.0.1"'})
    if "no ruff" in cause:
        monkeypatch.setattr(ruff.shutil, "which", lambda *_, **__: None)

    shop.add("invoices")

    assert cause in shop.said.partition("The new files are not formatted: ")[2]
    assert signatures(shop[FAKE]) == signatures(shop[PORT])
