"""Walks the Python of a noxfile along one way through its branches. None of it is run."""

from __future__ import annotations

import ast
import contextlib
import itertools
import re
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from . import nox_values as values
from .limits import Budget, Unreadable
from .nox_values import MISTAKES, CannotTell, Unsure, is_open, members, named, text, unsure

Scope = ChainMap[str, Any]
CATCHES_A_FAILURE = re.compile(r"\b(?:CommandFailed|(?:Base)?Exception)\b")
ONLY_TELLS = re.compile(r"pass|(?:print|\w+\.(?:log|warn|warning|info|debug))\(.*")


class Function:
    """A function that the noxfile defines."""

    def __init__(self, node: ast.FunctionDef | ast.Lambda, scope: Scope) -> None:
        self.node, self.scope = node, scope
        self.name = getattr(node, "name", "lambda")
        self.defaults: dict[str, Any] = {}
        self.rows: list[list[tuple[str, dict[str, Any]]]] = []  # of each `parametrize`


class Leave(Exception):
    """A `return`, `break`, `continue` or `raise`, on its way to where it ends."""

    def __init__(self, kind: type[ast.stmt], value: Any = None) -> None:
        self.kind, self.value = kind, value


class Walker:
    """Knows Python. What a noxfile imports is left to a subclass."""

    def __init__(self, ask: Callable[[Hashable], bool], budget: Budget) -> None:
        self.ask = ask
        self.budget = budget  # for all readings of the file together
        self.catching = False  # whether a command's failure is caught here, to no effect

    def imported(self, dotted: str) -> Any:
        return named(dotted)

    def attribute(self, value: Any, name: str) -> Any:
        if isinstance(value, Unsure) and value.dotted:
            return self.imported(f"{value.dotted}.{name}")
        return values.attribute(value, name)

    def assign_attribute(self, value: Any, name: str, new: Any) -> None:
        raise NotImplementedError

    def call(self, callee: Any, args: list[Any], keywords: dict[str, Any], node: ast.AST) -> Any:
        raise NotImplementedError

    def pause(self) -> None:
        """A function has reached a `yield`."""

    def leave(self, manager: Any) -> None:
        """A `with` block has ended."""

    def holds(self, value: Any, place: Hashable) -> bool:
        if isinstance(value, Unsure):
            value.truth = self.ask(place) if value.truth is None else value.truth
            return value.truth
        several = isinstance(value, list | tuple) and value and all(map(is_open, value))
        return self.ask(place) if several or is_open(value) else bool(value)

    def enter(self, function: Function, args: list[Any], keywords: dict[str, Any]) -> Any:
        spec = function.node.args
        names = [arg.arg for arg in spec.posonlyargs + spec.args]
        known = names + [arg.arg for arg in spec.kwonlyargs]
        own: dict[str, Any] = {name: unsure(name) for name in known}
        own |= function.defaults if all(map(values.is_sure, keywords)) else {}
        own |= dict(zip(names, args, strict=False))
        own |= {name: value for name, value in keywords.items() if name in known}
        if spec.vararg:
            own[spec.vararg.arg] = tuple(args[len(names) :])
        if spec.kwarg:
            own[spec.kwarg.arg] = {k: v for k, v in keywords.items() if k not in known}
        scope = function.scope.new_child(own)
        if isinstance(function.node, ast.Lambda):
            return self.value(function.node.body, scope)
        try:
            self.block(function.node.body, scope)
        except Leave as leave:
            if leave.kind is not ast.Return:
                raise
            return leave.value
        return None

    def block(self, nodes: Sequence[ast.stmt], scope: Scope) -> None:
        for node in nodes:
            try:
                self._statement(node, scope)
            except (CannotTell, *MISTAKES):
                raise Unreadable(f"can't be followed at line {node.lineno}") from None

    def _statement(self, node: ast.stmt, scope: Scope) -> None:
        if isinstance(node, ast.Expr):
            self.value(node.value, scope)
        elif isinstance(node, ast.Assert):
            self.value(node.test, scope)
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            value = self.value(node.value, scope)
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                self._assign(target, value, scope)
        elif isinstance(node, ast.AugAssign):
            self._augment(node, scope)
        elif isinstance(node, ast.If):
            self.block(node.body if self._test(node.test, scope) else node.orelse, scope)
        elif isinstance(node, ast.For | ast.While):
            self._loop(node, scope)
        elif isinstance(node, ast.With):
            self._with(node, scope)
        elif isinstance(node, ast.Try):
            self._try(node, scope)
        elif isinstance(node, ast.Match):
            self._match(node, scope)
        elif isinstance(node, ast.Return):
            raise Leave(ast.Return, node.value and self.value(node.value, scope))
        elif isinstance(node, ast.Raise | ast.Break | ast.Continue):
            raise Leave(type(node))
        elif isinstance(node, ast.Delete):
            for target in node.targets:
                if isinstance(target, ast.Subscript):
                    self._assign(target, unsure(node), scope)
        else:
            self._define(node, scope)

    def _define(self, node: ast.stmt, scope: Scope) -> None:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                scope[alias.asname or top] = self.imported(alias.name if alias.asname else top)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                scope[alias.asname or alias.name] = self.imported(f"{node.module}.{alias.name}")
        elif isinstance(node, ast.FunctionDef):
            value: Any = self._function(node, scope)
            for decorator in reversed(node.decorator_list):
                made = self.call(self.value(decorator, scope), [value], {}, decorator)
                value = made if isinstance(made, Function) else value
            scope[node.name] = value
        elif isinstance(node, ast.ClassDef | ast.AsyncFunctionDef):
            scope[node.name] = named(f"noxfile.{node.name}")
        elif isinstance(node, ast.Global | ast.Nonlocal):
            scope.maps[0].setdefault("<outer>", set()).update(node.names)
        elif not isinstance(node, ast.Pass | ast.AnnAssign) and type(node).__name__ != "TypeAlias":
            raise CannotTell

    def _function(self, node: ast.FunctionDef | ast.Lambda, scope: Scope) -> Function:
        function, spec = Function(node, scope), node.args
        last = zip(reversed(spec.posonlyargs + spec.args), reversed(spec.defaults), strict=False)
        for arg, default in [*last, *zip(spec.kwonlyargs, spec.kw_defaults, strict=True)]:
            if default:
                function.defaults[arg.arg] = self.value(default, scope)
        return function

    def _assign(self, target: ast.expr, value: Any, scope: Scope) -> None:
        if isinstance(target, ast.Name):
            outer = target.id in scope.maps[0].get("<outer>", ())
            homes = [names for names in scope.maps[1:] if outer and target.id in names]
            (homes[0] if homes else scope.maps[-1 if outer else 0])[target.id] = value
        elif isinstance(target, ast.Tuple | ast.List):
            given, count = members(value), len(target.elts)
            for at, element in enumerate(target.elts):
                if isinstance(element, ast.Starred) and not any(map(is_open, given)):
                    end = len(given) - (count - at - 1)
                    given[at:end] = [given[at:end]]
            for at, element in enumerate(target.elts):
                name = element.value if isinstance(element, ast.Starred) else element
                self._assign(name, given[at] if len(given) == count else unsure(name), scope)
        elif isinstance(target, ast.Attribute):
            self.assign_attribute(self.value(target.value, scope), target.attr, value)
        elif isinstance(target, ast.Subscript):
            whole, key = self.value(target.value, scope), self.value(target.slice, scope)
            try:
                whole[key] = members(value) if isinstance(key, slice) else value
            except MISTAKES:
                if isinstance(whole, list):
                    whole[:] = [unsure(target)]

    def _augment(self, node: ast.AugAssign, scope: Scope) -> None:
        old, more = self.value(node.target, scope), self.value(node.value, scope)
        try:
            new = values.bounded(values.combine(node.op, old, more))
        except (CannotTell, *MISTAKES):
            new = unsure(node)
        if isinstance(old, list) and isinstance(new, list):
            old[:] = new
        elif isinstance(old, dict) and isinstance(new, dict):
            old.update(new)
        else:
            self._assign(node.target, new, scope)

    def _turns(self, node: ast.For | ast.comprehension, scope: Scope) -> Iterator[None]:
        for member in members(self.value(node.iter, scope)):
            self._step()
            if not is_open(member) or self.ask(node):
                self._assign(node.target, member, scope)
                yield

    def _repeats(self, node: ast.While, scope: Scope) -> Iterator[None]:
        """A retry, whose end is not known, does again what its first two turns did."""
        for turn in itertools.count():
            test = self.value(node.test, scope)
            endless = isinstance(node.test, ast.Constant) or not values.is_sure(test)
            if (turn > 1 and endless) or not self.holds(test, node.test):
                return
            yield

    def _loop(self, node: ast.For | ast.While, scope: Scope) -> None:
        if isinstance(node, ast.For):
            turns = self._turns(node, scope)
        else:
            turns = self._repeats(node, scope)
        for _ in turns:
            try:
                self.block(node.body, scope)
            except Leave as leave:
                if leave.kind is ast.Break:
                    return
                if leave.kind is not ast.Continue:
                    raise
        self.block(node.orelse, scope)

    def _with(self, node: ast.With, scope: Scope) -> None:
        with contextlib.ExitStack() as stack:
            for item in node.items:
                manager = self.value(item.context_expr, scope)
                stack.callback(self.leave, manager)
                source = ast.unparse(item.context_expr)
                if "suppress(" in source and CATCHES_A_FAILURE.search(source):
                    stack.enter_context(self._caught(not node.body[1:]))
                if item.optional_vars:
                    self._assign(item.optional_vars, unsure(item.optional_vars), scope)
            self.block(node.body, scope)

    def _try(self, node: ast.Try, scope: Scope) -> None:
        failed = next((handler for handler in node.handlers if self.ask(handler)), None)
        try:
            try:
                with self._caught(_swallows(node)):
                    self.block(node.body, scope)
            except Leave as leave:
                if not (failed or (node.handlers and leave.kind is ast.Raise)):
                    raise
                failed = failed or node.handlers[0]
            self.block(failed.body if failed else node.orelse, scope)
        except Leave:
            self.block(node.finalbody, scope)
            raise
        self.block(node.finalbody, scope)

    @contextlib.contextmanager
    def _caught(self, surely: bool) -> Iterator[None]:
        outer, self.catching = self.catching, self.catching or surely
        try:
            yield
        finally:
            self.catching = outer

    def _match(self, node: ast.Match, scope: Scope) -> None:
        subject = self.value(node.subject, scope)
        for case in node.cases:
            pattern = case.pattern
            if isinstance(pattern, ast.MatchValue) and values.is_sure(subject):
                meets = self._test(ast.Compare(node.subject, [ast.Eq()], [pattern.value]), scope)
            elif ast.unparse(pattern) == "_":
                meets = True
            elif values.is_sure(subject):
                raise CannotTell
            else:
                meets = self.ask(case)
            if meets and (not case.guard or self._test(case.guard, scope)):
                self.block(case.body, scope)
                return

    def _test(self, node: ast.expr, scope: Scope) -> bool:
        return self.holds(self.value(node, scope), node)

    def _step(self) -> None:
        self.budget.spend()

    def value(self, node: ast.expr, scope: Scope) -> Any:
        self._step()
        if type(node) is ast.Constant and type(node.value) is str and len(node.value) < 1000:
            return node.value  # most are, and need none of the checks
        try:
            return values.bounded(self._expression(node, scope))
        except (CannotTell, *MISTAKES):
            return unsure(node)

    def _spread(self, nodes: Sequence[ast.expr], scope: Scope) -> list[Any]:
        found: list[Any] = []
        for node in nodes:
            starred = isinstance(node, ast.Starred)
            value = self.value(node.value if isinstance(node, ast.Starred) else node, scope)
            found += members(value) if starred else [value]
        return found

    def _expression(self, node: ast.expr, scope: Scope) -> Any:
        def value(inner: ast.expr | None) -> Any:
            return inner and self.value(inner, scope)

        if isinstance(node, ast.Constant):
            return node.value if len(str(node.value)) < values.MAX_SIZE else unsure("a long text")
        if isinstance(node, ast.Name):
            return scope[node.id] if node.id in scope else named(node.id)
        if isinstance(node, ast.Attribute):
            return self.attribute(value(node.value), node.attr)
        if isinstance(node, ast.Call):
            return self._call(node, scope)
        if isinstance(node, ast.List | ast.Set | ast.Tuple):
            return (tuple if isinstance(node, ast.Tuple) else list)(self._spread(node.elts, scope))
        if isinstance(node, ast.Dict):
            found: dict[Any, Any] = {}
            for key, entry in zip(node.keys, node.values, strict=True):
                found |= {value(key): value(entry)} if key else values.mapping(value(entry))
            return found
        if isinstance(node, ast.JoinedStr):
            return "".join(text(value(part)) for part in node.values)
        if isinstance(node, ast.FormattedValue) and not node.format_spec:
            inner = value(node.value)
            return f"'{inner}'" if node.conversion == ord("r") and isinstance(inner, str) else inner
        if isinstance(node, ast.IfExp):
            return value(node.body if self._test(node.test, scope) else node.orelse)
        if isinstance(node, ast.BoolOp):
            for operand in node.values[:-1]:
                if self.holds(first := value(operand), operand) == isinstance(node.op, ast.Or):
                    return first
            return value(node.values[-1])
        if isinstance(node, ast.UnaryOp):
            if isinstance(node.op, ast.Not):
                return not self._test(node.operand, scope)
            return -value(node.operand) if isinstance(node.op, ast.USub) else unsure(node)
        if isinstance(node, ast.BinOp):
            return values.combine(node.op, value(node.left), value(node.right))
        if isinstance(node, ast.Compare):
            sides = [value(side) for side in (node.left, *node.comparators)]
            return all(map(values.compare, node.ops, sides, sides[1:]))
        if isinstance(node, ast.Subscript):
            return values.item(value(node.value), value(node.slice))
        if isinstance(node, ast.Slice):
            return slice(value(node.lower), value(node.upper), value(node.step))
        if isinstance(node, ast.NamedExpr):
            self._assign(node.target, value(node.value), scope)
            return value(node.target)
        if isinstance(node, ast.Lambda):
            return self._function(node, scope)
        if isinstance(node, ast.ListComp | ast.SetComp | ast.GeneratorExp):
            return [self.value(node.elt, own) for own in self._each(node.generators, scope)]
        if isinstance(node, ast.DictComp):
            scopes = self._each(node.generators, scope)
            return {self.value(node.key, own): self.value(node.value, own) for own in scopes}
        if isinstance(node, ast.Yield):
            self.pause()
        raise CannotTell

    def _each(self, loops: Sequence[ast.comprehension], outer: Scope) -> Iterator[Scope]:
        scope = outer.new_child()
        for _ in self._turns(loops[0], scope):
            if all(self._test(test, scope) for test in loops[0].ifs):
                yield from self._each(loops[1:], scope) if loops[1:] else [scope]

    def _call(self, node: ast.Call, scope: Scope) -> Any:
        owner = callee = None
        if isinstance(node.func, ast.Attribute):
            owner = self.value(node.func.value, scope)
            with contextlib.suppress(CannotTell, *MISTAKES):
                callee = self.attribute(owner, node.func.attr)
        else:
            callee = self.value(node.func, scope)
        args = self._spread(node.args, scope)
        keywords: dict[str, Any] = {}
        for keyword in node.keywords:
            given = self.value(keyword.value, scope)
            keywords |= {keyword.arg: given} if keyword.arg else values.mapping(given)
        if callee is None and isinstance(node.func, ast.Attribute):
            with contextlib.suppress(CannotTell, *MISTAKES):
                return values.method(owner, node.func.attr, args, keywords)
            if isinstance(owner, list | dict):
                raise CannotTell
            callee = named(f"?.{node.func.attr}")
        return self.call(callee, args, keywords, node.func)


def _swallows(node: ast.Try) -> bool:
    """Whether it catches a failed command, and keeps no note of whether one has failed."""
    kinds = " ".join(ast.unparse(one.type) if one.type else "Exception" for one in node.handlers)
    told = [ast.unparse(part) for handler in node.handlers for part in handler.body]
    plain = all(isinstance(part, ast.Expr) for part in (*node.body, *node.orelse))
    return plain and bool(CATCHES_A_FAILURE.search(kinds)) and all(map(ONLY_TELLS.fullmatch, told))
