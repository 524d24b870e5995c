"""What counts as a check without an `assert`: by its name, or by the library that it is from."""

from __future__ import annotations

import re
from functools import cache

from .source import Function, Outline

# Called by a helper, only these count; a helper's other calls are too far from the test to judge.
ASSERTING = re.compile(r"_*assert|(raises|warns|fail|deprecated_call|RaisesGroup|RaisesExc)$")
# Called by the test itself, any name that reads as a check counts, unless it is a predicate of
# the project: then the `assert` before it was forgotten.
CHECKING = re.compile(
    r"(^|_)(assert|fail[A-Z]|(check|verify|expect|ensure|should|must|compare)(_|$))"
    r"|(match_lines|match_line|raise_for_status)|^(benchmark|pedantic|run_state_machine_as_test)$"
    r"|^(testmod|testfile|call_and_validate|validate_response|(success|failure)ResultOf)$"
    r"|^_*(check|verify|expect)[A-Z]|(^|_)image_comparison$"
)
# The dotted names of what checks, be it called, entered or used as a decorator.
IMPORTED = re.compile(
    r"(pytest_check|delayed_assert|assertpy|approvaltests|expects|responses|respx|pook)\b"
    r"|pytest_assume\b|pytest_bdd\.scenario\b|testfixtures\..*(Should\w+|compare)$|jsonschema\.validate$"
    r"|(nose|sqlalchemy)\..*\.(eq_|ne_|ok_|is_\w*|in_|not_in)$|botocore\..*Stubber$"
)
# Fixtures, each with those of its methods that check, at once or when the test ends.
FIXTURES = {
    r"check|\w+_regression|\w*benchmark|respx_mock|responses": r"\w+",
    r"golden|\w*snapshot\w*": r"match\w*",
    r"httpx_mock": r"add_\w+",
    r"qtbot": r"wait_?(?i:signals?|until|callback)",
}
MARKS = frozenset(
    {"benchmark", "mpl_image_compare", "array_compare", "limit_memory", "limit_leaks"}
)


def reads_as_check(name: str) -> bool:
    return bool(ASSERTING.match(name) or CHECKING.search(name))


def checks_through_library(function: Function, outline: Outline) -> bool:
    aliases = outline.aliases
    for name in function.names & aliases.keys():
        last = aliases[name].rpartition(".")[2]
        renamed = last != name and name in function.called and ASSERTING.match(last)
        if renamed or (IMPORTED.match(aliases[name]) and name not in function.parameters):
            return True
    # Hypothesis has an `assume` that checks nothing.
    if not function.uses.isdisjoint([("pytest", "assume"), ("golden", "match")]):
        return True
    return any(
        _fixture_checks(name, method)
        if name in function.parameters
        else name in aliases and IMPORTED.match(f"{aliases[name]}.{method}")
        for name, method in function.uses
    )


@cache
def _fixture_checks(name: str, method: str) -> bool:
    return any(re.fullmatch(n, name) and re.fullmatch(m, method) for n, m in FIXTURES.items())
