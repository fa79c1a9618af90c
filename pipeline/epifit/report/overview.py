"""Versions at a glance, and the page that lists them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from epifit.messages import text
from epifit.report.formats import interval, number, with_interval

# The warnings that stand above the estimates, each with what a list of versions says of it.
GRAVE = {
    "poor_fit": "POOR FIT",
    **dict.fromkeys(["not_converged", "divergences", "few_effective_draws"], "NOT CONVERGED"),
}


@dataclass(frozen=True)
class Listed:
    study: str
    version: str
    settings: dict[str, Any]
    manifest: dict[str, Any]
    fit: dict[str, Any]
    has_report: bool
    is_latest: bool

    @property
    def estimated(self) -> dict[str, dict[str, Any]]:
        return {name: estimate for name, estimate in self.fit["parameters"].items() if not estimate["fixed"]}

    @property
    def flat(self) -> dict[str, str]:
        """All that could move the results, by dotted key."""
        found = {key: value for key, value in _flatten(self.settings, "") if not key.startswith(("title", "notes"))}
        hashes = {key: value[:12] for key, value in found.items() if key.endswith(".sha256")}
        return found | hashes | {"package": self.manifest["package"][:12]}

    @property
    def headline(self) -> str:
        return ": ".join([*dict.fromkeys(GRAVE[warning["code"]] for warning in grave(self.fit)), self._estimates])

    @property
    def _estimates(self) -> str:
        if "regions" in self.fit:
            return f"{self.fit['regions']} regions, {self.fit['failed']} failed"
        phases, basic = self.fit["phases"], self.fit["derived"]["R0"]
        last = self.fit["derived"]["Rt_end"] if self.fit["observations"] else phases[-1]["Rt"]
        if self.fit.get("varying") and last["value"] is not None:
            return f"last Rt {with_interval(last)}"
        if len(phases) > 1 and basic["value"] is not None:
            basic = phases[heading := headline_phase(self.fit)]["R0"]
            return f"R0 {with_interval(basic)} in phase {heading + 1} of {len(phases)}; last Rt {with_interval(last)}"
        shown = {"R0": basic} if basic["value"] is not None else dict(list(self.estimated.items())[:2])
        return "; ".join(f"{name} {with_interval(estimate)}" for name, estimate in shown.items()) or "simulated"


def headline_phase(fit: dict[str, Any]) -> int:
    """The first phase, from 0, whose R0 the data fix within a factor of two, and that holds a share of the cases."""
    phases = fit["phases"]
    known = [k for k, phase in enumerate(phases) if phase["R0"]["identified"] and phase["R0"]["value"]]
    fewest = min(50, 0.05 * sum(phase.get("cases") or 0 for phase in phases))
    for k in known:
        basic = phases[k]["R0"]
        if basic["fixed"] or (basic["upper"] <= 2 * basic["lower"] and (phases[k].get("cases") or 0) >= fewest):
            return k
    return known[0] if known else 0


def grave(fit: dict[str, Any]) -> list[dict[str, str]]:
    return [warning for warning in fit["warnings"] if warning["code"] in GRAVE]


def sampling(fit: dict[str, Any], language: str) -> str | None:
    """How the sampler did, in a sentence."""
    if not (sampler := fit.get("sampler")):
        return None
    shown = {"rhat": number(sampler["rhat"], 4, language), "ess": number(round(sampler["ess"]), 3, language)}
    return text("note.sampler", language, **sampler | shown)


def pooled(fit: dict[str, Any], language: str) -> Iterator[str]:
    """What the regions have in common."""
    for name, one in fit.get("pooled", {}).items():
        spread = interval(one["regions"][0], one["regions"][1], 3, language)
        yield text(f"finding.{one['pooled']}", language, name=name, value=with_interval(one, language), spread=spread)


@cache
def templates() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("epifit.report")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def render_index(versions: list[Listed]) -> bytes:
    studies: dict[str, list[Listed]] = {}
    for one in versions:
        studies.setdefault(one.study, []).insert(0, one)
    return str(templates().get_template("index.html").render(studies=studies)).encode()


def _flatten(node: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(node, list) and node and isinstance(node[0], dict):
        node = dict(enumerate(node))
    if isinstance(node, dict):
        for name, value in node.items():
            yield from _flatten(value, f"{key}.{name}".lstrip("."))
    elif node != [] and node is not False:
        yield key, f"[{', '.join(map(str, node))}]" if isinstance(node, list) else str(node)
