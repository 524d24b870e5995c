"""`teststrata add port --http`, and the recordings of its contract, against a loopback stub."""

import re
import shutil
import sys

import pytest

from tests.command.test_add_port import ADAPTER, CONTRACT, FAKE, PORT, protocol, shop  # noqa: F401
from tests.command.test_add_port_projects import add, assert_clean, tool, wire
from tests.support.provider import KEY, PASSWORD, Provider, secrets_in
from tests.support.shell import append, replace, run, tree, write
from teststrata import cli
from teststrata.ports.http import MARKERS

LEFT_OUT = '\n[run]\nleave_out = ["credentialed"]'
RECORDINGS = "tests/contract/recordings/test_invoices"
COMMAND = f"pytest --record-http {CONTRACT}"
FAKES = """
class FakeInvoices:
    def __init__(self) -> None:
        self._values: dict[str, str] = {}

    async def put(self, key: str, value: str) -> None:
        self._values[key] = value

    async def get(self, key: str) -> str | None:
        return self._values.get(key)
"""
PUT = 'await self._request("PUT", "values", params={"key": key}, content=value)'
GET = """response = await self._request("GET", "values", params={"key": key}, allow=[404])
        return response.text if response.is_success else None"""
TESTS = """
class TestInvoices:
    async def test_keeps_a_value(self, invoices: Invoices) -> None:
        await invoices.put("tea", "grün\\r\\n")
        assert await invoices.get("tea") == "grün\\r\\n"

    @pytest.mark.parametrize("key", ["a/b", "A/B"])
    async def test_lacks_the_rest(self, invoices: Invoices, key: str) -> None:
        assert await invoices.get(key) is None
"""
# These use the adapter's client and key directly, to send what any adapter might.
CARELESS = """
import base64, logging

@pytest.fixture
def send(invoices):
    if isinstance(invoices, FakeInvoices):
        pytest.skip("it has no client")
    return invoices._request

@pytest.fixture
def key(invoices, send):
    return invoices._client.headers["Authorization"].removeprefix("Bearer ")
"""


@pytest.fixture
def provider():
    provider = Provider()
    yield provider
    provider.stop()


@pytest.fixture
def api(shop):  # noqa: F811
    append(shop.root / "tests/policy.toml", MARKERS + LEFT_OUT)
    return shop


def fill_in(root, contract, is_async):
    def form(text):
        return text if is_async else re.sub("async |await ", "", text)

    adapter = (root / ADAPTER).read_text()
    for code in (PUT, GET):
        adapter = re.sub(r"raise NotImplementedError.*", form(code), adapter, count=1)
    fixture = (root / contract).read_text().partition("\nclass ")[0]
    write(root, {ADAPTER: adapter, FAKE: form(FAKES), contract: fixture + form(TESTS)})


class Filled:
    """A project whose port is written out, beside its provider."""

    def __init__(self, root, provider):
        self.root, self.provider = root, provider
        self.keys = {"INVOICES_BASE_URL": provider.url, "INVOICES_API_KEY": KEY}

    def pytest(self, *words, code=0, **env):
        command = [sys.executable, "-m", "pytest", "-o", "pythonpath=src", CONTRACT, *words]
        return run(*command, cwd=self.root, code=code, imported=("pytest", "vcr"), **env).out

    def record(self, *words, code=0, **env):
        return self.pytest("--record-http", *words, code=code, **self.keys | env)

    def tests(self, text):
        fixture = (self.root / CONTRACT).read_text().partition("\nclass ")[0]
        write(self.root, {CONTRACT: fixture + CARELESS})
        append(self.root / CONTRACT, text)

    @property
    def recordings(self):
        return tree(self.root / RECORDINGS)


@pytest.fixture
def filled(api, provider):
    api.add("invoices", "--http")
    fill_in(api.root, CONTRACT, is_async=False)
    return Filled(api.root, provider)


def test_it_writes_a_ports_four_files_and_names_the_command(api):
    written = api.add("invoices", "--http")

    assert {path for path in written if "__init__" not in path} == {PORT, FAKE, ADAPTER, CONTRACT}
    assert f"    uv run {COMMAND}\n" in api.said
    assert api.add("invoices", "--http") == set()


