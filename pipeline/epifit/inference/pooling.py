"""Parameters that regions share, or draw from a common distribution, by expectation propagation.

Each region is fitted alone under a normal prior, its *cavity*, which holds what the other regions say. Its Laplace
posterior over that prior is its *site* (Vehtari et al., 2020). So the regions stay independent tasks.

On the fitting scale, a partly pooled value is N(mu, tau^2), with a flat prior on mu and tau exp(-tau^2 / 2) on tau,
which keeps it off zero (Chung et al., 2013). A shared value has tau = 0, and its rounds converge to the joint maximum.

A normal distribution would drag an odd region to the others. So each partly pooled region is checked for conflict with
its cavity, and an *odd* one neither borrows nor lends.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.cases.cases import Cases
from epifit.formulas.distributions import Z95
from epifit.formulas.transforms import Transform
from epifit.inference.estimators.choice import fit_study
from epifit.inference.formulation import Borrowed, formulate
from epifit.models.model import bare
from epifit.results.estimate import step_label
from epifit.results.fit import Pooled
from epifit.study.schema import ParameterTable, Study

SIDES = np.array([-1, 1])
VAGUE = 2.0  # the standard deviation of the first round's prior
SPREADS = np.geomspace(0.005, 3, 60)  # the values of tau that are weighed
SETTLED = {"partial": 0.5, "shared": 0.02}  # how far a cavity may still move, in its standard deviations
ODD_CHANCE = 0.01  # that a region like the others is taken for odd
MOST_ROUNDS = {"partial": 2, "shared": 10}


@dataclass(frozen=True)
class _Site:
    """A normal likelihood for each pooled coefficient of one parameter: exp(score * x - precision * x^2 / 2)."""

    transform: Transform
    precision: np.ndarray
    score: np.ndarray


@dataclass(frozen=True)
class Sites:
    """One region's, by parameter. `deviance` is that of its fit under what it `borrowed`, priors included."""

    by_name: dict[str, _Site]
    borrowed: Borrowed
    deviance: float
    widening: float


@dataclass(frozen=True)
class Pool:
    """What each region borrows, and fit.json's `pooled`. The key "" serves a region that has no site."""

    borrowed: Mapping[str, Borrowed]
    common: dict[str, Pooled]
    odd: list[str]


def pooled_kinds(study: Study) -> dict[str, str]:
    tables = study.parameters | {f"{name}_0": value for name, value in study.initial.items()}
    return {name: one.pooled for name, one in tables.items() if isinstance(one, ParameterTable) and one.pooled}


def sites_of(study: Study, cases: Cases, borrowed: Borrowed | None) -> Sites:
    """Of a curve, or of phases whose breaks each region finds for itself, the first value alone is pooled."""
    quick = {"method": "least_squares", "intervals": "auto", "starts": min(study.fit.starts, 3)}
    study, kinds = study.model_copy(update={"fit": study.fit.model_copy(update=quick)}), pooled_kinds(study)
    if borrowed is None:
        space = formulate(study, cases).space
        borrowed = {
            name: [block.transform.natural(block.transform.scaled(np.ravel(block.limits)[0]) + VAGUE * SIDES).tolist()]
            * (1 if block.is_curve else block.size)
            for name, block in space.estimated.items()
            if bare(name) in kinds
        }
    fit, found = fit_study(study, cases, borrowed), {}
    assert fit.intervals
    space, uncertainty = fit.density.space, fit.intervals.uncertainty
    for name in borrowed:
        block = space.estimated[name]
        precision, score = np.zeros((2, len(block.pooled)))
        for k, j in zip(block.free, space.entries(block), strict=True):
            if k < len(block.pooled):
                prior, theta = block.pooled[k], fit.optimum.theta[j]
                precision[k] = max(1 / uncertainty.spread.plain[j, j] - prior.b**-2, 0)
                score[k] = precision[k] * theta + (theta - prior.a) / prior.b**2
        # Correlated residuals make a region less sure than it looks.
        trust = uncertainty.widening**-2 if kinds[bare(name)] == "partial" else 1
        found[name] = _Site(block.transform, precision * trust, score * trust)
    return Sites(found, borrowed, -2 * fit.optimum.log_posterior, uncertainty.widening)


