"""Columns that hold rates, or means and sums over a moving window, as counts of people."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epifit.cases.log import Log
from epifit.cases.question import Option, Question
from epifit.cases.series import Series
from epifit.cases.words import CASES, DEATHS, NOT_PEOPLE, fold, words
from epifit.errors import InputError
from epifit.messages import tr
from epifit.study.schema import Observe, ParameterTable, Study

# The first of each pair is enough to ask; the second only where the numbers have decimals.
_RATE = (
    re.compile(
        r"\b(per|por|pro|x|cada) ?(\d|cent|mil|thousand|hundred|capita|hab)|100 ?(k|000|mil)|%|\bp(ercent|orcent|ct\b)"
    ),
    re.compile(r"\b(rate|tasa|taxa|in[cz]iden|positiv(ity|idad)|share|propor|coef|prevalen|ratio|fraction)"),
)
_WINDOW = (
    re.compile(r"\b(7|14|seven) ?(d\b|day|dia|tage)|rolling|moving|movil|movel|\bma ?7"),
    re.compile(r"\b(avg|average|mean|media|promedio|smooth|suaviz|mm ?7)"),
)


def window_in(heading: str) -> int | None:
    """The days of the moving window that a heading names, as "last 14 days" does."""
    found = re.search(r"(?<!\d)(7|14|28)(?!\d)", heading)
    return int(found[1]) if found else None


def as_people(series: Series, spec: Observe, study: Study, constants: Mapping[str, float], log: Log) -> Series:
    """Undo `per` and `mean_over`. Without them, ask about a column that does not look like a count."""
    people: Any = study.parameters.get("N")
    people = constants.get(str(people.column)) if isinstance(people, ParameterTable) else people
    if study.groups:
        people = _people_in(spec, study)
    whole = spec.counts
    _question(series, spec, whole, people, log)
    is_share_unsaid = "reporting" not in spec.model_fields_set and _counts_all_cases(spec)
    if words(series.heading) & DEATHS and is_share_unsaid and not study.model.generation:
        log.warn("deaths_as_cases")
    if not (spec.per or spec.mean_over):
        return series
    if spec.per and not isinstance(people, float):
        raise InputError(tr("clean.per_needs_population", name=series.name))
    factor = (people / spec.per if spec.per else 1) * (spec.mean_over or 1)
    log.change("as_people", old=np.nansum(series.value), new=np.nansum(series.value) * factor, factor=f"{factor:.6g}")
    value = series.value * factor
    return replace(series, value=value.round() if whole else value, margin=series.margin * factor)


def disjoint_windows(series: Series, spec: Observe, log: Log) -> Series:
    """Windows that overlap share their cases, and would count each many times. Keep the others, from the last."""
    if not (length := spec.mean_over or spec.sum_over):
        return series
    keep, free = np.zeros(len(series), dtype=bool), np.inf
    for row in range(len(series) - 1, -1, -1):
        if series.end[row] <= free + 1e-9:
            keep[row], free = True, series.end[row] - length
    log.change("windows", kept=keep.sum(), rows=len(series), length=f"{length:g}")
    return replace(series, begin=series.end - length).take(keep)


def _people_in(spec: Observe, study: Study) -> float | None:
    """The population of the groups that a series counts. It is not worked out for crossed groupings."""
    (first, *others), labels = study.groups.values(), {label.strip() for label in spec.selection[1:-1].split(",")}
    sizes = zip(first.names, np.array(first.population or []), strict=False)
    return None if others else float(sum(np.sum(size) for name, size in sizes if name in labels or not spec.selection))


def _counts_all_cases(spec: Observe) -> bool:
    return spec.of in ("infection", "onset", "recovery", "R")


def _question(series: Series, spec: Observe, whole: bool, people: object, log: Log) -> None:
    known = series.value[np.isfinite(series.value) & (series.margin == 0)]
    nonzero = known[known != 0]  # a rate is zero too, for years between outbreaks
    decimals = len(nonzero) and np.mean(np.abs(nonzero - nonzero.round()) > 1e-6) > 0.2
    heading = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-z])(?=\d)|[_.-]", " ", series.heading))
    rate, window = (sure.search(heading) or (decimals and likely.search(heading)) for sure, likely in (_RATE, _WINDOW))
    # A model in the rate's own units, such as N = 100,000, is sound under noise that is not of counts.
    scaled = not whole and (spec.reporting != 1 or people in (None, 1, 100, 1e3, 1e4, 1e5, 1e6))
    weekly = np.median(series.end - series.begin) >= 7 and not decimals
    options = []
    if rate and spec.per is None and not scaled:
        options.append(Option({"observe.per": 100_000}, tr("clean.a_rate")))
        options.append(Option({"observe.per": 100}, tr("clean.a_percentage")))
    is_open = spec.kind == "incidence" and spec.per is not False and not (spec.mean_over or spec.sum_over or weekly)
    if window and is_open:
        days = window_in(heading) or 7
        means = [Option({"observe.mean_over": days}, tr("clean.a_mean", days=days))]
        means *= bool(rate) or not log.asks or _could_be_means(known, days)
        sums = [Option({"observe.sum_over": days}, tr("clean.a_sum", days=days))] * (bool(rate) or not decimals)
        options += means + sums if decimals or _WINDOW[1].search(heading) else sums + means
    is_measured = bool(words(series.heading) & NOT_PEOPLE) and not words(series.heading) & CASES
    if whole and spec.per is None and (is_measured or _is_no_mean_of_counts(known, spec, bool(rate))):
        problem = tr("clean.not_people", heading=series.heading)
        if log.asks:
            raise InputError(problem)
        log.warn("not_whole", "people")
    elif options or (window and is_open):
        problem = tr("clean.not_a_count", heading=series.heading)
        raise Question(problem, [*options, Option({"observe.per": False}, tr("clean.counts"))])
    if decimals and whole and spec.per is None and not spec.mean_over:
        log.warn("not_whole")


def _is_no_mean_of_counts(values: np.ndarray, spec: Observe, is_rate: bool) -> bool:
    return bool(spec.mean_over and not is_rate and not _could_be_means(values, spec.mean_over))


def _could_be_means(values: np.ndarray, length: float) -> bool:
    """Whether `length` times each value is a whole number, as far as the digits that are written can show."""
    digits = next((k for k in range(6) if np.allclose(values, values.round(k), rtol=0, atol=1e-9)), 6)
    sums = values * length
    return bool(np.mean(np.abs(sums - sums.round()) <= length * 0.5 * 10.0**-digits + 1e-6) > 0.7)
