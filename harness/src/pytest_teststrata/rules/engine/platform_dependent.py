"""Which tests another machine may collect, and which every machine does."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache

from ...analysis.project import Project
from ...policy.files import text_of
from ...run.run_scope import TEST_FILE, RunScope
from .excluded_files import Exclusions

TEST = re.compile(r"\bdef (test\w*)")
SKIPS_WHOLE = re.compile(r"importorskip|allow_module_level|raise (unittest\.)?SkipTest|__test__")
DECIDES = re.compile(r"pytest_(ignore_collect|collect_file|pycollect_makeitem)")
LISTS_FILES = ("glob", "walk(", "listdir", "iterdir", "scandir")
BRANCH = re.compile(r"(if|elif|else|try|except|with|for)\b")


class PlatformDependence:
    def __init__(self, project: Project, run_scope: RunScope) -> None:
        self.project = project
        self.run_scope = run_scope
        self.root = root = project.policy.root
        self.text = cache(lambda path: text_of(root / path))
        self._exclusions = Exclusions(run_scope.config, root)

    def names_in(self, path: str) -> list[str]:
        return TEST.findall(self.text(path))

    def test_files(self) -> Iterator[str]:
        """The files that a job may run: on another platform, with more packages, or by path."""
        project = self.project
        for path in project.files:
            if path.endswith(".py") and not project.is_set_aside(path):
                ours = project.is_test_side(path) or TEST_FILE.search(path)
                if ours and self.names_in(path) and not self.is_a_sample(path):
                    yield path

    def is_a_sample(self, path: str) -> bool:
        """Whether it looks like a sample, and a plain run does not take it for a test file."""
        return self.looks_like_a_sample(path) and not self.is_collected_plainly(path)

    def looks_like_a_sample(self, path: str) -> bool:
        return self._exclusions.is_a_sample(path)

    def is_collected_plainly(self, path: str) -> bool:
        file, plain = self.root / path, self.run_scope.plain()
        steps = [file, *(folder for folder in file.parents if self.root in folder.parents)]
        return plain.is_test_file(file) and all(map(plain.enters, steps))

    def is_collected_everywhere(self, path: str) -> bool:
        """Whether nothing in sight makes its tests depend on the machine."""
        text = self.text(path)
        blocks = re.split(r"\n(?=[A-Za-z@])", text)
        if SKIPS_WHOLE.search(text) or any(BRANCH.match(b) and TEST.search(b) for b in blocks):
            return False
        skipped = any(_skips_its_folder(conftest) for _, conftest in self._conftests(path))
        return not (skipped or self.may_be_ignored(path)) and self.is_collected_plainly(path)

    def may_be_ignored(self, path: str) -> bool:
        """Whether a conftest.py may leave it out, on another machine or in another run."""
        for folder, conftest in self._conftests(path):
            names = [*path.removeprefix(folder).removesuffix(".py").split("/"), *LISTS_FILES]
            listed = "collect_ignore" in conftest and any(name in conftest for name in names)
            if listed or DECIDES.search(conftest):
                return True
        return False

    def _conftests(self, path: str) -> Iterator[tuple[str, str]]:
        parts = path.split("/")
        for depth in range(len(parts)):
            folder = "".join(f"{part}/" for part in parts[:depth])
            yield folder, self.text(f"{folder}conftest.py")


def _skips_its_folder(conftest: str) -> bool:
    blocks = re.split(r"\n(?=[A-Za-z@])", conftest)
    return any(SKIPS_WHOLE.search(b) for b in blocks if not re.match(r"(async )?def |class ", b))
