"""What the source may raise, and what its errors may say."""

ERRORS = """
    from json import JSONDecodeError as BadJson

    class AppError(Exception): ...
    class Missing(AppError, KeyError): ...
    class TimeoutError(AppError): ...

    def refusal(why):
        return Missing(why)

    def slip(why) -> Exception:
        return ValueError(why)
    """
FOREIGN = """
    import json
    import socket
    from builtins import OSError as Broken
    from fastapi import HTTPException
    from . import errors
    from .errors import BadJson, Missing, slip

    Oops = LookupError
    BY_CODE = {1: Missing, 2: PermissionError}

    def plain(x):
        raise ValueError("no")  # expect: foreign-error
        raise Exception  # expect: foreign-error
        raise KeyError(x) from None  # expect: foreign-error
        raise RuntimeError().with_traceback(x)  # expect: foreign-error
        raise StopIteration  # expect: foreign-error

    async def imported():
        raise HTTPException(404)  # expect: foreign-error
        raise json.JSONDecodeError("", "", 0)  # expect: foreign-error
        raise socket.timeout  # expect: foreign-error
        raise Broken()  # expect: foreign-error
        raise BadJson("", "", 0)  # expect: foreign-error
        raise errors.BadJson("", "", 0)  # expect: foreign-error

    def indirect(x):
        error = TypeError()
        if x:
            raise error  # expect: foreign-error
        raise Oops()  # expect: foreign-error
        raise Missing() if x else OSError()  # expect: foreign-error
        raise BY_CODE[x]()  # expect: foreign-error
        raise BY_CODE.get(1, EOFError)()  # expect: foreign-error
        raise slip("no")  # expect: foreign-error
        raise errors.slip("no")  # expect: foreign-error

    class Store:
        def _failure(self):
            return OSError()

        def save(self):
            def inner():
                raise self._failure()  # expect: foreign-error

        def __getitem__(self, key):
            raise ValueError(key)  # expect: foreign-error
    """
FINE = """
    import asyncio
    import typing
    from shop import errors
    from shop.errors import Missing as Absent, TimeoutError, refusal
    from .generated import ProtocolError

    BY_CODE = {1: Absent, 2: PermissionError}

    def own(x):
        raise Absent(x)
        raise errors.AppError from x
        raise TimeoutError()
        raise refusal("no")
        raise BY_CODE[1]()

    def again(work):
        try:
            work()
        except OSError:
            raise
        except ValueError as error:
            raise error
        except KeyError as error:
            raise type(error)("more") from error

    def replaced(x):
        error = ValueError()
        error = Absent(error)
        raise error

    def unknown(error, future, kind):
        raise error
        raise kind("no")
        raise future.exception()
        raise typing.cast(Exception, error)
        raise ProtocolError()

    def endless():
        return endless()

    def signals():
        raise endless()
        raise NotImplementedError
        raise SystemExit(2)
        raise asyncio.CancelledError
        raise ImportError("no extra")  # waive[foreign-error]: its callers catch this one

    class Rows:
        def __next__(self): raise StopIteration
        def __getitem__(self, key): raise KeyError(key)
        def __getattr__(self, name): raise AttributeError(name)
    """
CONTAINERS = """
    import io
    import queue
    from collections import UserList, abc
    from collections.abc import MutableMapping as Table

    class Cache(Table[str, int]):
        def pop(self, key): raise KeyError(key)
        def popitem(self): raise KeyError
        def remove(self, key): raise ValueError(key)  # expect: foreign-error
        def get(self, key): raise KeyError(key)  # expect: foreign-error

    class SmallCache(Cache):
        def pop(self, key):
            raise KeyError(key)
            raise IndexError(key)  # expect: foreign-error

    class Tags(abc.MutableSet):
        def remove(self, tag): raise KeyError(tag)
        def pop(self): raise KeyError

    class Lines(UserList):
        def pop(self): raise IndexError
        def index(self, line): raise ValueError(line)
        def remove(self, line):
            raise ValueError(line)
            raise KeyError(line)  # expect: foreign-error

    class Indexed:
        def __getitem__(self, key): ...

    class ByItsMethods(Indexed):
        def pop(self, key): raise KeyError(key)

    class Jobs(queue.Queue):
        def get_nowait(self): raise queue.Empty

    class Download(io.RawIOBase):
        def seek(self, to): raise io.UnsupportedOperation

    class Repository:
        def __contains__(self, key): ...
        def pop(self, key): raise KeyError(key)  # expect: foreign-error
        def remove(self, key): raise KeyError(key)  # expect: foreign-error
        def index(self, note): raise ValueError(note)  # expect: foreign-error

    def pop(key): raise KeyError(key)  # expect: foreign-error
    """
