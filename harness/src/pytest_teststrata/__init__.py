"""The teststrata harness: a pytest plugin that enforces a project's policy.toml.

entry.py starts it, and plugin.py gives a run its parts. Each folder imports only those above it:

    policy/     reads the policy; rules.py lists every rule, and tables.py every key
    commands/   follows a command through shells and task runners to pytest
    ci/         reads the repository's CI, and its JUnit reports
    judging/    weighs findings against waivers and the baseline, and reports them
    guard/      notices a test's I/O
    running/    marks, selects and times the tests
    checks/     --check-policy, --check-coverage and --check-ran
    fitting/    --fit-policy
    services/   real servers for the tests
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .running.golden import Golden
    from .services.scratch import postgres as scratch_postgres

__all__ = ["Golden", "scratch_postgres"]


def __getattr__(name: str) -> object:
    """Every pytest run imports this package, so these are imported only when they are asked for."""
    if name == "Golden":
        from .running.golden import Golden

        return Golden
    if name == "scratch_postgres":
        from .services.scratch import postgres

        return postgres
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
