"""A scenario that is fitted to a real trial."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from scara_core.analysis.analysis import loaded_trial
from scara_core.analysis.estimates import ArmFit, arm_fits, own_terms, parameters_of
from scara_core.analysis.findings import findings_of
from scara_core.analysis.fitted_timing import fitted_timing
from scara_core.base.errors import InputError, ScaraWarning
from scara_core.design.data_columns import DataColumns
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.interfaces.family import family_of
from scara_core.interfaces.views import TrialView
from scara_core.registry.discovery import Registry
from scara_core.tables.outcomes import allows_event_at_zero
from scara_core.tables.patients import PatientTable, read_patients
from scara_core.tables.sources import Source, name_of


def fit_scenario(design: Design, table: Source) -> Scenario:
    """The scenario in which a table's fit is the truth, and its rows are the population.

    The coefficients and other parameters are those that `analyze` gives for the design's model, or
    for the model that draws its responses: a Weibull for Cox regression. The estimates' own
    uncertainty is not carried over.

    Args:
        design: Gives the model. The coefficients are for its centring and scaling, so use the
            scenario with designs that declare the same.
        table: A file or DataFrame with a row for each patient.

    Examples:
        >>> from scara_core import fit_scenario, replay
        >>> pilot = replay(design, scenario, seed=1, replicate=0)
        >>> list(fit_scenario(design, pilot).coefficients)
        ['standard', 'new']
    """
    read = read_patients(design, table)
    notes = list(read.warnings)
    read = _for_generating_model(read, notes)
    trial, layout, model = loaded_trial(read), read.layout, read.design.response
    view = trial.current_view()
    arms = arm_fits(view)
    found = findings_of(view, arms)
    notes += [finding.message for finding in found]
    if not view.fit.usable[0]:
        raise InputError(f"{name_of(table)}: the fit is unusable. {' '.join(notes)}")
    # A term that is 0 for every patient, as for a level that nobody has, is never used.
    unused = ~read.patients.x.any(axis=0)
    coefficients = np.array([arm.coefficients for arm in arms])
    coefficients[np.isnan(coefficients) & unused] = 0.0
    parameters = _parameters(view, any(f.flag == "no_overdispersion" for f in found))
    if any(np.isnan(each).any() for each in (coefficients, *parameters.values())):
        raise InputError(
            f"{name_of(table)}: the fit is unusable as a scenario, which needs every estimate. "
            f"{' '.join(notes)} Leave out the terms or levels that have none."
        )
    timing = None
    if model.support == "time":
        timing, note = fitted_timing(view)
        notes.append(note)
    elif pending := view.enrolled - view.total_observed[0]:
        notes.append(
            f"{pending:,} of {view.enrolled:,} patients have no response. In the scenario "
            "everyone responds; set its dropout if some never do."
        )
    by_term = [dict(zip(layout.terms, row, strict=True)) for row in coefficients.tolist()]
    scenario = Scenario(
        coefficients={
            arm: {term: values[term] for term in own_terms(layout)}
            for arm, values in zip(layout.arms, by_term, strict=True)
        },
        shared={term: by_term[0][term] for term in layout.shared} or None,
        parameters=parameters or None,
        covariates=[_population(read, table)] if layout.columns else [],
        dispersion=_dispersion(arms, notes) if model.estimates_dispersion else None,
        timing=timing,
    )
    for text in notes:
        warnings.warn(text, ScaraWarning, stacklevel=2)
    return scenario


def _for_generating_model(read: PatientTable, notes: list[str]) -> PatientTable:
    model = read.design.response
    generating = family_of(model).generating_model()
    if generating is model:
        return read
    notes.append(
        f"Responses for {model.kind!r} are drawn from {generating.kind!r}, so the scenario holds "
        "the fit of that model. Its estimates differ a little from those of the analysis."
    )
    design, responses = attrs.evolve(read.design, response=generating), read.responses
    if read.follow_up is not None and (responses == 0).any() and not allows_event_at_zero(design):
        soon = read.follow_up[read.follow_up > 0].min(initial=np.inf) / 2
        responses = np.where(responses == 0, soon, responses)
        notes.append(f"For that fit, events at time 0 are moved to time {soon:g}.")
    return attrs.evolve(read, design=design, layout=design.layout(), responses=responses)


def _parameters(view: TrialView, is_poisson: bool) -> dict[str, Any]:
    """Without overdispersion, the value at which the fit ended draws Poisson counts."""
    values = parameters_of(view)[0]
    return {
        name: view.fit.parameters[name][0].tolist() if is_poisson else value
        for name, value in values.items()
        if name in view.layout.parameters
    }


def _dispersion(arms: Sequence[ArmFit], notes: list[str]) -> float | dict[str, float]:
    least = 1.0 if arms[0].layout.model.support == "count" else 0.0
    if any(arm.dispersion < least for arm in arms):
        notes.append("Counts with dispersion below 1 cannot be simulated, so the scenario uses 1.")
    by_arm = {arm.name: max(arm.dispersion, least) for arm in arms}
    return by_arm[arms[0].name] if arms[0].layout.shared else by_arm


def _population(read: PatientTable, table: Source) -> Any:
    import pandas as pd

    layout, data = read.layout, None
    if isinstance(table, pd.DataFrame):
        table = pd.DataFrame(read.covariates)
    else:
        table = Path(table)
        data = attrs.evolve(read.design.data, arm="arm", id=None, merge=None, non_event=None)
    resample: Any = Registry.installed().find("covariates", "resample")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScaraWarning)  # They were given on the first reading.
        return resample(
            table=table,
            columns=layout.columns,
            levels=layout.levels,
            numeric=[name for name in layout.columns if name not in layout.levels],
            data=None if data == DataColumns() else data,
        )
