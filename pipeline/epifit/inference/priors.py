"""What a fit's results say of its priors, and how far the data moved them."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from epifit.formulas.distributions import Z95, Prior
from epifit.inference.fit import Fit
from epifit.messages import Notice
from epifit.models.model import GENERATION_MEAN, GENERATION_SD
from epifit.parameters.blocks import Role
from epifit.parameters.units import unit_of
from epifit.results.estimate import Estimate
from epifit.results.fit import StatedPrior

# On the scale where a prior is standard normal: a posterior this wide has learnt little, and one this many of its own
# prior-predictive standard deviations out happens once in 200 times.
UNMOVED, CONFLICT = 0.85, 2.8
LEVELS = np.linspace(0.005, 0.995, 100)


def _priors_of(fit: Fit) -> dict[str, Prior]:
    """By the names of `Fit.parameters`."""
    density, found = fit.density, {}
    for j, unknown in enumerate(density.space.unknowns):
        if unknown.block.prior and density.prior.marginals.get(j) is unknown.block.prior:
            found[unknown.block.name if unknown.block.is_curve else unknown.name] = unknown.block.prior
    own = {block.name: block.prior for block in density.space.of_role(Role.DISPERSION)}
    return found | {
        density.dispersion_label(i): p for i, o in enumerate(density.observations) if (p := own.get(o.name))
    }


def stated_priors(fit: Fit) -> dict[str, StatedPrior]:
    space, found, repeated = fit.density.space, {}, _repeated(fit)
    blocks = {one.name: one.block.name for one in space.unknowns}
    for name, prior in _priors_of(fit).items():
        lower, median, upper = prior.quantile(np.array([0.025, 0.5, 0.975])).tolist()
        found[name] = StatedPrior(
            prior=prior.text,
            weak=prior.weak,
            median=median,
            lower=lower,
            upper=upper,
            unit=list(unit_of(space.model, space.declared, blocks.get(name, name))),
            is_repeated=name in repeated,
            percentiles=[float(f"{q:.6g}") for q in prior.quantile(LEVELS)],
        )
    return found


def _repeated(fit: Fit) -> list[str]:
    """The names whose result repeats their prior. Smooth curves are left out: only their first value has one."""
    moved = {name: _against(prior, fit.parameters[name]) for name, prior in _of_interest(fit).items()}
    unmoved = [name for name, (centre, width) in moved.items() if width > UNMOVED and abs(centre) < 0.5]
    return [name for name in unmoved if name not in fit.density.prior.smooth]


def _of_interest(fit: Fit) -> dict[str, Prior]:
    noise = {fit.density.dispersion_label(i) for i in range(len(fit.density.observations))}
    return {name: prior for name, prior in _priors_of(fit).items() if not (prior.weak and name in noise)}


def prior_notices(fit: Fit) -> Iterator[Notice]:
    for name, prior in _of_interest(fit).items():
        centre, width = _against(prior, fit.parameters[name])
        if abs(centre) > CONFLICT * np.sqrt(max(1 - width**2, 0.25)):
            yield Notice(
                "prior_conflict", {"name": name, "prior": prior.text, "value": f"{fit.parameters[name].value:.3g}"}
            )
    # Counts never show the generation time: its prior is there to widen Rt. That of imports only lets
    # an epidemic begin again.
    timing = fit.density.space.declared.behind(GENERATION_MEAN, GENERATION_SD)
    seeding = {name for flow in fit.density.space.model.imports for name in flow.rate.names}
    if unmoved := [name for name in _repeated(fit) if name not in timing | seeding]:
        yield Notice("prior_dominates", {"names": ", ".join(unmoved)})


def _against(prior: Prior, estimate: Estimate) -> tuple[float, float]:
    """A posterior's centre and standard deviation, on the scale where its prior is standard normal."""
    ends = np.array([estimate.lower, estimate.value, estimate.upper], dtype=float)
    low, centre, high = special.ndtri(prior.cdf(ends).clip(1e-15, 1 - 1e-15)).tolist()
    return centre, (high - low) / (2 * Z95)
