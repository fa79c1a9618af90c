"""Parameters that regions share, or draw from a common distribution, by expectation propagation.

Each region is fitted alone under a normal prior, its *cavity*, which holds what the other regions say. Its Laplace
posterior over that prior is its *site* (Vehtari et al., 2020). So the regions stay independent tasks.

On the fitting scale, a partly pooled value is N(mu, tau^2), with a flat prior on mu and tau exp(-tau^2 / 2) on tau,
which keeps it off zero (Chung et al., 2013). A shared value has tau = 0, and its rounds converge to the joint maximum.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epifit.cases.cases import Cases
from epifit.inference.fit import fit_study
from epifit.inference.formulation import Borrowed, formulate
from epifit.inference.uncertainty.estimates import Estimate
from epifit.models.model import bare
from epifit.parameters.distributions import Z95
from epifit.parameters.transforms import Transform
from epifit.study.schema import ParameterTable, Study

SIDES = np.array([-1, 1])
VAGUE = 2.0  # the standard deviation of the first round's prior
SPREADS = np.geomspace(0.005, 3, 60)  # the values of tau that are weighed
SETTLED = {"partial": 0.5, "shared": 0.02}  # how far a cavity may still move, in its standard deviations
MOST_ROUNDS = {"partial": 2, "shared": 10}


@dataclass(frozen=True)
class Site:
    """A normal likelihood for each pooled coefficient of one parameter: exp(score * x - precision * x^2 / 2)."""

    transform: Transform
    precision: np.ndarray
    score: np.ndarray


Sites = dict[str, Site]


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
    assert fit.estimator
    space, uncertainty = fit.density.space, fit.estimator.uncertainty
    for name in borrowed:
        block = space.estimated[name]
        precision, score = np.zeros((2, len(block.pooled)))
        for k, j in zip(block.free, space.entries(block), strict=True):
            if k < len(block.pooled):
                prior, theta = block.pooled[k], fit.optimum.theta[j]
                precision[k] = max(1 / uncertainty.plain[j, j] - prior.b**-2, 0)
                score[k] = precision[k] * theta + (theta - prior.a) / prior.b**2
        # Correlated residuals make a region less sure than it looks.
        trust = uncertainty.widening**-2 if kinds[bare(name)] == "partial" else 1
        found[name] = Site(block.transform, precision * trust, score * trust)
    return found


def pool(
    study: Study, visit: Callable[[Mapping[str, Borrowed] | None], dict[str, Sites]]
) -> tuple[dict[str, Borrowed], dict[str, Any]]:
    """What each region borrows, and fit.json's `pooled`. `visit` gives the sites of the regions that did not fail.

    The key "" holds what all of them say together, for a region that has no site.
    """
    kinds, borrowed, common = pooled_kinds(study), dict[str, Any](), dict[str, Any]()
    for _ in range(max(MOST_ROUNDS[kind] for kind in kinds.values())):
        if not (sites := visit(borrowed or None)):
            return {}, {}
        before, settled, borrowed = borrowed, bool(borrowed), {region: {} for region in [*sites, ""]}
        for name, first in next(iter(sites.values())).items():
            kind, natural = kinds[bare(name)], first.transform.natural
            for k in range(len(first.score)):
                precision, score = np.array([(one[name].precision[k], one[name].score[k]) for one in sites.values()]).T
                centre, spread, error = _cavities(precision, score, kind)
                for region, middle, width in zip(borrowed, centre, spread, strict=True):
                    borrowed[region].setdefault(name, []).append(natural(middle + width * SIDES).tolist())
                    old = first.transform.scaled(np.array(before[region][name][k])) if region in before else middle
                    settled &= bool(abs(np.mean(old) - middle) < SETTLED[kind] * width)
                (lower, upper), usual = (natural(centre[-1] + Z95 * s * SIDES).tolist() for s in (error, spread[-1]))
                estimate = Estimate(float(natural(centre[-1])), (upper - lower) / (2 * Z95), lower, upper)
                common[name + f"_{k + 1}" * (len(first.score) > 1)] = vars(estimate) | {
                    "pooled": kind,
                    "regions": usual,
                }
        if settled:
            break
    return borrowed, common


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
