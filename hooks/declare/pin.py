"""Spells the harness's requirement in the form that each tool takes."""

import re

from packaging.requirements import Requirement

from hooks.repository.folders import seen_from
from hooks.wheel import path_for
from pytest_teststrata.analysis.distributions import canonical

OLDEST = "3.7"  # the harness's requires-python
GIT = re.compile(r"git\+(?P<url>[^#]*)@(?P<ref>[^@#]*)(?:#subdirectory=(?P<folder>\S+))?")


class Pin:
    """The answer `harness_pin`: a git URL, a version on an index, or the version of a wheel."""

    def __init__(self, text: str) -> None:
        self.text, self.wheel = text, path_for(text)
        self.parsed = Requirement(text)
        self.name = canonical(self.parsed.name)
        self.git = GIT.fullmatch(self.parsed.url or "")

    def wheel_from(self, folder: str) -> str:
        return seen_from(folder, self.wheel)

    def line(self, old_python: bool, text: str = "") -> str:
        """The pin as a requirement. In a list that also serves an old Python, it gets a marker."""
        # PDM, and pip before 24.1, want a host.
        text = (text or self.text).replace("git+file:///", "git+file://localhost/")
        marked = old_python and not self.parsed.marker
        return f"{text} ; python_version >= '{OLDEST}'" if marked else text

    def as_url(self, start: str, folder: str, old_python: bool) -> str:
        """The requirement, with a wheel as a URL. `start` is the tool's name for the folder."""
        url = f"{self.name} @ {start}{self.wheel_from(folder)}" if self.wheel else ""
        return self.line(old_python, url)

    def for_poetry(self, folder: str, old_python: bool) -> dict[str, str]:
        keys = self._source(folder, path="path", url="url", ref="rev")
        return keys | ({"python": f">={OLDEST}"} if old_python else {})

    def for_pipenv(self, folder: str, old_python: bool) -> dict[str, str]:
        keys = self._source(folder, path="file", url="file", ref="ref")
        return keys | ({"markers": f"python_version >= '{OLDEST}'"} if old_python else {})

    def _source(self, folder: str, path: str, url: str, ref: str) -> dict[str, str]:
        """The pin as a TOML table. `path`, `url` and `ref` are the tool's names for its keys."""
        if self.wheel:
            return {path: self.wheel_from(folder)}
        if self.git:
            keys = {"git": self.git["url"], ref: self.git["ref"]}
            return keys | ({"subdirectory": self.git["folder"]} if self.git["folder"] else {})
        if self.parsed.url:
            return {url: self.parsed.url}
        return {"version": str(self.parsed.specifier) or "*"}
