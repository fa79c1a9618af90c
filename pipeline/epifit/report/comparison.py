"""Versions side by side: estimates, fit, ranking, and what changed between them."""

from epifit.report.formats import NOTHING, number, with_interval
from epifit.report.overview import Listed
from epifit.report.terminal import aligned


def comparison_text(versions: list[Listed]) -> str:
    labels = [f"{one.study}/{one.version}" for one in versions]
    estimates = [
        one.estimated | {n: e for n, e in one.fit["derived"].items() if e["value"] is not None} for one in versions
    ]
    rows = [["", *labels]]
    for name in dict.fromkeys(name for one in estimates for name in one):
        rows.append([name, *[with_interval(one[name]) if name in one else NOTHING for one in estimates]])
    for label, key in (("observations", "observations"), ("log-likelihood", "log_likelihood")):
        rows.append([label, *[number(one.fit.get(key), 6) for one in versions]])
    return "\n\n".join([aligned(rows), _ranking(versions, labels), _changes(versions, labels)])


def _ranking(versions: list[Listed], labels: list[str]) -> str:
    if any(one.fit.get("aic") is None for one in versions):
        return "Not ranked: AIC and BIC need one fit by maximum likelihood in each version."
    if len({one.fit["likelihood"]["data"] for one in versions}) > 1:
        return "Not ranked: these fits are to different data, so AIC and BIC cannot be compared."
    if len({tuple(one.fit["likelihood"]["kinds"]) for one in versions}) > 1:
        return "Not ranked: one likelihood is of counts and another a density, so AIC and BIC cannot be compared."
    best = {key: min(one.fit[key] for one in versions) for key in ("aic", "bic")}
    rows = [["rank", "version", "AIC", "above best", "BIC", "above best"]]
    for rank, (label, one) in enumerate(
        sorted(zip(labels, versions, strict=True), key=lambda pair: pair[1].fit["aic"]), 1
    ):
        rows.append([str(rank), label, *[f"{v:.1f}" for key in best for v in (one.fit[key], one.fit[key] - best[key])]])
    return aligned(rows)


def _changes(versions: list[Listed], labels: list[str]) -> str:
    settings = [one.flat for one in versions]
    keys = [
        key for key in dict.fromkeys(k for one in settings for k in one) if len({one.get(key) for one in settings}) > 1
    ]
    rows = [[key, *[one.get(key, NOTHING)[:70] for one in settings]] for key in keys]
    return aligned([["changed", *labels], *rows]) if rows else "The studies, data and package are the same."
