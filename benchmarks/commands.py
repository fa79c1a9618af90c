"""Whole commands: start-up, compiling, memory, and how the cost grows."""

import sys
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import epifit
from benchmarks.artificial import noisy, outbreak, removals
from benchmarks.locations import CONFIGS, MIRROR
from benchmarks.timing import EPIFIT, command, row, seconds, shown, table


def start_up() -> None:
    with TemporaryDirectory() as scratch:
        numbers = count()

        def fit(*more: str, cache: str = "warm") -> tuple[float, float]:
            arguments = [*EPIFIT, "fit", CONFIGS / "eyam.toml", "--out", Path(scratch, str(next(numbers))), *more]
            return command(arguments, {"EPIFIT_CACHE": str(Path(scratch, cache))})

        def seir(rate: float) -> tuple[float, float]:
            return fit(
                "--set", "model.name=seir", "--set", f"model.flows.onset={{from='E', to='I', rate='{rate} * E'}}"
            )

        first = median(fit(cache=f"cold {number}")[0] for number in range(3))
        fit()
        runs = [partial(command, [sys.executable, "-c", f"import {name}"]) for name in ("numpy", "lmfit")]
        runs += [partial(command, [*EPIFIT, "--help"]), partial(fit)]
        numpy, lmfit, helping, warm = np.median([[run()[0] for run in runs] for _ in range(11)], axis=0)
        compiling = median(seir(rate)[0] - seir(rate)[0] for rate in (5.5, 6.5, 7.5))
        mexico = [*EPIFIT, "run", CONFIGS / "mexico.toml", "--out"]
        cold, whole = (
            command([*mexico, Path(scratch, out)], {"EPIFIT_CACHE": str(Path(scratch, "mexico"))}) for out in "ab"
        )
    table("command", "time", "compared with")
    row("`epifit --help`", shown(helping), f"{helping / numpy:.1f} times `import numpy`")
    row("warm `epifit fit` of Eyam", shown(warm), f"{warm / lmfit:.2f} times `import lmfit`")
    row(
        "extra for the first fit of a new SEIR model", shown(compiling), f"{compiling / lmfit:.1f} times `import lmfit`"
    )
    row(
        "extra for the first fit on a machine",
        shown(first - warm),
        f"{(first - warm) / lmfit:.1f} times `import lmfit`",
    )
    for label, (elapsed, memory) in (("first", cold), ("warm", whole)):
        row(f"{label} `epifit run` of Mexico", shown(elapsed), f"peak memory {memory:.0f} MB")


def length() -> None:
    table("artificial series with six phases", "600 days", "6,000 days", "ratio")
    for label, given in (("breaks given", True), ("breaks searched", False)):
        times = []
        for days in (600, 6000):
            breaks, numbers = (np.arange(1, 6) * days // 6, 1 + np.array([1, -0.5, 0.5, -0.5, 0.5, -0.5]) * 150 / days)
            counts = noisy(np.random.default_rng(1), removals("sir", 1e10, 100, numbers, breaks, days), 20)
            made = outbreak(
                "sir", 1e10, counts, numbers, breaks, phases={"breaks": breaks.tolist() if given else "auto"}
            )
            times.append(seconds(lambda made=made: epifit.fit(made.study, made.cases).to_dict()))  # type: ignore[misc]
        row(label, *map(shown, times), f"{times[1] / times[0]:.1f}")


def regions() -> None:
    """The 320 regions are the 32 states ten times over."""
    states = pd.read_csv(MIRROR / "mexico_cases_20211026.csv").query("nombre != 'Nacional'")
    table("regions", "jobs", "`epifit run`", "peak memory")
    with TemporaryDirectory() as scratch:
        command([*EPIFIT, "run", CONFIGS / "mexico.toml", "--out", scratch])  # so that no row includes compiling
        for copies, jobs in ((1, 1), (1, 2), (10, 2)):
            data = Path(scratch, "regions.csv")
            pd.concat(states.assign(nombre=states["nombre"] + f" {k}") for k in range(copies)).to_csv(data, index=False)
            out = Path(scratch, f"{copies}-{jobs}")
            elapsed, memory = command(
                [*EPIFIT, "run", CONFIGS / "mexico_states.toml", "--data", data, "--jobs", jobs, "--out", out]
            )
            row(32 * copies, jobs, shown(elapsed), f"{memory:.0f} MB")
