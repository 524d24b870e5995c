"""What a Protocol asks of a class, with all that it inherits."""

import ast
from typing import NamedTuple

from ..errors import Refusal
from .imports import Import, Scope
from .modules import Function, Module, Tree, names_bound
from .standard import STANDARD, name_in_standard
from .translate import Translator

NO_BASES = ("Protocol", "Generic", "ABC", "object")
VARIABLES = {"TypeVar": "{}", "ParamSpec": "...", "TypeVarTuple": "*tuple[{}, ...]"}
NOT_INHERITED = ("abstractmethod", "override")
NO_MEMBERS = ("__init__", "__new__", "__init_subclass__", "__class_getitem__", "__slots__")
AWAITED = ("Async", "Awaitable", "Coroutine", "AbstractAsync")


class Form(NamedTuple):
    """One `def`. A property or an overloaded method has several."""

    node: Function  # without its body
    kinds: frozenset[str]  # of its decorators
    yields: bool


class Member(NamedTuple):
    name: str
    forms: tuple[Form, ...] = ()
    annotation: str = ""  # of an attribute
    implemented: bool = False  # the Protocol has its code or its value, for subclasses to inherit
    awaited: bool = False

    @property
    def is_value(self) -> bool:
        return not self.forms or any(kind.endswith("property") for kind in self.forms[0].kinds)


class Port:
    """A Protocol or an abstract class, with its members as another file must write them."""

    def __init__(self, tree: Tree, module: Module, node: ast.ClassDef) -> None:
        self._tree = tree
        self.path, self.title = module.path, node.name
        self.origin = Import(module.name, node.name)
        self.is_abstract = "Protocol" not in map(module.kind, node.bases)
        self.scope = Scope()
        self.scope.add(self.origin)
        self.scope.postponed = "annotations" in module.origins
        translator = Translator(module, node, {}, self.scope)
        variables = self._variables(module, node)
        self.kinds = list(variables.values())  # of its type parameters
        self.arguments = [
            "*" * (kind == "TypeVarTuple") + ast.unparse(translator.type(ast.Name(name)))
            for name, kind in variables.items()
        ]
        declared = getattr(node, "type_params", ())  # as in `class Store[T: Item]`
        self.declared = [ast.unparse(translator.code(parameter)) for parameter in declared]
        self._own: dict[ast.ClassDef, list[Member]] = {}
        ancestry = self._gather(module, node, {}, [])
        # Bases come first in the text. Of two that have a member, Python's order decides.
        found = {member.name: member for own in self._own.values() for member in own}
        found |= {m.name: m for owner in dict.fromkeys(ancestry[::-1]) for m in self._own[owner]}
        # A method called `list` hides the type from the signatures that follow it.
        forms = (form.node for member in found.values() for form in member.forms)
        parts = (part for f in forms for part in (f.args, f.returns) if part)
        used = {n.id for part in parts for n in ast.walk(part) if isinstance(n, ast.Name)}
        self.members = sorted(found.values(), key=lambda m: (bool(m.forms), m.name in used))
        if not any(is_public(member.name) for member in self.members):
            raise Refusal(f"{self.path}: {self.title} has no public method yet; give it one")

    def _gather(
        self,
        module: Module,
        node: ast.ClassDef,
        arguments: dict[str, ast.expr],
        subclasses: list[ast.ClassDef],
    ) -> list[ast.ClassDef]:
        """Reads a class and its bases, and gives them depth first."""
        translator = Translator(module, node, arguments, self.scope)
        ancestry = [node]
        for base in node.bases:
            if module.kind(base) not in NO_BASES:
                home, parent = self._base(module, base, [*subclasses, node])
                given = [translator.type(argument) for argument in _subscripts(base)]
                ancestry += self._gather(
                    home, parent, self._bind(home, parent, given), [*subclasses, node]
                )
        grouped: dict[str, list[ast.stmt]] = {}
        for statement in node.body:
            for name in names_bound(statement):
                grouped.setdefault(name, []).append(statement)
        members = (
            _member(n, lines, translator) for n, lines in grouped.items() if n not in NO_MEMBERS
        )
        self._own[node] = list(filter(None, members))
        return ancestry

    def _base(
        self, module: Module, base: ast.expr, subclasses: list[ast.ClassDef]
    ) -> tuple[Module, ast.ClassDef]:
        dotted = module.dotted(base)
        if standard := name_in_standard(dotted):
            found = self._tree.definition(STANDARD, ast.Name(standard))
        else:
            found = self._tree.definition(module, base)
        if found and isinstance(found[1], ast.ClassDef) and found[1] not in subclasses:
            return found[0], found[1]
        cause = f"{subclasses[-1].name} inherits from {dotted}, which is no class in the source"
        remedy = "declare the methods that the core needs in the Protocol itself"
        raise Refusal(f"{module.path}:{base.lineno}: {cause}; {remedy}")

    def _variables(self, module: Module, node: ast.ClassDef) -> dict[str, str]:
        """Its type parameters, in order, each with its kind."""
        if declared := getattr(node, "type_params", ()):
            return {parameter.name: type(parameter).__name__ for parameter in declared}
        listed = [b for b in node.bases if module.kind(b) in NO_BASES and _subscripts(b)]
        parts = (n for base in listed or node.bases for a in _subscripts(base) for n in ast.walk(a))
        found = {}
        for name in (part.id for part in parts if isinstance(part, ast.Name)):
            call = self._call_behind(module, name)
            if call and (kind := call[0].kind(call[1])) in VARIABLES:
                found[name] = kind
            elif listed and name != "Unpack":
                found[name] = "TypeVar"  # of another package, such as AnyStr
        return found

    def _call_behind(self, module: Module, name: str) -> tuple[Module, ast.Call] | None:
        """The call, such as `TypeVar("T")`, that gives a name its value."""
        found = self._tree.definition(module, ast.Name(name))
        return (found[0], found[1]) if found and isinstance(found[1], ast.Call) else None

    def _bind(
        self, module: Module, node: ast.ClassDef, given: list[ast.expr]
    ) -> dict[str, ast.expr]:
        """The type that stands for each type parameter: the given one, its default, or `Any`."""
        names = list(self._variables(module, node))
        bound = dict(zip(names, given, strict=False))
        declared = {parameter.name: parameter for parameter in getattr(node, "type_params", ())}
        for name in names[len(given) :]:
            home, call = self._call_behind(module, name) or (module, None)
            defaults = [k.value for k in call.keywords if k.arg == "default"] if call else []
            default = (
                defaults[0] if defaults else getattr(declared.get(name), "default_value", None)
            )
            if default:
                bound[name] = Translator(home, node, bound, self.scope).type(default)
            else:
                bound[name] = ast.Name(self.scope.add(Import("typing", "Any")))
        return bound


