"""For each style, files that break its guide as developers do, beside lawful look-alikes.

A comment `# expect: RULE` announces the finding of its line, and no other line may have one.
"""

import re
import textwrap


def announced(files):
    return sorted(
        (rule, path, number)
        for path, text in files.items()
        for number, line in enumerate(textwrap.dedent(text).lstrip("\n").splitlines(), 1)
        for rule in re.findall(r"# expect: ([\w-]+)", line)
    )


def drivers_in(core_test):
    return {
        "src/shop/core/drivers.py": """
            from typing import TYPE_CHECKING

            if TYPE_CHECKING:
                from sqlalchemy import Row

            def load():
                import psycopg.errors as errors  # expect: forbidden-import
                from fastapi import HTTPException  # expect: forbidden-import
                from sqlalchemy.orm import Session  # expect: forbidden-import
                import pika  # expect: forbidden-import
            """,
        core_test: """
            from shop.core import model

            def test_model_needs_a_driver():
                # GIVEN WHEN THEN
                from sqlalchemy.exc import IntegrityError  # expect: forbidden-import
                import fastapi  # expect: forbidden-import
                assert model.Note
            """,
    }


LAYERED = drivers_in("tests/unit/test_drivers.py")

HEXAGONAL = drivers_in("tests/unit/core/test_drivers.py") | {
    "tests/unit/core/test_marked.py": """
        import pytest

        @pytest.mark.real_adapter  # expect: forbidden-permission
        def test_real(service): assert service.page() == []

        @pytest.mark.smoke  # expect: forbidden-permission
        def test_smoke(service): assert service.page() == []

        LIVE = pytest.param(2, marks=pytest.mark.live)
        @pytest.mark.parametrize("n", [1, LIVE])  # expect: forbidden-permission
        def test_parameter(n): assert n

        @pytest.mark.slow
        def test_only_slow(service): assert service.page() == []
        """,
    "tests/unit/adapters/db/test_marked.py": """
        import pytest

        pytestmark = pytest.mark.e2e

        def test_module(tmp_path): assert tmp_path  # expect: forbidden-permission
        """,
    "tests/unit/adapters/http/test_storage.py": """
        from shop.core.ports.repository import NoteRepository
        from tests.fakes.fake_repository import FakeNoteRepository

        def test_real():
            import shop.adapters.postgres.repository as sql  # expect: forbidden-import
            from shop.adapters.postgres import repository  # expect: forbidden-import
            from shop.adapters import mongo_repository  # expect: forbidden-import
            assert NoteRepository in FakeNoteRepository.__mro__
        """,
    "src/shop/adapters/mongo_repository.py": "NAME = 1",
    "tests/unit/utils/conftest.py": """
        import pytest

        @pytest.fixture
        def moment(clock): return clock.now()

        @pytest.fixture
        def words(): return ["a"]
        """,
    "tests/utils/doubles.py": """
        from unittest.mock import MagicMock

        def mailer(): return MagicMock()
        """,
    "tests/unit/utils/test_doubles.py": """
        import pytest
        from tests.utils.doubles import mailer

        def test_fake(clock): assert clock.now()  # expect: no-fakes
        def test_behind(moment): assert moment  # expect: no-fakes
        def test_by_name(request): assert request.getfixturevalue("ids")  # expect: no-fakes
        @pytest.mark.usefixtures("events")  # expect: no-fakes
        def test_marked(words): assert words
        class FakeThing:
            def get(self): return 1
        def test_own_class(): assert FakeThing().get()  # expect: no-fakes
        def test_helper(): assert mailer()  # expect: no-mocks
        def test_plain(words, tmp_path): assert words
        """,
    "tests/e2e/test_doubles.py": """
        from unittest import mock
        from tests.utils.doubles import mailer

        def test_fake(api, clock): assert api.get("/")  # expect: no-fakes
        def test_behind(service): assert service  # expect: no-fakes
        def test_helper(api): assert mailer()  # expect: no-mocks
        def test_patch(api):
            with mock.patch("time.time"):  # expect: no-mocks
                assert api.get("/")
        def test_transport(api):
            import httpx2
            assert httpx2.MockTransport(api.get)  # expect: no-mocks
        def test_plugin(api, httpx_mock): assert api.get("/")  # expect: no-mocks
        def test_set(api, monkeypatch): assert monkeypatch.setattr(api, "a", 1)  # expect: no-mocks
        def test_mocker(api, mocker): assert mocker.patch("time.time")  # expect: no-mocks
        def test_real(api, monkeypatch): assert not monkeypatch.setenv("MODE", "test")
        """,
    "tests/unit/adapters/db/test_engine.py": """
        from unittest import mock
        import sqlalchemy as sa
        from sqlalchemy.orm import Session, sessionmaker

        def test_engines():
            from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine
            assert create_async_engine("")  # expect: forbidden-construction
            assert sa.create_mock_engine("", print)  # expect: forbidden-construction
            assert mock.Mock(spec=AsyncEngine)  # expect: forbidden-double
            assert sessionmaker(bind=mock.Mock())  # expect: forbidden-double
            assert sessionmaker(mock.MagicMock())  # expect: forbidden-double
            assert mock.patch("shop.database.engine_for")  # expect: forbidden-double
            assert mock.patch("psycopg.connect")  # expect: forbidden-double
            assert mock.patch("shop.container.create_engine")  # expect: forbidden-double
            assert mock.patch.object(sa.Engine, "connect")  # expect: patched-adapter

        def test_session():
            session = mock.Mock(spec=Session)
            assert "FROM notes" in session.sql and session.values == {"limit": 1}
            assert session.sql == "SELECT notes.id FROM notes"  # expect: whole-sql
        """,
}

