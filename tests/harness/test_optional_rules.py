"""Tests of what may not be installed: they skip first, and name their framework."""

import re
import shutil

import pytest

from tests.support.shell import write

pytestmark = pytest.mark.quick
PROJECT = """
[project]
name = "shop"
[project.optional-dependencies]
db = ["engine", "driver"]
web = ["webby", "webclient"]
gui = ["guikit"]
plots = ["plotter"]
"""
LIBRARIES = ("engine", "driver", "webby", "webclient", "guikit", "plotter")
SHARED = {
    "src/shop/store/__init__.py": "",
    "src/shop/store/sql.py": "import engine\nTABLE = 1",
    "src/shop/compat.py": """
        try:
            import engine
        except ImportError:
            engine = None
        HAS_ENGINE = engine is not None
    """,
    "src/shop/strict.py": """
        try:
            import engine
        except ImportError as error:
            raise ImportError("install shop[db]") from error
    """,
    "src/shop/api.py": """
        def connect():
            from .store import sql
            return sql
        def choose(real=False):
            if real:
                import engine
            return 1
    """,
    "tests/helpers.py": """
        import importlib.util
        import pytest
        def installed(name):
            return importlib.util.find_spec(name) is not None
        needs_engine = pytest.mark.skipif(not installed("engine"), reason="absent")
        def connect():
            import driver
            return driver
        def require_engine():
            if not importlib.util.find_spec("engine"):
                pytest.skip("absent")
    """,
    "tests/eager.py": "from shop.store.sql import TABLE",
    "tests/fixtures.py": """
        import pytest
        @pytest.fixture(scope="session")
        def runtime():
            pytest.importorskip("engine")
        @pytest.fixture
        def guarded(runtime):
            import driver
            return driver
        @pytest.fixture
        def careless():
            import driver
            return driver
    """,
    "tests/conftest.py": 'pytest_plugins = ["tests.fixtures"]',
}
CARELESS = {
    "test_top.py": """
        import pytest
        import engine as e  # expect: unguarded-import
        from driver.errors import Lost  # expect: unguarded-import
        from shop.store import sql  # expect: unguarded-import
        from ..eager import TABLE  # expect: unguarded-import
        import shop.strict  # expect: unguarded-import
        pytest.importorskip("engine")
        def test_it(): assert e
    """,
    "test_marked_too_late.py": """
        import engine  # expect: unguarded-import
        from tests.helpers import needs_engine
        pytestmark = needs_engine
        def test_it(): assert engine
    """,
    "test_skips_for_another.py": """
        import pytest
        pytest.importorskip("plotter")
        pytest.importorskip("shop.store")
        import engine  # expect: unguarded-import
        def test_it(): assert engine
    """,
    "test_swallowed.py": """
        try:
            import engine
        except ImportError:
            engine = None
        def test_it(): assert engine.VERSION  # expect: unguarded-import
    """,
    "test_inside.py": """
        import importlib, sys
        import pytest
        from shop import api
        from tests import helpers
        from tests.helpers import connect as renamed

        def test_body():
            import engine  # expect: unguarded-import
            assert pytest.importorskip("engine")
        def test_by_name(): assert importlib.import_module("driver")  # expect: unguarded-import
        def test_helper(): assert helpers.connect()  # expect: unguarded-import
        def test_alias(): assert renamed()  # expect: unguarded-import
        def test_package(): assert api.connect()  # expect: unguarded-import
        def test_shared_fixture(careless): assert careless  # expect: unguarded-import
        def test_order(careless, late): assert careless  # expect: unguarded-import
        def test_asked_for(request):
            assert request.getfixturevalue("careless")  # expect: unguarded-import
        def test_patch(monkeypatch):
            monkeypatch.setattr("engine.VERSION", 2)  # expect: unguarded-import
            assert monkeypatch
        @pytest.mark.skipif(sys.platform == "plan9", reason="another matter")
        def test_other_skip(tmp_path):
            if not tmp_path:
                pytest.skip("another matter")
            import engine  # expect: unguarded-import
            assert engine
        @pytest.fixture
        def own():
            from engine import VERSION  # expect: unguarded-import
            return VERSION
        def test_own_fixture(own): assert own
        def test_own_fixture_again(own): assert own
        @pytest.mark.parametrize("n", [1, pytest.param(2, marks=helpers.needs_engine)])
        def test_one_parameter_skips(n):
            import engine  # expect: unguarded-import
            assert engine
        @pytest.fixture
        def late(): pytest.importorskip("engine")
        class TestClass:
            def build(self):
                import engine
                return engine
            def test_method(self): assert self.build()  # expect: unguarded-import
    """,
    "deeper/__init__.py": "",
    "deeper/conftest.py": "import driver  # expect: unguarded-import",
    "deeper/test_below.py": "def test_it(tmp_path): assert tmp_path",
}
CAREFUL = {
    "support.py": "import engine",
    "test_importorskip.py": """
        from pytest import importorskip as need
        NAME = "engine"
        need(NAME)
        import driver
        from . import support
        def test_it(careless): assert driver
    """,
    "test_own_module.py": """
        import pytest
        sql = pytest.importorskip("shop.store.sql", exc_type=ImportError)
        import driver
        def test_it(): assert driver
    """,
    "test_try.py": """
        import pytest
        try:
            import engine
        except ModuleNotFoundError:
            pytest.skip("absent", allow_module_level=True)
        import driver
        def test_it(): assert engine.VERSION
    """,
    "test_flag.py": """
        import pytest
        try:
            import engine
            THERE = True
        except ImportError:
            THERE = False
        pytestmark = [pytest.mark.skipif(not THERE, reason="absent")]
        def test_it(careless): assert engine.VERSION
    """,
    "test_find_spec.py": """
        from importlib.util import find_spec
        import pytest
        if find_spec("engine") is None:
            pytest.skip("absent", allow_module_level=True)
        import engine
        def test_it(): assert engine
    """,
    "test_each.py": """
        import contextlib, unittest
        from typing import TYPE_CHECKING
        import pytest
        from shop import api, compat
        from tests import helpers
        if TYPE_CHECKING:
            import engine
        if compat.HAS_ENGINE:
            import driver
            def test_defined_only_with_it(): assert helpers.connect()

        def test_first():
            pytest.importorskip("engine")
            assert helpers.connect()
        def test_fixture(guarded): assert api.connect()
        def test_wider_scope_is_first(careless, runtime): assert careless
        @pytest.mark.usefixtures("runtime")
        def test_usefixtures(): assert helpers.connect()
        def test_asked_for(request):
            request.getfixturevalue("guarded")
            assert helpers.connect()
        @pytest.fixture
        def skips_first(runtime, careless): return careless
        def test_asked_for_in_order(request): assert request.getfixturevalue("skips_first")
        def test_helper_skips():
            helpers.require_engine()
            assert helpers.connect()
        @helpers.needs_engine
        def test_decorator(careless): assert helpers.connect()
        @pytest.mark.skipif(not compat.HAS_ENGINE, reason="absent")
        def test_flag_of_the_package(): assert helpers.connect()
        def test_the_package_decides(): assert api.choose()
        def test_expected():
            with contextlib.suppress(ImportError):
                api.connect()
            assert api
        @pytest.fixture(params=["fake", pytest.param("real", marks=helpers.needs_engine)])
        def store(request):
            if request.param == "fake":
                return "fake"
            return helpers.connect()
        def test_contract(store): assert store
        @helpers.needs_engine
        class TestBase:
            def test_it(self): assert helpers.connect()
        class TestHeir(TestBase):
            def test_more(self): assert helpers.connect()
        class TestAutouse:
            @pytest.fixture(autouse=True)
            def _needs(self, runtime): ...
            def test_it(self): assert helpers.connect()
        class TestOld(unittest.TestCase):
            def setUp(self):
                if not compat.HAS_ENGINE:
                    self.skipTest("absent")
            def test_it(self): assert helpers.connect()
    """,
    "hooked/__init__.py": "",
    "hooked/conftest.py": """
        from importlib.util import find_spec
        collect_ignore_glob = []
        if not find_spec("engine"):
            collect_ignore_glob.append("test_*.py")
    """,
    "hooked/test_left_out.py": "import engine\ndef test_it(): assert engine",
}


