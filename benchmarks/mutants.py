"""Small faults to plant in a Python file, one at a time.

Mutation tools change a package and leave its tests alone; here the fakes must change too.
"""

import ast
from collections.abc import Iterator

FLIPPED: dict[type, list[type]] = {
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Lt: [ast.LtE, ast.GtE],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.LtE],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
}


def mutants(source: str) -> Iterator[tuple[str, str]]:
    """What was changed, and the changed source."""
    for index, node in enumerate(ast.walk(ast.parse(source))):
        for fault in _faults(node):
            tree = ast.parse(source)
            target = list(ast.walk(tree))[index]
            vars(target).update(vars(fault))
            target.__class__ = type(fault)
            line = getattr(node, "lineno", 0)
            yield f"{line}: {ast.unparse(node)} -> {ast.unparse(fault)}", ast.unparse(tree)


def _faults(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, ast.Compare):
        for place, operator in enumerate(node.ops):
            for other in FLIPPED[type(operator)]:
                operators = [*node.ops[:place], other(), *node.ops[place + 1 :]]
                yield ast.Compare(node.left, operators, node.comparators)
    elif isinstance(node, ast.BoolOp):
        yield ast.BoolOp(ast.Or() if isinstance(node.op, ast.And) else ast.And(), node.values)
    elif isinstance(node, ast.Raise):
        yield ast.Pass()
    elif isinstance(node, ast.Call) and ast.unparse(node.func) == "sorted":
        yield ast.Call(ast.Name("list"), node.args, [])
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".sort"):
        yield ast.Constant(None)
    elif isinstance(node, ast.Slice) and node.upper:
        yield ast.Slice(node.lower, ast.BinOp(node.upper, ast.Add(), ast.Constant(1)), node.step)
    elif isinstance(node, ast.Constant) and type(node.value) is int:
        yield ast.Constant(node.value + 1)
