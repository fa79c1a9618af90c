"""What the process in forked.py holds before it forks: the modules of a run, the messages, and the solver."""

import gc
from importlib import import_module

from epifit.messages import catalogue
from epifit.solvers.codegen.cache import kernel

MODULES = [
    "scipy.stats", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf", "xlsxwriter", "epifit.cli",
    "epifit.runner.pipeline", "epifit.runner.regions", "epifit.starter.draft", "epifit.report.page",
    "epifit.inference.optimize.minimizers", "epifit.inference.record", "epifit.surveillance.bulletin",
]  # fmt: skip

for name in MODULES:
    import_module(name)
for language in ("en", "es"):
    catalogue(language)
kernel("runge_kutta")
gc.freeze()
