"""Versions at a glance, and what the pages and the terminal share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from epifit.messages import Said, spoken, text, tr
from epifit.report.formats import interval, number, some_of, with_interval
from epifit.results.estimate import Estimate
from epifit.results.fit import FitRecord, RegionsRecord
from epifit.results.provenance import Manifest
from epifit.results.record import Document

# The warnings that stand above the estimates, each with what a list of versions says of it.
GRAVE = {
    "poor_fit": "terminal.poor_fit",
    **dict.fromkeys(["not_converged", "divergences", "few_effective_draws"], "terminal.not_converged"),
}


@dataclass(frozen=True)
class Listed:
    study: str
    version: str
    settings: Document  # study.toml
    manifest: Manifest
    record: FitRecord | RegionsRecord
    has_report: bool
    is_latest: bool
    figure: str | None = None  # its path in the version
    finding: str = ""

    @property
    def single(self) -> FitRecord | None:
        """None for a study with regions."""
        return self.record if isinstance(self.record, FitRecord) else None

    @property
    def estimated(self) -> dict[str, Estimate]:
        return self.single.free if self.single else {}

    @property
    def flat(self) -> dict[str, str]:
        """All that could move the results, by dotted key."""
        found = {
            key: value for key, value in flatten(self.settings) if not key.startswith(("title", "notes", "reproduces"))
        }
        hashes = {key: value[:12] for key, value in found.items() if key.endswith(".sha256")}
        return found | hashes | {"package": self.manifest["package"][:12]}

    @property
    def headline(self) -> str:
        return ": ".join(
            [*dict.fromkeys(tr(GRAVE[warning["code"]]) for warning in grave(self.record.warnings)), self._estimates]
        )

    @property
    def _estimates(self) -> str:
        if isinstance(fit := self.record, RegionsRecord):
            return tr("terminal.regions_failed", regions=fit.regions, failed=fit.failed)
        phases, basic = fit.phases, fit.derived.R0
        shown = partial(with_interval, language=spoken.get())
        last = fit.derived.Rt_end if fit.observations else phases[-1].Rt
        if (fit.varying or not fit.R0_is_supported) and last.value is not None:
            return tr("terminal.last_rt", shown=shown(fit.last_number))
        if len(phases) > 1 and basic.value is not None:
            basic = phases[heading := headline_phase(fit)].R0
            return tr(
                "terminal.r0_and_last_rt", basic=shown(basic), phase=heading + 1, phases=len(phases), last=shown(last)
            )
        first = {"R0": basic} if basic.value is not None else dict(list(self.estimated.items())[:2])
        return "; ".join(f"{name} {shown(estimate)}" for name, estimate in first.items()) or tr("terminal.simulated")


def common_language(versions: list[Listed]) -> str:
    """That of the studies' latest versions if they agree, and else the one being spoken."""
    latest = [one for one in versions if one.is_latest] or versions
    languages = {one.settings.get("language", "en") for one in latest}
    return languages.pop() if len(languages) == 1 else spoken.get()


def headline_phase(fit: FitRecord) -> int:
    """The first phase, from 0, whose R0 the data fix within a factor of two, and that holds a share of the cases."""
    phases = fit.phases
    known = [k for k, phase in enumerate(phases) if phase.R0.identified and phase.R0.value]
    fewest = min(50, 0.05 * sum(phase.cases or 0 for phase in phases))
    for k in known:
        basic = phases[k].R0
        is_narrow = basic.lower is not None and basic.upper is not None and basic.upper <= 2 * basic.lower
        if basic.fixed or (is_narrow and (phases[k].cases or 0) >= fewest):
            return k
    return known[0] if known else 0


def grave(warnings: list[Said]) -> list[Said]:
    return [warning for warning in warnings if warning["code"] in GRAVE]


def sampling(fit: FitRecord, language: str) -> str | None:
    """How the sampler did, in a sentence."""
    if not (sampler := fit.sampler):
        return None
    shown = {"rhat": number(sampler.rhat, 4, language), "ess": number(round(sampler.ess), 3, language)}
    return text("note.sampler", language, **sampler.to_json() | shown)


def pooled(overall: RegionsRecord, language: str) -> Iterator[str]:
    """What the regions have in common."""
    for name, one in overall.pooled.items():
        spread = interval(one.regions[0], one.regions[1], 3, language)
        yield text(f"finding.{one.pooled}", language, name=name, value=with_interval(one, language), spread=spread)
    if odd := list(dict.fromkeys(region for one in overall.pooled.values() for region in one.odd)):
        yield text("finding.odd", language, names=some_of(odd)).replace("….", "…")


@cache
def templates(*packages: str) -> Any:
    """A Jinja environment that looks for a template in these packages, and then among the report's."""
    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup

    loader = ChoiceLoader([PackageLoader(name) for name in (*packages, "epifit.report")])
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.globals["verbatim"] = lambda name: Markup(loader.get_source(found, name)[0])
    found.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return found


def flatten(node: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(node, list) and node and isinstance(node[0], dict):
        node = dict(enumerate(node))
    if isinstance(node, dict):
        for name, value in node.items():
            yield from flatten(value, f"{key}.{name}".lstrip("."))
    elif node != [] and node is not False:
        yield key, f"[{', '.join(map(str, node))}]" if isinstance(node, list) else str(node)