def pool(study: Study, visit: Callable[[Mapping[str, Borrowed] | None], dict[str, Sites]]) -> Pool:
    """`visit` gives the sites of the regions that did not fail, under what each borrows or else under a vague prior."""
    kinds = pooled_kinds(study)
    if not (alone := visit(None)):
        return Pool({}, {}, [])
    found = _joined(kinds, alone, alone)
    for _ in range(max(MOST_ROUNDS[kind] for kind in kinds.values()) - 1):
        if not (sites := visit(found.borrowed)):
            return Pool({}, {}, [])
        odd = found.odd or _odd_regions(kinds, alone, sites)
        before, found = found, _joined(kinds, sites, alone, odd)
        if _has_settled(kinds, before, found, sites):
            break
    return found


def _odd_regions(kinds: dict[str, str], alone: dict[str, Sites], pooled: dict[str, Sites]) -> list[str]:
    """Those whose own data reject their cavity, by the likelihood ratio. Most regions cannot be odd."""
    excess = {}
    for region in alone.keys() & pooled.keys():
        count = sum(len(site.score) for name, site in alone[region].by_name.items() if kinds[bare(name)] == "partial")
        fall = (pooled[region].deviance - alone[region].deviance) / alone[region].widening ** 2
        excess[region] = fall - special.chdtri(count, ODD_CHANCE) if count else 0.0
    odd = sorted((region for region in excess if excess[region] > 0), key=lambda region: (-excess[region], region))
    return odd[: (len(pooled) - 1) // 2]


def _joined(kinds: dict[str, str], sites: dict[str, Sites], alone: dict[str, Sites], odd: Sequence[str] = ()) -> Pool:
    """Each region's cavity. An `odd` one keeps the vague prior that it had `alone`, for what is partly pooled."""
    borrowed: dict[str, dict[str, list[list[float]]]] = {region: {} for region in [*sites, ""]}
    common = {}
    for name, first in next(iter(sites.values())).by_name.items():
        kind, natural = kinds[bare(name)], first.transform.natural
        apart = odd if kind == "partial" else ()
        lending = [region for region in sites if region not in apart]
        for k in range(len(first.score)):
            own = [sites[region].by_name[name] for region in lending]
            precision, score = np.array([(one.precision[k], one.score[k]) for one in own]).T
            centre, spread, error = _cavities(precision, score, kind)
            for region, middle, width in zip([*lending, ""], centre, spread, strict=True):
                borrowed[region].setdefault(name, []).append(natural(middle + width * SIDES).tolist())
            (lower, upper), usual = (natural(centre[-1] + Z95 * s * SIDES).tolist() for s in (error, spread[-1]))
            value, stderr, steps = float(natural(centre[-1])), (upper - lower) / (2 * Z95), len(first.score)
            label = step_label(name, k + 1, steps, kinds) if steps > 1 else name
            common[label] = Pooled(value, stderr, lower, upper, pooled=kind, regions=usual, odd=list(apart))
        for region in set(apart) & sites.keys():
            borrowed[region][name] = [list(ends) for ends in alone[region].borrowed[name]]
    return Pool(borrowed, common, list(odd))


def _has_settled(kinds: dict[str, str], before: Pool, after: Pool, sites: dict[str, Sites]) -> bool:
    for name, site in next(iter(sites.values())).by_name.items():
        for region in before.borrowed.keys() & after.borrowed.keys():
            old, new = (site.transform.scaled(np.array(one.borrowed[region][name])) for one in (before, after))
            moved, width = np.abs(np.mean(new - old, axis=1)), np.ptp(new, axis=1) / 2
            if not np.all(moved < SETTLED[kinds[bare(name)]] * width):
                return False
    return True


def _cavities(precision: np.ndarray, score: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean and deviation of a region's value given the others, and last given all; and the error of mu."""
    taus = SPREADS[:, None] if kind == "partial" else np.zeros((1, 1))
    anchor = score.sum() / (precision.sum() + 1e-9)
    score, shrink = score - precision * anchor, 1 / (1 + precision * taus**2)
    # With the region's own value integrated out, its site on mu, and what that leaves of its likelihood.
    terms = np.array([precision * shrink, score * shrink, (np.log(shrink) + score**2 * taus**2 * shrink) / 2])
    total = terms.sum(axis=2, keepdims=True)
    weight, drawn, left = np.concatenate([total - terms, total], axis=2)
    weight = weight.clip(0) + (2 * VAGUE) ** -2
    logs = left + (drawn**2 / weight - np.log(weight) - taus**2) / 2 + 2 * np.log(taus + 1e-300)
    shares, means = special.softmax(logs, axis=0), drawn / weight
    centre = np.sum(shares * means, axis=0)
    variance = np.sum(shares * (1 / weight + (means - centre) ** 2), axis=0)
    return anchor + centre, np.sqrt(variance + np.sum(shares * taus**2, axis=0)), float(np.sqrt(variance[-1]))
