"""Arithmetic from users' text. It is parsed into a tree of known operations and never executed."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from epifit.errors import InputError, suggest
from epifit.messages import tr

MAX_LENGTH = 4000
MAX_DEPTH = 100
MAX_POWER = 100
# Evaluating at x + i*COMPLEX_STEP leaves the derivative in the imaginary part, exact to rounding.
COMPLEX_STEP = 1e-40

FUNCTIONS = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "tanh": 1, "abs": 1, "min": 2, "max": 2}
GROUP_SUMS = ("mix", "total")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(\[[^][]+\])?")  # with its groups, as in I[60+]
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}

# A number, a name, or an operation followed by its operands.
Node = float | str | tuple[Any, ...]
Operations = Mapping[str, Callable[..., Any]]

ARITHMETIC: Operations = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
}
_NUMPY: Operations = {
    **ARITHMETIC,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    "number": np.float64,
    "/": np.divide,
    "**": np.power,
    # Comparing real parts keeps the complex step valid.
    "abs": lambda a: np.where(np.real(a) < 0, -a, a),
    "min": lambda a, b: np.where(np.real(a) <= np.real(b), a, b),
    "max": lambda a, b: np.where(np.real(a) >= np.real(b), a, b),
}


@dataclass(frozen=True)
class Expression:
    text: str
    tree: Node

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_names(self.tree)))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value for numbers or arrays. Overflow gives infinity or NaN, not an exception."""
        return evaluate_all([self], values)[0]


def evaluate_all(expressions: Iterable[Expression], values: Mapping[str, Any]) -> list[Any]:
    with np.errstate(all="ignore"):
        return [fold(expression.tree, values, _NUMPY) for expression in expressions]


def fold(node: Node, values: Mapping[str, Any], operations: Operations) -> Any:
    """Rebuild a tree from other values and operations: arrays, symbols or source text."""
    if isinstance(node, str):
        return values[node]
    if not isinstance(node, tuple):
        return operations["number"](node)
    first = fold(node[1], values, operations)
    return operations[node[0]](first, fold(node[2], values, operations)) if node[2:] else operations[node[0]](first)


def rewrite(node: Node, change: Callable[[Node], Node]) -> Node:
    """The tree with `change` applied to each node, from the leaves up."""
    return change((node[0], *[rewrite(one, change) for one in node[1:]]) if isinstance(node, tuple) else node)


def renamed(node: Node, names: Mapping[str, Node]) -> Node:
    return rewrite(node, lambda one: names.get(one, one) if isinstance(one, str) else one)


def is_factor(node: Node, name: str) -> bool:
    if isinstance(node, tuple) and node[0] in ("*", "/"):
        return is_factor(node[1], name) or (node[0] == "*" and is_factor(node[2], name))
    return node == name


def is_monotone(node: Node, name: str) -> bool:
    """Whether the name stands at most once, and under no operation that could turn back."""
    if not isinstance(node, tuple):
        return True
    holding = [one for one in node[1:] if name in _names(one)]
    turns = node[0] in ("sin", "cos", "abs") or (node[0] == "**" and name in _names(node[1]))
    return not holding or (len(holding) == 1 and not turns and is_monotone(holding[0], name))


def parse(
    source: str | float, where: str, constants: Mapping[str, float] | None = None, sums: tuple[str, ...] = ()
) -> Expression:
    """`where` names its place in messages, and `constants` become numbers.

    `sums` are further functions of one argument, which the caller has to resolve.
    """
    return _parse(" ".join(str(source).split()), where, tuple((constants or {}).items()), sums)


@lru_cache(maxsize=1024)
def _parse(text: str, where: str, constants: tuple[tuple[str, float], ...], sums: tuple[str, ...]) -> Expression:
    """Cached, because regions and backtests parse one study hundreds of times."""
    if len(text) > MAX_LENGTH:
        raise InputError(tr("model.too_long", where=where, limit=MAX_LENGTH))
    try:
        if "#" in text:
            raise SyntaxError
        # Python's parser would refuse `lambda` and respell `µ`, so it sees the names' bytes in hexadecimal.
        coded = _NAME.sub(lambda name: f"_{name[0].encode().hex()}", text.replace("^", "**"))
        functions = FUNCTIONS | dict.fromkeys(sums, 1)
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(coded, mode="eval").body
        return Expression(text, _convert(body, {"pi": math.pi, **dict(constants)}, functions, 0))
    except InputError as error:
        raise InputError(tr("model.in_expression", where=where, text=text[:80], error=error)) from None
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
        raise InputError(tr("model.not_an_expression", where=where, text=text[:80])) from None


def _convert(node: ast.expr, constants: Mapping[str, float], functions: Mapping[str, int], depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise InputError(tr("model.too_deep", limit=MAX_DEPTH))

    def apply(operation: str, *operands: ast.expr) -> Node:
        return _simplify((operation, *[_convert(operand, constants, functions, depth + 1) for operand in operands]))

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(float(value))
        case ast.Name(id=name):
            return constants.get(name := _decoded(name), name)
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand, constants, functions, depth + 1)
        case ast.UnaryOp(op=ast.USub()):
            return apply("negative", node.operand)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return apply(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if (name := _decoded(name)) not in functions:
                raise InputError(tr("model.unknown_function", name=name, hint=suggest(name, functions)))
            if len(node.args) != functions[name]:
                raise InputError(tr("model.arguments", name=name, function=functions[name]))
            return apply(name, *node.args)
    raise InputError(tr("model.not_allowed", names=", ".join(FUNCTIONS)))


def _decoded(name: str) -> str:
    return bytes.fromhex(name[1:]).decode()


def _simplify(node: tuple[Any, ...]) -> Node:
    if node[0] in _NUMPY and all(isinstance(operand, float) for operand in node[1:]):
        return _finite(float(Expression("", node).evaluate({})))
    if node[0] == "**" and isinstance(node[2], float) and abs(node[2]) > MAX_POWER:
        raise InputError(tr("model.large_power", power=node[2], limit=MAX_POWER))
    if node[0] == "/" and node[2] == 0.0:
        raise InputError(tr("model.division_by_zero"))
    return node


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise InputError(tr("model.not_finite"))
    return value


def _names(node: Node) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, tuple):
        for operand in node[1:]:
            yield from _names(operand)
