"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import json

import pytest

pytestmark = pytest.mark.quick
PASSING = "def test_it(tmp_path): assert tmp_path"


def test_tests_that_assert_nothing(mini):
    test = """
        import unittest
        from unittest import mock
        import pytest
        from pytest import raises
        from shop.rules import check_password, check_size
        from tests.helpers import confirm, confirm_one, prepare

        def test_calls_only():  # expect: no-assertion
            prepare()

        def test_true():
            assert True  # expect: hollow-test

        def test_compares_only():
            1 == 2  # expect: hollow-test

        def test_tuple():
            assert (prepare() == 2, "never fails")  # expect: hollow-test

        def test_forgot_to_assert():  # expect: no-assertion
            check_password("x")

        def test_a_check_that_raises(): check_size(1)

        def test_through_a_partial(): confirm_one()

        @pytest.fixture
        def same(): return confirm

        def test_through_a_fixture(same): same(1)

        def test_does_not_call_it(same): prepare()  # expect: no-assertion

        class TestGroup:
            async def test_empty(self): ...  # expect: hollow-test

        def test_raises():
            with pytest.raises(ValueError): int("x")

        def test_forgot_the_with():
            pytest.raises(ValueError)  # expect: hollow-test
            int("1")

        def test_imported_and_forgot_the_with(): raises(ValueError)  # expect: hollow-test

        def test_forgot_only_one_with():
            pytest.raises(KeyError)  # expect: hollow-test
            with raises(ValueError): int("x")

        def test_raises_calls_it(): pytest.raises(ValueError, int, "x")

        def test_through_helpers(): confirm(1)

        def test_mock(): mock.Mock().assert_not_called()

        def test_raises_by_hand():
            if not prepare(): raise AssertionError

        @pytest.fixture
        def watched():
            seen = []
            yield seen
            assert seen

        def test_fixture_asserts_afterwards(watched): watched.append(1)

        @pytest.mark.skip
        def test_not_written_yet(): ...

        @pytest.mark.waive("no-assertion", reason="it must only not crash")
        def test_waived(): prepare()

        class Old(unittest.TestCase):
            def test_method(self): self.assertEqual(prepare(), 1)
        """
    helpers = """
        from functools import partial

        def prepare(): return 1
        def inner(x): assert x
        def confirm(x): inner(x)
        confirm_one = partial(confirm, 1)
        """
    rules = """
        def check_password(text): return text == "secret"
        def check_size(size) -> bool:
            if size > 9: raise ValueError
            return True
        """
    mini.write({"src/shop/rules.py": rules})

    mini.write({"tests/unit/test_it.py": test, "tests/helpers.py": helpers}).check_as_announced()


def test_shadowed_tests(mini):
    test = """
        import sys

        def test_a(): assert sys
        def test_a(): assert sys  # expect: shadowed-test

        class TestOne:
            def test_a(self): assert sys
            def test_b(self): assert sys
            def test_b(self): assert sys  # expect: shadowed-test

        class TestTwo:
            def test_a(self): assert sys

        class TestTwo:  # expect: shadowed-test
            def test_c(self): assert sys

        if sys.platform == "win32":
            def test_path(): assert sys
        else:
            def test_path(): assert sys
        """
    mini.write({"tests/unit/test_it.py": test}).check_as_announced()


def test_names_and_sections(mini):
    keys = "file_names = ['test_*_unit.py']\ntest_names = 'test_\\w+_\\w+'\ngiven_when_then = true"
    test = """
        def test_short(tmp_path):  # expect: test-name
            '''Given a folder.
            When nothing happens.
            Then it exists.'''
            assert tmp_path

        def test_no_sections(tmp_path):  # expect: given-when-then
            assert "GIVEN WHEN THEN" != tmp_path

        def test_two_behaviours(tmp_path):  # expect: given-when-then
            # GIVEN a folder
            # WHEN one thing happens
            # THEN it exists
            # WHEN another happens
            # THEN it still does
            assert tmp_path

        def test_ends_in_a_comment(tmp_path):
            # GIVEN a folder
            # WHEN it is looked at
            assert tmp_path

            # THEN nothing more happens

        def test_joined_sections(tmp_path):
            # GIVEN a folder
            # WHEN nothing happens, THEN it exists
            assert tmp_path
        """
    other = (
        "# expect: file-name\ndef test_a_b(tmp_path):\n    # GIVEN WHEN THEN\n    assert tmp_path"
    )
    mini.policy(keys, under="layers.unit").write(
        {
            "tests/unit/test_some_unit.py": test,
            "tests/unit/test_other.py": other,
            "tests/unit/helpers.py": "def short(): ...",
        }
    )

    mini.check_as_announced()


