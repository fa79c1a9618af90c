"""Results as plain text."""

import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from epifit.clock import DAYS
from epifit.messages import Said, catalogue, spoken, text, tr
from epifit.report.findings.present import present
from epifit.report.formats import duration, interval, number, percent, prior_range, verdict, with_interval
from epifit.report.overview import Listed, grave, headline_phase, sampling
from epifit.results.estimate import as_shown
from epifit.results.fit import FitRecord
from epifit.results.forecast import Scores

if TYPE_CHECKING:
    from epifit.models.model import Model


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns that are never wrapped or cut, so that the text can be searched and piped."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    return "\n".join("  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=False)).rstrip() for row in rows)


def warning_text(warning: Said) -> str:
    return tr("terminal.warning", code=warning["code"], message=warning["message"])


def fit_text(fit: FitRecord, unit: str, with_present: bool = True) -> str:
    phases, language = fit.phases, spoken.get()
    last = fit.label_of("Rt_end")
    shown = fit.free | {name: one for name, one in fit.numbers.items() if len(phases) == 1 or name == last}
    rows = [["", tr("terminal.estimate"), tr("terminal.interval"), ""]]
    for name, estimate in shown.items():
        span = "" if estimate.fixed else interval(estimate.lower, estimate.upper, 4, language)
        cells = [number(estimate.value, 6, language), span]
        if (found := verdict(fit, name, estimate)) in ("fixed", "identified"):
            rows.append([as_shown(name), *cells])
        else:
            rows.append([as_shown(name), *(["", ""] if found == "as_poisson" else cells), tr(f"word.{found}")])
    parts = [warning_text(warning) for warning in grave(fit.warnings)]
    names = ["R0", "Rt"] if fit.R0_is_supported else ["Rt"]
    table = [
        [str(k), phase.start or f"{phase.t0:g}", *[with_interval(getattr(phase, name), language) for name in names]]
        for k, phase in enumerate(phases, 1)
    ]
    if len(phases) > 1 and fit.R0_is_supported and phases[heading := headline_phase(fit)].R0.value is not None:
        phase, since, basic, _ = table[heading]
        parts.append(tr("terminal.r0_in_phase", basic=basic, phase=phase, count=len(phases), since=since))
    parts += [aligned(rows)] if shown else []
    parts += [aligned([[tr("terminal.phase"), tr("terminal.from"), *names], *table])] if len(phases) > 1 else []
    for name, curve in fit.varying.items():
        if name not in fit.told and fit.is_of_generation:
            continue
        parts.append(
            tr("terminal.is_smooth", name=name) if curve.varies == "smooth" else tr("terminal.is_seasonal", name=name)
        )
    if (lead := fit.lead_in) and not fit.is_of_generation:
        parts.append(text("finding.lead_in", language, time=duration(lead * DAYS[unit], language)))
    if (when := fit.introduced) and when.date:
        parts.append(tr("terminal.introduced", date=when.date, lower=when.date_lower, upper=when.date_upper))
    if with_present and fit.now:
        parts.append(" ".join(one.told(language) for one in present(fit, unit, language) if one.holds(fit)))
    if priors := fit.priors:
        rows = [[as_shown(name), one.prior, prior_range(one, unit, language)] for name, one in priors.items()]
        parts.append(aligned([["", tr("terminal.prior"), tr("terminal.prior_median")], *rows]))
        if weak := [name for name, one in priors.items() if one.weak]:
            parts.append(tr("terminal.weak_priors", names="; ".join(weak)))
    parts += filter(None, [sampling(fit, language)])
    if how := fit.intervals:
        error = tr("terminal.monte_carlo_error", error=error) if (error := fit.log_likelihood_stderr) else ""
        method = how.method if language == "en" else text(f"word.{how.method}", language)
        parts.append(
            tr(
                "terminal.log_likelihood_line",
                log_likelihood=fit.log_likelihood,
                error=error,
                method=method,
                reason=how.reason,
            )
        )
    return "\n".join(parts)


def history_text(versions: list[Listed]) -> str:
    rows = [
        [
            tr("terminal.version"),
            tr("terminal.made"),
            tr("terminal.log_likelihood"),
            tr("terminal.estimates"),
            "",
            tr("terminal.changed"),
        ]
    ]
    for one, before in zip(versions, [None, *versions], strict=False):
        old, new, language = (before or one).flat, one.flat, spoken.get()
        changed = [key for key in old | new if old.get(key) != new.get(key)]
        values = ", ".join(f"{name} {number(e.value, 4, language)}" for name, e in list(one.estimated.items())[:4])
        name, made = one.version + tr("terminal.latest") * one.is_latest, one.manifest["created"][:16]
        likelihood = number(one.single.log_likelihood if one.single else None, 5, language)
        rows.append([name, made, likelihood, one.headline, values, ", ".join(changed[:4])])
    return aligned(rows)


def closing_text(latest: list[Listed], index: Path, skipped: Mapping[str, str]) -> str:
    parts = [
        "\n" + aligned([[one.study, one.version, one.headline] for one in latest]),
        tr("terminal.reports", index=index),
    ]
    for message in dict.fromkeys(skipped.values()):
        names = ", ".join(name for name in skipped if skipped[name] == message)
        parts.append(tr("terminal.skipped", names=names, message=message))
    return "\n\n".join(parts)


def scores_text(model: str, parts: Mapping[str, Scores]) -> str:
    rows = [
        [
            model,
            tr("terminal.forecasts"),
            tr("terminal.score"),
            tr("terminal.log_score"),
            tr("terminal.in_50"),
            tr("terminal.in_95"),
        ]
    ]
    for label, one in parts.items():
        covered = [percent(share if share >= 0 else None) for share in (one.coverage_50, one.coverage_95)]
        scores = number(one.score, 5, spoken.get()), number(one.log_score, 4)
        rows.append([label, str(one.forecasts), *scores, *covered])
    return aligned(rows)


def library_text(models: "list[Model]") -> str:
    return aligned([[model.name, _description(model)] for model in models])


def model_text(model: "Model") -> str:
    from epifit.models.symbolic import equations, routes

    flows = [
        [f"  {f.name}", f"{f.source or ''} -> {f.target or ''}", model.as_written(f.rate.text)] for f in model.flows
    ]
    parts = routes(model).values()
    basic = " ".join(parts)
    absent = tr("terminal.no_formula") if model.infections else tr("terminal.no_r0")
    named = set(re.findall(r"\w+", basic)) & set(model.compartments)
    at_rest = tr("terminal.disease_free", names=", ".join(sorted(named))) if named else ""
    lines = [f"  d{name}/dt = {rate}" for name, rate in equations(model).items()]
    lines += [f"  {name} = {term}" for name, term in model.named_terms.items()]
    sections = [
        f"{model.name}: {_description(model)}".rstrip(": "),
        f"{tr('terminal.flows')}\n{aligned(flows)}",
        "\n".join([tr("terminal.equations"), *lines]),
        tr("terminal.parameters", names=", ".join(model.parameters))
        + (tr("terminal.controls", names=", ".join(model.controls)) if model.controls else ""),
        *[tr("terminal.default", name=name, value=value) for name, value in model.defaults.items()],
        "R0 = " + "\n   + ".join(parts) + at_rest if basic else absent,
    ]
    return "\n\n".join(sections)


def _description(model: "Model") -> str:
    """The library's are translated; a user's own stays as it is."""
    is_library = catalogue("en")["library"].get(model.name) == model.description
    return tr(f"library.{model.name}") if is_library else model.description
