"""A comment `# expect: RULE` announces a finding at its line. Every other line must pass."""

import pytest

pytestmark = pytest.mark.quick
FILE = "tests/unit/test_it.py"
HEAD = """
    import contextlib, sys, unittest
    from unittest import mock
    import pytest
    from shop import make
    """


@pytest.fixture
def current(mini):
    return mini.write({"src/shop/__init__.py": "def make(*given): return given"})


@pytest.fixture
def onboarded(current):
    return current.policy('[rules]\nno-assertion = "off"\n')


def test_what_is_surely_a_mistake(current):
    test = """
    def test_empty(): pass  # expect: hollow-test

    @pytest.mark.slow
    @pytest.mark.parametrize("n, m", [(1, 2)])
    def test_only_described(n, m): "Soon."  # expect: hollow-test

    def test_later(): "Nothing to check yet."  # expect: hollow-test

    def test_compares():
        assert make()
        make() == 1  # expect: hollow-test

    def test_compares_with_a_message(tmp_path):
        with open(tmp_path) as file:
            for line in file:
                line in "ab", "is unknown"  # expect: hollow-test

    def test_returns(): return make() == 1  # expect: hollow-test
    def test_approx(): pytest.approx(make(), 1)  # expect: hollow-test
    def test_uncalled(spy): spy.send.assert_called_once  # expect: hollow-test
    def test_asserts_a_method(spy): assert spy.assert_called  # expect: hollow-test
    def test_lacks_the_prefix(spy): assert spy.called_once_with(1)  # expect: hollow-test

    def test_lacks_both(spy): assert spy.called_once_with  # expect: hollow-test

    @mock.patch("shop.make")
    def test_patched(made): assert made.called_once  # expect: hollow-test

    def test_reads_called():
        mailer = mock.Mock()
        mailer.send.called  # expect: hollow-test

    def test_idle_raises():
        for text in "ab":
            if text:
                pytest.raises(ValueError, match="x")  # expect: hollow-test

    def test_asserts_raises(): assert pytest.raises(ValueError)  # expect: hollow-test
    def test_true(): assert True  # expect: hollow-test
    def test_one_is_one(): assert 1 == 1  # expect: hollow-test
    def test_tuple(): assert (make() == 1, "message")  # expect: hollow-test
    def test_text(): assert f"got {make()}"  # expect: hollow-test
    def test_or(): assert make() or True  # expect: hollow-test
    def test_either(): assert make() == "a" or "b"  # expect: hollow-test
    def test_generator(): assert (n > 0 for n in make())  # expect: hollow-test
    def test_length(): assert len(make()) >= 0  # expect: hollow-test

    def test_swallows():
        try:
            assert make()  # expect: hollow-test
            make().clear()
        except Exception as error:
            print(error)

    def test_swallows_each():
        for n in (1, 2):
            try:
                make(n)
                assert False  # expect: hollow-test
            except:
                continue

    def test_suppresses():
        with contextlib.suppress(AssertionError):
            assert make()  # expect: hollow-test

    def test_reads_the_error_too_early():
        with pytest.raises(KeyError) as caught:
            make()
            assert "x" in str(caught.value)  # expect: hollow-test

    def test_reads_the_state_too_early(account):
        with pytest.raises(ValueError):
            account.withdraw(9)
            assert account.balance == 1  # expect: hollow-test

    def test_returns_early():
        return  # expect: hollow-test
        assert make()

    class Old(unittest.TestCase):
        def test_empty(self): ...  # expect: hollow-test
        def test_true(self): self.assertTrue(True)  # expect: hollow-test
        def test_meant_equal(self): self.assertTrue(len(make()), 3)  # expect: hollow-test
        def test_raises(self): self.assertRaises(KeyError)  # expect: hollow-test
    """
    current.write({FILE: HEAD + test}).check_as_announced()