PYRAMID = drivers_in("tests/core/test_drivers.py") | {
    "src/shop/core/billing.py": """
        class BillingService:
            @staticmethod
            def total(amounts): return sum(amounts)
            @classmethod
            def usual(cls): return cls()

        class Invoice: ...

        def make_billing(): return BillingService()
        """,
    "tests/core/test_built.py": """
        import pytest
        from shop.core import billing, service as module
        from shop.core.service import NoteService as Notes

        @pytest.fixture
        def bills(): return billing.BillingService()

        def test_takes_it_ready(bills):
            # GIVEN WHEN THEN
            assert bills and billing.Invoice() and not isinstance(bills, Notes)

        def test_builds_its_own(repository):
            # GIVEN WHEN THEN
            assert Notes(repository)  # expect: forbidden-construction
            assert module.NoteService(repository)  # expect: forbidden-construction
            assert billing.BillingService()  # expect: forbidden-construction
            assert billing.BillingService.usual()  # expect: forbidden-construction

        def test_calls_a_factory():  # expect: forbidden-construction
            # GIVEN WHEN THEN
            assert billing.make_billing()

        def test_calls_a_static_method():
            # Given: two amounts
            # When / Then: they add up
            assert billing.BillingService.total([1, 2]) == 3

        def test_cans_its_answers():
            # GIVEN WHEN THEN
            from unittest.mock import MagicMock
            double = MagicMock()
            double.__enter__.return_value = double
            double.__enter__.return_value = 3  # expect: canned-mock
            double.count = lambda: 5  # expect: canned-mock
            double.echo = lambda text: text
            assert billing.BillingService.total(double) == 0
        """,
    "tests/core/test_canned.py": """
        from unittest import mock

        def test_mocks_have_answers(mocker):
            # GIVEN WHEN THEN
            store = mock.Mock(return_value=[])  # expect: canned-mock
            store.get.return_value = "note"  # expect: canned-mock
            store.page.side_effect = [[1], []]  # expect: canned-mock
            store.configure_mock(**{"find.return_value": 1})  # expect: canned-mock
            mocker.patch("time.time", return_value=0)  # expect: canned-mock
            store.add.side_effect = TimeoutError()
            store.remove.assert_not_called()
        """,
    "tests/infra/test_built.py": """
        from shop import container
        from shop.adapters.clock import SystemClock

        def test_builds_a_container():
            # GIVEN WHEN THEN
            with container.Container(container.Settings()):  # expect: forbidden-construction
                assert SystemClock().now()
        """,
    "tests/integration/contracts/test_built.py": """
        from shop.container import Container

        def test_has_no_sections(settings):  # expect: given-when-then
            assert Container(settings)  # expect: forbidden-construction
        """,
    "tests/integration/own/conftest.py": """
        import pytest
        from shop.container import Container

        @pytest.fixture
        def container(settings): return Container(settings)  # expect: unshared-fixture
        """,
    "tests/integration/own/test_own.py": """
        def test_has_its_own(container, clean_db):
            # GIVEN WHEN THEN
            assert container.notes
        """,
    "tests/integration/test_wired.py": """
        import pytest
        from tests.fakes.fake_clock import FakeClock
        from tests.fakes.fake_llm import FakeLLM

        def test_has_no_sections(tmp_path): assert tmp_path  # expect: given-when-then

        def test_takes_a_fake(repository):  # expect: no-fakes
            # GIVEN WHEN THEN
            assert repository.page(1, 0) == []

        def test_builds_a_fake():  # expect: no-fakes
            # GIVEN WHEN THEN
            assert FakeClock().now()

        def test_fakes_the_model(llm):
            # GIVEN WHEN THEN
            assert llm is not FakeLLM()

        def test_leaves_a_note(container):  # expect: unclean-database
            # GIVEN WHEN THEN
            assert container.notes.add("writer", "Soup", "")

        def test_uses_the_url(postgres_url):  # expect: unclean-database
            # GIVEN WHEN THEN
            assert postgres_url

        def test_cleans_up_after(container, clean_db):
            # GIVEN WHEN THEN
            assert container.notes.add("writer", "Soup", "")

        def test_needs_no_database(container):
            # GIVEN WHEN THEN
            assert container.clock.now()
            assert container.settings.database_url.startswith("postgresql")
        """,
    "tests/scenarios/test_loose.py": """
        def test_only_asserts_it(container, clean_db):  # expect: no-golden
            # GIVEN WHEN THEN
            assert container.notes.search("soup") == []

        def test_has_no_sections(tmp_path):  # expect: no-golden # expect: given-when-then
            assert tmp_path
        """,
}

