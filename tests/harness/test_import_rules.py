"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import pytest

from tests.support.mini import run_pytest
from tests.support.shell import replace, write

pytestmark = pytest.mark.quick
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


def bound(mini, *forbidden, exclude=()):
    table = f"forbid_imports = {list(forbidden)}\nexclude = {list(exclude)}\n"
    return mini.write(SOURCE).policy(f'[boundaries.core]\npath = "src/shop/core"\n{table}')


def test_wildcards_stand_for_modules(mini):
    rules = """
        import shop.adapters.mail  # expect: forbidden-import
        from shop.adapters.sql.tables import Note  # expect: forbidden-import
        from ..adapters import mail  # expect: forbidden-import
        from shop.adapters import NAME
        import shop.adapters
        import shop.time.clock  # expect: forbidden-import
        import shop.time.deep.clock
        import shop.time.deep.secret  # expect: forbidden-import
        import shop.secret
        import boto3.session  # expect: forbidden-import
        import botocore
        """
    modules = "adapters/mail adapters/sql/tables time/clock time/deep/clock time/deep/secret secret"
    bound(mini, "shop.adapters.*", "shop.*.clock", "shop.**.secret", "boto?")
    mini.write({f"src/shop/{name}.py": "" for name in modules.split()})
    mini.write({"src/shop/adapters/__init__.py": "NAME = 1", "src/shop/core/rules.py": rules})

    mini.check_as_announced()


def test_what_may_not_be_built_or_patched_takes_wildcards_and_any_class(mini):
    test = """
        import decimal, fractions
        from shop.adapters import mail
        from tests.unit.zoo import Keeper

        def test_it(monkeypatch):
            mail.Mailer()  # expect: forbidden-construction
            mail.address()
            decimal.Decimal(1)  # expect: forbidden-construction
            fractions.Fraction(1)
            Keeper()  # expect: forbidden-construction
            monkeypatch.setattr("shop.adapters.mail.address", 1)  # expect: patched-adapter
            monkeypatch.setattr("shop.pure.other", 1)
            assert mail
        """
    keys = 'forbid_construction = ["shop.*.mail", "decimal.Decimal", "tests.unit.zoo"]\n'
    mini.policy(keys + 'forbid_patching = ["shop.**.mail"]', under="layers.unit")
    files = {"src/shop/adapters/mail.py": "class Mailer: ...\ndef address(): ..."}
    mini.write(files | {"tests/unit/test_it.py": test, "tests/unit/zoo.py": "class Keeper: ..."})

    mini.check_as_announced()


def test_an_import_runs_the_packages_on_its_way(mini):
    rules = """
        import shop.shared.text  # expect: forbidden-import
        from shop.shared.text import WIDTH  # expect: forbidden-import
        from ..shared import text  # expect: forbidden-import
        import shop.shared.loose.deep  # expect: forbidden-import
        import shop.shared.loose  # expect: forbidden-import
        import shop.indirect  # expect: forbidden-import
        import shop.loose.text
        import shop.patient.text
        import shop.gateway.text
        import shop.twin  # expect: forbidden-import
        import shop.shadowed
        from shop.starred import *  # expect: forbidden-import
        import shop.starred
        """
    files = {
        "core/rules": rules,
        "shared/__init__": "from .. import db",
        "indirect": "import shop.shared.text",
        "patient/__init__": "def __getattr__(name):\n    import shop.db",
        "gateway/__init__": "import shop.db",
        "twin/__init__": "import shop.db",
        "shadowed": "import shop.db",
        "starred/__init__": "__all__ = ['inner']",
        "starred/inner": "import shop.db",
    }
    empty = "shared/text shared/loose/deep loose/text patient/text gateway/text twin"
    files |= dict.fromkeys([*empty.split(), "shadowed/__init__"], "")
    bound(mini, "shop.db", exclude=["src/shop/gateway/__init__.py"])
    mini.write({f"src/shop/{name}.py": text for name, text in files.items()})

    assert "(through src/shop/shared/__init__.py)" in mini.check_as_announced().out


def test_a_package_that_no_file_can_avoid_is_told_once(strict):
    test = "from shop import pure\nfrom tests.unit import beside\ndef test_it(): assert pure"
    strict.policy('forbid_imports = ["shop.db"]', under="layers.integration").write(
        {
            "src/shop/__init__.py": "from . import eager  # expect: forbidden-import",
            "tests/__init__.py": "import os\nimport shop.db  # expect: forbidden-import",
            "tests/unit/conftest.py": "import shop.db  # expect: forbidden-import",
            "tests/unit/beside.py": "",
            "tests/unit/test_a.py": test,
            "tests/unit/test_b.py": test,
            "tests/integration/test_c.py": test,
        }
    )

    strict.check_as_announced()