def test_what_may_be_meant(onboarded):
    test = """
    from tests.helpers import refused, scenario

    def test_does_not_raise(): make()

    def test_advice(): pass  # The section has no testable property.

    def test_reserved(): "Intentionally empty."
    def test_its_fixture_works(database): pass

    @pytest.mark.usefixtures("database")
    def test_a_named_fixture_works(): pass

    @pytest.mark.skipif(sys.platform == "win32", reason="to do")
    def test_skipped(): pass

    @scenario("shop.feature")
    def test_filled(): pass

    def test_doctest(): ">>> 1 + 1\\\\n2"

    @pytest.mark.xfail
    class TestLater:
        def test_it(self): pass

    class Contract:
        def test_all(self): assert make()
        def test_each_has_its_own(self): pass

    class TestNarrow(Contract):
        def test_all(self): pass
        def test_each_has_its_own(self): assert make()

    class TestStart:
        def setup_method(self): make()
        def test_it(self): pass

    @pytest.mark.parametrize("outcome", [pytest.raises(TypeError)])
    def test_operators_that_raise(outcome):
        with pytest.raises(TypeError): make() < 1
        with outcome: make() < 1
        with refused(): make() < 1
        try:
            make() < 1
        except TypeError:
            return

    def test_says_so(): make() == 1  # must not raise
    def test_fluent(expect): expect(make()) == 1

    def test_an_operator_is_called():
        seen = []
        class Spy:
            def __eq__(self, other): seen.append(other)
        Spy() == 1
        assert seen

    def test_fills_a_cache(index):
        9 in index
        assert index._cache

    def test_equals_itself(value): assert value == value
    def test_a_real_property(requests_mock): assert requests_mock.called_once
    def test_a_spy_of_our_own(spy): assert spy.called_with(1)
    def test_a_default(): assert make() == (make(1) or 1)
    def test_raises_calls_it(): pytest.raises(TypeError, make)

    def test_branches():
        if make():
            assert True
        else:
            assert False

    def test_handles_the_failure(failures):
        try: assert make()
        except AssertionError: raise
        try: assert make(1)
        except AssertionError as error: failures.append(error)
        try:
            assert make(4)
            failures.append(None)
        except AssertionError: pass
        try: assert make(2)
        except KeyError: pass
        try: assert make(3)
        except AssertionError: pass
        else: pytest.fail("it passed")

    def test_retries():
        for _ in range(3):
            try:
                assert make()
                break
            except AssertionError:
                pass
        with contextlib.suppress(AssertionError): assert make(1)
        assert make(1)

    def test_the_assertion_may_be_what_raises():
        with pytest.raises(KeyError):
            found = make()
            assert found["x"] == 1
        with pytest.raises(ValueError):
            make()
            assert make(1) == 1
        with pytest.raises(ValueError):
            make()
            assert False

    class Old(unittest.TestCase):
        def assertLogs(self, text): assert text
        def test_own_method(self): self.assertLogs("x")
        def test_message(self): self.assertTrue(make(), "is empty")
    """
    helpers = """
        import contextlib, pytest

        def scenario(name): return lambda test: test

        @contextlib.contextmanager
        def refused():
            with pytest.raises(TypeError): yield

        class Spy:
            def called_with(self, value): return value == self.value
        """
    onboarded.write({FILE: HEAD + test, "tests/helpers.py": helpers}).check_as_announced()


