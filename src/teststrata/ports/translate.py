"""Carries a piece of a Protocol over into another file."""

import ast
import builtins
import copy
from typing import TypeVar

from .imports import Import, Scope
from .modules import Function, Module, names_bound

Node = TypeVar("Node", bound=ast.AST)


class Translator(ast.NodeTransformer):
    """Enters each name into the scope, unquotes annotations, and fills in type arguments."""

    def __init__(
        self, module: Module, owner: ast.ClassDef, arguments: dict[str, ast.expr], scope: Scope
    ) -> None:
        self.module, self.owner, self.arguments, self.scope = module, owner, arguments, scope
        self._in_type = False
        constants = (n for n in owner.body if isinstance(n, ast.ClassDef) or _has_value(n))
        self._constants = {name for node in constants for name in names_bound(node)}

    def code(self, node: Node) -> Node:
        translated: Node = self.visit(copy.deepcopy(node))
        return translated

    def type(self, node: ast.expr) -> ast.expr:
        return self._as(True, copy.deepcopy(node))

    def _as(self, in_type: bool, node: ast.expr) -> ast.expr:
        before, self._in_type = self._in_type, in_type
        translated: ast.expr = self.visit(node)
        self._in_type = before
        return translated

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = node.annotation and self._as(True, node.annotation)
        return node

    def visit_FunctionDef(self, node: Function) -> ast.AST:
        returns, node.returns, node.body = node.returns, None, []
        self.generic_visit(node)
        node.returns = returns and self._as(True, returns)
        return node

    def visit_AsyncFunctionDef(self, node: Function) -> ast.AST:
        return self.visit_FunctionDef(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if not (self._in_type and isinstance(node.value, str)):
            return node
        try:
            inner = ast.parse(f"({node.value}\n)", mode="eval").body
        except SyntaxError:
            return node
        self.scope.postponed = True
        return self._as(True, inner)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        return self._as(False, node) if self._in_type else self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """The strings in `Literal`, and in the notes of `Annotated`, are values and not types."""
        kind = self.module.kind(node.value)
        node.value = self.visit(node.value)
        if kind == "Annotated" and isinstance(node.slice, ast.Tuple):
            first, *notes = node.slice.elts
            node.slice.elts = [self.visit(first), *(self._as(False, note) for note in notes)]
        else:
            node.slice = self._as(self._in_type and kind != "Literal", node.slice)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.module.origins:  # by `import a.b`
            return ast.Name(self.scope.add(self.module.origins[dotted], dotted))
        if node.attr in ("setter", "deleter", "getter"):
            return node
        if self.module.name == "standard" and dotted.startswith("abc."):
            return ast.Name(self.scope.add(Import("collections.abc", node.attr)))
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.arguments:
            return self.arguments[node.id]
        if node.id in self.module.origins:
            return ast.Name(self.scope.add(self.module.origins[node.id], node.id))
        if node.id in self._constants:
            owner = self.scope.add(Import(self.module.name, self.owner.name))
            return ast.Attribute(ast.Name(owner), node.id)
        own = {p.name for n in ast.walk(self.owner) for p in getattr(n, "type_params", ())}
        if "*" in self.module.origins and node.id not in own and not hasattr(builtins, node.id):
            return ast.Name(self.scope.add(Import(self.module.name, node.id)))
        return node


def _has_value(node: ast.stmt) -> bool:
    return not isinstance(node, Function) and getattr(node, "value", True) is not None