def test_it_keeps_the_protocols_own_close_and_raises_the_ports_own_error(api):
    port = protocol(body="name: str\n    async def close(self, number: int) -> None: ...")
    errors = "class AppError(Exception): ...\nclass InvoicesError(AppError): ..."
    api.write({PORT: port, "src/shop/errors.py": errors})

    api.add("invoices", "--http")

    assert api[ADAPTER].count("def close(") == 1
    assert "raise InvoicesError(" in api[ADAPTER]
    assert "await adapter.close_client()" in api[CONTRACT]
    run("ruff", "check", "--select=F", ADAPTER, CONTRACT, cwd=api.root)


def test_the_first_error_goes_where_the_policy_wants_errors(api):
    append(api.root / "tests/policy.toml", '\n[layout]\nerrors_module = "src/shop/errors.py"')

    api.add("invoices", "--http")

    assert "class InvoicesError(Exception):" in api["src/shop/errors.py"]
    assert "from ..errors import InvoicesError" in api[ADAPTER]


def test_what_does_not_fit_is_refused(shop, capsys):  # noqa: F811
    assert MARKERS in shop.refuses("invoices", "--http")
    append(shop.root / "tests/policy.toml", MARKERS + LEFT_OUT)
    shop.add("invoices")
    assert "a contract without recordings" in shop.refuses("invoices", "--http")
    shop.write({CONTRACT: None})
    assert "let RealInvoices take (base_url, api_key)" in shop.refuses("invoices", "--http")
    with pytest.raises(SystemExit, match="2"):
        cli.main(["add", "port", "rates", "--http", "--postgres"])
    assert "not allowed with argument --http" in capsys.readouterr().err


@pytest.mark.slow
def test_a_plain_run_never_reaches_the_provider_and_names_the_command(filled):
    def failures():
        before = filled.provider.requests
        out = filled.pytest("--tb=short", "-rN", code=1, **filled.keys)
        assert filled.provider.requests == before
        faults = re.findall(rf"(?m)^The recording \S+ (.*)(?s:.*?){COMMAND}$", out)
        return sorted(set(faults))

    assert len(failures()) == 3
    assert not filled.recordings
    filled.record()
    first, second, _ = (filled.root / RECORDINGS / n for n in sorted(filled.recordings)[::-1])
    replace(filled.root / CONTRACT, 'put("tea", "gr', 'put("tea", "Gr')
    replace(first, "key=", "key=other")
    second.write_text("<<<<<<< ours\n: :")

    unreadable, query, body = failures()

    assert unreadable.startswith("can't be read")
    assert query.startswith("is outdated: it has no answer to GET https://provider.invalid/values?")
    assert body.endswith("PUT https://provider.invalid/values?key=tea Grün")
    filled.tests("def test_other(invoices): pass")
    shutil.copy(first, first.with_name("test_other.yaml"))
    assert "makes fewer requests" in failures()[0]


@pytest.mark.slow
def test_a_failed_recording_leaves_the_good_one_and_a_new_one_replaces_it(filled):
    filled.record()
    good = filled.recordings

    assert "refused in CI" in filled.record(code=4, CI="true")
    assert "needs INVOICES_API_KEY" in filled.record(code=1, INVOICES_API_KEY=None)
    assert "too short" in filled.record(code=1, INVOICES_API_KEY="v1")
    assert "is no URL" in filled.record(code=1, INVOICES_BASE_URL="provider")
    filled.provider.values["a/b"] = b"now there"
    assert "1 failed, 2 passed" in filled.record(code=1)
    filled.provider.status = 400
    assert "invoices: status 400" in filled.record(code=1)
    replace(filled.root / ADAPTER, "allow=[404]", "allow=[400, 404]")
    assert "Not recorded: the provider answered 400" in filled.record("-k", "lacks", code=1)
    assert filled.recordings == good

    filled.provider.status = None
    replace(filled.root / CONTRACT, 'invoices.put("tea", "grün\\r\\n")', "pass")
    filled.record("-k", "keeps")
    assert filled.recordings["TestInvoices.test_keeps_a_value.yaml"].count(b"- request:") == 1


