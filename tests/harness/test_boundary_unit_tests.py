"""`unit_tests` of a boundary: what the source may not import, its own tests may not either."""

BOUNDARY = """
[boundaries.core]
path = "src/shop/core"
forbid_imports = ["shop.adapters", "wsgiref", "sqlite3"]
unit_tests = [
    "tests/unit",
]
"""
TEST = "\ndef test_it(%s): assert len([])\n"
FILES = {
    "src/shop/core/__init__.py": "",
    "src/shop/core/model.py": "class Service: ...",
    "src/shop/core/leaky.py": "import sqlite3  # expect: forbidden-import",
    "src/shop/adapters/__init__.py": "",
    "src/shop/adapters/web.py": "import wsgiref\ndef create_app(): ...",
    "tests/rows.py": "def rows():\n    import sqlite3",
    "tests/apps.py": "from shop.adapters.web import create_app",
    "tests/unit/conftest.py": """
        import wsgiref
        import pytest
        import shop.core.model
        from shop.adapters import web
        from shop.core.model import Service

        def build(): return web.create_app()
        @pytest.fixture
        def app(): return build()
        @pytest.fixture
        def client(app): ...
        @pytest.fixture
        def service(app) -> Service: ...
        @pytest.fixture
        def plain(): return shop.core.model.Service()
        @pytest.fixture
        def remote(): return wsgiref
        @pytest.fixture
        def clean_db(): ...
    """,
}
CORE, BAD = "from shop.core import model\n", "import wsgiref  # expect: forbidden-import"
TESTS = {
    "unit/test_direct": CORE + BAD + TEST % "tmp_path",
    "unit/test_lazy": f"{CORE}def load():\n    {BAD}" + TEST % "",
    "unit/test_helper": f"{CORE}import tests.rows  # expect: forbidden-import" + TEST % "",
    "unit/test_typed_fixture": BAD + TEST % "service",
    "unit/test_plain_fixture": BAD + TEST % "plain",
    "unit/test_told_in_the_source": "import shop.core.leaky" + TEST % "",
    "unit/test_adapter": f"{CORE}import wsgiref, shop.adapters.web" + TEST % "",
    "unit/test_adapter_by_helper": f"{CORE}import wsgiref, tests.apps" + TEST % "",
    "unit/test_adapter_by_fixture": f"{CORE}import wsgiref" + TEST % "client",
    "unit/test_adapter_by_mark": f"{CORE}import wsgiref, pytest\n@pytest.mark.usefixtures('app')"
    + TEST % "",
    "unit/test_black_box": f"{CORE}import wsgiref" + TEST % "remote",
    "unit/test_database": f"{CORE}import sqlite3" + TEST % "clean_db",
    "unit/test_nothing_of_ours": "import wsgiref" + TEST % "",
    "integration/test_elsewhere": f"{CORE}import wsgiref" + TEST % "",
}


def test_only_the_files_that_test_nothing_else_are_held_to_the_boundary(mini):
    mini.policy(BOUNDARY).write(FILES | {f"tests/{name}.py": text for name, text in TESTS.items()})

    out = mini.check_as_announced().out

    assert "imports wsgiref, which the boundary core, also in its unit tests, forbids" in out


def test_a_misspelt_folder_is_dead_and_what_the_layer_forbids_too_is_told_once(mini):
    mini.policy(BOUNDARY.replace('"tests/unit",', '"tests/unit", "tests/unti",'))
    mini.policy('forbid_imports = ["wsgiref"]', under="layers.unit")
    mini.write({path: text for path, text in FILES.items() if path.startswith("src/")})
    mini.write({"tests/unit/test_a.py": TESTS["unit/test_direct"]})

    assert mini.check(code=1).rules == ["dead-setting", "forbidden-import", "forbidden-import"]