def test_checks_through_a_table_or_a_library(current):
    test = """
    import pytest_check, responses
    from numpy.testing import assert_equal as same
    from pytest_bdd import scenario
    from testfixtures import ShouldRaise
    from tests.tables import CASES

    MORE = [*CASES, ("", contextlib.nullcontext())]
    QUIET = [("", contextlib.nullcontext())]

    @pytest.mark.parametrize(("text", "outcome"), MORE)
    def test_table(text, outcome):
        with outcome: int(text)

    async def test_in_a_thread(): await asyncio.to_thread(same, 1, 1)

    async def test_in_an_executor(loop): await loop.run_in_executor(None, verify_totals)

    async def test_only_waits(): await asyncio.to_thread(print, verify)  # expect: no-assertion

    def test_loop():
        for text, outcome in CASES:
            with outcome: int(text)

    @pytest.mark.parametrize(("text", "outcome"), CASES)
    class TestGroup:
        def test_it(self, text, outcome):
            with outcome: int(text)

    @pytest.fixture(params=CASES)
    def case(request): return request.param

    def test_fixture(case):
        with case[1]: int(case[0])

    @pytest.mark.parametrize(("text", "outcome"), CASES)
    def test_never_enters_it(text, outcome): int(text)  # expect: no-assertion

    @pytest.mark.parametrize(("text", "outcome"), QUIET)
    def test_expects_nothing(text, outcome):  # expect: no-assertion
        with outcome: int(text)

    def test_soft(check): check.equal(make(), 1)
    def test_soft_by_import(): pytest_check.is_in(1, make())
    def test_renamed(): same(make(), 1)

    alike = same
    def test_assigned(): alike(make(), 1)

    def test_snapshot(snapshot): snapshot.match("made", make())
    def test_golden(golden): golden.match(make())
    def test_golden_of_a_case(case): case.golden.match(make())
    def record(files: "Golden", value): files.match(value)
    def test_golden_by_a_helper(golden): record(golden, make())
    def test_regression(data_regression): data_regression.check(make())
    def test_request(httpx_mock): httpx_mock.add_response(), make()
    def test_route(respx_mock): respx_mock.get("/"), make()
    def test_timed(benchmark): benchmark(make)
    def test_inner_run(pytester): pytester.runpytest().assert_outcomes(passed=1)

    @responses.activate
    def test_mocked(): make()

    @scenario("shop.feature", "Buying")
    def test_scenario(): pass

    def test_should_raise():
        with ShouldRaise(KeyError): make()

    def test_by_hand():
        if make(): raise ValueError

    @pytest.fixture
    def mailer():
        made = mock.Mock()
        yield made
        made.send.assert_called_once()

    def test_fixture_checks_afterwards(mailer): make(mailer)

    def test_a_list_of_that_name():  # expect: no-assertion
        check = []
        check.append(make())
    """
    libraries = {
        "src/pytest_check.py": "",
        "src/responses.py": "def activate(test): return test",
        "src/numpy/testing.py": "assert_equal = None",
        "src/pytest_bdd.py": "def scenario(*names): return lambda test: test",
        "src/testfixtures.py": "ShouldRaise = None",
    }
    table = "import pytest\nCASES = [('x', pytest.raises(ValueError))]"

    current.write({FILE: HEAD + test, "tests/tables.py": table, **libraries}).check_as_announced()


SKIPS = """
    later = pytest.mark.skip(reason="later")

    def test_key(): make({"skip": 1})  # expect: no-assertion

    def test_sometimes():  # expect: no-assertion
        if sys.platform == "win32": pytest.skip("not there")
        make()

    @pytest.mark.parametrize("n", [1, pytest.param(0, marks=pytest.mark.xfail)])
    def test_one_case(n): make(n)  # expect: no-assertion

    @pytest.mark.xfail(sys.platform == "win32", reason="not there")
    def test_on_one_system(): make()  # expect: no-assertion

    @later
    def test_marked(): make()

    @pytest.mark.xfail(reason="broken")
    def test_broken(): make()

    def test_always():
        pytest.skip("later")
        make()
    """


def test_only_an_unconditional_skip_excuses_a_test(current):
    current.write({FILE: HEAD + SKIPS}).check_as_announced()


@pytest.mark.parametrize("level", ["off", "warn"])
def test_a_milder_hollow_test_leaves_no_assertion_an_error(current, level):
    current.policy(f'[rules]\nhollow-test = "{level}"\n')
    test = """
    def test_compares(): make() == 2  # expect: no-assertion

    def test_idle_raises():  # expect: no-assertion
        for n in make():
            if n: pytest.raises(KeyError)
    """

    current.write({FILE: HEAD + test}).check_as_announced()


