"""Leads to the harness, which this project installs as a package."""

try:
    from pytest_teststrata.entry import attach, find_conftests, load, scratch_postgres
except ModuleNotFoundError as error:  # pragma: no cover
    raise ImportError(
        f"The test harness can't start ({error}). Install the project's development "
        "dependencies; `harness_pin` in the answers file says which package it is."
    ) from None

__all__ = ["attach", "find_conftests", "load", "scratch_postgres"]
