"""A model's equations and R0 as text for readers."""

from functools import reduce
from typing import Any

from epifit.formulas.expressions import ARITHMETIC, FUNCTIONS, GROUP_SUMS, Expression, fold, parse
from epifit.models.disease_free import homes, live_rows, susceptible
from epifit.models.model import Flow, Model
from epifit.models.reproduction import infection_matrices

MOST_FOR_ALGEBRA = 12  # compartments


def written_rate(model: Model, flow: Flow) -> Expression:
    """With the names of terms, of units of time and of sums over groups still in it."""
    return parse(model.as_written(flow.rate.text), flow.name, sums=GROUP_SUMS)


def equations(model: Model) -> dict[str, str]:
    """The right-hand side for each compartment, in the words of the rates."""
    found = {}
    for name, changes in zip(model.compartments, model.stoichiometry, strict=True):
        terms = []
        for flow, change in sorted(zip(model.flows, changes, strict=True), key=lambda pair: -pair[1]):
            rate = written_rate(model, flow)
            is_sum = isinstance(rate.tree, tuple) and (rate.tree[0] in "+-" or rate.text[0] == "-")
            if change:
                terms.append(f"{'+' if change > 0 else '-'} " + (f"({rate.text})" if is_sum else rate.text))
        found[name] = " ".join(terms).removeprefix("+ ") or "0"
    return found


def routes(model: Model) -> dict[str, str]:
    """R0 as a sum, with a term for each compartment that infects; or one formula under "", if it is no sum.

    Nothing where there is no R0, or the model is too large for algebra to say anything short.
    Where all new infections are shared out alike, F V^-1 has rank one, and its spectral radius is its trace.
    """
    import sympy

    if not (matrices := _next_generation(model)):
        return {}
    new, leaving = matrices
    # A name for each rate of leaving keeps it whole through the algebra.
    names = {rate: sympy.Dummy(positive=True) for rate in leaving.values() if rate.is_Add or rate.is_Mul}
    signs = 2 * sympy.eye(leaving.rows) - sympy.ones(leaving.rows)
    moves = signs.multiply_elementwise(leaving.applyfunc(lambda rate: names.get(rate, rate)))
    entered = [row for row in range(new.rows) if any(new[row, :])]
    stays = moves.LUsolve(sympy.eye(new.rows)[:, entered]).applyfunc(sympy.factor)
    new, rates = new[entered, :], {name: rate for rate, name in names.items()}

    def shown(value: Any) -> str:
        return str(_with_decimals(value.xreplace(rates))).replace("Max", "max").replace("Min", "min")

    if new.rank(simplify=sympy.cancel) <= 1:
        parts = {name: sympy.factor_terms(stays[j, :].dot(new[:, j])) for j, name in enumerate(model.infected)}
        return {name: shown(part) for name, part in parts.items() if part != 0} or {"": "0"}
    found = sympy.roots((new * stays).charpoly(), multiple=True, cubics=False, quartics=False)
    roots = [_factored(root) for root in dict.fromkeys(found) if root != 0]
    roots = [root for root in roots if not root.is_negative and not (-root in roots and str(root)[0] == "-")]
    return {"": reduce("max({}, {})".format, sorted(map(shown, roots)))} if roots else {}


