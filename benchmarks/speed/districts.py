"""A country's districts, with ten years of weeks each: from the file to the report."""

import json
import resource
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.speed import problems
from benchmarks.speed.solving import yardstick
from benchmarks.timing import EPIFIT, command, row, seconds, shown, table

WEEKS = 522


def artificial(count: int) -> pd.DataFrame:
    """Seasons and epidemic years like dengue's. The median district has a case every other week; a few have none."""
    rng, weeks = np.random.default_rng(31), np.arange(WEEKS)
    years = np.interp(weeks, np.linspace(0, WEEKS, 11), rng.normal(0, 0.8, 11))
    frames = []
    for number in range(count):
        own = np.interp(weeks, np.linspace(0, WEEKS, 41), rng.normal(0, 0.5, 41))
        logs = rng.normal(-1.5, 2.2) + years + own + 1.2 * np.cos(2 * np.pi * weeks / 52.18 + rng.normal(0, 0.4))
        cases = rng.negative_binomial(8, 8 / (8 + np.exp(logs)))
        days = pd.date_range("2015-01-10", periods=WEEKS, freq="7D")
        frames.append(pd.DataFrame({"week_ending": days, "district": f"D{number:04}", "cases": cases}))
    return pd.concat(frames)


def districts(count: int = 1900) -> None:
    """The whole country on a Dask cluster of two workers; then a tenth of it on two cores, in two weeks."""
    import dask
    from distributed import Client, LocalCluster

    dask.config.set({"distributed.worker.profile.enabled": False})  # whose samples pile up in each worker
    table("districts", "run", "failed", "`epifit run`", "yardsticks for each", "peak memory of a process")
    with TemporaryDirectory() as folder:
        study = _study(Path(folder, "country.csv"), artificial(count))
        with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            *cells, memory = _run(study, count, "--scheduler", cluster.scheduler_address)
            with Client(cluster) as client:
                peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        row(f"{count:,}", "on Dask", *cells, f"{max(memory, *peaks.values()):.0f} MB")

        rows, cases = artificial(count // 10), Path(folder, "tenth.csv")
        study = _study(cases, rows[rows["week_ending"] < rows["week_ending"].max()])
        for name in ("`--jobs 2`", "`--jobs 2`, a week later"):
            *cells, memory = _run(study, count // 10, "--jobs", "2")
            row(count // 10, name, *cells, f"{memory:.0f} MB")
            rows.to_csv(cases, index=False)


def _study(cases: Path, rows: pd.DataFrame) -> Path:
    rows.to_csv(cases, index=False)
    study = cases.with_suffix(".toml")
    command([*EPIFIT, "new", cases, "--disease", "dengue", "--by", "district", "--forecast", 4, "--output", study])
    return study


def _run(study: Path, count: int, *flags: str) -> tuple[int, str, str, float]:
    before = seconds(yardstick(problems.mexico()))
    elapsed, memory = command([*EPIFIT, "run", study, "--out", study.parent, "--lenient", *flags])
    unit = (before + seconds(yardstick(problems.mexico()))) / 2
    fit, analysis = (
        json.loads((study.with_suffix("") / f"latest/{name}.json").read_text()) for name in ("fit", "analysis")
    )
    failed = fit["failed"] + sum(bool(one.get("failure")) for one in analysis["regions"].values())
    return failed, shown(elapsed), f"{elapsed / count / unit:.3f}", memory
