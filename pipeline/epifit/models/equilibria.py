"""The states at which a model stands still, and how it behaves near them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from epifit.models.disease_free import disease_free_state, live_rows
from epifit.models.model import Model


@dataclass(frozen=True)
class Equilibrium:
    """A compartment that only keeps count, and still grows, is NaN. `stable` is None if undecided."""

    kind: str
    state: np.ndarray
    eigenvalues: np.ndarray
    type: str
    stable: bool | None
    isolated: bool

    @property
    def period(self) -> float | None:
        """That of the slowest-fading oscillation."""
        turning = self.eigenvalues[self.eigenvalues.imag > 0]
        return float(2 * np.pi / turning[turning.real.argmax()].imag) if len(turning) else None


def equilibria(model: Model, initial: np.ndarray, values: np.ndarray, hints: np.ndarray) -> list[Equilibrium]:
    """Those that keep the conserved totals of `initial`. Of a line of them, one stands for all.

    Newton's method runs from the `hints`, one state per row, and from many scattered states.
    """
    live, conserved = live_rows(model), conserved_totals(model, initial, values)
    infected = model.rows(model.infected)
    roots = list(_roots(model, initial, values, hints, conserved))
    if infected:
        free = disease_free_state(model, initial[None], values[None], np.zeros(1))[0]
        roots = [root for root in roots if root[infected].any()]
        imported = (model.stoichiometry[infected] @ np.nan_to_num(model.rates(free, values))).any()
        roots = roots if imported or not np.isfinite(free).all() else [free, *roots]
    found: list[Equilibrium] = []
    for root in roots:
        if not any(np.allclose(root[live], other.state[live], rtol=1e-5, atol=0) for other in found):
            one = classify(model, root, initial, values, conserved)
            if one.isolated or not any(one.kind == other.kind and not other.isolated for other in found):
                found.append(one)
    return sorted(found, key=lambda one: (one.kind, *one.state[infected or live]))


def conserved_totals(model: Model, initial: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A row of weights on the live compartments for each total that no rate changes, found from scattered states."""
    live = live_rows(model)
    shares = np.random.default_rng(0).uniform(0.01, 1, (3 * len(live) + 9, len(initial)))
    scattered = max(np.abs(initial).max(), 1e-9) * shares
    return np.asarray(null_space(np.nan_to_num(model.rates(scattered, values)) @ model.stoichiometry[live].T, 1e-12).T)


def _roots(
    model: Model, initial: np.ndarray, values: np.ndarray, hints: np.ndarray, conserved: np.ndarray
) -> np.ndarray:
    live, people = live_rows(model), bool(model.infected or model.rest)
    size = max(np.abs(initial).sum(), np.abs(hints[:, live]).sum(axis=1).min()) or 1.0
    states = np.vstack([hints.clip(1e-12 * size if people else -np.inf), size * _scattered(model, people)])
    states[:, np.setdiff1d(np.arange(len(initial)), live)] = np.delete(initial, live)
    totals, going = conserved @ initial[live], np.arange(len(states))
    for _ in range(80):
        x = states[going][:, live]
        scale = np.maximum(np.abs(x), 1e-15 * size if people else size)
        step = _newton_step(model, states[going], values, scale, conserved, totals)
        # A step towards zero is cut short, so that states stay positive and still reach the boundary.
        new = x + scale * step.clip(-0.97 if people else -3, 30)
        states[going[:, None], live] = np.where(people & (new < 1e-15 * size), 0, new).clip(-1e12 * size, 1e12 * size)
        going = going[np.abs(states[going][:, live] - x).max(axis=1) > 0]
        if not len(going) or np.abs(step).max() < 1e-13:
            break
    states[np.abs(states) < 1e-12 * size] = 0
    kept = np.isclose(states[:, live] @ conserved.T, totals, rtol=0, atol=1e-8 * size).all(axis=1)
    return states[kept & _still(model, states, values) & (np.abs(states).max(axis=1) < 1e11 * size)]