def test_old_waivers_and_baseline_entries_still_cover_their_tests(current):
    test = """
    def test_at_the_def():  # waive[no-assertion]: it must only not crash
        make()
        make() == 1

    # waive[no-assertion]: it must only not crash
    @pytest.mark.slow
    def test_above_the_def():
        make() == 1

    @pytest.mark.waive("no-assertion", reason="it must only not crash")
    def test_marked():
        make() == 1

    class TestOld:
        def test_recorded(self):
            make() == 1

    def test_at_the_line():
        make() == 1  # waive[hollow-test]: it runs the operator

    def test_only_one_line():
        make() == 1  # waive[hollow-test]: it runs the operator
        make() == 2
    """
    baseline = f"no-assertion {FILE}::TestOld::test_recorded\n"
    current.write({FILE: HEAD + test, "tests/baseline.txt": baseline})

    errors = [f for f in current.check(code=1).findings if f["level"] != "recorded"]

    assert [f["subject"] for f in errors] == [f"{FILE}::test_only_one_line"]


def test_checks_that_are_never_entered_or_whose_failure_is_lost(current):
    test = """
    from pytest import raises as boom

    def test_renamed(): boom(ValueError)  # expect: hollow-test
    def test_kept(): e = pytest.raises(ValueError)  # expect: hollow-test

    def test_any_error():
        with pytest.raises(Exception):
            make()
            assert make() == 2  # expect: hollow-test

    def test_after_raise():
        with boom(ValueError):
            raise ValueError
            assert make()  # expect: hollow-test

    def test_inner():
        "It is all there."
        def run():  # expect: hollow-test
            assert make()

    def test_outer():
        assert make()

        def test_indented():  # expect: hollow-test
            with boom(KeyError): make()

    def test_finally():
        try:
            assert make()  # expect: hollow-test
        finally:
            return

    def test_entered():
        e = boom(ValueError)
        with e: make()

    def test_kept_elsewhere(box): box.expected = pytest.raises(ValueError)

    def test_errors_that_are_told_apart(assert_valid):
        with pytest.raises(Exception, match="full"): assert make()
        with pytest.raises(Exception) as caught: assert make()
        assert caught.type is KeyError
        with pytest.raises(Exception): assert_valid(make())
        with pytest.raises(AssertionError): assert make()
        with pytest.raises(KeyError):
            if make(): raise KeyError
            assert make()[0]

    def test_run_by_a_decorator(run):
        @run
        def test_inside(): assert make()

    def test_passed_on(run):
        def test_inside(): assert make()
        run(test_inside)

    def test_cleans_up():
        try: assert make()
        finally: make()
    """
    current.write({FILE: HEAD + test}).check_as_announced()


def test_an_idle_raises_is_found_under_another_name_or_assigned(mini):
    test = """
    from pytest import raises as boom
    def test_renamed(): boom(ValueError)
    def test_kept(): e = pytest.raises(ValueError)
    """
    mini.write({"src/shop/__init__.py": "make = list", FILE: HEAD + test})

    found = {f["subject"].split("::")[1]: (f["rule"], f["level"]) for f in mini.check().findings}

    assert found == {
        "test_renamed": ("hollow-test", "error"),
        "test_kept": ("hollow-test", "error"),
    }


def test_an_empty_override_switches_off_a_test_wherever_its_base_is(current):
    base = "class {}:\n    def test_all(self): assert self\n"
    test = """
    import library
    from shop.testing import Shipped
    from tests.contracts import Shared

    class Near:
        def test_all(self): assert make()

    class TestNear(Near):
        def test_all(self): pass
        def test_new(self): pass  # expect: hollow-test

    class TestShared(Shared):
        def test_all(self): "Not for this one."

    class TestShipped(Shipped):
        def test_all(self): ...

    class TestForeign(library.TestForeign):
        def test_all(self): pass
    """
    files = {
        "src/library.py": base.format("TestForeign"),
        "src/shop/testing.py": base.format("Shipped"),
        "tests/contracts.py": base.format("Shared"),
    }

    current.write({FILE: HEAD + test, **files}).check_as_announced()


