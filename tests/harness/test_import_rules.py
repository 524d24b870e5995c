"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import pytest

SOURCE = {
    "src/shop/db.py": "import sqlite3",
    "src/shop/pure.py": "",
    "src/shop/eager.py": "from . import db",
    "src/shop/deferring.py": "def connect():\n    from . import db",
}


@pytest.fixture
def strict(mini):
    return mini.policy('forbid_imports = ["shop.db"]', under="layers.unit").write(SOURCE)


def test_every_way_to_import_is_seen(strict):
    test = """
        import importlib
        from importlib import import_module as load
        from typing import TYPE_CHECKING

        import pytest
        import shop.db  # expect: forbidden-import
        from shop import db  # expect: forbidden-import
        from shop import eager  # expect: forbidden-import
        from shop import deferring, pure
        from shop.db import *  # expect: forbidden-import

        if TYPE_CHECKING:
            import shop.db
        else:
            import shop.db as real  # expect: forbidden-import

        def test_it():
            import shop.db  # expect: forbidden-import
            importlib.import_module("shop.db")  # expect: forbidden-import
            load(".db", "shop")  # expect: forbidden-import
            __import__("shop.db")  # expect: forbidden-import
            pytest.importorskip("shop.db")  # expect: forbidden-import
            import shop.dbase
            import shop.db  # waive[forbidden-import]: only for its version
            assert "import shop.db"
        """
    strict.write(
        {"tests/unit/test_it.py": test.replace('"import shop.db"', '"import shop.db" and db')}
    )
    strict.write(
        {"tests/integration/test_free.py": "from shop import db\ndef test_it(): assert db"}
    )

    strict.check_as_announced()


def test_a_helper_is_no_way_round(strict):
    strict.write(
        {
            "tests/helpers.py": "from tests import deeper",
            "tests/deeper.py": "def database():\n    import shop.db",
            "tests/unit/test_it.py": """
                from .. import helpers  # expect: forbidden-import
                def test_it(): assert helpers
                """,
        }
    )

    assert "through tests/helpers.py -> tests/deeper.py" in strict.check_as_announced().out


def test_folders_without_an_init_file_are_checked_too(strict):
    strict.write(
        {
            "tests/unit/loose/beside.py": "import shop.db  # expect: forbidden-import",
            "tests/unit/loose/test_it.py": """
                from shop.loose import thing  # expect: forbidden-import
                def test_it(): assert thing
                """,
            "src/shop/loose/thing.py": "from ..db import sqlite3",
        }
    )

    strict.check_as_announced()


def test_the_source_has_boundaries_too(mini):
    mini.write(SOURCE).policy(
        """
        [boundaries.core]
        path = "src/shop/core"
        forbid_imports = ["shop.db"]
        exclude = ["src/shop/core/bridge.py"]
        """
    )
    rules = """
        import typing
        from .. import pure
        from .. import deferring  # expect: forbidden-import
        from . import bridge

        if typing.TYPE_CHECKING:
            from .. import db

        def later():
            from ..db import sqlite3  # expect: forbidden-import
        """
    mini.write({"src/shop/core/rules.py": rules, "src/shop/core/bridge.py": "import shop.db"})

    mini.check_as_announced()


def test_a_folder_that_is_never_collected_is_neither_run_nor_imported(mini):
    mini.policy('[layout]\nnever_collect = ["tests/legacy"]\n').write(
        {
            "tests/legacy/test_old.py": "def test_old(): assert 0",
            "tests/legacy/test_python2.py": "print 'old'",
            "tests/unit/test_it.py": """
                def test_it():
                    from tests.legacy import test_old  # expect: never-collected
                    assert test_old
                """,
        }
    )

    mini.check_as_announced()
    assert mini.pytest(code=0).outcomes == {"test_it": "passed"}
    assert mini.pytest("tests/legacy/test_old.py", code=1).rules == ["never-collected"]
