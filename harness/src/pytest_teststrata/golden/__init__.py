"""Golden files: results that the tests write, and that people review as a diff."""

from .fixture import Golden

__all__ = ["Golden"]
