"""The project's Python files as syntax. None of them is ever run."""

import ast
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from pytest_teststrata.analysis import names
from pytest_teststrata.analysis.syntax import last_name
from pytest_teststrata.policy import files

from ..errors import Refusal
from .imports import Import

Function = ast.FunctionDef | ast.AsyncFunctionDef


class Module(names.Module):
    """One file, with what the code that we write needs to know of its top level."""

    def __init__(self, name: str, path: str, text: str) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an odd escape in a string is not ours to report
            super().__init__(path, name, ast.parse(text))
        self.text = text

    @property
    def classes(self) -> list[ast.ClassDef]:
        latest = (bindings[-1] for bindings in self.members().values())
        return [node for node in latest if isinstance(node, ast.ClassDef)]

    @cached_property
    def origins(self) -> dict[str, Import]:
        """For each name of the top level, the import that gives another file the same thing."""
        found = {}
        for name, bindings in self.members().items():
            for node in sorted(bindings, key=self._is_for_type_checkers):
                conditional = any(isinstance(n, ast.If | ast.Try) for n in self.around(node))
                source = (
                    self.imported_by(node) if isinstance(node, ast.alias) else (self.name, name)
                )
                found[name] = Import(*source, conditional)
                if isinstance(node, ast.alias) and "." in node.name and not node.asname:
                    found[node.name] = Import(node.name, "", conditional)
        return found

    def _is_for_type_checkers(self, binding: ast.AST) -> bool:
        """False in an `except` and in the `else` of `if TYPE_CHECKING`, which hold stand-ins."""
        for node in self.around(binding):
            outer = self.parents.get(node)
            if isinstance(outer, ast.If) and node in outer.orelse:
                return last_name(outer.test) != "TYPE_CHECKING"
            if isinstance(node, ast.ExceptHandler):
                return False
        return True

    def dotted(self, node: ast.expr) -> str:
        """The full name by which the file imports `t.Protocol[T]` or `ParamSpec("P")`."""
        first, _, rest = _as_written(node).partition(".")
        origin = self.origins.get(first, Import(first))
        return ".".join(filter(None, [origin.module, origin.name, rest]))

    def kind(self, node: ast.expr) -> str:
        """The last part of that name, such as `Protocol`."""
        return self.dotted(node).rpartition(".")[2]


def names_bound(statement: ast.stmt) -> list[str]:
    return list(names.Module("", "", ast.Module([statement], [])).members())


def _as_written(node: ast.expr) -> str:
    """`a.b`, also for `a.b[c]` and `a.b(c)`."""
    return re.split(r"[\[(]", ast.unparse(node))[0]


class Tree:
    """Finds and reads the files. All paths are from the project's root."""

    def __init__(self, root: Path, source: Iterable[str]) -> None:
        self.root, self.source = root, list(source)
        self.names = names.Names(self._find, self.read)
        self._read: dict[str, Module] = {}

    def files(self, *places: str) -> list[str]:
        """The Python files among these files and in these folders."""
        found = [place for place in places if (self.root / place).is_file()]
        for place in places:
            for folder, folders, listed in os.walk(self.root / place):
                folders[:] = sorted(f for f in folders if f.isidentifier() and f != "_harness")
                inside = Path(folder).relative_to(self.root)
                found += [(inside / n).as_posix() for n in sorted(listed) if n[:1] != "."]
        return [
            path
            for path in dict.fromkeys(found)
            if path.endswith(".py") and (self.root / path).is_file()
        ]

    def read(self, path: str) -> Module:
        if path not in self._read:
            try:
                text = files.read_source(self.root / path)
                self._read[path] = Module(self.name_of(path), path, text)
            except files.InputError as error:
                raise Refusal(f"{path}:{error.line}: {error.cause}") from None
            except (SyntaxError, RecursionError) as error:
                place = f"{path}:{getattr(error, 'lineno', 1)}: {getattr(error, 'msg', error)}"
                ours = f"{sys.version_info.major}.{sys.version_info.minor}"
                newer = f"if it is for a Python newer than {ours}, install teststrata on that one"
                raise Refusal(f"{place}; mend it, or, {newer}") from None
        return self._read[path]

    def raw_text(self, path: str) -> str:
        """A file's text, whatever is wrong with it."""
        return (self.root / path).read_bytes().replace(b"\0", b"").decode(errors="replace")

    def with_class(self, word: str, *places: str) -> Iterator[Module]:
        """The files with a word in a class's name or bases. No other is parsed."""
        head = re.compile(rf"(?i)\bclass\s+\w*(\s*[(\[][^:]*)?{word}")
        return (self.read(path) for path in self.files(*places) if head.search(self.raw_text(path)))

    def name_of(self, path: str) -> str:
        """The dotted name by which a file is imported."""
        file = Path(path.removesuffix(".py"))
        bases = [base for base in self._bases if file.is_relative_to(base)]
        if not files.within(path, self.source):
            packages = [f for f in file.parents[:-1] if (self.root / f / "__init__.py").is_file()]
            bases = [packages[-1].parent] if packages else []
        parts = file.relative_to(max(bases, key=lambda b: len(b.parts), default=Path())).parts
        return ".".join(parts).removesuffix(".__init__")

    @cached_property
    def _bases(self) -> list[Path]:
        """The folders that the source is imported from."""
        found = []
        for place in map(Path, self.source):
            if place.name not in ("", "src", "lib") or (self.root / place / "__init__.py").exists():
                place = place.parent
            while place.name and (self.root / place / "__init__.py").exists():
                place = place.parent
            found.append(place)
        return found

    def _find(self, name: str, importer: str) -> str | None:
        stems = (base.joinpath(*name.split(".")).as_posix() for base in self._bases)
        paths = (stem + ending for stem in stems for ending in ("/__init__.py", ".py"))
        return next((path for path in paths if (self.root / path).is_file()), None)

    def definition(self, module: Module, node: ast.expr) -> tuple[Module, ast.AST] | None:
        """The class or the value in the source that an expression of a file's top level names."""
        self._read.setdefault(module.path, module)  # it need not be on the disk
        meanings = self.names.lookup(module.path, _as_written(node))
        found = (each for each in meanings if isinstance(each, names.Code))
        return next(((self.read(code.path), code.node) for code in found), None)
