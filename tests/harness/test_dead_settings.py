"""A setting that can match nothing is a finding at its key's line, with what was meant."""

import json

import pytest

from pytest_teststrata.policy.spelling import is_slip
from tests.support.mini import POLICY
from tests.support.shell import replace

pytestmark = pytest.mark.quick
FILES = {
    "src/shop/container.py": "import json\nclass Container:\n    def build(self): ...\n",
    "src/shop/adapters/__init__.py": '"""Once there was a calendar here."""',
    "src/shop/adapters/clock.py": "class SystemClock: ...",
    "src/shop/adapters/redis.py": "",
    "src/shop/adapters/db/tables.py": "def migrate(url): ...",
    "src/shop/core/errors.py": "",
    "src/shop/core/ports.py": "from typing import Protocol\nclass A(Protocol):\n    def b(_): ...",
    "src/shop/lazy.py": "def __getattr__(name): ...",
    "src/shop/core/__init__.py": "from .errors import *",
    "src/shop/speed.pyx": "",
    "src/shop/version.py": "",
    "docs/index.md": "",
    "tests/unit/title_cases.py": "",
    "tests/unit/conftest.py": "import pytest\n@pytest.fixture\ndef warehouse(): ...",
    "tests/unit/test_it.py": "def test_it(tmp_path): assert tmp_path",
}
FINE = None  # in the tables below; any other value must be in the entry's message
DEAD = "matches no"


@pytest.fixture
def shop(mini):
    return mini.write(FILES)


def set_keys(shop, tables):
    for table, keys in tables.items():
        text = "".join(
            f"{key} = {json.dumps(list(value) if isinstance(value, dict) else value)}\n"
            for key, value in keys.items()
        )
        shop.policy(text, table) if f"[{table}]\n" in POLICY else shop.policy(f"[{table}]\n{text}")


def dead(result):
    return {f["subject"]: f for f in result.findings if f["rule"] == "dead-setting"}


def check(shop, tables, **others):
    """A dict stands for a list of its keys. `others` are further subjects, with their messages."""
    set_keys(shop, tables)
    expected = others | {
        f"{table}.{key} {entry}": said
        for table, keys in tables.items()
        for key, entries in keys.items()
        for entry, said in (entries.items() if isinstance(entries, dict) else ())
        if said
    }
    result = shop.check()
    found, lines = dead(result), (shop.path / "tests/policy.toml").read_text().split("\n")
    assert found.keys() == expected.keys(), result.out
    assert {s: f["message"] for s, f in found.items() if expected[s] not in f["message"]} == {}
    for subject, finding in found.items():
        assert json.dumps(subject.partition(" ")[2]) in lines[finding["line"] - 1]
    return result


def test_modules(shop):
    adapters = "did you mean 'shop.adapters'?"
    slips = """shop.adaptors shop/adapters shop.adapters.py shop.adapters.
        Shop.adapters shop.Adapters shpo.adapters src.shop.adapters adapters .adapters
        shop..adapters shop:adapters"""
    fine = """shop shop.adapters shop.adapters.db shop.adapters.clock.SystemClock shop.speed
        shop.lazy.anything shop.adapters.* shop.*.clock shop.**.tables **.clock shop.adapt*
        tests.unit sqlite3 not_installed not_installed.sub.* redis boto? shopify shap shap.*"""
    entries = dict.fromkeys(slips.split(), adapters) | dict.fromkeys(fine.split(), FINE)
    entries |= {
        **dict.fromkeys(["src/shop/adapters", "src/shop/adapters/__init__.py"], DEAD),
        "shpo": "did you mean 'shop'?",
        "shop.adapters.calendar": DEAD,
        "shop.adapters.clock.SystemClok": "'shop.adapters.clock.SystemClock'?",
        "shop.container.Container.build": "matches no module",
        "shop.container.*": "did you mean 'shop.container'?",
        "shop.core.erors": "did you mean 'shop.core.errors'?",
        "shop.*.clok": DEAD,
        "shop.*.tables": DEAD,
        "*.nothing": "matches no module",
        "shop.clock": DEAD,
        "tests.units": "did you mean 'tests.unit'?",
        "JSON": DEAD,
        "requests.py": DEAD,
        "some-library": DEAD,
        "": DEAD,
    }
    boundary = {"path": "src/shop/core", "forbid_imports": {"shop.adaptors": adapters}}

    result = check(shop, {"layers.unit": {"forbid_imports": entries}, "boundaries.core": boundary})

    assert result.code == 1


@pytest.mark.parametrize("text", ["from .version import *", "def __getattr__(name): ...", "def ("])
def test_a_package_that_may_have_any_name_makes_no_slip_of_a_foreign_one(shop, text):
    shop.write({"src/shop/__init__.py": text})

    check(shop, {"layers.unit": {"forbid_imports": {"not_installed": FINE, "adapters": DEAD}}})


