"""The type of the `golden` fixture, from the installed harness."""

from pytest_teststrata.golden import Golden

__all__ = ["Golden"]
