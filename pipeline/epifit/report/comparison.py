"""Versions side by side: estimates, fit, ranking, and what changed between them."""

from itertools import pairwise
from math import hypot
from statistics import pstdev
from typing import Any

from epifit.messages import spoken, tr
from epifit.report.formats import NOTHING, number, with_interval
from epifit.report.overview import Listed, grave
from epifit.report.terminal import aligned


def comparison_text(versions: list[Listed]) -> str:
    labels = [f"{one.study}/{one.version}" for one in versions]
    estimates = [
        one.estimated | {n: e for n, e in one.fit["derived"].items() if e["value"] is not None} for one in versions
    ]
    rows = [["", *labels]]
    for name in dict.fromkeys(name for one in estimates for name in one):
        rows.append([name, *[with_interval(one[name], spoken.get()) if name in one else NOTHING for one in estimates]])
    for label, key in ((tr("observations"), "observations"), (tr("log-likelihood"), "log_likelihood")):
        rows.append([label, *[number(one.fit.get(key), 6, spoken.get()) for one in versions]])
    doubts = [
        tr("Warning ({}), {}: {}", w["code"], label, w["message"])
        for label, one in zip(labels, versions, strict=True)
        for w in grave(one.fit)
    ]
    return "\n\n".join([*doubts, aligned(rows), _ranking(versions, labels), _changes(versions, labels)])


def _ranking(versions: list[Listed], labels: list[str]) -> str:
    sampled = all("loo" in one.fit for one in versions)
    scores = "PSIS-LOO" if sampled else tr("AIC and BIC")
    if not sampled and any(one.fit.get("aic") is None for one in versions):
        return tr(
            "Not ranked: AIC and BIC need one fit by maximum likelihood in each version, and PSIS-LOO a sampled one."
        )
    if len({one.fit["likelihood"]["data"] for one in versions}) > 1:
        return tr("Not ranked: these fits are to different data, so {} cannot be compared.", scores)
    if len({tuple(one.fit["likelihood"]["kinds"]) for one in versions}) > 1:
        return tr("Not ranked: one likelihood is of counts and another a density, so {} cannot be compared.", scores)
    if sampled:
        return _by_prediction({label: one.fit["loo"] for label, one in zip(labels, versions, strict=True)})
    best = {key: min(one.fit[key] for one in versions) for key in ("aic", "bic")}
    rows = [[tr("rank"), tr("version"), "AIC", tr("above best"), "BIC", tr("above best")]]
    for rank, (label, one) in enumerate(
        sorted(zip(labels, versions, strict=True), key=lambda pair: pair[1].fit["aic"]), 1
    ):
        rows.append([str(rank), label, *[f"{v:.1f}" for key in best for v in (one.fit[key], one.fit[key] - best[key])]])
    return aligned(rows) + _ties(dict(zip(labels, [one.fit for one in versions], strict=True)))


def _ties(fits: dict[str, dict[str, Any]]) -> str:
    """Neighbours in the ranking whose AICs differ by less than twice the Monte Carlo error of that difference."""
    lines = ""
    for better, worse in pairwise(sorted(fits, key=lambda label: fits[label]["aic"])):
        error = 2 * hypot(*(fits[label].get("log_likelihood_stderr") or 0 for label in (better, worse)))
        if error:
            tied = fits[worse]["aic"] - fits[better]["aic"] < 2 * error
            verdict = tr("cannot be told apart: their gap is within") if tied else tr("differ by more than")
            lines += tr("\n{} and {} {} twice its Monte Carlo error of {:.1f}.", better, worse, verdict, error)
    return lines


def _by_prediction(scores: dict[str, dict[str, Any]]) -> str:
    """The standard error of a difference is from the rows' own differences."""
    order = sorted(scores, key=lambda label: -scores[label]["elpd"])
    rows = [
        [tr("rank"), tr("version"), "PSIS-LOO (elpd)", tr("below best"), tr("standard error"), tr("unreliable rows")]
    ]
    for rank, label in enumerate(order, 1):
        gaps = [a - b for a, b in zip(scores[order[0]]["pointwise"], scores[label]["pointwise"], strict=True)]
        numbers = scores[label]["elpd"], sum(gaps), pstdev(gaps) * len(gaps) ** 0.5
        rows.append([str(rank), label, *[f"{n:.1f}" for n in numbers], str(scores[label]["unreliable_rows"])])
    return aligned(rows) + tr("\nHigher predicts better. A gap under 4, or under two standard errors, decides nothing.")


def _changes(versions: list[Listed], labels: list[str]) -> str:
    settings = [one.flat for one in versions]
    keys = [
        key for key in dict.fromkeys(k for one in settings for k in one) if len({one.get(key) for one in settings}) > 1
    ]
    rows = [[key, *[one.get(key, NOTHING)[:70] for one in settings]] for key in keys]
    return aligned([[tr("changed"), *labels], *rows]) if rows else tr("The studies, data and package are the same.")
