"""The walk of the fixture graph agrees with what pytest sets up."""

import pytest

from pytest_teststrata.analysis.fixtures import fixtures_of

OWN = ("engine", "store", "service", "replaced", "late")


@pytest.fixture(scope="module")
def engine():
    return "engine"


@pytest.fixture
def store(engine):
    return "outer"


@pytest.fixture
def service(store):
    return store


@pytest.fixture
def replaced(late):
    return "outer"


@pytest.fixture
def late(service):
    return service


def routes(fixtures):
    return [(f.function.__qualname__, " ".join(f.route)) for f in fixtures if f.name in OWN]


class TestOverriding:
    @pytest.fixture
    def store(self, store):
        return f"inner {store}"

    @pytest.fixture
    def replaced(self):
        return "inner"

    def test_an_overridden_fixture_counts_only_if_it_is_taken(self, request, replaced, service):
        assert routes(fixtures_of(request.node)) == [
            ("engine", "service store engine"),
            ("TestOverriding.replaced", "replaced"),
            ("store", "service store"),
            ("TestOverriding.store", "service store"),
            ("service", "service"),
        ]


def test_a_fixture_can_be_asked_for_later(request):
    *_, asked = fixtures_of(request.node, ["late", "unknown"], route=("first",))

    assert routes(asked.closure()) == [
        ("late", "first late"),
        ("service", "first late service"),
        ("store", "first late service store"),
        ("engine", "first late service store engine"),
    ]


@pytest.mark.parametrize("service", ["given"])
def test_a_parameter_replaces_the_fixture_of_its_name(request, service):
    [(function, route)] = routes(fixtures_of(request.node))

    assert function != route == "service"
