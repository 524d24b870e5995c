"""`forbid_fakes` and `forbid_mocks`: the doubles that a test gets, however they arrive."""

import pytest

PORTS = """
[ports]
paths = ["src/shop/ports.py"]
fakes = "tests/fakes"
real_marks = ["integration"]

[rules]
unproven-fake = "off"
constant-fake = "off"
"""
SHARED = {
    "src/shop/ports.py": """
        from typing import Protocol
        class Clock(Protocol):
            def now(self): ...
    """,
    "src/shop/real.py": """
        class InMemoryCache:
            def get(self): ...
        class SystemClock:
            def now(self): ...
    """,
    "tests/fakes/__init__.py": "from .fake_clock import FakeClock as Stopped\n",
    "tests/fakes/fake_clock.py": """
        START = 7
        class FakeClock:
            def now(self): ...
    """,
    "tests/fakes/fake_llm.py": """
        class Scripted:
            def complete(self): ...
    """,
    "tests/helpers.py": """
        from unittest import mock
        import tests.fakes.fake_clock
        SHARED = tests.fakes.fake_clock.FakeClock()
        def wired():
            return deeper()
        def deeper():
            from .fakes import Stopped
            return Stopped()
        def mailer():
            return mock.MagicMock()
        class Base:
            def setup_method(self):
                self.clock = wired()
    """,
    "tests/plugin.py": """
        from unittest import mock
        import pytest
        from shop import real
        from tests.fakes.fake_clock import START, FakeClock
        from tests.fakes.fake_llm import Scripted

        @pytest.fixture
        def clock(): return FakeClock()
        @pytest.fixture
        def replaced(): return FakeClock()
        @pytest.fixture
        def extended(): return FakeClock()
        @pytest.fixture(name="service")
        def _service(clock): return [clock]
        @pytest.fixture
        def late(request): return request.getfixturevalue("service")
        @pytest.fixture
        def factory(): return lambda: FakeClock()
        @pytest.fixture
        def model(): return Scripted()
        @pytest.fixture
        def llm_client(): return mock.Mock()
        @pytest.fixture
        def mail(): return mock.Mock()
        @pytest.fixture
        def quiet(monkeypatch): monkeypatch.setattr("time.sleep", id)
        @pytest.fixture
        def cache() -> "real.InMemoryCache | FakeClock": return real.InMemoryCache(), START
        @pytest.fixture
        def agreed():
            return FakeClock()  # waive[no-fakes]: no real clock can be stopped
        @pytest.fixture(params=["fake", "real"])
        def either(request):
            if request.param == "real":
                return real.SystemClock()
            return FakeClock()
    """,
    "tests/conftest.py": """
        pytest_plugins = ["tests.plugin"]
    """,
}
WAYS = {
    "tests/unit/conftest.py": """
        from unittest import mock
        import pytest
        from shop import ports

        class Frozen(ports.Clock): ...
        class SteadyClock:
            def now(self): ...
        @pytest.fixture
        def replaced(): return 1
        @pytest.fixture
        def extended(extended): return extended
        @pytest.fixture
        def heir(): return Frozen()
        @pytest.fixture
        def lookalike(): return SteadyClock()
        @pytest.fixture
        def local():
            class StubMailer:
                def send(self): ...
            return StubMailer()
        @pytest.fixture
        def told_once(): return mock.Mock()  # expect: no-mocks
    """,
    "tests/unit/test_found.py": """
        import pytest
        from tests import helpers
        from tests.fakes import *
        from tests.helpers import SHARED, Base, wired as build

        def test_fixture(clock): assert clock  # expect: no-fakes
        def test_deep(service): assert service  # expect: no-fakes
        def test_late(late): assert late  # expect: no-fakes
        def test_factory(factory): assert factory()  # expect: no-fakes
        def test_extended(extended): assert extended  # expect: no-fakes
        def test_heir(heir): assert heir  # expect: no-fakes
        def test_lookalike(lookalike): assert lookalike  # expect: no-fakes
        def test_local(local): assert local  # expect: no-fakes
        def test_either(either): assert either  # expect: no-fakes
        def test_helper(): assert build()  # expect: no-fakes
        def test_value(): assert SHARED  # expect: no-fakes
        def test_starred(): assert Stopped()  # expect: no-fakes
        async def test_with_llm(model, clock): assert clock  # expect: no-fakes
        def test_mock(mail): assert mail  # expect: no-mocks
        def test_helpers_mock(): assert helpers.mailer()  # expect: no-mocks
        def test_both(mail, clock): assert mail  # expect: no-fakes # expect: no-mocks

        @pytest.mark.usefixtures("quiet")  # expect: no-mocks
        def test_patched(tmp_path): assert tmp_path

        @pytest.mark.parametrize("name", ["tmp_path", "clock"])  # expect: no-fakes
        def test_named(request, name): assert request.getfixturevalue(name)

        @pytest.mark.parametrize("either", ["fake"], indirect=True)  # expect: no-fakes
        def test_chosen(either): assert either

        @pytest.mark.parametrize("kind", [Stopped])
        class TestGiven:
            def test_parameter(self, kind): assert kind()  # expect: no-fakes

        class TestInherited(Base):
            def test_set_up(self): assert self.clock  # expect: no-fakes

        class TestMembers:
            kept = Stopped()
            def test_member(self): assert self.kept  # expect: no-fakes
            def test_without(self, tmp_path): assert tmp_path
    """,
    "tests/unit/auto/__init__.py": "",
    "tests/unit/auto/conftest.py": """
        import pytest
        @pytest.fixture(autouse=True)
        def always(service): ...
    """,
    "tests/unit/auto/test_auto.py": "def test_auto(tmp_path): assert tmp_path  # expect: no-fakes",
    "tests/unit/test_fine.py": """
        from dataclasses import dataclass
        import pytest
        from tests.fakes.fake_clock import FakeClock
        from tests.helpers import wired

        @dataclass
        class DummyRow:
            size: int = 0
        class FakeError(Exception):
            def why(self): ...

        def test_real(cache): assert not isinstance(cache, FakeClock)
        def test_replaced(replaced): assert replaced
        def test_llm(model, llm_client): assert model
        def test_agreed(agreed): assert agreed
        def test_told_once(told_once): assert told_once
        def test_data(): assert DummyRow() != FakeError()
        def test_environment(monkeypatch): assert not monkeypatch.setenv("A", "b")

        @pytest.mark.parametrize(("clock", "wired", "url_mock"), [(1, 2, 3)])
        def test_same_names(clock, wired, url_mock): assert clock < wired

        @pytest.mark.parametrize("either", ["real"], indirect=True)
        def test_chosen(either): assert either

        @pytest.mark.waive("no-fakes", reason="it needs midnight")
        def test_waived(clock): assert clock
    """,
    "tests/integration/test_free.py": "def test_free(clock, mail): assert clock",
}
BOTH = {"tests/unit/test_a.py": "def test_a(service, mail): assert service"}


