"""The type of the `golden` fixture, under the name that tests import."""

from .running.golden import Golden

__all__ = ["Golden"]