def test_classes_functions_and_packages(shop):
    built = {
        "shop.container.Container": FINE,
        "shop.container.Container.build": FINE,
        "shop.adapters.*.System*": FINE,
        "not_installed.Client": FINE,
        "shop.container.Contaner": "did you mean 'shop.container.Container'?",
        "shop.container.Container.biuld": DEAD,
        "shop.container:Container": DEAD,
    }
    patched = {"shop.container.json.loads": FINE, "shop.adapter": "did you mean 'shop.adapters'?"}
    trusted = {
        "pluggy": FINE,
        "not_installed": FINE,
        "pluggy.hooks": DEAD,
        "Pluggy": "did you mean 'pluggy'?",
        "plug*": "matches no top-level package",
        "shop": "the project's own code",
    }
    layer = {"forbid_construction": built, "forbid_patching": patched}

    check(shop, {"layers.unit": layer, "run": {"trusted_packages": trusted}})


@pytest.mark.parametrize(
    ("prepare", "fault"),
    [
        ("shop.adapters.db.tables:migrat", "'shop.adapters.db.tables:migrate'?"),
        ("shop.adapters.db.tables.migrate", "is not of the form module:function"),
    ],
    ids=["function", "form"],
)
def test_the_function_that_prepares_a_database(shop, prepare, fault):
    said = {f"services.postgres.prepare {prepare}": fault}

    check(shop, {"services.postgres": {"prepare": prepare}}, **said)


def test_lists_of_paths(shop):
    ignore = {
        **dict.fromkeys(["build", "src/shop/_version.py", "*_pb2.py", "src/shop/gen"], FINE),
        "src/shop/lazy.py": FINE,
        "src/shop/adaptors": "did you mean 'src/shop/adapters'?",
        "shop.adapters": "did you mean 'src/shop/adapters'?",
        "tests/unti/old.py": DEAD,
        "../docs": DEAD,
        "!docs": DEAD,
    }
    exclude = {
        "src/shop/**/clock.py": FINE,
        "src/shop/adapters/clo*.p?": FINE,
        "src/shop/**/container.py": "did you mean 'src/shop/container.py'?",
        "src/shop/adapters/cloc?.py": DEAD,
        "adapters/clock.py": "did you mean 'src/shop/adapters/clock.py'?",
        "src/shop/container": "did you mean 'src/shop/container.py'?",
        "src/Shop/adapters": "did you mean 'src/shop/adapters'?",
        "docs": "matches no Python file",
    }
    forbidden = {
        **dict.fromkeys(["tests/e2e", "tests/test_*.py", "shop/old.py", "shop.db", ".env"], FINE),
        **dict.fromkeys(["test/*", "tests/unti", "src/shop/code/old.py", "tests/unit2/a.py"], FINE),
        "tests/unti/*e2e*": "did you mean 'tests/unit/*e2e*'?",
        "src/shop/adpaters/old.py": "did you mean 'src/shop/adapters/old.py'?",
        "shop.lazy": "did you mean 'src/shop/lazy.py'?",
        "Tests/e2e": "did you mean 'tests/e2e'?",
        "tests/v?": DEAD,
        "build/lib": "never looked at",
    }
    layout = {
        "never_collect": {"docs": FINE, "doc": "did you mean 'docs'?"},
        "forbidden_paths": forbidden,
        "forbidden_folders": {"e2e": FINE, "tests/E2E": DEAD, "test_e2e": DEAD},
        "case_files": {"*_cases.py": FINE, "*_case.py": DEAD},
    }
    names = {
        **dict.fromkeys(["test_*.py", "check_*", "*_test.py"], FINE),
        "tests/unit/test_*.py": DEAD,
        "test_*_unit": DEAD,
        "test_.*\\.py": DEAD,
    }
    tables = {
        "project": {"ignore": ignore},
        "boundaries.core": {"path": "src/shop/core", "forbid_imports": [], "exclude": exclude},
        "layout": layout,
        "layers.unit": {"file_names": names},
        "coverage": {"exempt": {"src/shop/adapters": FINE, "shop/core": "'src/shop/core'?"}},
    }

    check(shop, tables)


def test_paths_that_hold_nothing_for_their_rule(shop):
    replace(shop.path / "tests/policy.toml", '["src/shop"]', '["src/shop", "docs"]')
    shop.write({"notes/a.md": "", "tests/later/.gitkeep": "", "src/shop/later/__init__.py": ""})
    ports = {"src/shop/core/ports.py": FINE, "src/shop/later": FINE, "src/shop/adapters": "no port"}
    tables = {
        "layers.docs": {"path": "notes"},
        "layers.later": {"path": "tests/later"},
        "boundaries.tests": {"path": "tests/unit", "forbid_imports": ["csv"]},
        "layout": {"errors_module": "shop.core.errors"},
        "ports": {"paths": ports, "fakes": "docs/index.md", "real_marks": ["integration"]},
        "golden": {"path": "tests/unit/test_it.py"},
        "coverage": {"exempt": ["src/shop/adapters"]},
        "coverage.floors": {'"src/shop"': 1, '"src/shop/cor"': 1, '"src/shop/adapters"': 1},
        "ci": {"workflow": ".github/workflows/ci.yml", "gate": "al"},
        "services": {"compose_file": "docs"},
    }
    said = {
        "project.source docs": "matches no Python file",
        "layers.docs.path notes": "matches no test file",
        "boundaries.tests.path tests/unit": "matches no file of `project.source`",
        "layout.errors_module shop.core.errors": "did you mean 'src/shop/core/errors.py'?",
        "ports.fakes docs/index.md": "matches no Python file",
        "golden.path tests/unit/test_it.py": "is a file, not a folder",
        "coverage.floors src/shop/cor": "did you mean 'src/shop/core'?",
        "coverage.floors src/shop/adapters": "neither exempt nor ignored",
        "ci.gate al": "did you mean 'all'?",
        "services.compose_file docs": "matches no file",
    }

    check(shop, tables, **said)


