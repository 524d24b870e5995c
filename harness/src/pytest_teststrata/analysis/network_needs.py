"""Tells from the source, without pytest, which tests need the network or keys.

Onboarding and the audit both go by it, so that neither advises a run of such tests.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

from ..policy.names import TEST_ROOTS, is_online
from .key_skips import KeySkips

DESCRIBED = re.compile(
    r"\b(real|live|external|remote|third.party|paid|production) (\S+ ){0,2}?(api|llm)s?\b"
    r"|\b(live|external|remote|third.party|paid) (\S+ )?(service|endpoint|provider)s?\b"
    r"|\b((need|require|use|hit|access|reach)(e?s|ing)?|requiring|using) (\S+ ){0,3}?"
    r"(network\b(?! (code|layer|module))|\w*api[ _]?(key|token)|credentials)"
    r"|\bnetwork (access|connect|call|request)|\binternet\b|\bcosts? money"
)
DENIED = re.compile(
    r"\b(no|not|without|never|mock|fake|stub|block|disable|disabling)(s|e?d|ing)?\b|n't"
)
SUBJECTS = ("web", "net", "socket")  # a folder so named tests such code, and need not use it
UNMISTAKABLE = re.compile("live|online|internet")


class NetworkNeeds:
    """Judges `tests`, which are some of the `files`. `declared` has each marker's description."""

    def __init__(
        self,
        files: Iterable[str],
        tests: list[str],
        declared: Mapping[str, str],
        read: Callable[[str], str],
    ) -> None:
        self._files = [path for path in files if path.endswith(".py")]
        self._tests, self._declared, self._read = tests, declared, read

    @cached_property
    def keyed(self) -> KeySkips:
        return KeySkips(self._files, self._tests, self._read)

    def is_marker(self, name: str) -> bool:
        """Whether a marker means the network: by its name, its description, or a hook's skip."""
        for clause in re.split(r"[;(]|\. ", self._declared.get(name, "").lower()):
            found = DESCRIBED.search(clause)
            if found and not DENIED.search(clause[: found.end()]):
                return True
        return is_online(name) or name in self.keyed.markers

    def place_of(self, path: str) -> str:
        """The outermost folder or file on a test file's path whose name says so; or nothing.

        test_network.py may test a module of that name, but test_api_live.py says what it needs.
        """
        parts = path.split("/")
        first = next((n for n, part in enumerate(parts) if part in TEST_ROOTS), -1)
        for end, part in enumerate(parts[first + 1 :], first + 2):
            name = re.sub(r"^tests?_|(_tests?)?(\.py)?$", "", part)
            if part.endswith(".py"):
                name = re.sub(r"^\w+_(?=(live|online)$)", "", name)
                name = name if UNMISTAKABLE.search(name) else ""
            if is_online(name) and not self._is_the_subject(name, path):
                return "/".join(parts[:end])
        return ""

    def _is_the_subject(self, name: str, path: str) -> bool:
        """Whether the tests are so named after the part of the code that they test."""
        imported = re.search(rf"(?m)^\s*(from|import) .*\b{name}\b", self._read(path))
        return name in SUBJECTS or (
            name in self._code and bool(imported or not UNMISTAKABLE.search(name))
        )

    @cached_property
    def _code(self) -> set[str]:
        """The names of the source's folders and modules."""
        paths = (path.removesuffix(".py").split("/") for path in {*self._files} - {*self._tests})
        code = (p for p in paths if {*p}.isdisjoint((*TEST_ROOTS, "conftest", "__init__")))
        return {name for parts in code for name in parts}