def _next_generation(model: Model) -> tuple[Any, Any] | None:
    """F, and the sizes of V's entries, at the disease-free state with the controls off."""
    import sympy

    if not model.infections or len(model.compartments) > MOST_FOR_ALGEBRA:
        return None
    symbols = {name: sympy.Symbol(name, positive=True) for name in (*model.compartments, *model.parameters, "t", "N")}
    operations: dict[str, Any] = {name: getattr(sympy, name, None) for name in FUNCTIONS}
    operations |= {**ARITHMETIC, "number": _exact, "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}
    scope = symbols | {name: _exact(off) for name, off in model.controls.items()}
    scope |= {"t": symbols[model.introduced]} if model.introduced else {}
    rates = sympy.Matrix([fold(flow.rate.tree, scope, operations) for flow in model.flows])
    infected = [symbols[name] for name in model.infected]
    nobody = dict.fromkeys(infected, 0)
    slopes = sympy.Matrix([[_per_case(rate, x, nobody) for x in infected] for rate in rates])
    new, leaving = (sympy.Matrix(matrix.astype(int)) * slopes for matrix in infection_matrices(model))

    # A rate that is 0 / 0 without cases is one of theirs, and moves nobody else.
    at_rest = rates.applyfunc(lambda rate: rate.subs(nobody)).replace(sympy.nan, 0)
    free = _disease_free(model, at_rest, symbols)
    new, leaving = (matrix.subs(free, simultaneous=True) for matrix in (new, leaving))
    if any(matrix.has(sympy.nan, sympy.zoo, sympy.oo) for matrix in (new, leaving)):
        return None
    scattered = {name: sympy.Rational(1, k + 2) for k, name in enumerate(sorted(leaving.free_symbols, key=str))}
    if leaving.subs(scattered).det() == 0:
        return None
    sizes = sympy.Matrix(*leaving.shape, lambda i, j: leaving[i, j].expand() if i == j else -leaving[i, j])
    return new.applyfunc(_factored), sizes


def _exact(value: float) -> Any:
    import sympy

    return sympy.Rational(repr(float(value)))


def _with_decimals(value: Any) -> Any:
    """Numbers as a study writes them. The half of a square root stays."""
    import sympy

    ratios = [one for one in value.atoms(sympy.Rational) if one.q > 2]
    return value.xreplace({one: sympy.sign(one) * sympy.Symbol(f"{float(abs(one)):.12g}") for one in ratios})


def _factored(value: Any) -> Any:
    """With 1 - p, where sympy would write -(p - 1)."""
    import sympy

    product = sympy.factor(value)
    factors = sympy.Mul.make_args(product)
    sums = [one for one in factors if one.is_Add and 2 * str(one).count(" - ") >= len(one.args)]
    turned = sums[: len(sums) - (len(sums) + product.could_extract_minus_sign()) % 2]
    return sympy.Mul(*[-one if one in turned else one for one in factors], (-1) ** len(turned))


def _per_case(rate: Any, cases: Any, nobody: dict[Any, int]) -> Any:
    """The rate per case as cases vanish. Cancelling first needs no limit where a power is a parameter."""
    import sympy

    alone = rate.subs({other: 0 for other in nobody if other != cases})
    if not (slope := sympy.diff(alone, cases).subs(cases, 0)).has(sympy.nan, sympy.zoo):
        return slope
    rest = alone.subs(cases, 0)
    return sympy.simplify((alone - (0 if rest is sympy.nan else rest)) / cases).subs(cases, 0)


def _disease_free(model: Model, rates: Any, symbols: dict[str, Any]) -> dict[Any, Any]:
    import sympy

    rows = [i for i in live_rows(model) if model.compartments[i] not in model.infected]
    unknown = [symbols[model.compartments[i]] for i in rows]
    drift = sympy.Matrix(model.stoichiometry[rows].astype(int)) * rates if rows else []
    plain = {x: sympy.Dummy() for x in unknown}
    solutions = sympy.solve([d.subs(plain) for d in drift], list(plain.values()), dict=True) if rows else []
    solved = {x: solutions[0][d] for x, d in plain.items() if solutions and d in solutions[0]}
    solved = {x: value for x, value in solved.items() if not value.has(*plain.values())}
    # What the flows leave open is settled by everyone being susceptible.
    pool = [name for name in susceptible(model) if name not in model.not_people]
    others = {
        symbols[name]: 0 for i, name in enumerate(model.compartments) if name not in pool and homes(model)[i, i] == 0
    }
    # With births that match the deaths, the flows also allow a population of nobody.
    solved = {x: value for x, value in solved.items() if value != 0 or str(x) not in pool or len(pool) > 1}
    pool = [name for name in pool if solved.get(symbols[name]) != 0]
    return others | ({symbols[pool[0]]: symbols["N"]} if len(pool) == 1 else {}) | solved
