"""The fixtures that a layer's tests must take: a shared one, `clean_db` and `golden`."""

CONTAINER = """
    import psycopg

    class Container:
        def __init__(self, settings):
            self.settings = settings

        def ask(self, query):
            with psycopg.connect(self.settings["database_url"]) as connection:
                return connection.execute(query).fetchone()

        def one(self):
            return self.ask("SELECT 1")

        def name(self):
            return "shop"
    """
FIXTURES = """
    import pytest

    from shop.container import Container

    @pytest.fixture(scope="session")
    def settings(postgres_url):
        return dict(database_url=postgres_url)

    @pytest.fixture(scope="session")
    def container(settings) -> Container:
        return Container(settings)
    """
WIRED = {"src/shop/container.py": CONTAINER, "tests/integration/conftest.py": FIXTURES}


def test_a_second_container_is_found(mini):
    mini.policy('shared_fixtures = ["container"]', under="layers.integration")
    files = {
        "tests/integration/test_own.py": """
            import pytest

            from shop.container import Container as Wiring

            def build():
                return Wiring({})

            @pytest.fixture
            def container():  # expect: unshared-fixture
                return Wiring({})

            @pytest.fixture(scope="session")
            def fresh():  # expect: unshared-fixture
                return build()

            def test_own(container, fresh):
                assert container is not fresh

            class TestSecond:
                @pytest.fixture(scope="session")
                def container(self):  # expect: unshared-fixture
                    return Wiring({})

                def test_second(self, container):
                    assert container

            class TestTwice:
                @pytest.fixture(scope="session", params=[1, 2])
                def container(self):  # expect: unshared-fixture
                    return Wiring({})

                def test_twice(self, container):
                    assert container
            """,
        "tests/integration/test_shared.py": """
            import pytest

            from shop.container import Container

            @pytest.fixture
            def container(container):
                assert container.name()
                return container

            @pytest.fixture
            def same(container) -> Container:
                return container

            def test_shared(same):
                assert isinstance(same, Container)
            """,
        "tests/unit/test_free.py": """
            import pytest

            @pytest.fixture
            def container():
                return [1]

            def test_free(container):
                assert container
            """,
    }

    mini.write(WIRED | files).check_as_announced()


USES = """
    import sqlite3

    import psycopg, pytest

    def poke(anything):
        return anything.one()

    @pytest.fixture
    def seeded(container):
        return container.one()

    @pytest.fixture
    def tidy(clean_db, container):
        return container

    @pytest.fixture(scope="module")
    def prepared(container):
        return container.one()

    def test_by_the_url(postgres_url):  # expect: unclean-database
        psycopg.connect(postgres_url).close()
        assert postgres_url

    def test_by_the_container(container):  # expect: unclean-database
        assert container.one()

    def test_by_a_fixture(seeded):  # expect: unclean-database
        assert seeded

    def test_by_a_helper(container):
        assert poke(container)

    def test_by_name(request):
        assert request.getfixturevalue("container").one()

    def test_takes_it(container, clean_db):
        assert container.one()

    @pytest.mark.usefixtures("clean_db")
    def test_marked(container):
        assert container.one()

    def test_through_a_fixture(tidy):
        assert tidy.one()

    def test_asks_for_it(container, request):
        request.getfixturevalue("clean_db")
        assert container.one()

    def test_needs_no_database(container, tmp_path):
        sqlite3.connect(tmp_path / "other.db").close()
        assert container.name()

    @pytest.mark.waive("unclean-database", reason="it only reads a constant")
    def test_waived(container):
        assert container.one()
    """


def test_a_use_of_the_database_without_clean_db_is_read_or_else_seen(mini, postgres_server):
    mini.policy("require_clean_db = true", under="layers.integration")
    mini.policy("[services.postgres]\n").write(WIRED | {"tests/integration/test_uses.py": USES})

    mini.check_as_announced()
    result = mini.pytest(code=1, TEST_POSTGRES_URL=postgres_server)

    failed = {name for name, outcome in result.outcomes.items() if outcome == "failed"}
    assert failed == {name for name in result.outcomes if name.startswith("test_by_")}
    assert result.rules == ["unclean-database"] * 5


SCENARIOS = """
    import pytest

    def hand_on(golden):
        assert golden

    @pytest.fixture
    def recorded(golden):
        seen = []
        yield seen
        golden.match(seen)

    def test_without():  # expect: no-golden
        assert "a".upper()

    def test_ignores_it(golden):  # expect: no-golden
        assert "a".upper()

    def test_hands_it_on_in_vain(golden):
        hand_on(golden)

    def test_matches(golden):
        golden.match("text")

    def test_by_a_fixture(recorded):
        recorded.append(1)
        assert recorded

    def test_by_name(request):
        golden = request.getfixturevalue("golden")
        golden.match("text")

    def test_skips(golden):
        pytest.skip("not here")
        golden.match("text")
    """


def test_a_scenario_without_a_golden_file_is_read_or_else_seen(mini):
    mini.policy("require_golden = true", under="layers.integration")
    mini.policy('[golden]\npath = "tests/integration"\n[rules]\ngolden-missing = "off"\n')
    mini.write({"tests/integration/test_scenarios.py": SCENARIOS})

    result = mini.pytest("--update-golden", code=1)

    failed = {name for name, outcome in result.outcomes.items() if outcome == "failed"}
    assert failed == {"test_without", "test_ignores_it", "test_hands_it_on_in_vain"}
    assert result.rules == ["no-golden"] * 3
    mini.check_as_announced()
