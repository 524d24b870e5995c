"""The harness's requirement, in the form that each tool takes."""

import posixpath
import re

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hooks.wheel import path_for

NAME = "pytest-teststrata"
OLDEST = "3.7"  # the harness's requires-python
UNNAMED = r"^[^#]+(#(egg=pytest.teststrata|subdirectory=harness)\b|_teststrata-\d)"  # by its URL
GIT = re.compile(r"git\+(?P<url>[^#]*)@(?P<ref>[^@#]*)(?:#subdirectory=(?P<folder>\S+))?")


def name_of(requirement: str) -> str:
    """The distribution that a line asks for. Empty for an option, or for a stranger's URL."""
    if found := re.match(r"\s*([A-Za-z0-9][\w.-]*)\s*($|[\[(<>=!~@;#\\])", requirement):
        return canonicalize_name(found[1])
    return NAME if re.search(UNNAMED, requirement) else ""


def brings_pytest(requirement: str) -> bool:
    """Whether it is pytest or a plugin, which depends on pytest."""
    name = name_of(requirement)
    return bool(re.fullmatch(r"pytest(-.+)?", name)) and name not in ("pytest-runner", NAME)


class Pin:
    def __init__(self, text: str, wheel: str) -> None:
        self.text, self.wheel = text, wheel
        self.parsed = Requirement(text)
        self.name: str = canonicalize_name(self.parsed.name)
        self.git = GIT.fullmatch(self.parsed.url or "")

    @classmethod
    def stored(cls, text: str) -> "Pin":
        return cls(text, path_for(text))

    def wheel_from(self, folder: str) -> str:
        return posixpath.relpath(self.wheel, folder or ".")

    def line(self, old_python: bool, text: str = "") -> str:
        """As a requirement. One for a list that serves an old Python gets a marker."""
        # PDM, and pip before 24.1, want a host.
        text = (text or self.text).replace("git+file:///", "git+file://localhost/")
        marked = old_python and not self.parsed.marker
        return f"{text} ; python_version >= '{OLDEST}'" if marked else text

    def at(self, start: str, folder: str, old_python: bool) -> str:
        """With the wheel as a URL. `start` is the tool's own name for the folder."""
        url = f"{self.name} @ {start}{self.wheel_from(folder)}" if self.wheel else ""
        return self.line(old_python, url)

    def for_poetry(self, folder: str, old_python: bool) -> dict[str, str]:
        keys = self._source(folder, path="path", url="url", ref="rev")
        return keys | ({"python": f">={OLDEST}"} if old_python else {})

    def for_pipenv(self, folder: str, old_python: bool) -> dict[str, str]:
        keys = self._source(folder, path="file", url="file", ref="ref")
        return keys | ({"markers": f"python_version >= '{OLDEST}'"} if old_python else {})

    def _source(self, folder: str, path: str, url: str, ref: str) -> dict[str, str]:
        """The arguments are the tool's names for these keys."""
        if self.wheel:
            return {path: self.wheel_from(folder)}
        if self.git:
            keys = {"git": self.git["url"], ref: self.git["ref"]}
            return keys | ({"subdirectory": self.git["folder"]} if self.git["folder"] else {})
        if self.parsed.url:
            return {url: self.parsed.url}
        return {"version": str(self.parsed.specifier) or "*"}