MIGRATION = drivers_in("tests/contract/test_drivers_contract.py") | {
    "tests/adapter/test_top_adapter.py": """
        import sqlalchemy as sa  # expect: unguarded-import
        from shop.adapters.postgres import repository  # expect: unguarded-import

        def test_it(): assert sa.text("")
        """,
    "tests/adapter/test_inside_adapter.py": """
        import pytest

        def test_careless():
            from psycopg import connect  # expect: unguarded-import
            assert connect

        def test_by_fixture(runtime):
            from psycopg import connect
            assert connect

        def test_by_call(): assert pytest.importorskip("sqlalchemy").text("")
        """,
    "tests/adapter/test_model_adapter.py": """
        from shop import Container, Draft, Settings

        def test_declaration(): assert Draft("Soup", "").title  # expect: misplaced-test
        def test_on_fakes(service): assert service.page() == []  # expect: misplaced-test
        def test_only_skips(runtime): assert Draft("Soup", "")  # expect: misplaced-test
        def test_by_the_facade(): assert Container(Settings()).ids.new()
        def test_by_a_fixture(container): assert container.notes.page() == []
        def test_by_the_server(api): assert api.get("/notes")
        """,
    "src/shop/messages.py": """
        from .core.errors import AppError

        OLD = "use the legacy loader"

        def load(path):
            '''As the legacy loader did.'''
            if path == "legacy":
                raise AppError("Legacy files are not read")  # expect: banned-word
            if path:
                raise ValueError(f"{path} is in the legacy format")  # expect: banned-word
            raise AppError(OLD)  # expect: banned-word
        """,
}

