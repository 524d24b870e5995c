"""The project's Python files as syntax. None of them is ever run."""

import ast
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from pytest_teststrata.policy import files

from ..errors import Refusal
from .imports import Import

Function = ast.FunctionDef | ast.AsyncFunctionDef


class Module:
    def __init__(self, name: str, path: str, text: str) -> None:
        self.name, self.path, self.text = name, path, text
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an odd escape in a string is not ours to report
            self.tree = ast.parse(text)
        self.origins: dict[str, Import] = {}  # where another file gets each name from
        self.definitions: dict[str, ast.stmt] = {}
        self.stars: list[str] = []
        self._bind(self.tree.body, conditional=False)

    @property
    def classes(self) -> list[ast.ClassDef]:
        return [node for node in self.definitions.values() if isinstance(node, ast.ClassDef)]

    def dotted(self, node: ast.expr) -> str:
        """The full name behind `t.Protocol[T]` or `ParamSpec("P")`."""
        while isinstance(node, ast.Subscript | ast.Call):
            node = node.value if isinstance(node, ast.Subscript) else node.func
        first, _, rest = ast.unparse(node).partition(".")
        origin = self.origins.get(first, Import(first))
        return ".".join(filter(None, [origin.module, origin.name, rest]))

    def kind(self, node: ast.expr) -> str:
        return self.dotted(node).rpartition(".")[2]

    def _bind(self, body: list[ast.stmt], conditional: bool) -> None:
        for node in body:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    top = alias.name.partition(".")[0]
                    self.origins[alias.asname or alias.name] = Import(alias.name, "", conditional)
                    if not alias.asname:
                        self.origins.setdefault(top, Import(top, "", conditional))
            elif isinstance(node, ast.ImportFrom):
                source = self._absolute(node)
                for alias in node.names:
                    found = Import(source, alias.name, conditional)
                    self.origins[alias.asname or alias.name] = found
                    self.stars += [source] if alias.name == "*" else []
            elif isinstance(node, ast.If):
                # The branch that counts comes last: the checker's, or that for any Python.
                checking = ast.unparse(node.test).endswith("TYPE_CHECKING")
                self._bind(node.orelse + node.body if checking else node.body + node.orelse, True)
            elif isinstance(node, ast.Try):
                handlers = [line for handler in node.handlers for line in handler.body]
                self._bind(handlers + node.body + node.orelse, conditional=True)
            else:
                for name in bound_by(node):
                    self.origins[name] = Import(self.name, name, conditional)
                    self.definitions[name] = node

    def _absolute(self, node: ast.ImportFrom) -> str:
        if not node.level:
            return node.module or ""
        parts = self.name.split(".") + (["__init__"] if self.path.endswith("__init__.py") else [])
        return ".".join(filter(None, [*parts[: -node.level], node.module]))


def bound_by(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.ClassDef | Function):
        return [node.name]
    if isinstance(node, ast.Assign):
        names = (name for target in node.targets for name in ast.walk(target))
        return [n.id for n in names if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
    target = node.target if isinstance(node, ast.AnnAssign) else getattr(node, "name", None)
    return [target.id] if isinstance(target, ast.Name) else []  # the latter is `type X = ...`


class Tree:
    """All paths are from the project's root."""

    def __init__(self, root: Path, source: Iterable[str]) -> None:
        self.root, self.source = root, list(source)
        self._read: dict[str, Module] = {}

    def files(self, *places: str) -> list[str]:
        found = [place for place in places if (self.root / place).is_file()]
        for place in places:
            for folder, folders, names in os.walk(self.root / place):
                folders[:] = sorted(f for f in folders if f.isidentifier() and f != "_harness")
                inside = Path(folder).relative_to(self.root)
                found += [(inside / n).as_posix() for n in sorted(names) if n[:1] != "."]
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

    def glance(self, path: str) -> str:
        """A file's text, whatever is wrong with it."""
        return (self.root / path).read_bytes().replace(b"\0", b"").decode(errors="replace")

    def with_class(self, word: str, *places: str) -> Iterator[Module]:
        """Those with a word in a class's name or bases. A fault in any other stops nothing."""
        head = re.compile(rf"(?i)\bclass\s+\w*(\s*[(\[][^:]*)?{word}")
        return (self.read(path) for path in self.files(*places) if head.search(self.glance(path)))

    def name_of(self, path: str) -> str:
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

    def definition(self, dotted: str, hops: int = 20) -> tuple[Module, ast.stmt] | None:
        """Where the source defines a full name, behind any modules that pass it on."""
        parent, _, name = dotted.rpartition(".")
        folders = [base.joinpath(*parent.split(".")) for base in self._bases if parent and hops]
        for path in (p for f in folders for p in (f / "__init__.py", f.parent / f"{f.name}.py")):
            if (self.root / path).is_file():
                module = self.read(path.as_posix())
                if name in module.definitions:
                    return module, module.definitions[name]
                further = [f"{star}.{name}" for star in module.stars]
                further = [module.dotted(ast.Name(name))] if name in module.origins else further
                return next(filter(None, (self.definition(f, hops - 1) for f in further)), None)
        return None
