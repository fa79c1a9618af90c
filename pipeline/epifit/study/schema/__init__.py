"""What a study file may say. docs/study.md describes every key."""

from epifit.study.schema.analyses import (
    Bifurcation,
    Channel,
    Column,
    Forecast,
    Plan,
    Policy,
    Scenario,
    Sensitivity,
    Simulate,
)
from epifit.study.schema.data import Clean, Data, Earlier, Input
from epifit.study.schema.model import ChainSpec, FlowSpec, Generation, Grouping, ModelSpec
from epifit.study.schema.observe import Delay, Observe
from epifit.study.schema.parameters import FitSpec, ParameterTable, Phases
from epifit.study.schema.study import Study

__all__ = [
    "Bifurcation", "ChainSpec", "Channel", "Clean", "Column", "Data", "Delay", "Earlier", "FitSpec", "FlowSpec",
    "Forecast", "Generation", "Grouping", "Input", "ModelSpec", "Observe", "ParameterTable", "Phases", "Plan", "Policy",
    "Scenario", "Sensitivity", "Simulate", "Study",
]  # fmt: skip
