"""Tells what a name in a Python file stands for, without running the file.

It follows scopes, assignments, imports of every kind, and the attributes of modules and classes.
A file is parsed when a name first leads into it. Nothing here needs pytest or a policy.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeGuard

FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
DEFINITIONS = (*FUNCTIONS, ast.ClassDef)
COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
SCOPES = (*DEFINITIONS, *COMPREHENSIONS, ast.Lambda, ast.Module)
ASSIGNMENTS = (ast.Assign, ast.AnnAssign, ast.AugAssign, ast.NamedExpr)
MOST_ATTRIBUTES = 12  # `a = b.x` with `b = a.y` would make a dotted name without end
CALLED = "()"  # among the attributes to take, it stands for making an instance of a class


class Module:
    """One parsed file: its scopes, and what each of them binds."""

    def __init__(self, path: str, name: str, tree: ast.Module) -> None:
        self.path = path
        self.name = name
        self.tree = tree
        self._members: dict[ast.AST, dict[str, list[ast.AST]]] = {}
        self._assigned: dict[ast.AST, dict[str, list[ast.expr]]] = {}

    @cached_property
    def parents(self) -> dict[ast.AST, ast.AST]:
        return {child: node for node in ast.walk(self.tree) for child in ast.iter_child_nodes(node)}

    def around(self, node: ast.AST) -> Iterator[ast.AST]:
        """The nodes that hold this one, from the inside out."""
        while node in self.parents:
            node = self.parents[node]
            yield node

    def scopes_of(self, node: ast.AST) -> Iterator[ast.AST]:
        """From the inside out. Decorators, defaults and bases lie outside their definition."""
        for outer in self.around(node):
            if isinstance(outer, SCOPES) and node in _inside(outer):
                yield outer
            node = outer

    def place_of(self, node: ast.AST) -> str:
        """The classes and functions around a node, as in `Cart::total`."""
        names = [outer.name for outer in self.around(node) if isinstance(outer, DEFINITIONS)]
        return "::".join(reversed(names))

    def members(self, scope: ast.AST | None = None) -> dict[str, list[ast.AST]]:
        """The nodes that bind each name in a scope, or at the top level. `*` has star imports."""
        scope = scope or self.tree
        if scope not in self._members:
            found = self._members[scope] = {}
            for node in sorted(_binders(scope), key=_position):
                found.setdefault(bound_by(node), []).append(node)
        return self._members[scope]

    def assigned_to_self(self, cls: ast.AST) -> dict[str, list[ast.expr]]:
        """The values that the methods of a class give each attribute of `self`."""
        if cls not in self._assigned:
            found = self._assigned[cls] = {}
            for node in ast.walk(cls):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    value = _assigned_to(node, self)
                    if value and getattr(node.value, "id", "") == "self":
                        found.setdefault(node.attr, []).append(value)
        return self._assigned[cls]

    def bindings(self, use: ast.Name) -> list[ast.AST]:
        """The nodes of this file that may have bound a name where it is used."""
        for depth, scope in enumerate(self.scopes_of(use)):
            found = self.members(scope).get(use.id, [])
            if depth == 0:
                # These two look further out for a name that they have not yet bound.
                falls_back = isinstance(scope, ast.ClassDef | ast.Module)
                found = list(self._reaching(found, use)) or ([] if falls_back else found)
            if found and not (depth and isinstance(scope, ast.ClassDef)):
                return found
        return []

    def imported_by(self, alias: ast.alias) -> tuple[str, str]:
        """The absolute name of the module, and the name that a `from` takes out of it."""
        line = self.parents[alias]
        if not isinstance(line, ast.ImportFrom):
            return alias.name if alias.asname else bound_by(alias), ""
        package = self.name if self.path.endswith("__init__.py") else self.name.rpartition(".")[0]
        return absolute("." * line.level + (line.module or ""), package), alias.name

    def _reaching(self, bindings: list[ast.AST], use: ast.Name) -> Iterator[ast.AST]:
        """Backwards from the use, up to a binding that no path to it avoids."""
        way = set(self.around(use))
        for node in reversed(bindings):
            line = next(n for n in [node, *self.around(node)] if _is_a_statement(n))
            unfinished = line in way and not hasattr(line, "body")  # as in `x = f(x)`
            its_own_head = node in way and isinstance(node, DEFINITIONS)  # as in `class A(A)`
            if _position(node) > _position(use) or unfinished or its_own_head:
                continue
            if line in way:  # a parameter, or the name that a `for`, `with` or `except` gives
                yield node
                return
            fields = (value for _, value in ast.iter_fields(self.parents[line]))
            block = next(value for value in fields if isinstance(value, list) and line in value)
            surely = not way.isdisjoint(block) and not isinstance(line, ast.ExceptHandler)
            if surely or not isinstance(block[-1], ast.Raise | ast.Return):
                yield node
            if surely and not isinstance(line, ast.AugAssign):
                return


class Code(NamedTuple):
    """A node of the syntax tree, with the file that it is in."""

    node: ast.AST
    module: Module

    @property
    def path(self) -> str:
        return self.module.path

    def at(self, node: ast.AST) -> Code:
        """Another node of the same file."""
        return Code(node, self.module)


# A function, a class, a module's tree or an assigned expression; else what binds a name to an
# unknown value, such as a parameter. A string is the dotted name of something outside the project.
Meaning = Code | str
Step = tuple[Meaning, tuple[str, ...]]  # with the attributes that are still to be taken from it


class Names:
    """Resolves names across the files of one project. Several meanings are several possibilities.

    `find(module, importer)` gives the path of the project's file for an absolute module name, as
    the file `importer` sees it. `read(path)` gives that file parsed, or None if it can't be.
    """

    def __init__(
        self, find: Callable[[str, str], str | None], read: Callable[[str], Module | None]
    ) -> None:
        self._find = find
        self._read = read
        self._modules: dict[str, Module | None] = {}
        self._ancestors: dict[Code, list[Meaning]] = {}

    def module(self, path: str) -> Module | None:
        """It is kept. To ask about a file in passing, make a `Module` of its tree instead."""
        if path not in self._modules:
            self._modules[path] = self._read(path)
        return self._modules[path]

    def resolve(self, code: Code) -> list[Meaning]:
        """What `a` or `a.b.c` stands for; nothing if unknown. Any other expression is itself."""
        return self._follow([(code, ())])[0]

    def lookup(self, path: str, dotted: str) -> list[Meaning]:
        """What a dotted name stands for at the top level of a file."""
        module, (first, *rest) = self.module(path), dotted.split(".")
        return self._follow(self._global(module, first, tuple(rest)))[0] if module else []

    def absolute(self, dotted: str, importer: str) -> list[Meaning]:
        """What a full name such as `shop.cart.Cart` stands for, as `importer` sees it."""
        parts = tuple(dotted.split("."))
        modules = (n for n in range(len(parts) - 1, 1, -1) if self._has(parts[:n], importer))
        depth = next(modules, 1)
        return self._follow(self._enter(".".join(parts[:depth]), parts[depth:], importer))[0]

    def member(self, owner: Meaning, name: str) -> list[Meaning]:
        """An attribute of a module, or of a class or the first of its ancestors that has it."""
        return self._follow([(owner, (name,))])[0]

    def steps(self, code: Code) -> list[Code]:
        """Every node that `resolve` passes: also each import and each target of an assignment."""
        return self._follow([(code, ())])[1]

    def bases(self, child: Code) -> list[Meaning]:
        written = getattr(child.node, "bases", ())
        plain = (base.value if isinstance(base, ast.Subscript) else base for base in written)
        return [found for base in plain for found in self.resolve(child.at(base))]

    def ancestors(self, child: Code) -> list[Meaning]:
        """The bases of a class, and theirs, the nearest first."""
        if child not in self._ancestors:
            self._ancestors[child] = []  # a base may be written as an attribute of the class
            family: list[Meaning] = [child]
            for each in family:  # it grows
                bases = self.bases(each) if isinstance(each, Code) else []
                family += [base for base in dict.fromkeys(bases) if base not in family]
            self._ancestors[child] = family[1:]
        return self._ancestors[child]

    def _follow(self, start: Iterable[Step]) -> tuple[list[Meaning], list[Code]]:
        """Where the steps end, and all the nodes on the way."""
        waiting = list(start)[::-1]
        seen: dict[Step, None] = {}
        ends: list[Meaning] = []
        while waiting:
            meaning, attributes = step = waiting.pop()
            if step in seen or len(attributes) > MOST_ATTRIBUTES:
                continue
            seen[step] = None
            if isinstance(meaning, str):
                ends += [] if CALLED in attributes else [".".join([meaning, *attributes])]
            elif (further := self._next(meaning, attributes)) is not None:
                waiting += reversed(further)
            elif not attributes:
                ends.append(meaning)
        return list(dict.fromkeys(ends)), [code for code, _ in seen if isinstance(code, Code)]

    def _next(self, code: Code, attributes: tuple[str, ...]) -> list[Step] | None:
        """None where there is nothing to follow."""
        node, module = code
        if isinstance(node, ast.Attribute):
            return [(code.at(node.value), (node.attr, *attributes))]
        if isinstance(node, ast.Call) and attributes:
            return [(code.at(node.func), (CALLED, *attributes))]
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            if found := module.bindings(node):
                return [(code.at(each), attributes) for each in found]
            return self._global(module, node.id, attributes, own=False)
        if isinstance(node, ast.Name):
            value = _assigned_to(node, module)
            return [(code.at(value), attributes)] if value else None
        if isinstance(node, ast.alias):
            return self._import(module, node, attributes)
        return self._attribute(code, attributes[0], attributes[1:]) if attributes else None

    def _attribute(self, owner: Code, name: str, rest: tuple[str, ...]) -> list[Step]:
        node, module = owner
        if isinstance(node, ast.arg) and node.arg in ("self", "cls"):
            classes = [each for each in module.around(node) if isinstance(each, ast.ClassDef)]
            return [(owner.at(each), (name, *rest)) for each in classes[:1]]
        if isinstance(node, ast.ClassDef):
            found = [owner] if name == CALLED else self._of_a_class(owner, name)
            return [(each, rest) for each in found]
        if isinstance(node, ast.Module):
            if bound := self._top_level(module, name):
                return [(binding, rest) for binding in bound]
            if module.path.endswith("__init__.py"):
                inner = self._enter(f"{module.name}.{name}", rest, module.path)
                return [step for step in inner if isinstance(step[0], Code)]
        return []

    def _of_a_class(self, owner: Code, name: str) -> list[Code]:
        """What the nearest class body binds; failing that, what methods assign to `self.name`."""
        family = [each for each in [owner, *self.ancestors(owner)] if is_class(each)]
        for each in family:
            if bound := each.module.members(each.node).get(name):
                return [each.at(binding) for binding in bound]
        assigned = ((each, each.module.assigned_to_self(each.node)) for each in family)
        return [each.at(value) for each, values in assigned for value in values.get(name, ())]

    def _import(self, module: Module, alias: ast.alias, attributes: tuple[str, ...]) -> list[Step]:
        source, name = module.imported_by(alias)
        if name and self._find(source, module.path) == module.path:  # a package's own module
            source, name = f"{source}.{name}", ""
        return self._enter(source, (name, *attributes) if name else attributes, module.path)

    def _enter(self, name: str, attributes: tuple[str, ...], importer: str) -> list[Step]:
        """A namespace package has no file, so the attributes may lead to the first that has."""
        for depth in range(len(attributes) + 1):
            if path := self._find(".".join([name, *attributes[:depth]]), importer):
                module = self.module(path)
                return [(Code(module.tree, module), attributes[depth:])] if module else []
        return [(name, attributes)]

    def _has(self, parts: tuple[str, ...], importer: str) -> bool:
        return bool(self._find(".".join(parts), importer))

    def _global(
        self, module: Module, name: str, attributes: tuple[str, ...], own: bool = True
    ) -> list[Step]:
        """A name that no file binds is taken for a built-in one."""
        found: list[Meaning] = [*self._top_level(module, name, own)]
        return [(each, attributes) for each in found or [name]]

    def _top_level(self, module: Module, name: str, own: bool = True) -> list[Code]:
        """The bindings in a file; failing that, in those from which it imports everything."""
        modules = [module]
        for each in modules:  # it grows
            bound = [Code(node, each) for node in each.members().get(name, ())]
            if each is not module:
                bound = [code for code in bound if not self._takes_from(code, module, name)]
            if bound and (own or each is not module):
                return bound
            for star in reversed(each.members().get("*", [])):
                source = each.imported_by(star)[0] if isinstance(star, ast.alias) else ""
                path = self._find(source, each.path)
                if path and (other := self.module(path)) and other not in modules:
                    modules.append(other)
        return []

    def _takes_from(self, binding: Code, module: Module, name: str) -> bool:
        """A module may import a name from the package that imports everything from it."""
        if not isinstance(binding.node, ast.alias):
            return False
        source, taken = binding.module.imported_by(binding.node)
        return taken == name and self._find(source, binding.path) == module.path


def is_class(meaning: Meaning) -> TypeGuard[Code]:
    return isinstance(meaning, Code) and isinstance(meaning.node, ast.ClassDef)


def absolute(name: str, package: str) -> str:
    """`shop.cart` for `..cart` in the package `shop.web`."""
    rest = name.lstrip(".")
    level = len(name) - len(rest)
    if not level:
        return name
    parts = package.split(".")
    return ".".join(filter(None, [*parts[: len(parts) - level + 1], rest]))


def bound_by(node: ast.AST) -> str:
    """The name that a node binds, if any."""
    if isinstance(node, ast.Name):
        return node.id if isinstance(node.ctx, ast.Store) else ""
    if isinstance(node, ast.alias):
        return node.asname or node.name.partition(".")[0]
    if isinstance(node, ast.arg):
        return node.arg
    if isinstance(node, (*DEFINITIONS, ast.ExceptHandler, ast.MatchAs, ast.MatchStar)):
        return node.name or ""
    return ""


def _assigned_to(target: ast.expr, module: Module) -> ast.expr | None:
    """Also in `a, b = 1, 2`."""
    outer = module.parents[target]
    if isinstance(outer, ast.Tuple) and isinstance(whole := _assigned_to(outer, module), ast.Tuple):
        starred = any(isinstance(part, ast.Starred) for part in [*outer.elts, *whole.elts])
        return None if starred else dict(zip(outer.elts, whole.elts, strict=False)).get(target)
    return outer.value if isinstance(outer, ASSIGNMENTS) else None


def _inside(scope: ast.AST) -> list[ast.AST]:
    """The children of a node that belong to the scope that it opens."""
    body = getattr(scope, "body", None)
    if body is None:
        return list(ast.iter_child_nodes(scope))
    return body if isinstance(body, list) else [body]


def _binders(scope: ast.AST) -> Iterator[ast.AST]:
    waiting = list(_inside(scope))
    if isinstance(scope, (*FUNCTIONS, ast.Lambda)):
        yield from (node for node in ast.iter_child_nodes(scope.args) if isinstance(node, ast.arg))
    while waiting:
        if bound_by(node := waiting.pop()):
            yield node
        if not isinstance(node, SCOPES):
            waiting += ast.iter_child_nodes(node)


def _is_a_statement(node: ast.AST) -> bool:
    return isinstance(node, ast.stmt | ast.ExceptHandler | ast.match_case)


def _position(node: ast.AST) -> tuple[int, int]:
    return getattr(node, "lineno", 0), getattr(node, "col_offset", 0)