def is_port(module: Module, node: ast.ClassDef) -> bool:
    """As the harness has it: a Protocol, or an abstract class."""
    bases = [*node.bases, *(keyword.value for keyword in node.keywords)]
    return any(module.kind(base) in ("Protocol", "ABC", "ABCMeta") for base in bases)


def is_public(name: str) -> bool:
    return not name.startswith("_") or name.endswith("__")


def _subscripts(base: ast.expr) -> list[ast.expr]:
    if not isinstance(base, ast.Subscript):
        return []
    return base.slice.elts if isinstance(base.slice, ast.Tuple) else [base.slice]


def _member(name: str, statements: list[ast.stmt], translator: Translator) -> Member | None:
    module, last = translator.module, statements[-1]
    if isinstance(last, ast.AnnAssign):
        annotation = ast.unparse(translator.type(last.annotation))
        return Member(name, annotation=annotation, implemented=last.value is not None)
    if not isinstance(last, Function):
        return None
    functions = [statement for statement in statements if isinstance(statement, Function)]
    forms = []
    for function in functions:
        kinds = [module.kind(decorator) for decorator in function.decorator_list]
        node = translator.code(function)
        decorators = zip(node.decorator_list, kinds, strict=True)
        node.decorator_list = [d for d, kind in decorators if kind not in NOT_INHERITED]
        yields = any(isinstance(n, ast.Yield | ast.YieldFrom) for n in ast.walk(function))
        yields = yields or any(kind.endswith("contextmanager") for kind in kinds)
        forms.append(Form(node, frozenset(kinds), yields))
    # Code that never looks at its object, such as `return []`, only stands in for `...`.
    names = {n.id for line in last.body for n in ast.walk(line) if isinstance(n, ast.Name)}
    raises = isinstance(last.body[-1], ast.Raise)
    given = bool(names & {"self", "cls"}) and not raises and "abstractmethod" not in forms[-1].kinds
    result = ast.unparse(forms[-1].node.returns or ast.Name("")).partition("[")[0]
    awaited = isinstance(last, ast.AsyncFunctionDef) or result.split(".")[-1].startswith(AWAITED)
    return Member(name, tuple(forms), implemented=given, awaited=awaited)
