"""The teststrata harness: a pytest plugin that enforces a project's policy.toml.

pytest loads autoload.py, and plugin.py gives a run its parts. Each folder imports only those above:

    policy/     reads the policy; rules.py lists every rule, and tables.py every key
    commands/   follows a command through shells and task runners to pytest
    ci/         reads the repository's CI, and its JUnit reports
    judging/    weighs findings against waivers and the baseline, and reports them
    guard/      notices a test's I/O
    running/    marks, selects and times the tests
    checks/     --check-policy, --check-coverage and --check-ran
    fitting/    --fit-policy
    services/   real servers for the tests

PYTEST_DONT_REWRITE: it has no assertion, and may be imported before pytest starts.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Golden", "scratch_postgres"]

if TYPE_CHECKING:
    from .golden.fixture import Golden
    from .services.scratch import scratch_postgres
else:
    _HOMES = {"Golden": ".golden.fixture", "scratch_postgres": ".services.scratch"}

    def __getattr__(name):
        """Every pytest run imports this package, so a name is imported when it is asked for."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)
