"""A scenario that is fitted to a real trial."""

import warnings
from pathlib import Path
from typing import Any

import attrs

from scara_core.analysis.analysis import loaded_trial
from scara_core.analysis.diagnosis import ArmFit, diagnose
from scara_core.base.errors import InputError, ScaraWarning
from scara_core.design.data_columns import DataColumns
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.registry.discovery import Registry
from scara_core.tables.patients import PatientTable, read_patients
from scara_core.tables.sources import Source, name_of


def fit_scenario(design: Design, table: Source) -> Scenario:
    """The scenario in which a table's fit is the truth, and its rows are the population.

    Each arm's coefficients and dispersion are those that `analyze` gives for the design's model.
    They are for the design's centring and scaling, so use the scenario with designs that declare
    the same. The estimates' own uncertainty is not carried over.
    """
    read = read_patients(design, table)
    trial, model = loaded_trial(read), design.response
    view = trial.exact_view(trial.rows)
    arms = [ArmFit.of(view, index) for index in range(len(design.arms))]
    notes = [*read.warnings, *(finding.message for arm in arms for finding in diagnose(arm))]
    if not view.fit.usable[0]:
        raise InputError(f"{name_of(table)}: the fit is unusable. {' '.join(notes)}")
    if pending := view.enrolled - view.total_observed[0]:
        notes.append(
            f"{pending:,} of {view.enrolled:,} patients have no response. In the scenario "
            "everyone responds; set its dropout if some never do."
        )
    least = 1.0 if model.support == "count" else 0.0
    if any(arm.dispersion < least for arm in arms):
        notes.append("Counts with dispersion below 1 cannot be simulated, so the scenario uses 1.")
    for text in notes:
        warnings.warn(text, ScaraWarning, stacklevel=2)
    dispersion = {arm.name: max(arm.dispersion, least) for arm in arms}
    return Scenario(
        coefficients={
            arm.name: dict(zip(read.layout.terms, arm.coefficients, strict=True)) for arm in arms
        },
        covariates=[_population(read, table)] if read.layout.columns else [],
        dispersion=dispersion if model.estimates_dispersion else None,
    )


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
