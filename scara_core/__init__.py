"""scara: covariate-adjusted response-adaptive trials that stop at a set precision.

The names in `__all__` are the public API. The modules behind them are private.
"""

import importlib
import typing

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import InputError, PluginError, ScaraError, ScaraWarning
from scara_core.base.fields import Count, NonNegative, Positive, Probability, Range
from scara_core.design.burn_in import BurnIn
from scara_core.design.covariate import Covariate
from scara_core.design.data_columns import DataColumns
from scara_core.design.design import Design
from scara_core.design.examples import example
from scara_core.design.files import load_design, load_scenario, to_toml
from scara_core.design.scenario import Drift, Scenario, Timing
from scara_core.design.schedule import Schedule
from scara_core.fitting.armwise_fitter import ArmwiseFitter
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.fit import Fit
from scara_core.fitting.fitter import Fitter
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.parameters import Parameter
from scara_core.fitting.posterior import log_probability_largest
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.sample import Sample
from scara_core.interfaces.allocation import (
    AllocationRule,
    Departure,
    FunctionRule,
    Limit,
    OnePatient,
)
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.interfaces.estimand import Effects, Estimand, Population
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.likelihood import Derivatives, LikelihoodModel
from scara_core.interfaces.model import Model, Support
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.prior import Prior
from scara_core.interfaces.response import ResponseModel
from scara_core.interfaces.stopping import AllOf, AnyOf, Decision, StoppingRule
from scara_core.interfaces.views import AllocationView, History, Outcomes, State, TrialView
from scara_core.registry.discovery import Registry
from scara_core.registry.hooks import hookimpl

if typing.TYPE_CHECKING:
    from scara_core.analysis.analysis import Analysis, analyze
    from scara_core.analysis.fitted_scenario import fit_scenario
    from scara_core.live.trial import Trial
    from scara_core.rerandomization.rerandomization import Rerandomization, rerandomize
    from scara_core.runs.metrics import Metric
    from scara_core.studies.calibration import Calibration, calibrate
    from scara_core.studies.comparison import Comparison, compare
    from scara_core.studies.reproduction import Reproduction, reproduce
    from scara_core.studies.result import Simulation, replay
    from scara_core.studies.saved import load_run
    from scara_core.studies.simulation import simulate
    from scara_core.tables.examples import example_table
    from scara_core.tables.reader import read_table
    from scara_core.theory.planning import Plan, plan
else:
    # What a plugin does not need is imported at its first use, so that commands start sooner.
    _LATER = {
        "Analysis": "analysis.analysis",
        "analyze": "analysis.analysis",
        "fit_scenario": "analysis.fitted_scenario",
        "Trial": "live.trial",
        "Rerandomization": "rerandomization.rerandomization",
        "rerandomize": "rerandomization.rerandomization",
        "Metric": "runs.metrics",
        "Calibration": "studies.calibration",
        "calibrate": "studies.calibration",
        "Comparison": "studies.comparison",
        "compare": "studies.comparison",
        "Reproduction": "studies.reproduction",
        "reproduce": "studies.reproduction",
        "Simulation": "studies.result",
        "replay": "studies.result",
        "load_run": "studies.saved",
        "simulate": "studies.simulation",
        "example_table": "tables.examples",
        "read_table": "tables.reader",
        "Plan": "theory.planning",
        "plan": "theory.planning",
    }

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module 'scara_core' has no attribute {name!r}")
        return getattr(importlib.import_module(f"scara_core.{_LATER[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


__all__ = [
    "AllOf",
    "AllocationRule",
    "AllocationView",
    "Analysis",
    "AnyOf",
    "ArmwiseFitter",
    "Bools",
    "BurnIn",
    "Calibration",
    "Comparison",
    "ConfidenceSet",
    "Contrast",
    "Count",
    "Covariate",
    "CovariateGenerator",
    "DataColumns",
    "Decision",
    "Departure",
    "Derivatives",
    "Design",
    "Drift",
    "Effects",
    "Ellipsoid",
    "Estimand",
    "Fit",
    "FitProblem",
    "Fitter",
    "Floats",
    "FunctionRule",
    "History",
    "InputError",
    "Ints",
    "JointFitter",
    "Layout",
    "LikelihoodModel",
    "Limit",
    "Metric",
    "Model",
    "NonNegative",
    "OnePatient",
    "Outcomes",
    "Parameter",
    "Patients",
    "Plan",
    "PluginError",
    "Population",
    "Positive",
    "Prior",
    "Probability",
    "Range",
    "Registry",
    "Reproduction",
    "Rerandomization",
    "ResponseModel",
    "Sample",
    "ScaraError",
    "ScaraWarning",
    "Scenario",
    "Schedule",
    "Simulation",
    "State",
    "StoppingRule",
    "Support",
    "Timing",
    "Trial",
    "TrialView",
    "analyze",
    "calibrate",
    "compare",
    "example",
    "example_table",
    "fit_scenario",
    "hookimpl",
    "load_design",
    "load_run",
    "load_scenario",
    "log_probability_largest",
    "plan",
    "read_table",
    "replay",
    "reproduce",
    "rerandomize",
    "simulate",
    "to_toml",
]
