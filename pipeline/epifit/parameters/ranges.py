"""Give a block its prior, and a transform that maps all real numbers onto the range where that prior has mass."""

import math
from dataclasses import replace

import numpy as np

from epifit.errors import InputError
from epifit.formulas.distributions import Z95, Prior
from epifit.messages import tr
from epifit.parameters.blocks import Block, Role

LEAST_MASS = 1e-6
WEAK_FACTOR = {Role.PARAMETER: 100, Role.INITIAL: 1000}  # a weak prior has 95% within this factor of a typical value


def with_prior(block: Block, population: float) -> Block:
    """A block without a prior gets a weak one. Call it once the block has its limits."""
    assert isinstance(block.limits, tuple)
    lower = block.lower if block.lower is not None else -math.inf if block.scale == "linear" else 0.0
    upper = block.upper if block.upper is not None else 1.0 if block.scale == "logit" else math.inf
    upper = min(upper, population) if block.role is Role.INITIAL else upper
    prior = block.prior or _weak(block)
    allowed = tr("parameter.lies_between", name=block.name, lower=lower, upper=upper)
    lower, upper = max(lower, prior.support[0]), min(upper, prior.support[1])
    if lower < upper:
        block = _onto(block, lower, upper)
        prior = replace(prior, lower=lower, upper=upper, transform=block.transform)
        prior = _between(prior) if prior.family == "between" else prior
    if not lower < upper or not prior.mass > LEAST_MASS:
        raise InputError(tr("parameter.no_mass", origin=prior.origin, allowed=allowed))
    if block.start is not None and not lower <= block.start <= upper:
        raise InputError(tr("parameter.rules_out_start", origin=prior.origin, start=block.start))
    if any(not lower <= value <= upper for value in block.known if not math.isnan(value)):
        raise InputError(tr("parameter.rules_out_value", origin=prior.origin))
    return replace(block, prior=prior, limits=_limits(block, prior))


def weak_dispersion(noise: str, y: np.ndarray) -> Prior:
    """For counts, 1 / sqrt(k) is half-normal, which keeps Poisson noise within reach (after Simpson et al., 2017)."""
    if noise == "negative_binomial":
        return Prior("1 / sqrt(k) ~ normal(0, 1)", "inverse_gamma", 0.5, 0.5, lower=0.0, weak=True)
    size = 1.0 if noise == "lognormal" else float(f"{np.abs(y).max():.2g}")
    return Prior(f"normal(0, {size:g})", "normal", 0.0, size, lower=0.0, weak=True)


def _weak(block: Block) -> Prior:
    typical = float(block.limits[0])
    if block.scale == "logit":
        family, a, b = "uniform", 0.0, 1.0
    elif block.scale == "linear":
        family, a, b = "normal", typical, 20 * block.unit
    else:
        family, a, b = "lognormal", math.log(typical), math.log(WEAK_FACTOR[block.role]) / Z95
    a, b = float(f"{a:.3g}"), float(f"{b:.2g}")
    return Prior(f"{family}({a:g}, {b:g})", family, a, b, tr("parameter.weak_prior", name=block.name), weak=True)


def _onto(block: Block, lower: float, upper: float) -> Block:
    if math.isinf(lower) and math.isinf(upper):
        return block
    if math.isinf(upper):
        return replace(block, scale="log", unit=1.0, shift=lower)
    lower = lower if math.isfinite(lower) else upper - 1e6 * block.unit
    return replace(block, scale="logit", unit=upper - lower, shift=lower)


def _between(prior: Prior) -> Prior:
    """Normal on the fitting scale. From an end of the range it is half-normal, and over all of it uniform."""
    a, b = prior.a, prior.b
    from_lower, from_upper = a <= prior.lower, b >= prior.upper
    if from_lower and from_upper:
        return replace(prior, family="uniform")
    if b <= prior.lower or a >= prior.upper:
        return replace(prior, family="uniform")  # which has no mass in the range
    if from_lower or from_upper:
        end, other = (prior.lower, b) if from_lower else (prior.upper, a)
        return replace(prior, family="normal", a=end, b=abs(other - end) / Z95)
    low, high = prior.transform.scaled(np.array([a, b])).tolist()
    return replace(prior, family="scaled_normal", a=(low + high) / 2, b=(high - low) / (2 * Z95))


def _limits(block: Block, prior: Prior) -> tuple[float, float, float]:
    """The search starts at the prior's median, and covers both the usual range and all of the prior."""
    low, middle, high = prior.quantile(np.array([1e-6, 0.5, 1 - 1e-6])).tolist()
    typical = block.limits[0] if prior.weak or block.start is not None else middle
    ends = np.array([min(block.limits[1], low), max(block.limits[2], high)])
    if block.scale != "linear":
        # Further out, rounding would put a value on the end of its range, which the transform never reaches.
        nearest = math.log(1e-12 * abs(block.shift) / block.unit + 1e-30)
        ends = ends.clip(*block.transform.natural(np.array([nearest, 25 if block.scale == "logit" else 200])))
    inside = block.transform.natural(np.array([-4.0, 4.0])) if block.scale == "logit" else ends
    typical = typical if prior.lower < typical < prior.upper else inside[int(typical >= prior.upper)]
    return float(np.clip(typical, *ends)), float(ends[0]), float(ends[1])