def _scattered(model: Model, people: bool) -> np.ndarray:
    """States of about size 1, half of them with few infected. What does not count people may be negative."""
    rng, count = np.random.default_rng(0), len(model.compartments)
    powers = rng.uniform(-2, 0.15, (max(16, 300 // len(live_rows(model))), count)) * rng.choice([1, 2], count)
    states = 10**powers
    states[::2, model.rows(model.infected)] *= 0.01
    return states if people else states * rng.choice([-1, 1, 1, 5], states.shape)


def _newton_step(
    model: Model, states: np.ndarray, values: np.ndarray, scale: np.ndarray, conserved: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """In units of `scale`, towards no drift and the conserved totals."""
    live = live_rows(model)
    changes, sums = model.stoichiometry[live], np.broadcast_to(conserved, (len(states), *conserved.shape))
    with np.errstate(all="ignore"):
        slopes = np.concatenate([changes @ model.rate_slopes(states, values, 0.0, live), sums], axis=1) * scale[:, None]
        miss = np.hstack([model.rates(states, values) @ changes.T, states[:, live] @ conserved.T - totals])
        norm = np.abs(slopes).max(axis=2) + 1e-300
        system, right = np.nan_to_num(slopes / norm[..., None]), np.nan_to_num(miss / norm).clip(-1e30, 1e30)
    return -(np.linalg.pinv(system, rcond=1e-12) @ right[..., None])[..., 0]


def _still(model: Model, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether each state's drift is lost in what flows through it."""
    live = live_rows(model)
    changes = model.stoichiometry[live]
    with np.errstate(all="ignore"):
        rates, slopes = model.rates(states, values), changes @ model.rate_slopes(states, values, 0.0, live)
        turnover = np.abs(rates) @ np.abs(changes.T) + (np.abs(slopes) @ np.abs(states[:, live, None]))[..., 0]
        return (np.abs(rates @ changes.T) <= 1e-9 * turnover).all(axis=1)


def classify(
    model: Model, state: np.ndarray, initial: np.ndarray, values: np.ndarray, conserved: np.ndarray
) -> Equilibrium:
    live = live_rows(model)
    jacobian = model.stoichiometry[live] @ np.nan_to_num(model.rate_slopes(state, values, 0.0, live))
    speed = np.abs(jacobian).max() + 1e-300
    of_total = jacobian.sum(axis=0)
    # Where births balance deaths the total never moves, and its own eigenvalue says nothing of the epidemic.
    all_die_alike = len(live) > 1 and np.ptp(of_total) < 1e-10 * speed and of_total[0] < 0
    if all_die_alike and np.isclose(state.sum(), initial.sum(), rtol=1e-9, atol=0):
        conserved = np.vstack([conserved, np.ones(len(live))])
    plane = null_space(conserved) if len(conserved) else np.eye(len(live))
    roots = np.linalg.eigvals(plane.T @ jacobian @ plane).astype(complex)
    # A repeated real eigenvalue comes back with a spurious imaginary part, near the root of the rounding error.
    roots = np.sort_complex(
        roots.real * (np.abs(roots.real) > 1e-11 * speed) + 1j * roots.imag * (np.abs(roots.imag) > 1e-7 * speed)
    )[::-1]
    grows, fades = (roots.real > 0).any(), (roots.real < 0).any()
    if (roots == 0).any() or not len(roots):
        form = "undecided"
    elif grows and fades:
        form = "saddle"
    else:
        form = "centre" if (roots.real == 0).any() else "focus" if roots.imag.any() else "node"
    counting = model.stoichiometry @ np.nan_to_num(model.rates(state, values)) != 0
    counting[live] = False
    counting &= bool(state[model.rows(model.infected)].any()) or not model.limited_flows
    return Equilibrium(
        kind="endemic" if state[model.rows(model.infected) or live].any() else "disease_free",
        state=np.where(counting, np.nan, state),
        eigenvalues=roots,
        type=form,
        stable=False if grows else None if (roots.real == 0).any() else True,
        isolated=not (roots == 0).any(),
    )