@pytest.fixture
def shop(mini):
    return mini.write(SHARED).policy(PORTS)


def test_a_double_is_found_however_it_arrives(shop):
    keys = 'forbid_fakes = true\nforbid_mocks = true\nmocks_allowed_for = ["llm"]'
    shop.policy(keys, under="layers.unit").write(WAYS)

    out = shop.check_as_announced().out

    assert "uses the fake FakeClock in this layer, through the fixture service -> clock" in out
    assert "made at tests/plugin.py:" in out


def test_each_key_forbids_only_its_own_kind(shop):
    shop.policy("forbid_fakes = true", under="layers.unit").write(BOTH)
    shop.policy("forbid_mocks = true", under="layers.integration")
    shop.write({"tests/integration/test_b.py": BOTH["tests/unit/test_a.py"]})

    assert shop.check(code=1).places == [
        ("no-fakes", "tests/unit/test_a.py", 1),
        ("no-mocks", "tests/integration/test_b.py", 1),
    ]


HTTP = """
    from unittest.mock import MagicMock
    import pytest
    from shop import responses as ours

    try:
        import httpx2, responses, respx
        from requests_mock import Mocker
    except ImportError:
        responses = MagicMock(activate=lambda test: test)  # waive[no-mocks]: a stand-in

    def test_transport(): assert httpx2.MockTransport(print)  # expect: no-mocks

    @responses.activate  # expect: no-mocks
    def test_decorated(): assert ours

    def test_entered():
        with respx.mock: assert ours  # expect: no-mocks
        with Mocker(): assert ours  # expect: no-mocks

    def test_of_a_plugin(httpx_mock): assert httpx_mock  # expect: no-mocks
    def test_of_another(responses): assert responses  # expect: no-mocks

    def test_real(respx_mock: "respx.MockRouter"):
        assert httpx2.Client(transport=httpx2.HTTPTransport()) and ours.start()

    @pytest.mark.parametrize("responses", [[1]])
    def test_data(responses): assert responses.pop()

    @pytest.fixture
    def respx_mock(): return "ours"
    """


def test_a_mock_of_http_is_a_mock(mini):
    mini.policy("forbid_mocks = true", under="layers.unit")

    mini.write({"tests/unit/test_it.py": HTTP, "src/shop/responses.py": ""}).check_as_announced()


def test_a_mock_of_http_may_stand_for_the_port_that_is_allowed(mini):
    mini.policy('forbid_mocks = true\nmocks_allowed_for = ["llm"]', under="layers.unit")
    mini.write({"tests/unit/test_it.py": HTTP, "src/shop/responses.py": ""})

    assert mini.check(code=0).rules == []


def test_a_tests_own_base_class_is_no_fake(mini):
    text = """
        import unittest

        class FakeClock:
            def now(self): return 1

        class MockFreeCase(unittest.TestCase):
            def setUp(self):
                super(MockFreeCase, self).setUp()

        class TestCart(MockFreeCase):
            def test_plain(self):
                assert self.id()

            def test_timed(self):  # expect: no-fakes
                assert FakeClock().now()
    """
    mini.policy("forbid_fakes = true", under="layers.unit")

    mini.write({"tests/unit/test_cart.py": text}).check_as_announced()
