"""Short ways to write a study, its data and a command."""

import json
import re
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import epifit
from benchmarks.outcomes import Outcome
from epifit.cases.clean.tidy import tidy
from epifit.cases.files import Files
from epifit.cases.read.sources import Source
from epifit.study.loader import check_study
from tests import forked

BASE = {"model": {"name": "sir"}, "parameters": {"N": 100_000, "beta": 0.3, "gamma": 0.1}, "initial": {"I": 10}}


def study(**tables):
    """The base SIR study. Parameters are merged into its own, unless the model is another; None removes one."""
    document = BASE | tables
    if "model" not in tables:
        merged = BASE["parameters"] | tables.get("parameters", {})
        document["parameters"] = {name: value for name, value in merged.items() if value is not None}
    return check_study(document, "test.toml")


def outcome(**tables):
    return Outcome(study(**tables))


def fitted(counts, observe=None, **tables):
    """Fit counts on days 1, 2, ..., or a whole frame."""
    frame = (
        counts
        if isinstance(counts, pd.DataFrame)
        else pd.DataFrame({"day": np.arange(len(counts)) + 1, "cases": counts})
    )
    made = Outcome(study(observe=observe or {"of": "recovery"}, **tables))
    made.cases = epifit.read_cases(made.study, frame)
    return made


def sir_path(days, beta=0.3, gamma=0.1, people=100_000, first=10, per_day=1):
    """S, I and R by scipy."""

    def slope(_, y):
        return [-beta * y[0] * y[1] / people, beta * y[0] * y[1] / people - gamma * y[1], gamma * y[1]]

    times = np.arange(days * per_day + 1) / per_day
    return solve_ivp(slope, (0, days), [people - first, first, 0], "DOP853", times, rtol=1e-12, atol=1e-12).y


def base_means(days=120):
    """Daily recoveries with R0 2 and five infectious days."""
    return np.diff(sir_path(days, 0.4, 0.2)[2])


def base_counts(seed=0):
    return np.random.default_rng(seed).poisson(base_means())


def codes(record):
    return {warning["code"] for warning in record["warnings"]}


def read(content, observe=None, clean=None, **data):
    """Clean a file's content."""
    made = study(data={"source": "cases.csv", **data}, observe={"of": "recovery", **(observe or {})}, clean=clean or {})
    source = Source("cases.csv", content.encode() if isinstance(content, str) else content)
    return tidy(made, Files(made, {"data": source}).read())


def daily(values, first=date(2020, 3, 1)):
    return "date,cases\n" + "".join(f"{first + timedelta(day)},{value}\n" for day, value in enumerate(values))


def command(*arguments, cwd=None, status=0, **options):
    arguments = [*map(str, arguments)]
    if options or {"--jobs", "--scheduler"} & set(arguments):
        line = [sys.executable, "-m", "epifit", *arguments]
        done = subprocess.run(line, cwd=cwd, capture_output=True, text=True, **options)
    else:
        done = forked.run(arguments, cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def load(path):
    def refuse(constant):
        raise AssertionError(f"{path} is not strict JSON: {constant}")

    return json.loads(path.read_text(encoding="utf-8"), parse_constant=refuse)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def english_in(text):
    """Common English words, outside of names: those in quotes, backticks, braces and brackets, keys and flags."""
    names = r'"[^"\n]*"|`[^`\n]*`|\{[^}\n]*\}(\.\w+)?|\[\S*\]|--[\w-]+|\S*\w[./_]\w\S*|\w+ = |Our World in Data|CC BY'
    words = "the|of|and|is|are|with|per|to|for|this|that|not|or|in|from|it|be|each|should|missing|usage|warning|by|at"
    return re.findall(rf"\b(?:{words})\b", re.sub(names, " ", text), re.IGNORECASE)