@pytest.fixture
def libraries(tmp_path):
    """Remove the folder to uninstall them."""
    files = {f"{name}/__init__.py": "VERSION = 1" for name in LIBRARIES}
    return write(tmp_path / "site", {**files, "driver/errors.py": "Lost = 1"})


@pytest.fixture
def shop(mini, libraries):
    settings = "[pytest]\ntestpaths = tests\npythonpath = . src ../site\n"
    return mini.write({"pyproject.toml": PROJECT, "pytest.ini": settings, **SHARED})


def in_the_layer(files):
    return {f"tests/integration/{name}": text for name, text in files.items()}


def with_a_runtime(shop, files):
    shop.policy('optional_imports = ["engine", "driver"]', under="layers.integration")
    return shop.write(in_the_layer(files))


def test_the_runtime_is_imported_only_after_a_skip(shop):
    result = with_a_runtime(shop, CARELESS | CAREFUL).check_as_announced()

    assert "(through tests/eager.py -> src/shop/store/sql.py) with no skip before" in result.out
    assert "takes the fixture careless, which imports driver (through tests/fixtures" in result.out


def test_what_the_rule_accepts_is_green_without_the_runtime(shop, libraries):
    shutil.rmtree(libraries)

    result = with_a_runtime(shop, CAREFUL).pytest(code=0)

    assert result.outcomes.keys() == {
        "test_the_package_decides",
        "test_expected",
        "test_contract[fake]",
    }