CAPABILITIES = drivers_in("tests/test_core/test_drivers.py") | {
    "tests/test_core/test_extras.py": """
        import json

        def test_needs_an_extra():
            import yaml_plus  # expect: forbidden-import
            from PIL import Image  # expect: forbidden-import
            from pydantic import BaseModel  # expect: forbidden-import
            import shop.adapters.http  # expect: forbidden-import
            import hypothesis
            assert json
        """,
    "tests/test_interface/test_frameworks.py": """
        import pytest

        def test_unmarked(tmp_path): assert tmp_path  # expect: framework-marker
        def test_only_skips(): assert pytest.importorskip("fastapi")  # expect: framework-marker
        def test_by_its_fixture(server): assert server

        @pytest.mark.fastapi
        def test_marked():
            from fastapi import FastAPI
            assert FastAPI()
        """,
    "tests/test_benchmarks/test_marked.py": """
        import pytest

        pytestmark = pytest.mark.live

        def test_on_fakes(service): assert service.page() == []  # expect: needless-live
        def test_on_data(dataset): assert dataset

        @pytest.mark.credentialed("PROVIDER_KEY")
        def test_on_a_provider(service): assert service.page() == []
        """,
    "tests/test_contract/test_public_api.py": """
        import pytest

        @pytest.mark.live  # expect: needless-live
        def test_in_another_layer(service): assert service.page() == []
        """,
    "tests/test_interface/test_eager.py": """
        import pytest
        from fastapi import FastAPI  # expect: unguarded-import

        @pytest.mark.fastapi
        def test_marked(): assert FastAPI()
        """,
}
# That project's own extra, which no list in the policy names.
EXTRA = 'images = ["Pillow", "yaml-plus"]\n'

# test_contexts.py has the rest of this style's.
CONTEXTS = drivers_in("tests/notes/test_drivers.py") | {
    "tests/notes/test_expecting.py": """
        import pytest
        from shop.core.errors import InvalidNoteError
        from shop.core.model import valid_title

        def test_any_failure_will_do():
            with pytest.raises(Exception, match="title"):  # expect: foreign-raises
                valid_title("")

        def test_refused_by_name():
            with pytest.raises(InvalidNoteError):
                valid_title("")
        """,
    "src/shop/core/raising.py": """
        from . import errors

        def parse(text):
            try:
                return int(text)
            except ValueError as error:
                if text:
                    raise errors.InvalidNoteError(text) from error
                if text is None:
                    raise KeyError(text) from None  # expect: foreign-error
                raise

        def later(): raise NotImplementedError

        import pydantic  # expect: forbidden-import

        def positive(number): raise ValueError(number)

        class Order(pydantic.BaseModel):
            check = pydantic.AfterValidator(positive)

            @pydantic.field_validator("size")
            def fits(cls, size): raise ValueError(size)

            def total(self): raise ValueError  # expect: foreign-error

            def __hash__(self): raise TypeError

        def old(): raise TypeError  # waive[foreign-error until 2999-01-31]: callers catch it

        # waive[foreign-error until 2020-01-31]: callers catch it  # expect: expired-waiver
        def older(): raise TypeError  # expect: foreign-error
        """,
    "tests/notes/test_sorted.py": """
        import pytest

        from tests.fakes.fake_repository import FakeNoteRepository

        def test_asks_for_the_class(repository):
            if isinstance(repository, FakeNoteRepository):  # expect: context-branch
                assert repository

        def test_asks_for_the_marker(repository, request):
            if request.node.get_closest_marker("integration"):  # expect: context-branch
                assert repository

        @pytest.mark.unit  # expect: forbidden-marker  # expect: unknown-marker
        def test_has_a_category(repository): assert repository

        @pytest.mark.mock  # expect: marker-placement
        def test_has_a_context(repository): assert repository
        """,
    "tests/notes/cases_title.py": """
        from tests.registry import case

        @case("title-lost")  # expect: unused-case
        class Lost: ...
        """,
    "tests/notes/test_stubs.py": """
        import pytest

        def test_stub(mocker): assert mocker.stub()  # expect: forbidden-construction

        @pytest.mark.waive("no-mocks", reason="for now", expires="2020-01-01")  # expect: bad-waiver
        def test_waived(service): assert service
        """,
}

BREAKS = {
    "layered": LAYERED,
    "hexagonal": HEXAGONAL,
    "pyramid": PYRAMID,
    "migration": MIGRATION,
    "capabilities": CAPABILITIES,
    "contexts": CONTEXTS,
}
