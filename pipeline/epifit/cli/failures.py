"""How many of a study's regions failed."""

from typing import TYPE_CHECKING

from epifit.messages import tr

if TYPE_CHECKING:
    from epifit.results.fit import RegionsRecord
    from epifit.work import Work


def failed_regions(work: "Work", name: str) -> str:
    """A line that counts them, or nothing if none failed. `name` is the command."""
    from epifit.store.records import read_analysis

    whole = overall(work)
    later = read_analysis(work.version).regions.values() if name != "fit" else ()
    counts = {"summary.csv": whole.failed, "analysis.json": sum(bool(region.failure) for region in later)}
    files = tr("cli.and").join(file for file, count in counts.items() if count)
    return files and tr("cli.regions_failed", total=sum(counts.values()), regions=whole.regions, files=files)


def overall(work: "Work") -> "RegionsRecord":
    from epifit.results.fit import RegionsRecord
    from epifit.store.versions import read_json

    return RegionsRecord.from_json(read_json(work.version / "fit.json"))
