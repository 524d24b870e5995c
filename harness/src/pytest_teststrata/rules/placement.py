"""Rules on whether a test does what its layer, or its marker, is for."""

from __future__ import annotations

import ast
import builtins
import inspect
import posixpath
import sys
from collections.abc import Callable, Iterator
from functools import cache

import pytest

from ..analysis.names import Code, Meaning
from ..analysis.project import Project, fits
from ..analysis.reached_code import CodeGraph, Served, graph_of, lines_of, parameters_of
from ..analysis.skips import is_reference
from ..analysis.syntax import last_name, strings_in
from ..report.findings import Finding
from .context import Context
from .registry import rule

# With these, code may reach anything without naming it.
UNTRACEABLE = tuple(
    """
    __import__ eval exec importlib pkgutil runpy sys.modules subprocess multiprocessing os.system
    os.popen asyncio.create_subprocess_* asyncio.open_connection socket http.client urllib.request
    """.split()
)
# Any other library may be a client of the application, or start it.
SELF_CONTAINED = frozenset(
    "pytest _pytest pytest_asyncio pytest_mock anyio hypothesis pydantic typing_extensions".split()
).union(sys.stdlib_module_names, dir(builtins))


@rule(
    "misplaced-test",
    fix="move the test to the layer of what it checks",
    scope="project",
    settings=["must_reach"],
)
def misplaced_test(context: Context) -> Iterator[Finding]:
    """A test reaches none of the modules in its layer's `must_reach`.

    It reaches a module if it, its set-up, a fixture or a helper uses a name from that module, or
    from a file of the source that imports it, however indirectly. One parameter that does so is
    enough for all. To skip with `importorskip` is not to use the module.

    A test that starts a process, opens a connection, or uses a plugin's fixture or an unknown
    library may reach anything, and is not reported.

    Given:
        # tests/policy.toml
        [layers.integration]
        must_reach = ["shop.database"]

        # src/shop/database.py
        def save(order):
            return 1

        # src/shop/orders.py
        def new_order():
            return []

    Bad:
        # tests/integration/test_orders.py
        from shop.orders import new_order

        def test_a_new_order_is_empty():
            assert new_order() == []

    Good:
        # tests/integration/test_orders.py
        from shop.database import save
        from shop.orders import new_order

        def test_a_saved_order_gets_an_id():
            assert save(new_order()) == 1
    """
    search = cache(lambda modules: ModuleSearch(context.project, modules))
    tests: dict[str, list[tuple[pytest.Function, tuple[str, ...]]]] = {}
    for item, layer in context.tests_under("must_reach"):
        tests.setdefault(context.judge.subject(item), []).append((item, layer.must_reach))
    for variants in tests.values():
        if not any(search(modules).may_reach(item) for item, modules in variants):
            item, modules = variants[0]
            message = f"reaches none of: {', '.join(modules)}"
            finding = context.judge.about(item, "misplaced-test", message)
            if context.judge.level(finding, item):
                yield finding


@rule(
    "needless-live",
    fix="take the marker away; or download in a fixture, and list that in a live marker's fixtures",
    scope="project",
    settings=["require_live_fixture"],
)
def needless_live(context: Context) -> Iterator[Finding]:
    """A test is `live` in a layer with `require_live_fixture`, but takes no fixture that makes
    a test `live`.

    Such fixtures are the `fixtures` of `live`, and of each marker that implies it. Marked by
    hand, a test that needs no download is left out of every offline run for nothing.

    A test that needs keys is `live` for that reason, and is not reported. Nor is one that asks
    for such a fixture by its name as it runs, since only a marker can make that one `live`.

    Given:
        # tests/policy.toml
        [layers.unit]
        require_live_fixture = true

        [markers.live]
        fixtures = ["dataset"]

        # tests/unit/conftest.py
        import pytest

        @pytest.fixture
        def dataset():
            return ["Soup", "Bread"]

    Bad:
        import pytest

        @pytest.mark.live
        def test_titles_sort():
            assert sorted(["Soup", "Bread"])[0] == "Bread"

    Good:
        def test_titles_sort(dataset):
            assert sorted(dataset)[0] == "Bread"
    """
    policy, graph = context.project.policy, graph_of(context.project)
    live = (m for n, m in policy.tables.markers.items() if "live" in policy.implied(frozenset({n})))
    fixtures = {name for marker in live for name in marker.fixtures}
    message = "is live, but takes no fixture that makes it so"
    message += f" ({', '.join(sorted(fixtures))})" if fixtures else ""
    told = set()
    for item, _ in context.tests_under("require_live_fixture"):
        markers, subject = context.marks.marker_set(item), context.judge.subject(item)
        if "live" not in markers.marks or markers.needs_keys or subject in told:
            continue
        finding = context.judge.about(item, "needless-live", message)
        if not _may_take(graph, item, fixtures) and context.judge.level(finding, item):
            told.add(subject)
            yield finding