@pytest.mark.slow
def test_no_secret_is_saved_and_the_requests_still_replay(filled):
    filled.tests("""
        def test_everywhere(send, key):
            basic = base64.b64encode(f"me:{key}".encode()).decode()
            options = {"params": {"k": key}, "headers": {"X-Odd": key, "Cookie": f"c={key}"}}
            send("POST", "echo", json={"k": key, "b": basic}, **options)
            send("POST", "echo", data={"k": key, "b": basic}, auth=("me", key))
            answer = send("POST", f"echo/{key}", files={"file": key.encode()})
            send("GET", "echo", params={"t": answer.json()["access_token"]})
            send("GET", answer.links["next"]["url"], allow=[404])

        def test_a_token_that_the_test_chose_is_data(send):
            send("PUT", "values?key=card", json={"token": "tok_visa"})
            assert send("GET", "values?key=card").json() == {"token": "tok_visa"}

        def test_a_header_is_kept_if_the_contract_names_it(send):
            assert "server" in send("GET", "echo").headers

        def test_bytes(send):
            assert send("GET", "bytes?ff00fe").content == b"\\xff\\x00\\xfe"
        """)

    replace(
        filled.root / CONTRACT,
        "request, *SETTINGS)",
        'request, *SETTINGS, headers=["Server", "X-Odd"])',
    )

    filled.record(INVOICES_BASE_URL=filled.provider.url.replace("//", f"//me:{PASSWORD}@"))

    saved = b"".join(filled.recordings.values()).decode("ascii")
    assert not secrets_in(re.sub(r"\\\n +\\?", "", saved))
    assert not secrets_in(b"".join(tree(filled.root).values()).decode("latin-1"))
    assert "127.0.0.1:" + str(filled.provider.server_port) + "/" not in saved
    assert "4 passed" in filled.pytest()
    replace(filled.root / CONTRACT, '"X-Odd": key, ', "")
    assert "is outdated: it has no answer to POST" in filled.pytest(code=1)


@pytest.mark.slow
def test_what_can_not_be_cleaned_is_not_saved_and_no_report_has_a_secret(filled):
    filled.tests("""
        import gzip, os

        def test_utf16(send, key):
            send("PUT", "values?key=a", content=key.encode("utf-16"))

        def test_archive(send, key):
            send("PUT", "values?key=a", content=gzip.compress(key.encode()))

        def test_another_key(send):
            send("PUT", "values?key=a", content=os.environ["OTHER_SECRET"])

        def test_fails(send, key):
            answer = send("GET", "echo", params={"k": key})
            print(key, answer.text)
            assert answer.json()["access_token"] + key * 3 == ""
        """)
    options = ["-l", "--log-level=DEBUG", "--junitxml=junit.xml", "-o", "junit_logging=all"]

    out = filled.record(*options, code=1, OTHER_SECRET="0f1e2d3c4b5a69")

    assert not filled.recordings
    for cause in ("secret INVOICES_API_KEY", "an archive", "secret OTHER_SECRET", "HTTP Request"):
        assert cause in out
    shown = out + (filled.root / "junit.xml").read_text()
    assert "AssertionError" in shown
    assert not [secret for secret in secrets_in(shown) if len(secret) >= 8]


def test_generate_fill_in_record_and_replay_offline(template, tmp_path, provider):
    answers = {"style": "contexts", "async_io": True, "example": False, "services": []}
    project = template.project(tmp_path / "shop", ci_suites=["credentialed"], **answers)
    said = add(project, "invoices", "--http")
    wire(project / "src/shop/container.py", said)
    *installs, record, plain = re.findall(r"(?m)^    (uv .*)", said)
    for command in installs:
        run("sh", "-c", command, cwd=project)
    fill_in(project, plain.split()[-1], is_async=True)
    keys = {"INVOICES_BASE_URL": provider.url, "INVOICES_API_KEY": KEY}

    live = tool(project, "pytest", "--suite", "credentialed", **keys)
    assert "3 passed" in live
    assert not list(project.rglob("recordings/*"))
    assert "3 passed" in tool(project, *record.split()[2:], "-n2", **keys)
    provider.stop()
    for file in project.rglob("recordings/*/*.yaml"):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))

    assert "6 passed, 3 deselected" in tool(project, *plain.split()[2:])
    assert not secrets_in(b"".join(tree(project).values()).decode("latin-1"))
    assert_clean(project)
    tool(project, "mypy")