def test_waivers_suites_and_the_workflow(shop):
    for path in ("tests/unit", "tests/unit/test_it.py::test_it", "tests/*/test_*", "tests/unti"):
        shop.policy(f'[[waivers]]\nrule = "no-assertion"\nreason = "old"\npath = "{path}"\n')
    tables = {
        "suites.never": {"select": "credentialed and not live", "allow_empty": True},
        "suites.later": {"select": "live and not credentialed", "allow_empty": True},
        "ci": {"workflow": ".github/workflows/ci.yaml"},
    }
    said = {
        "waivers.path tests/unit/test_it.py::test_it": "did you mean 'tests/unit/test_it.py'?",
        "waivers.path tests/unti": "did you mean 'tests/unit'?",
        "suites.never.select credentialed and not live": "is true of no set of markers",
        "ci.workflow .github/workflows/ci.yaml": "did you mean '.github/workflows/ci.yml'?",
    }

    check(shop, tables, **said)


@pytest.mark.parametrize("skipping", [False, True], ids=["all-collected", "one-file-skipped"])
def test_fixtures(shop, skipping):
    optional = """
        import pytest
        pytest.importorskip("not_installed")
        @pytest.fixture(name="browser")
        def _browser(): ...
        def test_page(tmp_paths): assert tmp_paths
        """
    entries = dict.fromkeys(["warehouse", "tmp_path", "capfdbinary", "request"], FINE)
    entries["warehose"] = "did you mean 'warehouse'?"
    entries["capsysbinry"] = "did you mean 'capsysbinary'?"
    if skipping:
        shop.write({"tests/unit/test_optional.py": optional})
        entries |= dict.fromkeys(["browser", "tmp_paths", "page"], FINE)
    else:
        entries["page"] = "matches no fixture"

    check(shop, {"markers.slow": {"fixtures": entries}})


def test_what_is_planned_may_be_named_and_is_enforced_once_it_exists(shop):
    waiting = {"shop.mail": FINE, "shop.mail.*": FINE, "shop.mial": "did you mean 'shop.mail'?"}
    tables = {
        "planned": {"modules": ["shop.mail"], "paths": ["src/shop/billing"], "fixtures": ["smtp"]},
        "boundaries.billing": {"path": "src/shop/billing", "forbid_imports": waiting},
        "markers.slow": {"fixtures": {"smtp": FINE}},
    }
    assert "list it in `modules` under [planned]" in check(shop, tables).out

    shop.write({"src/shop/mail.py": "", "src/shop/billing/run.py": "from .. import mail"})
    result = shop.check(code=1)

    assert ("forbidden-import", "src/shop/billing/run.py", 1) in result.places
    assert "boundaries.billing.forbid_imports shop.mail.*" in dead(result)


@pytest.mark.parametrize(
    ("path", "said"),
    [("shop.core", "did you mean 'src/shop/core'?"), ("src/*/core", "takes no pattern")],
)
def test_a_folder_that_must_exist_is_refused_with_a_hint(shop, path, said):
    set_keys(shop, {"boundaries.core": {"path": path, "forbid_imports": []}})

    assert said in shop.check(code=4).out


def test_a_name_that_only_looks_like_a_slip_can_be_kept(shop):
    tables = {
        "layers.unit": {"forbid_imports": {"shops.core": "did you mean 'shop.core'?"}},
        "layout": {"forbidden_paths": {"tests/units/old.py": "'tests/unit/old.py'?"}},
    }
    out = check(shop, tables).out
    assert "list it in `modules` under [planned]" in out
    assert "list it in `paths` under [planned]" in out

    set_keys(shop, {"planned": {"modules": ["shops.core"], "paths": ["tests/units/old.py"]}})

    shop.check(code=0)


def test_a_slip_is_one_edit():
    assert all(is_slip("shop", other) for other in ("SHOP", "shops", "hop", "shpo", "hsop"))
    assert is_slip("adapters", "adaptors")
    assert not is_slip("api_v2", "api_v1")
    assert not any(is_slip("shop", other) for other in ("shopify", "posh", "sh", "ship"))
