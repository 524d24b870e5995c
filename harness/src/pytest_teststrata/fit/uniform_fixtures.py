"""Finds the fixtures that can't tell one test from another.

If such a fixture does I/O for only some tests, those were the first: it has kept the result, as in
a file that the workers share. So each of its users needs the permission.
"""

from __future__ import annotations

import functools
from typing import Any

from ..analysis.fixtures import code_of


@functools.cache
def among(fixtures: tuple[Any, ...]) -> list[str]:
    """The keys of the uniform ones, among all the fixtures that one test has used as it ran."""
    by_name = {fixture.argname: fixture for fixture in fixtures}

    def is_uniform(fixture: Any, askers: tuple[Any, ...]) -> bool:
        if fixture is None or fixture.params:  # `request` has no definition
            return False
        if fixture.scope == "session" or _is_pytests(fixture) or fixture in askers:
            return True
        return all(is_uniform(by_name.get(name), (*askers, fixture)) for name in fixture.argnames)

    return [key(f) for f in fixtures if not _is_pytests(f) and is_uniform(f, ())]


def key(fixture: Any) -> str:
    """A name for a fixture that is the same in every process."""
    code = code_of(fixture.func)
    return ascii((fixture.argname, code and (code.co_filename, code.co_firstlineno)))


def _is_pytests(fixture: Any) -> bool:
    """Such as `tmp_path`; not what `_pytest.python` makes of a parameter or a `setup_method`."""
    module = str(getattr(fixture.func, "__module__", ""))
    return module.startswith("_pytest.") and module != "_pytest.python"