def test_a_method_is_no_test_for_sharing_its_name_with_one(current):
    helpers = """
        class Timing:
            def test_it(self): pass

        class Shared:
            def test_it(self): assert (self, "why")  # expect: hollow-test
        """
    test = "from tests.helpers import Shared\nclass TestOwn(Shared): ..."
    current.write({"tests/helpers.py": helpers, FILE: test}).check_as_announced()


def test_a_test_that_asserts_only_what_its_mock_was_told(current):
    test = """
    import shop
    from unittest.mock import AsyncMock, MagicMock as Double, patch

    def test_told_at_once():
        m = mock.Mock(return_value=3)
        assert m() == 3  # expect: hollow-test

    def test_told_later():
        x = make()
        store = Double()
        store.get.return_value = x
        service = make(store)
        assert x == store.get(1)  # expect: hollow-test

    def test_through_a_variable():
        store = Double()
        store.query.return_value.first.return_value = {"id": 1}
        found = store.query(1).first()
        assert found == {"id": 1}  # expect: hollow-test

    async def test_awaited():
        fetch = AsyncMock(return_value=None)
        found = await fetch()
        assert found is None  # expect: hollow-test

    def test_patched():
        with patch("shop.make", return_value=3) as made:
            assert made() == 3  # expect: hollow-test

    def test_calls_what_it_patched():
        with patch("shop.make", return_value=3):
            assert shop.make() == 3  # expect: hollow-test

    @patch.object(shop, "make")
    def test_decorated(made):
        made.return_value = True
        assert shop.make()  # expect: hollow-test

    def test_by_the_plugin(mocker, store):
        mocker.patch.object(store, "get", return_value=3)
        assert store.get() == 3  # expect: hollow-test

    def test_from_a_fixture(mock_store):
        mock_store.get.return_value = 3
        assert mock_store.get() == 3  # expect: hollow-test
        assert True

    class Old(unittest.TestCase):
        def test_it(self):
            self.store = mock.Mock()
            self.store.get.return_value = 3
            self.assertEqual(self.store.get(), 3)  # expect: hollow-test
    """
    current.write({FILE: HEAD + test}).check_as_announced()


FIXTURES = """
    from unittest.mock import MagicMock, Mock, patch
    from shop import Missing, Refused

    @pytest.fixture
    def store(): return Mock()

    @pytest.fixture
    def service(store): return make(store)
    """
ERRORS = """
    class Refused(Exception): ...
    class Missing(Refused): ...
    def make(*given): return given
    """


def test_a_test_that_runs_nothing_but_its_mock(current):
    test = """
    def test_verifies_its_own_call():
        m = Mock(); m.get.return_value = 4; r = m.get("a")
        assert r == 4  # expect: hollow-test
        m.get.assert_called_once_with("a")

    async def test_counts_its_own_calls():
        m = mock.AsyncMock(spec=Missing, side_effect=[[1], [2]])
        assert len(await m()) == 1  # expect: hollow-test
        assert m.await_count == 1

    def test_from_a_fixture(store: Mock):
        store.get.return_value = 4
        assert store.get("a") == 4  # expect: hollow-test
        store.get.assert_called_once_with("a")

    def test_raises_what_it_was_told():
        m = MagicMock()
        m.get.side_effect = KeyError
        with pytest.raises(KeyError): m.get()  # expect: hollow-test

    class TestGroup:
        def test_raises_an_error_of_ours(self, store):
            store.get.side_effect = Missing("a")
            with pytest.raises(Missing): store.get("a")  # expect: hollow-test
    """
    current.write({FILE: HEAD + FIXTURES + test, "src/shop/__init__.py": ERRORS})

    current.check_as_announced()


