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
    files = {"errors": ERRORS, "foreign": FOREIGN, "fine": FINE}
    mini.write({f"src/shop/{name}.py": text for name, text in files.items()})
    mini.write({"tests/unit/helper.py": "def boom(): raise ValueError"})

    result = mini.check_as_announced()

    assert "raises fastapi.HTTPException, which is not one of the project's errors" in result.out


def test_banned_words_count_in_error_messages(mini):
    mini.policy('[layout]\nbanned_words = ["legacy", "old_api"]\n')
    mini.write({"src/shop/_inner.py": MESSAGES, "src/shop/texts.py": 'GONE = "legacy is gone"'})

    mini.check_as_announced()
