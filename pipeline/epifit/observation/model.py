"""How a series was counted: of what, over which intervals, how late, on which days, and with what noise."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from epifit.cases.cases import Rows
from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.formulas.expressions import Expression, parse
from epifit.messages import tr
from epifit.models.model import Model, bare
from epifit.observation.binomial import Binomial
from epifit.observation.calendar import Calendar, holiday_days, make_calendar
from epifit.observation.censoring import Censored
from epifit.observation.delays import convolution, delay_grid
from epifit.observation.noise import NOISES, Noise
from epifit.parameters.declared import Declarations
from epifit.parameters.formula import formula_of
from epifit.study.schema import Observe

NEGLIGIBLE = 1e-7  # of the share of an event that a row reports


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """Row i has the mean m_i = share_i * exposure_i * calendar effect_i * (A path)_i, and `noise` about it.

    The path is the sum of the model's `outputs` at `times`, or else a `formula` of them. A takes its level, or its rise
    over each row after a delay. A survey's formula is the share that tests positive; its exposure, the number tested.
    """

    name: str
    spec: Observe
    outputs: tuple[str, ...]
    clock: Clock
    t0: np.ndarray
    t1: np.ndarray
    y: np.ndarray
    margin: np.ndarray
    exposure: np.ndarray  # each row's rate of testing over the mean rate, times the share of it that has come in
    holidays: np.ndarray
    thinning: np.ndarray | float = 1.0  # what y and the exposure were multiplied by, for rows that are less sure
    formula: Expression | None = None

    @cached_property
    def noise(self) -> Noise:
        return Censored(self.plain_noise, self.y, self.margin) if self.margin.any() else self.plain_noise

    @property
    def plain_noise(self) -> Noise:
        """Without censoring."""
        return Binomial(self.exposure) if self.spec.kind == "survey" else NOISES[self.spec.noise]

    @property
    def parameters(self) -> list[str]:
        """The columns that its formula reads."""
        return [name for name in self.formula.names if name not in (*self.outputs, "t")] if self.formula else []

    @property
    def own_dispersion(self) -> str | None:
        """What results call the dispersion, if it is the series' own unknown and not given by the study."""
        return self.noise.dispersion_name if self.spec.dispersion is None else None

    def label(self, row: int) -> str:
        """What messages call a row: its last day, or without dates the time at which it ends."""
        return self.clock.label(self.t1[row] - 1e-6 * bool(self.clock.origin))

    def with_spec(self, **changes: object) -> "ObservationModel":
        return replace(self, spec=self.spec.model_copy(update=changes))

    @cached_property
    def calendar(self) -> Calendar | None:
        return make_calendar(f'observe ("{self.name}")', self.spec, self.clock, self.t0, self.t1, self.holidays)

    def with_values(self, y: np.ndarray) -> "ObservationModel":
        """With other values, hidden where they fall in the narrowest range that the file hides."""
        row = np.where(self.margin > 0, self.margin, np.inf).argmin()
        hidden = np.abs(y - self.y[row]) <= self.margin[row]
        return replace(self, y=np.where(hidden, self.y[row], y), margin=hidden * self.margin[row])

    def extended(self, edges: np.ndarray) -> "ObservationModel":
        """With a row between each two of these later times, to be predicted and not scored."""
        added = {"t0": edges[:-1], "t1": edges[1:], "y": np.ones(len(edges) - 1), "margin": np.zeros(len(edges) - 1)}
        tests = self.exposure[self.t1 > self.t1[-1] - np.ptp(edges[:2])].mean() if self.spec.tested else 1.0
        added["exposure"] = np.full(len(edges) - 1, tests)
        return replace(self, **{name: np.append(getattr(self, name), v) for name, v in added.items()})  # type: ignore[arg-type]

    def since(self, time: float, clock: Clock) -> "ObservationModel":
        """The rows that begin at this time or later."""
        return self._rows(self.t0 >= time - 1e-9, clock)

    def until(self, time: float, clock: Clock) -> "ObservationModel":
        """The rows that end by this time."""
        return self._rows(self.t1 <= time + 1e-9, clock)

    def _rows(self, kept: np.ndarray, clock: Clock) -> "ObservationModel":
        rows = {name: getattr(self, name)[kept] for name in ("t0", "t1", "y", "margin", "exposure")}
        return replace(self, clock=clock, thinning=1.0, **rows)

    @property
    def seen(self) -> np.ndarray:
        """The values as they were reported. `y` is what the likelihood scores, and is not for showing."""
        return np.where(self.thinning == 1, self.y, (self.y / self.thinning).round(6))

    @property
    def is_prevalence(self) -> bool:
        return self.spec.is_level

    @cached_property
    def floor(self) -> float:
        return self.noise.floor(self.y)

    @cached_property
    def step(self) -> float:
        widths = np.sort(self.t1 - self.t0)
        return float(widths[len(widths) // 2] + widths[(len(widths) - 1) // 2]) / 2 or 1.0

    @property
    def middles(self) -> np.ndarray:
        """The moment that each row stands for."""
        return self.t1 if self.is_prevalence else (self.t0 + self.t1) / 2

    @property
    def widths(self) -> np.ndarray:
        """How many usual rows each row is worth, by its length and its tests."""
        return self.exposure * (1 if self.is_prevalence else (self.t1 - self.t0) / self.step)

    @cached_property
    def times(self) -> np.ndarray:
        if self.is_prevalence:
            return self.t1
        if self.spec.delay:
            return delay_grid(self.spec.delay, self.clock.start, self.t1[-1], self.step)
        return np.append(self.t0[0], self.t1) if self._adjoining else np.union1d(self.t0, self.t1)

    def collect(self, paths: np.ndarray) -> np.ndarray:
        """A times each path, on the last axis."""
        if self.is_prevalence:
            return paths
        rises = paths[:, 1:] - paths[:, :-1]
        return rises if self._adjoining and not self.spec.delay else (self._from_rises @ rises.T).T

    def matrix(self, outputs: tuple[str, ...], times: np.ndarray) -> Any:
        """A as a CSR matrix on the solver's whole result, shaped (outputs, times) and flattened."""
        own = self._picker(times)
        own = own if self.is_prevalence else self._from_rises @ (own[1:] - own[:-1])
        return sparse.kron([[float(self.outputs.count(name)) for name in outputs]], own, format="csr")

    def collector(self, times: np.ndarray) -> Any:
        """A as a CSR matrix on more `times` than its own: on the levels there, or on the rises up to each."""
        if self.is_prevalence:
            return self._picker(times)
        ends = times.searchsorted(self.times) + 1
        finer = np.ones(ends[-1] - ends[0]), np.arange(ends[0], ends[-1]), ends - ends[0]
        found = self._from_rises @ sparse.csr_array(finer, (len(ends) - 1, len(times)))
        found.data[found.data < NEGLIGIBLE] = 0  # a delay's far tail would only widen the chain
        found.eliminate_zeros()
        return found

    def _picker(self, times: np.ndarray) -> Any:
        """The CSR matrix that picks its own times out of these."""
        return sparse.eye_array(len(times), format="csr")[times.searchsorted(self.times)]

    @cached_property
    def _adjoining(self) -> bool:
        return bool((self.t0[1:] == self.t1[:-1]).all())

    @cached_property
    def _from_rises(self) -> Any:
        if self.spec.delay:
            return convolution(self.spec.delay, self.times, self.t0, self.t1)
        first, after = self.times.searchsorted(self.t0), self.times.searchsorted(self.t1)
        cells = np.concatenate([np.arange(*span) for span in zip(first, after, strict=True)])
        starts = np.append(0, np.cumsum(after - first))
        return sparse.csr_array((np.ones(len(cells)), cells, starts), shape=(len(first), len(self.times) - 1))


def outputs_and_times(observations: Sequence[ObservationModel]) -> tuple[tuple[str, ...], np.ndarray]:
    """What one solve has to give to serve them all."""
    outputs = tuple(dict.fromkeys(name for one in observations for name in one.outputs))
    return outputs, reduce(np.union1d, [one.times for one in observations])


def make_observation(
    key: str, name: str, spec: Observe, model: Model, declared: Declarations, clock: Clock, rows: Rows
) -> ObservationModel:
    level, y = spec.is_level, rows.value
    outputs, formula = _observed(key, name, spec, model, declared, clock)
    if level and spec.delay:
        raise InputError(tr("observe.delay_of_prevalence", key=key))
    is_sample = spec.tested and "reporting" not in spec.model_fields_set and (spec.noise == "binomial" or len(y) == 1)
    if spec.kind == "prevalence" and is_sample:
        raise InputError(tr("observe.survey", key=key, name=name))
    if spec.kind == "survey" and rows.margin.any():
        raise InputError(tr("observe.hidden_in_survey", key=key, name=name))
    refused = y <= 0 if spec.noise == "lognormal" else (y < 0) & NOISES[spec.noise].counts
    if refused.any():
        value, time = y[refused][0], clock.label(rows.t0[refused][0])
        raise InputError(tr("observe.impossible_value", key=key, name=name, value=value, time=time, noise=spec.noise))
    exposure = np.ones(len(y))
    if spec.tested and rows.tested is not None:
        exposure = rows.tested / (1 if level else rows.t1 - rows.t0)
        exposure /= 1 if spec.kind == "survey" else exposure.mean()
    elif spec.tested:
        raise InputError(tr("observe.no_tests", key=key, name=name))
    holidays = holiday_days(key, spec, clock, rows.t0, rows.t1)
    thinning: np.ndarray | float = 1.0
    if rows.complete is not None:
        # A doubtful share adds its squared error to a count's relative variance. So does thinning the count by this.
        share, error = rows.complete
        exposure = exposure * share
        thinning = 1 / (1 + _expected(y, share) * error**2) if spec.counts else 1.0
        if spec.noise == "binomial":  # which counts whole people
            thinning = np.where(y > 0, np.rint(y * thinning).clip(1) / y.clip(1), thinning)
    scored = np.rint(y * thinning) if spec.noise == "binomial" and not (y % 1).any() else y * thinning
    return ObservationModel(
        name, spec, outputs, clock, rows.t0, rows.t1, scored, rows.margin, exposure * thinning, holidays, thinning,
        formula,
    )  # fmt: skip


def _observed(
    key: str, name: str, spec: Observe, model: Model, declared: Declarations, clock: Clock
) -> tuple[tuple[str, ...], Expression | None]:
    """The solver's outputs that a series needs, and its formula unless it is their sum."""
    known = model.compartments if spec.is_level else model.flow_names
    if spec.of is None:
        raise InputError(tr("observe.of_missing", key=key, name=name, hint=suggest("", known)))
    outputs = model.members(re.sub(r"\w+", lambda word: word[0] + spec.selection, spec.of) if spec.group else spec.of)
    others = [part for part in outputs if part not in known]
    if not others and spec.kind != "survey":
        return outputs, None
    for part in [part for part in others if not spec.is_level or bare(part) in model.plain.flow_names]:
        needs = tr("observe.a_compartment") if spec.is_level else tr("observe.a_flow")
        hint = suggest(part, known)
        raise InputError(tr("observe.wrong_of", key=key, kind=spec.kind, needs=needs, part=part, hint=hint))

    text, selection = spec.of, spec.selection if spec.group else ""
    if spec.kind == "survey":
        if not others and max(declared.values("N"), default=math.inf) > 1:
            raise InputError(tr("observe.survey_of_share", key=key, of=spec.of))
        parse(text, f"{key}.of")  # so that a mistake is shown in the user's own words
        sensitivity, specificity = spec.sensitivity or 1, spec.specificity or 1
        text = f"({sensitivity}) * ({text}) + (1 - ({specificity})) * (1 - ({text}))"  # Rogan and Gladen (1978)
    formula = formula_of(text, f"{key}.of", model, declared, clock.constants, selection)
    return tuple(one for one in formula.names if one in model.compartments) or model.compartments[:1], formula


def _expected(y: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Each row's count, judged from it and the two rows before."""
    return share * np.convolve(y, np.ones(3))[: len(y)] / np.convolve(share, np.ones(3))[: len(y)]