EXPECTING = """
    import asyncio
    import json
    import unittest
    import pytest
    from pytest import raises as fails
    from shop import errors, model
    from shop.errors import BadJson, Missing, TimeoutError
    from tests.unit.tools import Boom, register

    EITHER = (Missing, OSError)
    Oops = LookupError

    def test_foreign(cart):
        with pytest.raises(Exception, match="no"): cart.pay()  # expect: foreign-raises
        with pytest.raises(ValueError): cart.pay()  # expect: foreign-raises
        with pytest.raises(KeyError): cart.pay()  # expect: foreign-raises
        with pytest.raises(json.JSONDecodeError): cart.pay()  # expect: foreign-raises
        with pytest.raises(BadJson): cart.pay()  # expect: foreign-raises
        with pytest.raises((Missing, TypeError)): cart.pay()  # expect: foreign-raises
        with pytest.raises(EITHER): cart.pay()  # expect: foreign-raises
        with fails(expected_exception=Oops): cart.pay()  # expect: foreign-raises
        pytest.raises(RuntimeError, cart.pay)  # expect: foreign-raises

    class Cases(unittest.TestCase):
        def test_foreign(self):
            with self.assertRaises(OSError): model.pay()  # expect: foreign-raises

    def test_own(cart):
        with pytest.raises(Missing): cart.pay()
        with pytest.raises((errors.AppError, TimeoutError)): cart.pay()
        with pytest.raises(Boom): cart.pay()

    @pytest.mark.parametrize("error", [ValueError, Missing])
    def test_unknown(cart, error):
        with pytest.raises(error): cart.pay()
        with pytest.raises(cart.error): cart.pay()

    def test_what_the_source_may_raise(cart):
        with pytest.raises(SystemExit): cart.pay()
        with pytest.raises(asyncio.CancelledError): cart.pay()
        with pytest.raises(pytest.skip.Exception): cart.pay()
        with pytest.raises(unittest.SkipTest): cart.pay()
        with pytest.raises(KeyError): cart["tea"]
        with pytest.raises(KeyError): cart.pop("tea")
        with pytest.raises(ValueError): cart.index("tea")
        with pytest.raises(StopIteration): next(cart)
        with pytest.raises(TypeError): hash(cart)
        with pytest.raises(AttributeError): cart.total = 0
        with pytest.raises(ValueError): model.Size("huge")

    async def test_the_tests_own_time_limit(cart):
        with pytest.raises(asyncio.TimeoutError): await asyncio.wait_for(cart.pay(), 1)
        with pytest.raises(asyncio.TimeoutError): await cart.wait_for(1)  # expect: foreign-raises

    def test_raised_by_the_test(cart):
        with pytest.raises(RuntimeError), cart.transaction():
            raise RuntimeError

    def test_made_by_the_tests_own_division(cart):
        with pytest.raises(ZeroDivisionError): cart.pay(then=lambda: 1 / 0)

    def test_made_by_the_sources_division(cart):
        with pytest.raises(ZeroDivisionError): cart.share(1 / 2)  # expect: foreign-raises

    def test_given_to_a_double(cart):
        cart.bank.side_effect = ConnectionError
        with pytest.raises(ConnectionError): cart.pay()

    def test_raised_by_a_fixture(offline_cart):
        with pytest.raises(OSError): offline_cart.pay()

    def test_raised_by_a_helper():
        with pytest.raises(ValueError): register("taken")
    """
PLANTING = """
    import pytest

    @pytest.fixture
    def cart(): ...

    @pytest.fixture
    def offline(): return OSError()

    @pytest.fixture
    def offline_cart(cart, offline): ...
    """
MESSAGES = """
    import logging
    import sys
    from .texts import GONE

    class OldError(Exception):
        "A legacy docstring is no message."
        message = "a legacy call"  # expect: banned-word

        def __init__(self):
            super().__init__("the legacy way")  # expect: banned-word

        def __str__(self):
            return "LEGACY"  # expect: banned-word

    def _failure(why):
        return ValueError(why)

    def _fail(code, why):
        logging.info(code)
        raise ValueError(why)

    def said(x):
        raise ValueError("Legacy mode is off")  # expect: banned-word
        raise ValueError(f"{x} needs legacy_mode")  # expect: banned-word
        raise ValueError("the old API takes %s" % x)  # expect: banned-word
        raise ValueError("a {} call".format("legacy"))  # expect: banned-word
        raise ValueError(detail=" ".join(["too", "legacy"]))  # expect: banned-word
        raise ValueError(GONE)  # expect: banned-word
        raise _failure("legacy")  # expect: banned-word
        _fail(1, "legacy")  # expect: banned-word
        assert x, "legacy"  # expect: banned-word
        sys.exit("legacy")  # expect: banned-word

    def by_variable(x):
        if x:
            message = "a legacy value"
            raise ValueError(message)  # expect: banned-word
        message = "no value"
        raise ValueError(message)

    def unsaid(x):
        logging.info("legacy")
        _fail("legacy", "no value")
        raise _failure("no value")
        raise ValueError("legacyish, in a bold API")
        raise ValueError(f"{x['legacy']} {x.get('legacy')}")
        raise ValueError("legacy")  # waive[banned-word]: it names the flag to remove
    """


def test_the_source_raises_only_its_own_errors(mini):
    mini.policy('[layout]\nerrors_module = "src/shop/errors.py"\nown_errors_only = true\n')
    files = {"errors": ERRORS, "foreign": FOREIGN, "fine": FINE, "containers": CONTAINERS}
    mini.write({f"src/shop/{name}.py": text for name, text in files.items()})
    mini.write({"tests/unit/helper.py": "def boom(): raise ValueError"})

    result = mini.check_as_announced()

    assert "raises fastapi.HTTPException, which is not one of the project's errors" in result.out


def test_a_test_expects_only_the_projects_errors(mini):
    free = "import pytest\ndef test_it():\n    with pytest.raises(ValueError): int('')"
    mini.policy("raises_own_errors = true", under="layers.unit").write(
        {
            "src/shop/errors.py": ERRORS,
            "src/shop/model.py": "import enum\nclass Size(enum.Enum): ...\ndef pay(): ...",
            "tests/unit/tools.py": "class Boom(Exception): ...\ndef register(_): raise ValueError",
            "tests/unit/conftest.py": PLANTING,
            "tests/unit/test_it.py": EXPECTING,
            "tests/integration/test_free.py": free,
        }
    )

    assert "expects json.JSONDecodeError, which is not one" in mini.check_as_announced().out


def test_banned_words_count_in_error_messages(mini):
    mini.policy('[layout]\nbanned_words = ["legacy", "old_api"]\n')
    mini.write({"src/shop/_inner.py": MESSAGES, "src/shop/texts.py": 'GONE = "legacy is gone"'})

    mini.check_as_announced()
