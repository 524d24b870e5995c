"""Says why a dotted name in the policy can match nothing, and what may have been meant."""

from __future__ import annotations

import importlib.util
import re
import sys
from collections.abc import Iterator
from functools import cached_property

from ..analysis.modules import Modules
from ..analysis.project import Project, fits, has_wildcard, wildcard
from ..policy.files import within
from ..policy.spelling import closest, hint, is_slip

DOTTED = re.compile(r"[\w*?]+(\.[\w*?]+)*")
LATER = "\nIf it is yet to be written, list it in `modules` under [planned]."
FOREIGN = "\nIf it is another project's, or yet to come, list it in `modules` under [planned]."
SHORT = 5  # among names up to this length, many real ones are a letter apart


class Names:
    """Another project's module need not be installed, so only a visible slip counts against it."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.modules = Modules(project)
        self.planned = tuple(filter(DOTTED.fullmatch, project.tables.planned.modules))

    def imported(self, entry: str) -> str | None:
        """For an entry that is held against imports."""
        return self._fault(entry, imports=True)

    def used(self, entry: str) -> str | None:
        """For one that may also name anything inside a module."""
        return self._fault(entry, imports=False)

    def called(self, entry: str) -> str | None:
        module, colon, function = entry.partition(":")
        if not (colon and function.isidentifier()) or has_wildcard(module):
            module, _, function = _tidy(entry.removesuffix("()")).rpartition(".")
            meant = f"{module}:{function}" if module and not has_wildcard(entry) else None
            return f"is not of the form module:function{hint(meant)}"
        if fault := self.used(module):
            return f"can't be imported: {module!r} {fault}"
        path = self.modules.files.get(module)
        members = self.modules.members(path) if path else None
        if members is None or function in members or f"{module}.{function}" in self.planned:
            return None
        meant = closest(function, members)
        return f"names nothing in {path}{hint(meant and f'{module}:{meant}')}"

    def trusted(self, entry: str) -> str | None:
        top = _tidy(entry).removeprefix("src.").partition(".")[0]
        if top in self._tops and not self._is_a_copy(top):
            return "is the project's own code, whose I/O is never let through"
        if not entry.isidentifier():
            meant = (self._in_other_case(top) or top) if top.isidentifier() else None
            return f"is not the name of a top-level package{hint(meant)}"
        if not self._is_known(entry) and (other := self._in_other_case(entry)):
            return f"is not how that package is imported{hint(other)}"
        return None

    def _fault(self, entry: str, imports: bool) -> str | None:
        if self._is_alive(entry, imports):
            return None
        tidy = _tidy(entry)
        meant = next((g for g in self._guesses(tidy) if self._is_alive(g, imports)), None)
        if not DOTTED.fullmatch(entry):
            foreign = tidy if DOTTED.fullmatch(tidy) and not self._is_ours(tidy) else None
            return f"is not a dotted name{hint(meant or foreign)}"
        top = entry.partition(".")[0]
        if self._is_ours(entry) or not top.strip("*?"):
            kind = "module" if imports else "module, class or function"
            return f"matches no {kind} of the project{hint(meant) or self._beside(entry)}{LATER}"
        if meant and self._is_a_slip_for(entry, meant):
            return f"matches no module{hint(meant)}{FOREIGN}"
        if entry.endswith(".py"):
            return f"names a file, not a module{hint(tidy)}"
        if not self._is_known(top) and (other := self._in_other_case(top)):
            return f"is not how that package is imported{hint(other + entry[len(top) :])}{LATER}"
        return None

    def _is_alive(self, entry: str, imports: bool) -> bool:
        """Whether it matches something that the project has, plans or imports."""
        if entry in self.planned or self._matching(entry):
            return True
        parts = entry.split(".")
        for depth in range(1, len(parts) if DOTTED.fullmatch(entry) else 0):
            outer = ".".join(parts[:depth])
            for module in self._matching(outer):
                if module in self.planned and module not in self.modules.files:
                    return True  # nobody knows yet what it will hold
                if self._holds(module, parts[depth:], imports, named=module == outer):
                    return True
        by_module = imports and has_wildcard(parts[-1])
        return any(
            fits(self.modules.module_named(name, "") if by_module else name, (entry,))
            for name in self._imports
        )

    def _holds(self, module: str, inside: list[str], imports: bool, named: bool) -> bool:
        path = self.modules.files.get(module)
        if not path or (imports and (inside[1:] or has_wildcard(inside[0]))):
            return False  # an import names at most one thing in a module
        if f"{module}.{inside[0]}" in self.modules.files or inside == ["py"]:
            return False
        members = self.modules.members(path)
        if members is None:  # it may make up any name, but hardly one like that of its modules
            return named and not closest(inside[0], self._inside(module), 0.8)
        for member in filter(wildcard(inside[0]).fullmatch, members):
            deeper = self.modules.members(path, member) if inside[1:] else None
            if deeper is None or any(map(wildcard(inside[1]).fullmatch, deeper)):
                return True
        return False

    def _matching(self, pattern: str) -> list[str]:
        if has_wildcard(pattern):
            return list(filter(wildcard(pattern).fullmatch, self._names))
        return [pattern] if pattern in self._names else []

    def _is_ours(self, entry: str) -> bool:
        """Not so under a namespace package, to which other distributions may add."""
        parts = entry.split(".")
        starts = (".".join(parts[: depth + 1]) for depth in range(len(parts)))
        ours = (self.modules.files.get(name) for s in starts for name in self._matching(s))
        tests = self.project.tables.project.tests
        return parts[0] in tests or (not has_wildcard(parts[0]) and any(ours))

    def _is_a_slip_for(self, entry: str, meant: str) -> bool:
        top, ours = entry.partition(".")[0], meant.partition(".")[0]
        if _tidy(entry).removeprefix("src.") == meant or top == "src":
            return True
        if top in self._tops:  # a namespace package
            return is_slip(entry, meant)
        if self._is_known(top):
            return False
        # One word, such as `redis`, may well be the name both of an adapter and of its library.
        lacks_start = meant == f"{ours}.{entry}" or ("." in entry and meant.endswith(f".{entry}"))
        bare = not entry[len(top) :].strip(".*")
        if bare and len(ours) <= SHORT and sorted(top.lower()) != sorted(ours.lower()):
            return lacks_start
        return lacks_start or is_slip(top, ours)

    def _guesses(self, tidy: str) -> Iterator[str]:
        """The likeliest first."""
        plain = tidy.removeprefix("src.")
        starts = [plain, *(f"{top}.{plain}" for top in sorted(self._tops))]
        yield from starts
        yield from sorted((name for name in self._names if name.endswith(f".{plain}")), key=len)
        yield self._corrected(plain)
        yield re.sub(r"(\.\*+)+$", "", plain)
        yield re.sub(r"(?<=\.)\*(?=\.)|^\*(?=\.)", "**", plain)
        yield plain.replace(".**.", ".").replace(".*.", ".")
        if "." in plain and not has_wildcard(plain):  # it may have moved
            last = f".{plain.rpartition('.')[2]}"
            top = f"{plain.partition('.')[0]}."
            yield from sorted(n for n in self._names if n.startswith(top) and n.endswith(last))

    def _corrected(self, entry: str) -> str:
        parts: list[str] = []
        for part in entry.split("."):
            choices = () if has_wildcard(part) else self._inside(".".join(parts))
            slip = min((choice for choice in choices if is_slip(part, choice)), default=part)
            parts.append(closest(part, choices) or slip)
        return ".".join(parts)

    def _inside(self, outer: str) -> set[str]:
        names = {name.rpartition(".")[2] for name in self._matching(f"{outer}.*".lstrip("."))}
        module, _, owner = outer.rpartition(".")
        if path := self.modules.files.get(outer):
            return names.union(self.modules.members(path) or ())
        if path := self.modules.files.get(module):
            return names.union(self.modules.members(path, owner) or ())
        return names

    def _beside(self, entry: str) -> str:
        while entry and entry not in self._names:
            entry = entry.rpartition(".")[0]
        inside = sorted(name.rpartition(".")[2] for name in self._matching(f"{entry}.*"))
        more = ", ..." if inside[12:] else ""
        return f"; {entry} has {', '.join(inside[:12])}{more}" if inside else ""

    def _in_other_case(self, top: str) -> str | None:
        loaded = {name.partition(".")[0] for name in [*self._imports, *sys.modules]}
        other = closest(top, loaded, cutoff=1) or top.lower()
        return other if other != top and self._is_known(other) else None

    def _is_known(self, top: str) -> bool:
        """As a package that is installed, or that a file imports."""
        if top in sys.stdlib_module_names or any(n.partition(".")[0] == top for n in self._imports):
            return True
        try:
            return top.isidentifier() and importlib.util.find_spec(top) is not None
        except (ImportError, ValueError):
            return top in sys.modules

    def _is_a_copy(self, top: str) -> bool:
        """The guard takes an installed copy of the source for a library."""
        return "site-packages" in str(getattr(sys.modules.get(top), "__file__", ""))

    @cached_property
    def _names(self) -> set[str]:
        planned = (name.split(".") for name in self.planned if not has_wildcard(name))
        starts = {".".join(parts[: n + 1]) for parts in planned for n in range(len(parts))}
        return starts.union(self.modules.files)

    @cached_property
    def _tops(self) -> set[str]:
        """Not the scripts and folders that merely lie in a root which is also that of the tests."""
        table = self.project.tables.project
        roots = [path for path in (*table.source, *table.tests) if path != "."]
        files = self.modules.files.items()
        return {name.partition(".")[0] for name, path in files if path and within(path, roots)}

    @cached_property
    def _imports(self) -> set[str]:
        return {i.name for outline in self.project.outlines.values() for i in outline.imports}


def _tidy(entry: str) -> str:
    """A path or a reference as a dotted name."""
    text = re.sub(r"\.py\b|\b__init__\b(?=\.py|$)", "", entry.strip())
    return ".".join(re.findall(r"[^./\\:]+", text)).replace("-", "_").replace(" ", "")
