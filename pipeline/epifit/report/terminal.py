"""Results as plain text."""

import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epifit.report.formats import interval, number, percent, with_interval
from epifit.report.overview import Listed, grave, headline_phase, sampling
from epifit.report.present import present

if TYPE_CHECKING:
    from epifit.models.model import Model


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns that are never wrapped or cut, so that the text can be searched and piped."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    return "\n".join("  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=False)).rstrip() for row in rows)


def fit_text(fit: dict[str, Any], unit: str) -> str:
    phases = fit["phases"]
    shown = {name: estimate for name, estimate in fit["parameters"].items() if not estimate["fixed"]}
    shown |= {
        name: e
        for name, e in fit["derived"].items()
        if e["value"] is not None and (len(phases) == 1 or name == "Rt_end")
    }
    rows = [["", "estimate", "95% interval", ""]]
    for name, estimate in shown.items():
        span = "" if estimate["fixed"] else interval(estimate["lower"], estimate["upper"], 4)
        rows.append([name, number(estimate["value"], 6), span, "" if estimate["identified"] else "not identified"])
    parts = [f"Warning ({warning['code']}): {warning['message']}" for warning in grave(fit)]
    if len(phases) > 1 and (first := phases[heading := headline_phase(fit)])["R0"]["value"] is not None:
        since = first["start"] or f"{first['t0']:g}"
        parts.append(f"R0 {with_interval(first['R0'])} in phase {heading + 1} of {len(phases)}, from {since}.")
    parts += [aligned(rows)] if shown else []
    if len(phases) > 1:
        table = [
            [str(k), p["start"] or f"{p['t0']:g}", with_interval(p["R0"]), with_interval(p["Rt"])]
            for k, p in enumerate(phases, 1)
        ]
        parts.append(aligned([["phase", "from", "R0", "Rt"], *table]))
    for name, curve in fit.get("varying", {}).items():
        where = "is its value at the start" if curve["varies"] == "smooth" else "is the level that it swings about"
        parts.append(f"{name} is {curve['varies']}: the above {where}, and varying.csv has its course.")
    if fit.get("now"):
        parts.append(" ".join(present(fit, unit, "en")))
    if weak := [f"{name}: {one['prior']}" for name, one in fit.get("priors", {}).items() if one["weak"]]:
        parts.append(f"Weak priors were added. {'; '.join(weak)}.")
    parts += filter(None, [sampling(fit, "en")])
    if how := fit["intervals"]:
        error = f" (Monte Carlo error {error:.2f})" if (error := fit.get("log_likelihood_stderr")) else ""
        parts.append(f"Log-likelihood {fit['log_likelihood']:.1f}{error}. Intervals: {how['method']}. {how['reason']}")
    return "\n".join(parts)


def history_text(versions: list[Listed]) -> str:
    rows = [["version", "made", "log-likelihood", "estimates", "", "changed"]]
    for one, before in zip(versions, [None, *versions], strict=False):
        old, new = (before or one).flat, one.flat
        changed = [key for key in old | new if old.get(key) != new.get(key)]
        values = ", ".join(f"{name} {number(e['value'], 4)}" for name, e in list(one.estimated.items())[:4])
        name, made = one.version + " (latest)" * one.is_latest, one.manifest["created"][:16]
        rows.append(
            [name, made, number(one.fit.get("log_likelihood"), 5), one.headline, values, ", ".join(changed[:4])]
        )
    return aligned(rows)


def closing_text(latest: list[Listed], index: Path, skipped: Mapping[str, str]) -> str:
    lines = ["", aligned([[one.study, one.version, one.headline] for one in latest]), f"\nReports: {index}"]
    for message in dict.fromkeys(skipped.values()):
        lines.append(f"\nSkipped {', '.join(name for name in skipped if skipped[name] == message)}: {message}")
    return "\n".join(lines)


def scores_text(model: str, parts: Mapping[str, Mapping[str, Any]]) -> str:
    rows = [[model, "forecasts", "score", "on log scale", "in 50%", "in 95%"]]
    for label, one in parts.items():
        covered = [percent(share if (share := one[key]) >= 0 else None) for key in ("coverage_50", "coverage_95")]
        rows.append([label, str(one["forecasts"]), number(one["score"], 5), number(one["log_score"], 4), *covered])
    return aligned(rows)


def library_text(models: "list[Model]") -> str:
    return aligned([[model.name, model.description] for model in models])


def model_text(model: "Model") -> str:
    from epifit.models.symbolic import equations, symbolic_basic_number

    flows = [[f"  {f.name}", f"{f.source or ''} -> {f.target or ''}", f.rate.text] for f in model.flows]
    basic = symbolic_basic_number(model)
    absent = (
        "R0 has no short formula here; a run computes it where it exists."
        if model.infections
        else "There is no R0: no flow is a new infection."
    )
    named = set(re.findall(r"\w+", basic or "")) & set(model.compartments)
    at_rest = f", with {', '.join(sorted(named))} at the disease-free state" if named else ""
    sections = [
        f"{model.name}: {model.description}".rstrip(": "),
        f"Flows\n{aligned(flows)}",
        "Equations\n" + "\n".join(f"  d{name}/dt = {rate}" for name, rate in equations(model).items()),
        f"Parameters: {', '.join(model.parameters)}"
        + (f" (controls: {', '.join(model.controls)})" if model.controls else ""),
        *[f"Unless given, {name} = {value}" for name, value in model.defaults.items()],
        f"R0 = {basic}{at_rest}" if basic else absent,
    ]
    return "\n\n".join(sections)
