"""Says why a path in the policy can match nothing, and what may have been meant."""

from __future__ import annotations

import glob
import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import cached_property

from ..analysis.fake_owners import Fakes
from ..analysis.project import Project, is_walked
from ..policy.files import InputError, nearest, read_text, within
from ..policy.spelling import closest, corrected, hint, is_glob, is_slip, nearest_path, readings

LATER = "\nIf it is yet to come, list it in `paths` under [planned]."
MEANT = "\nIf it is meant as it stands, list it in `paths` under [planned]."
# What may follow the package's name in that of a file beside it, as in shop.db or shop.egg-info.
FILE_TYPE = re.compile(r"(tar\.)?\w{1,4}|sqlite3?|egg-info|\*")


class Paths:
    """Each public method judges one entry, by the files that its key's rule reads."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.root = project.policy.root
        self.table = project.tables.project

    def source(self, entry: str) -> str | None:
        if self.table.adopted and any((self.root / entry).rglob("*.py")):
            return None  # onboarding lists every package, also in folders that are never read
        return self._among(entry, self._read, "Python file that the checks read")

    def tests(self, entry: str) -> str | None:
        """A folder among the tests may wait for its first one."""
        project = self.project
        if _holds(entry, [*project.collected, project.policy.relative(project.policy.path)]):
            return None
        if self.table.adopted and any((self.root / entry).rglob("*.py")):
            return None
        if (self.root / entry).is_dir() and within(entry, self.table.tests):
            names = (posixpath.basename(p) for p in project.present if within(p, [entry]))
            if all(name.lower().startswith((".", "readme")) for name in names):
                return None
        tests = (p for p in self._read if within(p, self.table.tests) or not self._ships(p))
        return self._among(entry, tests, "test file")

    def bounded(self, entry: str, exclude: Iterable[str]) -> str | None:
        files = (p for p in self._read if self.project.is_source(p) and not within(p, exclude))
        return self._among(entry, files, "file of `project.source` that is not excluded")

    def python(self, entry: str) -> str | None:
        return self._among(entry, self._python, "Python file")

    def measured(self, entry: str) -> str | None:
        skipped = [*self.project.tables.coverage.exempt, *self.table.ignore]
        files = (path for path in self._python if not within(path, skipped))
        return self._among(entry, files, "Python file that is neither exempt nor ignored")

    def fakes(self, entry: str) -> str | None:
        if (self.root / entry).is_dir() and not self.tests(entry):
            return None
        return self._among(entry, self._code, "Python file of the source or the tests")

    def ports(self, entry: str) -> str | None:
        if fault := self._among(entry, self._code, "Python file of the source or the tests"):
            return fault
        outlines = [self.project.outlines.get(p) for p in self._python if within(p, [entry])]
        # A package with nothing in it waits for its first port.
        filled = all(outlines) and any(o.classes or o.functions for o in outlines if o)
        if not filled or self._is_planned(entry):
            return None
        if _holds(entry, (port.path for port in Fakes(self.project).ports)):
            return None
        return f"holds no port: no Protocol or abstract class with a public method{LATER}"

    def module(self, entry: str) -> str | None:
        files = [path for path in self._read if self.project.is_source(path)]
        if entry in files or self._is_planned(entry):
            return None
        meant = nearest_path(self.root, entry, self.table)
        inside = [f"{entry}/errors.py", f"{entry}.py", f"{entry}/__init__.py"]
        meant = next((p for p in [meant, *inside] if p in files), None) or closest(
            entry, files, 0.9
        )
        cause = "is a pattern, not" if is_glob(entry) else "is not"
        return f"{cause} a Python file of `project.source`{hint(meant)}{LATER}"

    def named(self, entry: str) -> str | None:
        names = set(map(posixpath.basename, self._code))
        if fault := file_pattern(entry):
            return fault
        if self._is_planned(entry) or any(fnmatchcase(name, entry) for name in names):
            return None
        meant = closest(entry, names, 0.6)
        return f"matches the name of no file{f'; the nearest is {meant}' if meant else ''}{LATER}"

    def folder(self, entry: str) -> str | None:
        if (self.root / entry).is_dir():
            return None
        return f"is a file, not a folder{hint(posixpath.dirname(entry))}"

    def file(self, entry: str) -> str | None:
        if self._is_planned(entry) or (self._exists(entry) and (self.root / entry).is_file()):
            return None
        if self._exists(entry):
            return "is a folder, not a file"
        if is_glob(entry):
            return "is a pattern, which this key does not take"
        files = [path for path in self.project.present if path.endswith(f"/{entry}")]
        meant = nearest_path(self.root, entry, self.table) or min(files, default=None)
        return f"does not exist{hint(meant)}{LATER}"

    def job(self, entry: str, workflow: str) -> str | None:
        from ..ci import ProjectCI, read_pipeline  # slow to import

        try:
            # The usual layout is recognised without parsing the workflow a second time.
            if f"\n  {entry}:\n" in read_text(self.root / workflow).partition("\njobs:")[2]:
                return None
            jobs = ProjectCI(self.project.policy, read_pipeline(self.root)).jobs_in(workflow)
        except InputError:
            return None  # the fault is the file's
        if entry in jobs or not jobs:
            return None
        return f"is no job of {workflow}; {nearest(entry, jobs)}"

    def anything(self, entry: str) -> str | None:
        if self._exists(entry) or ("*" in entry and any(glob.iglob(entry, root_dir=self.root))):
            return None
        return self._among(entry, self.project.present, "file")

    def ignored(self, entry: str) -> str | None:
        """It may name what a build writes, so only a visible slip counts against it."""
        if not self.anything(entry):
            return None
        if fault := _impossible(entry):
            return fault
        if self._git_ignores(entry):
            return None
        for meant in self._guesses(entry, self.project.present):
            rewritten = "/" not in entry and "." in entry.removesuffix(".py") and "/" in meant
            # `_version.py` may be written beside `version.py`, and `api_v2` beside `api_v1`.
            slip = is_slip(entry, meant) and _letters(entry) != _letters(meant)
            if rewritten or slip or meant.lower() in (entry.lower(), f"src/{entry}", f"{entry}.py"):
                return f"matches no file{hint(meant)}{LATER}"
        return self._astray(entry)

    def forbidden(self, entry: str) -> str | None:
        """It names what should not exist, which may be where something used to be."""
        if self._is_planned(entry) or _holds(entry, self.project.files):
            return None
        if fault := _impossible(entry):
            return fault
        *folders, last = entry.split("/")
        folders += [last] if (self.root / entry).is_dir() else []
        for depth, name in enumerate(folders):
            if not is_glob(name) and not is_walked(name, at_the_root=not depth):
                return f"is never looked at, since the checks pass over {name}"
        if within(entry, self.table.ignore):
            return "is never looked at, since it lies under `project.ignore`"
        for start in [*self.table.source, *self.table.tests] if "/" not in entry else ():
            package, *inside = entry.removesuffix(".py").split(".")
            if package == posixpath.basename(start) and inside:
                meant = "/".join([start, *inside])
                known = self._exists(meant) or self._exists(f"{meant}.py")
                if known or not FILE_TYPE.fullmatch(".".join(inside)):
                    return f"is a module's name, not a path{hint(meant)}"
        folder = posixpath.dirname(entry)
        cased = corrected(self.root, entry, 1) or posixpath.join(
            corrected(self.root, folder, 1) or folder, last
        )
        if posixpath.dirname(cased) != folder or (cased != entry and (self.root / cased).is_dir()):
            return f"differs in case from a folder that exists{hint(cased)}"
        return self._astray(entry)

    def _astray(self, entry: str) -> str | None:
        """For a misspelt folder on the way to a name, which itself may well be absent."""
        parts = entry.split("/")
        for depth, name in enumerate(parts[:-1]):
            above, rest = "".join(f"{part}/" for part in parts[:depth]), parts[depth + 1 :]
            # `test/*` is about that very folder, which may be unwanted beside `tests`.
            if is_glob(name) or not "".join(rest).removesuffix(".py").strip("*"):
                return None
            if not os.path.exists(self.root / above / name):
                inside = (p[len(above) :] for p in self.project.present if p.startswith(above))
                folders = {path.partition("/")[0] for path in inside if "/" in path}
                near = min((f for f in folders if _is_misspelt(name, f)), default=None)
                if not near or self._is_planned(above + name):
                    return None
                meant = above + "/".join([near, *rest])
                return f"leads through {above}{name}, which does not exist{hint(meant)}{MEANT}"
        return None

    def _among(self, entry: str, files: Iterable[str], kind: str) -> str | None:
        if self._is_planned(entry) or _holds(entry, files):
            return None
        if self._exists(entry):
            verb = "holds" if (self.root / entry).is_dir() else "is"
            return f"{verb} no {kind}{LATER}"
        meant = next(self._guesses(entry, self.project.present), None)
        return _impossible(entry) or f"matches no {kind}{hint(meant)}{LATER}"

    def _guesses(self, entry: str, files: list[str]) -> Iterator[str]:
        """Other spellings that do match, the likeliest first."""
        flat = entry.replace("**/", "")  # it stands for one folder or more, never for none
        near = [corrected(self.root, p, c) for c in (1, 0.7) for p in readings(entry, self.table)]
        for guess in [flat, *near, f"*/{entry}"]:
            if guess and guess != entry and _holds(guess, files):
                yield guess

    def _exists(self, entry: str) -> bool:
        """In this very case, also on a disk that ignores it."""
        return os.path.exists(self.root / entry) and (
            entry == "." or corrected(self.root, entry, 1) == entry
        )

    def _is_planned(self, entry: str) -> bool:
        return any(
            within(path, [entry]) or (within(entry, [path]) and not self._exists(path))
            for path in self.project.tables.planned.paths
        )

    def _git_ignores(self, entry: str) -> bool:
        try:
            lines = read_text(self.root / ".gitignore").split()
        except InputError:
            return False
        patterns = [line.strip("/") for line in lines]
        return any(within(entry, [pattern, f"*/{pattern}"]) for pattern in patterns if pattern)

    def _ships(self, path: str) -> bool:
        return within(path, self.table.source)

    @cached_property
    def _python(self) -> list[str]:
        return [path for path in self.project.present if path.endswith(".py")]

    @cached_property
    def _read(self) -> list[str]:
        skipped = [*self.table.ignore, *self.project.tables.layout.never_collect]
        return [path for path in self._python if not within(path, skipped)]

    @cached_property
    def _code(self) -> list[str]:
        return [path for path in self._read if self._ships(path) or self.project.is_test_side(path)]


def file_pattern(entry: str) -> str | None:
    """For a pattern that is held against the name of a Python file."""
    name = re.split(r"[/\\]", entry)[-1]
    if entry.startswith("^") or entry.endswith("$") or "\\." in entry or ".*" in entry[:-2]:
        return "is a regular expression, where a pattern such as 'test_*.py' is needed"
    if name != entry:
        return f"holds a folder, but only the file's name is compared{hint(name)}"
    ending = re.split(r"[*?\]]", entry)[-1]
    if not (ending.endswith(".py") or (ending != entry and ".py".endswith(ending))):
        return f"fits the name of no Python file{hint(entry.partition('.')[0] + '.py')}"
    return None


def folder_name(entry: str) -> str | None:
    """Folders are compared in lower case, and without the word `test` at either end."""
    name = re.split(r"[/\\]", entry.strip(" /\\"))[-1].lower()
    word = re.sub(r"^tests?_|_tests?$", "", name)
    if is_glob(entry):
        return "is a pattern, which this key does not take"
    if word != entry or not word:
        return f"is not a bare name in lower case{hint(word)}"
    return None


def _impossible(entry: str) -> str | None:
    if entry == ".." or entry.startswith("../"):
        return f"lies outside the project; paths start at its root{hint(entry.lstrip('./'))}"
    if entry.startswith("!") or "{" in entry:
        return "holds `!` or braces, which mean nothing here; give each path an entry of its own"
    if entry != entry.strip() or entry.endswith(".") or "::" in entry:
        return f"is not a path{hint(entry.partition('::')[0].strip().rstrip('.'))}"
    if is_glob(entry) and "*" not in entry:
        starred = re.sub(r"\?+|\[.*?\]", "*", entry)
        return f"is taken literally, since it has no `*`{hint(starred)}"
    return None


def _holds(entry: str, files: Iterable[str]) -> bool:
    return any(within(path, [entry]) for path in files)


def _is_misspelt(name: str, folder: str) -> bool:
    """Not `api_v2` for `api_v1`, nor a short word for another, as `mail` for `main`."""
    if not is_slip(name, folder) or _letters(name).strip(".") == _letters(folder).strip("."):
        return False
    replaced = len(name) == len(folder) and sorted(name.lower()) != sorted(folder.lower())
    return max(len(name), len(folder)) > (5 if replaced else 3)


def _letters(path: str) -> str:
    return re.sub(r"[\d_]", "", path)
