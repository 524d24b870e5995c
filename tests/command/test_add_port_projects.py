"""`teststrata add port` in generated projects, judged by their own tools."""

import re
from xml.etree import ElementTree

import pytest

from tests.command.protocols import PORTS
from tests.support.repositories import FLAT
from tests.support.shell import append, commit, replace, run, tree, write
from tests.support.template import STYLES

pytestmark = pytest.mark.slow
WIRING = r"imports:\n\n(.*?)\n(?:in the class Settings:\n\n(.*?)\n)?and in.*?:\n(.*?)\n(?=\w)"
LONG = "a_name_that_is_as_long_as_it_may_ever_be"


def add(project, *words, code=0):
    return run("teststrata", "add", "port", *words, cwd=project, code=code).out


def contract_in(said):
    return said.split()[-1]


def tool(project, *words, **options):
    return run("uv", "run", "--no-sync", *words, cwd=project, TEST_TIME_SCALE="10", **options).out


def wire(container, said):
    """Paste as told."""
    imports, settings, method = re.search(WIRING, said, re.S).groups("")
    replace(container, "class Settings:\n", f"class Settings:\n{settings}")
    replace(container, "from .core.errors", f"{imports}from .core.errors")
    container.write_text(container.read_text() + method)
    run("ruff", "check", "--select=I", "--fix", container)


def outcomes(project, *words, **env):
    """How each test ended, and with which message."""
    tool(project, "pytest", "--junitxml=.git/junit.xml", *words, code=None, **env)
    cases = ElementTree.parse(project / ".git/junit.xml").iter("testcase")
    ends = ((case.get("name"), case.find("*[@message]")) for case in cases)
    return {name: "passed" if e is None else f"{e.tag}: {e.get('message')}" for name, e in ends}


def assert_clean(project):
    run("ruff", "check", cwd=project)
    run("ruff", "format", "--diff", cwd=project)
    report = tool(project, "pytest", "--check-policy")
    assert "Policy: no errors." in report
    assert not re.search(r"\[[a-z]+(-[a-z]+)+\]", report), report


@pytest.mark.parametrize("style", STYLES)
def test_in_each_style_the_new_files_are_clean_and_fail(template, tmp_path, postgres_server, style):
    answers = {"example": False, "package_name": LONG, "ci_suites": ["credentialed"]}
    project = template.project(tmp_path / "p", style=style, **answers)
    source = project / "src" / LONG
    write(source / "core/ports", PORTS if style == "pyramid" else {})
    run("ruff", "format", "src", cwd=project)

    said = add(project, "payment-gateway", "--postgres")
    wire(source / "container.py", said)
    awaited = add(project, "testimonials", "--async")
    for name in ["ledger", "runner", "mailer"] if style == "pyramid" else ["cache"]:
        add(project, name)
    wire(source / "container.py", add(project, "rates", "--http"))
    add(project, "parcels", "--http", "--async")

    run("uv", "sync", "--all-extras", cwd=project)
    assert_clean(project)
    contracts = [contract_in(said), contract_in(awaited)]
    ended = outcomes(project, *contracts, TEST_POSTGRES_URL=postgres_server)
    assert len(ended) == 6  # two methods, on the fake, on postgres and on the other adapter
    for message in ended.values():
        assert re.fullmatch(
            rf"failure: Failed: write a test .* in ({'|'.join(contracts)})", message
        )
    if style == "migration":
        tool(project, "mypy")
        run("uv", "sync", cwd=project)
        bare = outcomes(project, contracts[0])
        assert bare["test_get_keeps_its_promise[fake]"].startswith("failure: Failed: write a test")
        assert "'postgres' is not installed" in bare["test_get_keeps_its_promise[postgres]"]


@pytest.mark.parametrize(("style", "is_async"), [("pyramid", False), ("layered", True)])
def test_filling_in_what_the_failures_name_turns_it_green(
    template, tmp_path, postgres_server, style, is_async
):
    project = template.project(tmp_path / "shop", example=False, style=style, async_io=is_async)
    marked, wait = ("async ", "await ") if is_async else ("", "")
    port = f"""
        from typing import Protocol


        class Sums(Protocol):
            {marked}def add(self, a: int, b: int) -> int: ...
        """
    write(project, {"src/shop/core/ports/sums.py": port})
    said = add(project, "sums", "--postgres")
    wire(project / "src/shop/container.py", said)
    run("uv", "sync", cwd=project)
    tool(project, "mypy")

    def fill(path, pattern, code):
        (project / path).write_text(re.sub(pattern, code, (project / path).read_text()))

    def ended():
        return sorted(outcomes(project, contract, TEST_POSTGRES_URL=postgres_server).values())

    contract, fake = contract_in(said), "tests/fakes/fake_sums.py"
    adapter = "src/shop/adapters/postgres/sums.py"
    fill(contract, r"(?s)pytest\.fail.*", f"assert {wait}sums.add(2, 3) == 5\n")
    assert ended() == [f"failure: NotImplementedError: write add in {p}" for p in (adapter, fake)]

    fill(fake, "raise .*", "return a + b")
    query = f"return {wait}session.scalar(select(literal(a) + b))"
    fill(adapter, "raise .*", f"{marked}with self._sessions() as session: {query}")
    append(project / adapter, "from sqlalchemy import literal, select\n")
    assert ended() == ["passed", "passed"]


def test_each_port_of_the_example_is_found_whole(generated, tmp_path):
    project = generated(tmp_path)
    before = tree(project)

    for name in ("clock", "events", "repository", "NoteRepository"):
        said = add(project, name)
        assert [line[:5] for line in said.splitlines()[:4]] == ["left "] * 4
        assert "lacks" not in said
        assert "Wire" not in said

    assert tree(project) == before


def test_a_bare_project_gets_its_folders_and_the_table_to_add(template, tmp_path):
    answers = {"kind": "library", "example": False, "style": "hexagonal", "ci_suites": ["tooling"]}
    project = template.project(tmp_path / "shop", **answers)
    assert "--postgres needs a database" in add(project, "invoices", "--postgres", code=2)

    said = add(project, "invoices")

    assert contract_in(said) == "tests/utils/contracts/test_invoices.py"
    assert "the first tests of a suite" in said
    append(project / "tests/policy.toml", re.search(r"(?s)\n\[ports\].*?\n\n", said)[0])
    run("uv", "sync", cwd=project)
    assert_clean(project)
    tool(project, "mypy")


def test_an_onboarded_repository_is_told_what_to_add_and_then_works(template, tmp_path):
    project = commit(write(tmp_path / "lib", FLAT))
    template.copy(project)

    said = add(project, "invoices", code=2)
    append(project / "tests/policy.toml", said.partition("again:")[2])
    for folder in ("lib/ports", "tests/fakes"):
        (project / folder).mkdir()
    assert "--contracts DIR" in add(project, "invoices", code=2)
    said = add(project, "invoices", "--contracts", "tests/contracts")

    out = run(*said.splitlines()[-1].split(), cwd=project, code=1).out
    assert "write a test of FakeInvoices.get in" in out
    assert "4 failed" in out