def _may_take(graph: CodeGraph, item: pytest.Function, fixtures: set[str]) -> bool:
    """Also by a string, as `getfixturevalue` and the plugins for lazy fixtures have it."""
    served = graph.serving(item, graph.mentioned)
    code = _all_code(graph, served)
    named = {*(fixture.name for fixture in served.fixtures), *strings_in(*(c.node for c in code))}
    return bool(named & fixtures) or any("" in graph.contents(each).fixtures for each in code)


def _all_code(graph: CodeGraph, served: Served) -> list[Code]:
    """All of the tests' own code that may run for a test, whatever its parameters choose."""
    fixtures = filter(None, (graph.function(fixture.function) for fixture in served.fixtures))
    found = graph.reached([*served.code, *fixtures], graph.mentioned)
    return [code for code in found if graph.is_test_code(code.path)]


class ModuleSearch:
    """Tells whether a test may reach one of some modules. In doubt, it may."""

    def __init__(self, project: Project, modules: tuple[str, ...]) -> None:
        self.project = project
        self.graph = graph_of(project)
        self.wanted = modules + UNTRACEABLE
        self._in_code: Callable[[Code], bool] = cache(self._search_code)
        self._in_source: Callable[[str], bool] = cache(self._search_source)

    def may_reach(self, item: pytest.Function) -> bool:
        graph = self.graph
        served = graph.serving(item, graph.mentioned)
        code = _all_code(graph, served)
        if not graph.function(item.function) or any(map(self._in_code, code)):
            return True
        absent = set(item.fixturenames) - {"request", *(f.name for f in served.fixtures)}
        if absent or any("" in graph.contents(each).fixtures for each in code):
            return True  # a plugin is not installed here, or a fixture's name is computed
        return any(
            self._leads_there(value, code[0].path) for value in self._given(item, served, code)
        )

    def _given(self, item: pytest.Function, served: Served, code: list[Code]) -> Iterator[object]:
        """The objects that a test gets without naming their origin."""
        contents = list(map(self.graph.contents, code))
        # Plugins give each test fixtures of their own, so only those that it asks for count.
        asked = {name for mark in item.iter_markers("usefixtures") for name in mark.args}
        asked.update(name for each in contents for name in each.fixtures)
        asked.update(n.arg for each in code for n in ast.walk(each.node) if isinstance(n, ast.arg))
        yield from (fixture.function for fixture in served.fixtures if fixture.name in asked)
        yield from parameters_of(item).values()
        for cls in item.cls.__mro__ if item.cls else ():
            yield cls
            yield from (vars(cls).get(name) for each in contents for name in each.members)

    def _leads_there(self, value: object, user: str) -> bool:
        if isinstance(value, str):
            return bool(fits(value, self.wanted))
        if isinstance(value, list | tuple):
            return any(self._leads_there(each, user) for each in value)
        defined = value if inspect.isclass(value) or inspect.isroutine(value) else type(value)
        home = value.__name__ if inspect.ismodule(value) else getattr(defined, "__module__", "")
        return self._is_reached_by(home or "builtins", user)

    def _search_code(self, code: Code) -> bool:
        """In one function, class or value of the tests, without following it into others."""
        nodes = list(ast.walk(code.node))
        alone = (node.value for node in nodes if isinstance(node, ast.Expr))
        skips = [node for node in alone if last_name(node) == "importorskip"]
        strings = strings_in(code.node)
        for text in strings_in(*skips):
            strings.remove(text)
        if any(fits(text.replace(":", "."), self.wanted) for text in strings):
            return True
        lines = set(lines_of(code.node)).difference(*map(lines_of, skips))
        outline = self.project.outlines.get(code.path)
        imports = [i.name for i in outline.imports if i.line in lines] if outline else []
        if any(fits(name, self.wanted) for name in imports):
            return True
        uses = filter(is_reference, map(code.at, nodes))
        return any(self._is_wanted(m, code.path) for use in uses for m in self._meanings(use))

    def _meanings(self, use: Code) -> list[Meaning]:
        """Where `a.b.c` is unknown, those of `a.b`."""
        found = self.project.names.resolve(use)
        if found or not isinstance(use.node, ast.Attribute):
            return found
        return self._meanings(use.at(use.node.value))

    def _is_wanted(self, meaning: Meaning, user: str) -> bool:
        if isinstance(meaning, str):
            return self._is_reached_by(meaning, user)
        return not self.graph.is_test_code(meaning.path) and self._in_source(meaning.path)

    def _is_reached_by(self, name: str, user: str) -> bool:
        """Whether something with this dotted name may lead to the modules."""
        if fits(name, self.wanted):
            return True
        if path := self.project.file_of(name, posixpath.dirname(user)):
            return not self.graph.is_test_code(path) and self._in_source(path)
        return name.partition(".")[0] not in SELF_CONTAINED

    def _search_source(self, start: str) -> bool:
        """In a file of the source and all that it imports, inside functions too."""
        paths = [start]
        for path in paths:  # it grows
            outline = self.project.outlines.get(path)
            imports = [found.name for found in outline.imports] if outline else []
            names = [*self.project.names_of(path), *imports]
            if not outline or any(fits(name, self.wanted) for name in names):
                return True
            found = {self.project.file_of(name, posixpath.dirname(path)) for name in imports}
            paths += [each for each in found if each and each not in paths]
        return False
