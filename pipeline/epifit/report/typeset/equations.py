"""A model's equations and its R0, in any notation. They keep the order in which the study wrote them."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from epifit.formulas.expressions import GROUP_SUMS, Node, parse
from epifit.models.symbolic import written_rate
from epifit.report.results import Results

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


@dataclass(frozen=True)
class Notation:
    """Each text is a template for `%`."""

    word: Callable[[str], str]
    number: Callable[[float], str]
    group: str
    brackets: str
    plus: str
    minus: str
    times: str
    beside: str
    fraction: str
    power: str
    subscript: str
    root: str
    call: str
    comma: str
    derivative: str


class Equation(NamedTuple):
    """A line may break before any of the `terms`, each of which has its sign."""

    left: str
    terms: list[str]


def model_equations(r: Results, notation: Notation) -> list[Equation]:
    """Of each compartment, and then of each named term."""
    model, found = r.model, []
    for name, changes in zip(model.compartments, model.stoichiometry, strict=True):
        order = sorted((-change, k) for k, change in enumerate(changes) if change)
        terms = [(leaves < 0, written_rate(model, model.flows[k]).tree) for leaves, k in order]
        found.append(_equation(notation.derivative % _name(name, notation), terms, notation))
    for name, text in model.named_terms.items():
        found.append(Equation(_name(name, notation), [_shown(parse(text, name, sums=GROUP_SUMS).tree, notation)]))
    return found


def basic_equations(r: Results, notation: Notation) -> list[Equation]:
    """R0, as the sum of its routes if there are several."""
    basic, routes = _name("R_0", notation), r.analysis.R0_routes
    if len(routes) < 2:
        return [Equation(basic, [_shown(parse(text, "R0").tree, notation)]) for text in [r.analysis.R0_formula] if text]
    names = {f"R_{name}": parse(one.formula, "R0").tree for name, one in routes.items()}
    whole = _equation(basic, [(True, name) for name in names], notation)
    return [whole, *[Equation(_name(name, notation), [_shown(tree, notation)]) for name, tree in names.items()]]


def _greek(word: str) -> str:
    """The letter that a word names, or else the word."""
    with suppress(KeyError):
        case = "CAPITAL" if word.istitle() else "SMALL"
        return unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")
    return word


def _equation(left: str, terms: list[tuple[bool, Node]], notation: Notation) -> Equation:
    signs = [(notation.plus if place else "") if adds else notation.minus for place, (adds, _) in enumerate(terms)]
    shown = [sign + _shown(tree, notation, _PRODUCT) for sign, (_, tree) in zip(signs, terms, strict=True)]
    return Equation(left, shown or [notation.number(0)])


def _shown(node: Node, notation: Notation, needed: int = _SUM) -> str:
    """In brackets if it binds less tightly than its place needs."""
    markup, binding = _typeset(node, notation)
    return (notation.brackets if binding < needed else notation.group) % markup


def _typeset(node: Node, n: Notation) -> tuple[str, int]:
    if isinstance(node, str):
        return _name(node, n), _ATOM
    if not isinstance(node, tuple):
        return n.minus * (node < 0) + n.number(abs(node)), _ATOM if node >= 0 and "e" not in f"{node:.8g}" else _SUM
    operation, first, *rest = node
    if operation == "+":
        return _shown(first, n) + n.plus + _shown(rest[0], n), _SUM
    if operation == "-":
        return _shown(first, n) + n.minus + _shown(rest[0], n, _PRODUCT), _SUM
    if operation == "negative":
        return n.minus + _shown(first, n, _PRODUCT), _SUM
    if operation == "*":
        is_negative = isinstance(factor := _leftmost(first), tuple) and factor[0] == "negative"
        left = _shown(first, n, _SUM if is_negative else _PRODUCT)
        sign = n.times if isinstance(_leftmost(rest[0]), float) else n.beside
        return left + sign + _shown(rest[0], n, _PRODUCT), _SUM if is_negative else _PRODUCT
    if operation == "/":
        return n.fraction % (_shown(first, n), _shown(rest[0], n)), _POWER
    if operation == "**":
        return n.power % (_shown(first, n, _ATOM), _shown(rest[0], n)), _POWER
    if operation == "sqrt":
        return n.root % _shown(first, n), _POWER
    return n.call % (operation, n.comma.join(_shown(one, n) for one in (first, *rest))), _ATOM


def _leftmost(node: Node) -> Node:
    """The first factor of a product."""
    return _leftmost(node[1]) if isinstance(node, tuple) and node[0] in ("*", "**") else node


def _name(name: str, notation: Notation) -> str:
    """beta_v and beta1 are β with a subscript. A name of whole words stays as it is."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(.+)|(\d+))", name)
    if parts and len(head := _greek(parts[1])) == 1:
        return notation.subscript % (notation.word(head), notation.word(parts[2] or parts[3]))
    return notation.word(_greek(name))