def test_construction_mocks_patching_and_private_names(mini):
    keys = """
        forbid_construction = ["shop.adapters"]
        forbid_mocks = true
        mocks_allowed_for = ["llm"]
        forbid_patching = ["shop.adapters"]
        forbid_private = true
        """
    test = """
        import collections
        from unittest import mock
        from unittest.mock import patch as swap

        import shop
        from shop import adapters
        from shop.adapters import Store as Renamed, StoreError
        from shop.adapters import _pool  # expect: private-access
        from os import _exit

        TARGET = "shop.adapters.Store.save"

        class Builder(dict):
            _count = 0
            def _build(self): return super()._build(), type(self)._count, Builder._count

        def test_it(monkeypatch, store):
            Renamed()  # expect: forbidden-construction
            shop.Store()  # expect: forbidden-construction
            adapters.create_store()  # expect: forbidden-construction
            assert isinstance(store, Renamed) or StoreError()
            mock.MagicMock()  # expect: no-mocks
            llm = mock.Mock()
            AzureLLM = mock.Mock()
            fulfillment = mock.Mock()  # expect: no-mocks
            swap(TARGET)  # expect: patched-adapter
            swap("os.getcwd")  # expect: no-mocks
            swap("shop.adapters.Store.save")  # expect: patched-adapter
            mock.patch.object(Renamed, "save")  # expect: patched-adapter
            monkeypatch.setattr(adapters, "Store", None)  # expect: patched-adapter
            monkeypatch.setenv("MODE", "test")
            store._rows  # expect: private-access
            getattr(store, "_rows")  # expect: private-access
            store.__class__, store._replace()
        """
    adapters = "class Store: ...\nclass StoreError(Exception): ...\ndef create_store(): ...\n"
    mini.policy(keys, under="layers.integration").write(
        {
            "src/shop/__init__.py": "from .adapters import Store",
            "src/shop/adapters.py": f"{adapters}_pool = []",
            "tests/integration/test_it.py": test,
            "tests/integration/conftest.py": "import shop\nstore = shop.Store()",
        }
    )

    mini.check_as_announced()


def test_the_layout_and_the_public_names(mini):
    mini.policy(
        """
        [layout]
        forbidden_paths = ["tests/unit/test_moved*.py"]
        forbidden_folders = ["e2e"]
        banned_words = ["legacy"]
        errors_module = "src/shop/errors.py"
        """
    )
    api = """
        class LegacyClient: ...  # expect: banned-word
        def load(use_legacy): ...  # expect: banned-word
        def _legacy_loader(): ...
        def legacylike(): "The legacy way."
        class Refused(ValueError): ...  # expect: stray-error
        class Gone(Missing): ...  # expect: stray-error
        class ApiError(BaseModel): ...
        class FieldError(ApiError): ...
        """
    mini.write(
        {
            "src/shop/api.py": api,
            "src/shop/errors.py": "class ShopError(Exception): ...\nclass Missing(ShopError): ...",
            "tests/unit/test_moved_away.py": f"# expect: forbidden-path\n{PASSING}",
            "tests/unit/e2e_tests/test_it.py": f"# expect: forbidden-folder\n{PASSING}",
        }
    )

    mini.check_as_announced()


def test_markers_that_belong_on_parameters(mini):
    test = """
        import pytest

        @pytest.fixture(params=[pytest.param(1, marks=pytest.mark.mock)])
        def context(): return 1

        def test_good(context): assert context

        @pytest.mark.mock  # expect: marker-placement
        def test_bad(context): assert context

        @pytest.mark.mock
        class TestBad:
            def test_inside(self, context): assert context  # expect: marker-placement
        """
    mini.policy("[markers.mock]\nonly_on_parameters = true\n")

    mini.write({"tests/unit/test_it.py": test}).check_as_announced()


def test_cases(mini):
    cases = """
        @case("first")
        class First: ...

        @case("first")  # expect: duplicate-case
        class Again: ...

        @case("by-hand", manual=True)  # expect: manual-case
        class ByHand:
            "TODO: automate this"

        # TODO: https://example.invalid/issues/7
        @case("linked", manual=True)
        class Linked: ...
        """
    mini.policy('[layout]\ncase_files = ["*_cases.py"]\n')

    mini.write({"tests/unit/shop_cases.py": cases}).check_as_announced()


def test_waivers_that_waive_nothing(mini):
    test = """
        import pytest

        x = 1  # waive[no-asertion]: a typo  # expect: bad-waiver
        y = "# waive[nothing]"

        @pytest.mark.waive("no-assertion")  # expect: bad-waiver
        def test_it(): assert x

        @pytest.mark.waive("no-assertion", "lacks its keyword")  # expect: bad-waiver
        def test_other(): assert x
        """
    result = mini.write({"tests/unit/test_it.py": test}).check_as_announced()

    assert "did you mean 'no-assertion'?" in result.out


def test_the_policy_can_waive_a_rule_for_a_path(mini):
    mini.policy('[[waivers]]\nrule = "no-assertion"\npath = "tests/unit"\nreason = "smoke only"\n')
    mini.write({"tests/unit/test_it.py": "def test_it(): ..."})
    mini.write({"tests/integration/test_it.py": "def test_it(): ...  # expect: hollow-test"})

    mini.check_as_announced()


def test_a_finding_is_text_json_and_an_annotation(mini, tmp_path):
    mini.write({"tests/unit/test_a,b%.py": "\n\ndef test_it(): print()"})
    target = tmp_path / "new/findings.json"

    env = {"GITHUB_ACTIONS": "true", "GITHUB_WORKSPACE": tmp_path}
    out = mini.pytest("--check-policy", f"--findings-json={target}", code=1, **env).out

    assert "tests/unit/test_a,b%.py:1: [no-assertion] test_it asserts nothing\n    fix: " in out
    assert "::error file=mini/tests/unit/test_a%2Cb%25.py,line=1,title=no-assertion::" in out
    [finding] = json.loads(target.read_text())["findings"]
    assert set(finding) == {"level", "rule", "path", "line", "message", "subject", "detail", "fix"}


def test_the_check_runs_no_test(mini):
    mini.write({"tests/unit/test_it.py": "import os\ndef test_it(): assert os._exit(9)"})

    assert "Policy: no errors." in mini.check(code=0).out
