"""The Python interface. `epifit` offers these names."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epifit.cases.cases import Cases
from epifit.cases.clean.tidy import clean_table
from epifit.errors import InputError
from epifit.inference.fit import Fit, fit_study, restore
from epifit.inference.fitted import fitted_table
from epifit.inference.record import describe
from epifit.parallel import workers
from epifit.runner.pipeline import run_stages
from epifit.scenarios.projection import joined, simulate_all
from epifit.store.formats import plain
from epifit.study.loader import load_study
from epifit.study.schema import Study
from epifit.threads import one_thread
from epifit.work import Work

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Result", "fit", "load_study", "read_cases", "run", "simulate"]
_ESTIMATE = {"value": float, "stderr": float, "lower": float, "upper": float, "fixed": bool, "identified": bool}


class Result:
    """What `fit` returns. Intervals and bands are computed when first asked for."""

    def __init__(self, fit: Fit, cases: Cases) -> None:
        self._fit, self._cases = fit, cases

    def to_dict(self) -> dict[str, Any]:
        """What fit.json holds."""
        return dict(plain(self._record))

    def estimates(self) -> pd.DataFrame:
        """A row per parameter: value, stderr, lower, upper, fixed, identified."""
        with one_thread():
            parameters = self._fit.parameters
        return pd.DataFrame(
            {name: np.array([getattr(e, name) for e in parameters.values()], kind) for name, kind in _ESTIMATE.items()},
            index=list(parameters),
        )

    def fitted(self) -> pd.DataFrame:
        """What fitted.csv holds."""
        with one_thread():
            return fitted_table(self._fit, self._cases)

    def plot(self) -> "Figure":
        """The fit over the data, with its bands and phases."""
        from epifit.report.figures.fit import fit_figure
        from epifit.report.figures.style import styled
        from epifit.report.results import Results

        with styled():
            figure = fit_figure(Results(self._fit.study, self._record, {"fitted": self.fitted()}))
        if figure is None:
            raise InputError("This study has no data, so there is no fit to plot. Plot what `simulate` returns.")
        return figure

    def __repr__(self) -> str:
        from epifit.report.terminal import fit_text

        return fit_text(self._record)

    def _repr_html_(self) -> str:
        from epifit.report.page import render_estimates
        from epifit.report.results import Results

        return render_estimates(Results(self._fit.study, self._record, {}))

    @cached_property
    def _record(self) -> dict[str, Any]:
        with one_thread():
            return dict(plain(describe(self._fit, self._cases.warnings)))


def read_cases(study: Study, frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """The study's clean table. A `frame` is read in place of its data file."""
    return clean_table(_checked(study), frame).to_frame()


def fit(study: Study, cases: pd.DataFrame | None = None) -> Result:
    """Fit the study to a clean table, by default its own. Nothing is written."""
    table = clean_table(_checked(study)) if cases is None else Cases.from_frame(cases)
    with one_thread():
        return Result(fit_study(_checked(study), table), table)


def simulate(study: Study, result: Result | None = None) -> pd.DataFrame:
    """What simulation.csv holds. The study may differ from the fitted one in its scenarios and fixed values."""
    result = result or fit(study)
    found = result._fit
    with one_thread():
        if _checked(study) != found.study:
            found = restore(study, result._cases, found.solution())
        return joined(list(simulate_all(study, found)))["simulation"]


def run(study: Study, out: str | os.PathLike[str] = "outputs", *, jobs: int = 1, scheduler: str | None = None) -> Path:
    """Run all five stages, and return the version's folder."""
    work = Work(_checked(study), Path(out), overridden=True)
    with workers(jobs, scheduler):
        run_stages(work, "report")
    return work.version


def _checked(study: Study) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"This takes a study, not a {type(study).__name__}. Get one from epifit.load_study(path).")
    return study
