"""`forbid_canned_mocks`, and the roundabout ways to build what `forbid_construction` names."""

CANNED = """
    import itertools
    from unittest import mock
    from unittest.mock import AsyncMock, MagicMock as Anything, Mock, create_autospec, patch

    import pytest

    ANSWERS = [1, 2]
    SETTINGS = {"get.return_value": 1}

    def always(key):
        return {"title": "Soup"}

    def doubled(number):
        return 2 * number

    class Call:
        def __init__(self):
            self.return_value = None

    @pytest.fixture
    def store():
        return Mock(**{"get.return_value": 1})  # expect: canned-mock

    @patch("os.getcwd", return_value="/")  # expect: canned-mock
    def test_canned(getcwd, store, mocker, monkeypatch):
        store.get.return_value = None  # expect: canned-mock
        store.get.return_value.status = 200  # expect: canned-mock
        store.get.side_effect = [KeyError("a"), 2]  # expect: canned-mock
        store.get.side_effect = ANSWERS  # expect: canned-mock
        store.get.side_effect = iter(ANSWERS)  # expect: canned-mock
        store.get.side_effect = itertools.repeat(3)  # expect: canned-mock
        store.get.side_effect = lambda key: 3  # expect: canned-mock
        store.get.side_effect = always  # expect: canned-mock
        getcwd.return_value = "/home"  # expect: canned-mock
        store.configure_mock(**SETTINGS)  # expect: canned-mock
        store.configure_mock(return_value=1)  # expect: canned-mock
        setattr(store.get, "return_value", 1)  # expect: canned-mock
        monkeypatch.setattr(store.get, "return_value", 1)  # expect: canned-mock
        AsyncMock(return_value=[])  # expect: canned-mock
        Anything(side_effect=(1, 2))  # expect: canned-mock
        Mock(get=lambda key: 3)  # expect: canned-mock
        mock.PropertyMock(return_value=1)  # expect: canned-mock
        mock.mock_open(read_data="text")  # expect: canned-mock
        create_autospec(doubled, return_value=1)  # expect: canned-mock
        patch.object(Call, "run", return_value=1)  # expect: canned-mock
        patch("os.getcwd", lambda: "/")  # expect: canned-mock
        mocker.patch("os.getcwd", return_value="/")  # expect: canned-mock
        mocker.patch("os.getcwd").return_value = "/"  # expect: canned-mock
        mocker.AsyncMock(side_effect=[1])  # expect: canned-mock
        assert store

    class TestInAClass:
        async def test_canned(self):
            self.store = fetch = AsyncMock()
            fetch.return_value = 1  # expect: canned-mock
            self.store.get.return_value = 1  # expect: canned-mock
            assert fetch

    def test_interactions(store):
        sent, refused = [], KeyError("a")
        send = Mock(side_effect=sent.append)
        send.side_effect = KeyError
        send.side_effect = [refused, TimeoutError()]
        send.side_effect = None
        send.side_effect = doubled
        send.side_effect = lambda key: key.upper()
        send.side_effect = lambda *args: sent.append(1)
        send.reset_mock(return_value=True)
        send.__enter__.return_value = send
        patch("time.sleep", lambda seconds: None)
        patch("os.environ", new_callable=lambda: {})
        Mock(spec=Call, wraps=doubled)
        call = Call()
        call.return_value = dict(return_value=1)
        llm = Mock(return_value="Pong")
        Mock(return_value=1)  # waive[canned-mock]: the library's own client has no fake
        send.return_value.close.assert_called_once_with(llm)
    """
SHARED = """
    from unittest.mock import Mock

    import pytest

    @pytest.fixture
    def rates():
        return Mock(return_value=2)  # expect: canned-mock

    @pytest.fixture
    def till(rates):
        return rates

    @pytest.fixture
    def only_for_integration():
        return Mock(return_value=2)
    """


def test_a_canned_answer_is_found_however_it_is_given(mini):
    mini.policy('forbid_canned_mocks = true\nmocks_allowed_for = ["llm"]', under="layers.unit")
    files = {
        "tests/conftest.py": SHARED,
        "tests/stubs.py": """
            from unittest.mock import Mock

            def stub():
                return Mock(return_value=1)  # expect: canned-mock
            """,
        "tests/unit/test_canned.py": CANNED,
        "tests/unit/test_far.py": """
            from tests import stubs

            def test_through_others(till):
                assert till() > stubs.stub()()
            """,
        "tests/integration/test_free.py": """
            def test_free(only_for_integration):
                only_for_integration.return_value = 3
                assert only_for_integration()
            """,
    }

    mini.write(files).check_as_announced()


BUILDING = {
    "src/shop/wiring.py": """
        class Container: ...

        def wired() -> Container:
            return Container()

        def main() -> None:
            Container()
        """,
    "tests/makers.py": """
        from shop.wiring import Container

        def build():
            return Container()

        def fresh():
            return build()
        """,
    "tests/unit/test_builds.py": """
        from functools import partial

        import pytest

        from shop import wiring
        from tests.makers import fresh

        Other = wiring.Container

        class Mine(wiring.Container): ...

        @pytest.fixture
        def container():
            return fresh()

        def test_by_other_names():
            assert Other()  # expect: forbidden-construction
            assert Mine()  # expect: forbidden-construction
            assert partial(wiring.Container)  # expect: forbidden-construction

        def test_by_a_helper():  # expect: forbidden-construction
            assert fresh()

        def test_by_a_factory():  # expect: forbidden-construction
            assert wiring.wired()

        def made(kind=None):
            if kind is None:
                kind = wiring.Container
            return kind()  # expect: forbidden-construction

        def local():  # expect: forbidden-construction
            return wiring.wired()

        class Rig:
            def __init__(self):  # expect: forbidden-construction
                self.container = local()

        def test_by_helpers_of_its_own_file():  # expect: forbidden-construction
            assert Rig()

        def test_takes_it(container):
            assert isinstance(container, Other) and not wiring.main()
        """,
}


def test_a_roundabout_construction_is_found(mini):
    keys = 'forbid_construction = ["shop.wiring.Container"]\nfixtures_may_construct = true'
    mini.policy(keys, under="layers.unit").write(BUILDING)

    mini.check_as_announced()
