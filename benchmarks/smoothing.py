"""What a smooth curve costs: on Mexico, and as the series grows."""

import tracemalloc
from functools import partial

import epifit
from benchmarks import drift, problems
from benchmarks.outcomes import Outcome, of
from benchmarks.solving import yardstick
from benchmarks.timing import in_turns, row, shown, table

SMOOTH = ('parameters.beta={varies="smooth"}', "phases.breaks=[]", 'observe.holidays="MX"')


def whole_fit(made: Outcome | drift.Outbreak) -> None:
    result = epifit.fit(made.study, made.cases)
    result.to_dict(), result.varying()


def smooth() -> None:
    mexico = of("mexico", *SMOOTH)
    error = mexico.weekly_error
    times = in_turns({"smooth": partial(whole_fit, mexico), "peer": yardstick(problems.mexico())}, rounds=5)
    table("Mexico, smooth β", "time", "in six-phase fits with `solve_ivp`", "weekly error")
    row("fit.json and varying.csv", shown(times["smooth"]), f"{times['smooth'] / times['peer']:.2f}", f"{error:.1%}")
    table("artificial series, smooth β", "time", "memory that the fit allocates")
    for days in (240, 600, 2400, 6000):
        work = partial(whole_fit, drift.drifting("sine", 0, days, 2e7, lasting=False))
        elapsed = in_turns({"": work}, rounds=3)[""]
        tracemalloc.start()
        work()
        row(f"{days:,} days", shown(elapsed), f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
