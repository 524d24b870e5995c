"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import pytest

pytestmark = pytest.mark.quick
HEAD = """
    import sys
    from unittest import mock
    import pytest
    from shop.adapters import SqlStore, StoreError
    from tests.fakes import FakeStore as Double

    @pytest.fixture(params=["fake", pytest.param("sql", marks=pytest.mark.wired)])
    def backend(request):
        return Double() if request.param == "fake" else SqlStore()
    """


@pytest.fixture
def contexts(mini):
    mini.policy("forbid_context_branches = true", under="layers.unit")
    for name in ("mock", "wired", "external"):
        mini.policy(f"[markers.{name}]\nonly_on_parameters = true\n")
    adapters = "class SqlStore: ...\nclass StoreError(Exception): ..."
    return mini.write({"src/shop/adapters.py": adapters, "tests/fakes.py": "class FakeStore: ..."})


def test_a_body_that_asks_for_its_context(contexts):
    test = """
    def test_name(context):
        if context == "mock": assert context  # expect: context-branch

    def test_value_of_a_marked_parameter(backend):
        assert 1 if backend not in ("sql",) else 0  # expect: context-branch

    def test_attribute(context, kinds):
        if context.kind is kinds.WIRED: assert context  # expect: context-branch

    def test_prefix(context):
        if context.startswith("wired"): assert context  # expect: context-branch

    def test_flag(is_mock):
        if not is_mock: assert sys  # expect: context-branch

    def test_parameter(request):
        if request.node.callspec.params["store"] == "mock":  # expect: context-branch
            pytest.skip("not on fakes")
        assert sys

    def test_any_value_of_a_fixture(request, store):
        if request.node.callspec.params["store"] != "pg": assert store  # expect: context-branch

    def test_marker(request):
        marker = request.node.get_closest_marker("wired")
        if marker is None: assert sys  # expect: context-branch

    def test_keywords(request):
        if "wired" in request.keywords: assert sys  # expect: context-branch

    def test_class(store):
        is_double = isinstance(store, (Double, mock.Mock))
        if is_double: assert store  # expect: context-branch

    def test_name_of_the_class(store):
        if type(store).__name__.startswith("Fake"): assert store  # expect: context-branch

    @pytest.mark.parametrize("where", [pytest.param("sql", marks=pytest.mark.wired)])
    def test_table(where):
        if where == "sql": assert where  # expect: context-branch

    def test_service(request):
        if "postgres" in request.keywords: assert sys  # expect: context-branch

    def is_fake(it): return isinstance(it, Double)
    def runs_on(name, where): return where == name

    def test_helper(store):
        if not is_fake(store): assert store  # expect: context-branch

    def test_helper_with_keywords(context):
        mocked = runs_on("mock", where=context)
        if mocked: assert context  # expect: context-branch

    def test_look_up(context, store):
        assert store.count() == {"mock": 0, "other": 1}[context]  # expect: context-branch

    COUNTS = {"fake": 0, "sql": 1}

    def test_named_table(backend):
        assert COUNTS.get(backend) == 1  # expect: context-branch

    def test_or(context, store):
        assert context == "mock" or store.count() == 1  # expect: context-branch

    def test_filter(context, rows):
        assert [row for row in rows if context != "mock"]  # expect: context-branch

    class TestGroup:
        async def test_adapter(self, service):
            if isinstance(service.store, SqlStore): assert service  # expect: context-branch

        def test_match(self, context):
            match context:  # expect: context-branch
                case "mock": assert context
    """
    contexts.write({"tests/unit/test_it.py": HEAD + test}).check_as_announced()


def test_other_branches_and_other_places_may_stay(contexts):
    test = """
    def store_in(context):
        return Double() if context == "mock" else SqlStore()

    def test_wiring(store): assert isinstance(store, Double)

    def count_of(it): return len(it.rows) if isinstance(it, Double) else it.count()
    def is_double(it): return isinstance(it, Double)

    def test_either_wiring(store, context):
        assert isinstance(store, Double) or isinstance(store, SqlStore)
        assert context == "mock" and store

    def test_helpers_that_ask_something_else(store, link):
        if count_of(store) == 0 or is_double(link.open()): assert store

    def test_other_tables(kind, context, dialect, stores):
        assert {"internal": 0, "external": 1}[kind] and {"ann": 1}[context.user]
        assert stores[context] and stores.get(context)
        if dialect == "postgres": assert dialect

    def test_other_questions(link, request, context, outcome):
        if link.kind == "external" or link.is_external: assert link
        if sys.platform == "win32" or request.config.getoption("verbose"): assert link
        if request.node.get_closest_marker("slow"): assert link
        if context.user == "ann" or link.startswith("http"): assert link
        if isinstance(outcome, StoreError | dict): assert link
        if isinstance(link.open(), SqlStore): assert link

    @pytest.mark.parametrize("kind", ["internal", "external"])
    def test_a_table_of_its_own(kind, request):
        if kind == "external": assert kind
        if request.node.callspec.params["kind"] == "internal": assert kind
    """
    elsewhere = 'def test_it(context):\n    if context == "mock": assert context'
    files = {"tests/unit/test_it.py": HEAD + test, "tests/integration/test_it.py": elsewhere}

    contexts.write(files).check_as_announced()


def test_a_forbidden_marker_is_found_although_it_is_registered(mini):
    test = """
        import pytest

        @pytest.mark.e2e  # expect: forbidden-marker
        def test_function(): assert pytest

        @pytest.mark.e2e
        class TestClass:
            def test_inside(self): assert pytest  # expect: forbidden-marker

        @pytest.mark.slow
        def test_says_what_it_costs(): assert pytest
        """
    mini.policy('[markers.e2e]\n[layout]\nforbidden_markers = ["e2e", "unit"]\n')

    mini.write({"tests/unit/test_it.py": test}).check_as_announced()
