"""Golden files: results that the tests write, and that people review as a diff.

A run imports only plugin.py and fixture.py, until it has a test that takes the fixture.
"""

from .fixture import Golden

__all__ = ["Golden"]