def test_what_the_rule_refuses_fails_without_the_runtime(shop, libraries):
    for name in ("engine", "driver"):
        shutil.rmtree(libraries / name)

    result = with_a_runtime(shop, CARELESS).pytest("--continue-on-collection-errors", code=1)

    assert set(result.outcomes.values()) == {"failed"}
    assert re.findall(r"(\d+) skipped", result.out)[-1] == "1"  # the one parameter


def test_a_shared_fixture_module_must_load_without_the_runtime(shop):
    with_a_runtime(shop, {"test_a.py": "def test_it(tmp_path): assert tmp_path"})

    result = shop.write({"tests/fixtures.py": "import engine"}).check(code=1)

    assert result.places == [("unguarded-import", "tests/conftest.py", 1)]
    assert "(through tests/fixtures.py)" in result.out


def test_a_function_that_imports_its_own_package_is_no_further_import(shop):
    eager = {
        "src/shop/eager/__init__.py": "import engine\nfrom .cart import total\nTAX = 1",
        "src/shop/eager/cart.py": "def total():\n    from . import TAX\n    return TAX",
    }
    text = """
        from shop import eager  # expect: unguarded-import
        def test_it(): assert eager.total()
    """

    with_a_runtime(shop.write(eager), {"test_a.py": text}).check_as_announced()


def test_it_can_be_waived(shop):
    text = """
        import pytest
        import driver  # waive[unguarded-import]: always installed here
        @pytest.fixture
        def own():
            import engine
        @pytest.mark.waive("unguarded-import", reason="always installed here")
        def test_waived(own): assert driver
        def test_not_waived(own): assert driver
    """

    result = with_a_runtime(shop, {"test_a.py": text}).check(code=1)

    [finding] = result.findings
    assert (finding["rule"], finding["level"]) == ("unguarded-import", "error")
    assert "test_not_waived fails without engine" in finding["message"]


def with_frameworks(shop, files):
    shop.policy('frameworks = ["webby", "guikit"]', under="layers.integration")
    shop.policy('[markers.webby]\nfixtures = ["client"]\n[markers.guikit]\n[markers.plotter]\n')
    return shop.write(in_the_layer(files))