def test_a_facade_may_gather_its_own_modules_but_not_bring_in_others(mini):
    bound(mini, "shop.pure", "sqlite3").write(
        {
            "src/shop/__init__.py": """
                from . import pure
                from . import eager  # expect: forbidden-import
                from . import deferring
                """,
            "src/shop/core/a.py": "from shop.core import b",
            "src/shop/core/b.py": "",
            "src/shop/core/c.py": "import shop  # expect: forbidden-import",
        }
    )

    mini.check_as_announced()


def test_a_package_in_a_namespace_is_known_by_its_whole_name(mini):
    replace(mini.path / "tests/policy.toml", '["src/shop"]', '["src/shop", "src/acme/pay"]')
    table = '[boundaries.pay]\npath = "src/acme/pay/core"\nforbid_imports = ["acme.pay.db"]\n'
    mini.policy(table).write(
        {
            "src/acme/pay/__init__.py": "",
            "src/acme/pay/db.py": "",
            "src/acme/pay/eager.py": "from . import db",
            "src/acme/pay/core/a.py": "from .. import db  # expect: forbidden-import",
            "src/acme/pay/core/b.py": "import acme.pay.eager  # expect: forbidden-import",
        }
    )

    mini.check_as_announced()


def test_a_finding_keeps_the_subject_that_a_baseline_has(mini):
    bound(mini, "shop.ada*", "csv", "shop.db").write(
        {
            "src/shop/adapters.py": "",
            "src/shop/shared/__init__.py": "import csv",
            "src/shop/shared/text.py": "",
            "src/shop/shared/far.py": "import shop.eager",
            "src/shop/core/old.py": "import shop.shared.far",
            "src/shop/core/new.py": "import shop.shared.text\nimport shop.adapters",
            "tests/baseline.txt": "forbidden-import src/shop/core/old.py shop.db\n",
        }
    )

    assert {finding["subject"]: finding["level"] for finding in mini.check(code=1).findings} == {
        "src/shop/core/old.py shop.db": "recorded",
        "src/shop/core/new.py csv": "error",
        "src/shop/core/new.py shop.ada*": "error",
    }


def test_links_change_nothing(strict, tmp_path):
    bound(strict, "shop.db")
    test = "import shop.db\ndef test_it(): assert shop"
    write(tmp_path, {"outside/rules.py": "import shop.db"})
    strict.write({"elsewhere/test_it.py": test})
    (strict.path / "src/shop/core").symlink_to(tmp_path / "outside")
    (strict.path / "tests/unit/linked").symlink_to("../../elsewhere")
    (strict.path / "src/shop/loop").symlink_to("..")
    (tmp_path / "door").symlink_to(strict.path)

    direct = strict.check(code=1)
    through = run_pytest(tmp_path, "--check-policy", tmp_path / "door/tests", code=1)

    assert direct.places == through.places
    assert direct.places == [
        ("forbidden-import", "src/shop/core/rules.py", 1),
        ("forbidden-import", "tests/unit/linked/test_it.py", 1),
    ]


def test_a_pattern_for_modules_does_not_match_a_variable(mini):
    rules = """
        from shop.a import models  # expect: forbidden-import
        from shop.b import models
        from shop.b import Engine  # expect: forbidden-import
        from shop.c import models  # expect: forbidden-import
        """
    bound(mini, "shop.*.models", "shop.*.Engine").write(
        {
            "src/shop/a/models.py": "",
            "src/shop/b/__init__.py": "models = Engine = 1",
            "src/shop/c/__init__.py": "from ..a import models",
            "src/shop/core/rules.py": rules,
        }
    )

    mini.check_as_announced()


def test_only_what_a_package_runs_on_import_counts(mini):
    load, main = "def load():\n    import shop.db\n", "if __name__ == '__main__':\n    "
    runs = {
        "called": f"{load}load()",
        "indirect": f"{load}def start():\n    return load()\nIT = start()",
        "otherwise": f"{main}pass\nelse:\n    import shop.db",
    }
    waits = {
        "script": f"{main}import shop.db",
        "main": f"{load}{main}load()",
        "later": f"{load}IT = lambda: load()",
        "branch": "def load(now):\n    if not now: return\n    import shop.db\nload(False)",
        "inner": "def load():\n    def it():\n        import shop.db\n    return it\nload()",
        "generator": f"{load}    yield\nload()",
    }
    rules = [f"import shop.{name}.it  # expect: forbidden-import" for name in runs]
    rules += [f"import shop.{name}.it" for name in waits]
    rules += [f"{main}import shop.db  # expect: forbidden-import"]
    bound(mini, "shop.db").write({"src/shop/core/rules.py": "\n".join(rules)})
    for name, text in (runs | waits).items():
        mini.write({f"src/shop/{name}/__init__.py": text, f"src/shop/{name}/it.py": ""})

    mini.write({"src/shop/__init__.py": waits["script"]}).check_as_announced()


def test_an_import_that_the_top_level_calls_counts(strict):
    test = "from shop import starting\ndef test_it(): assert starting"
    starting = "def load():\n    import shop.db\nload()"
    strict.write({"src/shop/starting.py": starting, "tests/unit/test_it.py": test})

    assert strict.check(code=1).rules == ["forbidden-import"]
