"""Where the core's names lived in release 0.1.0. Saved runs hold digests of these places."""

_MODULES = {
    "design.burn_in": "BurnIn",
    "design.covariate": "Covariate",
    "design.data": "DataColumns",
    "design.design": "Design",
    "design.examples": "example",
    "design.files": "load_design load_scenario to_toml",
    "design.scenario": "Drift Scenario Timing",
    "design.schedule": "Schedule",
    "interfaces.allocation": "AllocationRule FunctionRule Limit OnePatient",
    "interfaces.component": "Component Rule Settings",
    "interfaces.confidence": "ConfidenceSet Ellipsoid",
    "interfaces.contrast": "Contrast",
    "interfaces.covariates": "CovariateGenerator",
    "interfaces.errors": "InputError PluginError ScaraError ScaraWarning",
    "interfaces.fields": "Range",
    "interfaces.fit": "Fit FitProblem Fitter",
    "interfaces.layout": "Layout",
    "interfaces.patients": "Patients",
    "interfaces.response": "ResponseModel",
    "interfaces.stopping": "AllOf AnyOf Decision StoppingRule _Combination",
    "interfaces.stored_fitter": "ArmwiseFitter",
    "interfaces.views": "AllocationView History Outcomes TrialView",
    "live.trial": "Trial",
    "registry.discovery": "Registry",
    "report.covariate_plots": "plot_allocation plot_responses",
    "report.ellipse_plot": "plot_ellipse",
    "report.study_plots": "plot_sample_sizes plot_tradeoff",
    "report.trial_plots": "plot_half_axis plot_shares",
    "report.writer": "WrittenReport write_report",
    "study.analysis": "Analysis analyze",
    "study.calibration": "Calibration calibrate",
    "study.comparison": "Comparison compare",
    "study.fitted_scenario": "fit_scenario",
    "study.metrics": "Metric",
    "study.reproduction": "Reproduction reproduce",
    "study.rerandomization": "Rerandomization rerandomize",
    "study.result": "Simulation replay",
    "study.saved": "load_run",
    "study.simulation": "simulate",
    "tables.examples": "example_table",
    "tables.reader": "read_table",
    "testing.results": "CheckResult Guarantee Report",
    "testing.runner": "assert_conforms check_component check_design",
    "testing.scaffold": "new_plugin",
    "testing.strategies": "allocation_views linear_predictors trial_views",
    "theory.planning": "plan",
    "theory.result": "Plan",
}
_BY_NAME = {name: module for module, names in _MODULES.items() for name in names.split()}


def stable_module(module: str, qualified_name: str) -> str:
    """The module that a digest gives for a class or function, wherever it now lives."""
    if module.partition(".")[0] != "scara_core":
        return module
    released = _BY_NAME.get(qualified_name.partition(".")[0])
    return f"scara_core.{released}" if released else "scara_core"