MARKED = """
    import pytest
    @pytest.fixture
    def client():
        import webclient
        return webclient
    def test_marked_by_its_fixture(client): assert client
    @pytest.mark.guikit
    def test_marked():
        import guikit
        assert guikit
    @pytest.mark.webby
    def test_imports_nothing(tmp_path): assert tmp_path
    @pytest.mark.plotter
    def test_framework_of_the_teams_own(): assert pytest.importorskip("plotter")
"""


def test_an_interface_test_has_its_frameworks_marker(shop):
    files = {
        "test_marked.py": MARKED,
        "test_unmarked.py": """
            import pytest
            def test_none(tmp_path): assert tmp_path  # expect: framework-marker
            def test_skips(): assert pytest.importorskip("webby")  # expect: framework-marker
            @pytest.mark.guikit  # expect: framework-marker
            def test_wrong():
                import webby
                assert webby
            @pytest.mark.guikit
            def test_needs_more():
                import guikit
                import plotter  # expect: unguarded-import
                assert plotter
            @pytest.mark.waive("framework-marker", reason="it needs none")
            def test_waived(tmp_path): assert tmp_path
        """,
        "test_top.py": """
            import pytest
            import webclient  # expect: unguarded-import
            import webby  # expect: unguarded-import
            pytestmark = pytest.mark.webby
            def test_it(): assert webby
        """,
    }

    result = with_frameworks(shop, files).check_as_announced()

    assert "test_none has no framework's marker (one of: webby, guikit)" in result.out
    assert "test_skips uses webby, but has no marker for it" in result.out
    assert "test_wrong uses webby, but has only the marker guikit" in result.out


def test_the_marker_skips_a_test_without_its_framework(shop, libraries):
    shutil.rmtree(libraries / "webby")

    result = with_frameworks(shop, {"test_marked.py": MARKED}).pytest(code=0)

    assert result.outcomes.keys() == {"test_marked", "test_framework_of_the_teams_own"}
    assert "webby is not installed" in result.out


def test_a_project_that_uses_none_of_the_frameworks_needs_no_marker(shop):
    with_frameworks(shop, {"test_a.py": "def test_it(tmp_path): assert tmp_path"})

    shop.policy('[planned]\nfixtures = ["client"]\n').check_as_announced()


def test_a_misspelt_framework_is_a_dead_setting(shop):
    shop.policy('frameworks = ["webbi"]', under="layers.integration").policy("[markers.webby]")

    result = shop.check(code=1)

    assert result.rules == ["dead-setting"]
    assert "did you mean 'webby'?" in result.out


def test_a_bare_layer_reaches_nothing_of_an_extra(shop, libraries):
    shop.policy('forbid_extras = true\nforbid_imports = ["guikit"]', under="layers.unit")
    text = """
        import json
        from typing import TYPE_CHECKING
        import pytest
        from shop import api, compat
        if TYPE_CHECKING:
            import engine
        def test_it():
            import guikit  # expect: forbidden-import
            from webby.routing import Route  # expect: forbidden-import
            import shop.store.sql  # expect: forbidden-import
            import shop.strict  # expect: forbidden-import
            from tests.helpers import connect  # expect: forbidden-import
            assert pytest.importorskip("plotter")  # expect: forbidden-import
        def test_fixture(careless): assert careless  # expect: forbidden-import
        def test_package_that_does_without(): assert api.choose()
    """
    shop.write({"tests/unit/test_a.py": text})

    installed = shop.check_as_announced()
    shutil.rmtree(libraries)

    assert shop.check().findings == installed.findings
    assert (
        "guikit, which the layer unit forbids: it comes only with the extra 'gui'" in installed.out
    )


def test_the_top_package_answers_for_its_own_import(shop):
    shop.policy("forbid_extras = true", under="layers.unit")
    test = "import shop.api\ndef test_it(): assert shop"
    files = {"tests/unit/test_a.py": test, "tests/unit/test_b.py": test}

    shop.write({"src/shop/__init__.py": "import plotter  # expect: forbidden-import", **files})

    shop.check_as_announced()