def test_a_mock_that_may_reach_other_code_is_not_hollow(current):
    test = """
    def test_handed_on():
        m = Mock(return_value=4); done = make(m)
        assert m() == 4
        m.assert_any_call("a")

    def test_its_result_is_handed_on():
        m = Mock(return_value=Mock()); r = m(); done = [make][0](r)
        r.close.assert_called_once()

    def test_another_fixture_has_it(store, service):
        store.get.return_value = 4
        assert store.get() == 4
        store.open.assert_called_once()

    def test_an_import_runs_code():
        with patch("os.getcwd", return_value="/") as cwd:
            import shop.settings
        assert cwd() == "/" and cwd.call_count == 2

    @patch("os.getcwd", side_effect=make)
    def test_wraps_real_code(cwd): assert cwd(1) == (1,)

    @pytest.mark.parametrize("use", [make])
    def test_code_from_a_table(use):
        m = Mock(side_effect=KeyError)
        with pytest.raises(KeyError): m(use(m))

    def test_one_error_is_another(store):
        store.side_effect = Missing
        with pytest.raises(Refused): store()

    def test_the_errors_message(store):
        store.side_effect = Missing(1)
        with pytest.raises(Missing, match="1"): store()

    def test_the_errors_fields(store):
        store.side_effect = error = Missing(1)
        with pytest.raises(Missing): store()
        assert error.args == (1,)

    def test_the_signature():
        m = mock.create_autospec(Missing.with_traceback, return_value=1)
        with pytest.raises(TypeError): m()

    class TestWired:
        @pytest.fixture(autouse=True)
        def wired(self, service): ...

        def test_an_autouse_fixture_has_it(self, store):
            store.get.return_value = 4
            assert store.get() == 4
            store.open.assert_called_once()

    class TestOverridden:
        @pytest.fixture
        def store(self): return Mock(wraps=make())

        def test_it_is_no_plain_mock(self, store):
            store.get.return_value = 4
            assert store.count(store.get()) == 0
    """
    current.write({FILE: HEAD + FIXTURES + test, "src/shop/__init__.py": ERRORS})

    current.check_as_announced()


def test_a_canned_answer_beside_real_code_is_not_hollow(current):
    test = """
    import shop
    from unittest.mock import Mock, patch

    def confirm(value): assert value

    def test_real_code_passes_it_on():
        m = Mock(return_value=3)
        assert make(m) == 3
        assert make(m()) == 3

    def test_another_assertion():
        m = Mock(return_value=3)
        assert m() == 3; assert make()

    def test_a_helper_asserts():
        m = Mock(return_value=3)
        assert m() == 3
        done = confirm(make(m))

    def test_an_error_is_expected():
        m = Mock(return_value=3)
        assert m() == 3
        with pytest.raises(KeyError): done = make(m)

    def test_the_variable_is_used_again():
        m = Mock(return_value=3)
        found = m()
        found = make(found)
        assert found == 3

    def test_the_name_is_used_again():
        m = Mock(return_value=3)
        m = make(m)
        assert m() == 3

    def test_real_code_changes_the_value():
        m = Mock(return_value=[])
        done = make(m)
        assert m() == [1]

    def test_real_code_wraps_it_in_place():
        client = Mock()
        client.get.return_value = 3
        make(client)
        assert client.get() == 3

    def test_equality_is_real():
        m = Mock(return_value=make(1))
        assert m() == make(1)

    def test_a_side_effect_runs_real_code():
        m = Mock(return_value=3, side_effect=make)
        assert m() == 3

    def test_an_imported_name_is_not_patched():
        with patch("shop.make", return_value=3):
            assert make() == 3

    def test_after_the_patch():
        with patch("shop.make", return_value=3): done = make()
        assert shop.make() == 3

    def test_a_patch_that_never_starts():
        patcher = patch("shop.make", return_value=3)
        assert shop.make() == 3

    def test_a_stub_of_our_own(stub):
        stub.get.return_value = 3
        assert stub.get() == 3
    """
    current.write({FILE: HEAD + test}).check_as_announced()
