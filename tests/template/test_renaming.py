"""A new package name is written wherever the old one means the package, and nowhere else."""

import pytest

from hooks.update.replay.rename_package import Renaming

FILES = {"src/shop/core/tax.py": "", "src/shop/cli.py": "def main(): ...", "web/src/shop/a.js": ""}
RENAMING = Renaming("shop", "store", FILES)


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("a.py", "from shop.core import tax\n"),
        ("a.py", "import shop.cli\n\nshop.cli.main()\n"),
        ("a.py", "import shop as app\n"),
        ("a.py", 'monkeypatch.setattr("shop.core.tax.RATE", 0)\n'),
        ("a.py", 'from importlib.resources import files\n\nfiles("shop")\n'),
        ("a.py", 'from unittest import mock\n\nmock.patch(f"shop.core.{name}")\n'),
        ("a.py", 'run([sys.executable, "-m", "shop"]), serve("shop.cli:main")\n'),
        ("a.py", '""">>> from shop.core import tax"""\nopen("src/shop/cli.py")\n'),
        (".gitignore", "/src/shop/local.py\n"),
        ("tests/baseline.txt", "forbidden-import src/shop/cli.py shop.core.tax\n"),
        ("a.py", 'ROOT / "src" / "shop"\n'),
        ("pyproject.toml", '[project.scripts]\nsell = "shop.cli:main"\n'),
        ("tests/policy.toml", 'forbid_imports = [\n  "shop",\n]\n'),
        ("Dockerfile", 'COPY src/shop src/shop\nCMD ["python", "-m", "shop"]\r\n'),
        ("Makefile", "\tpytest --cov=shop\n"),
    ],
)
def test_it_follows_the_package(path, text):
    assert RENAMING.text(path, text) == text.replace("shop", "store")


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("a.py", "def pay(shop):\n    return shop.core, f'{shop.cli}'\n"),
        ("a.py", "from workshop.core import shop\n"),
        ("a.py", 'PLACES = ["shop", "shop.db", "https://shop.cli.example/shop"]\n'),
        ("a.py", 'query = "SELECT shop.id, shop.core FROM shop"\n'),
        ("a.py", 'query = f"delete from shop.core where id = {number}"\n'),
        ("a.py", 'sa.Column("a", sa.ForeignKey("shop.core.id"))\n'),
        ("a.py", 'op.create_table("a", sa.ForeignKeyConstraint(["b"], ["shop.core"]))\n'),
        ("a.py", 'HOST, TOPIC, KEY = "shop.cli.example.com", "shop.core.tax", "shop:core:{id}"\n'),
        (
            "a.py",
            'connect("shop.cli:8000"), send("shop:cli"), files("shop"), api.patch("shop.cli")\n',
        ),
        ("a.py", 'run(["git", "commit", "-m", "shop"]), upload("src/shop/images")\n'),
        ("deploy.yml", "host: shop.cli.example.com\ntopic: shop.core\npath: /srv/src/shop\n"),
        ("settings.toml", 'source = "shop"\n'),
        ("web/build.sh", "bundle src/shop\n"),
        ("README.md", "The shop is open. See src/shopping.\n"),
        ("CHANGELOG.md", "Added shop.core.tax.\n"),
        ("tests/golden/a.json", '{"module": "shop.core.tax"}\n'),
    ],
)
def test_it_leaves_other_uses_of_the_word(path, text):
    assert RENAMING.text(path, text) == text


def test_it_does_not_shadow_a_variable_of_the_new_name():
    text = "import shop\n\nstore = shop.open()\n"

    assert RENAMING.text("a.py", text) == "import store as shop\n\nstore = shop.open()\n"
    dotted = "import shop.cli\n\nstore = shop.cli.main()\n"
    assert RENAMING.text("a.py", dotted) == dotted
