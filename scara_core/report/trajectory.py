"""One trial from its first patient to its final analysis, as the plots need it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, Ints
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import Range, coerce
from scara_core.design.design import Design, formula_of
from scara_core.design.truth import Truth, bind
from scara_core.engine.batch import TrialBatch
from scara_core.engine.checks import ask_confidence_set
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.studies.result import Simulation
from scara_core.theory.planning import Plan, plan

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(kw_only=True, eq=False)
class Trajectory:
    """A simulated or real trial. Arrays have one row per patient, in order of enrolment."""

    name: str
    layout: Layout
    truth: Truth | None
    covariates: Mapping[str, NDArray[Any]]
    arms: Ints
    probabilities: Floats
    half_axes: Floats
    """NaN while the fit is unusable."""
    final_set: ConfidenceSet
    """From every response that is known in the end."""
    usable: bool

    @classmethod
    def of(
        cls,
        name: str,
        design: Design,
        frame: "pd.DataFrame",
        truth: Truth | None = None,
        *,
        final: bool = True,
    ) -> "Trajectory":
        """From the table that a replay returns or, with no `truth`, a real trial's."""
        layout, response = design.layout(), formula_of(design).response
        taken = {design.data.id or "patient", design.data.arm, response, *layout.columns}

        def added(column: str) -> Floats:
            return frame[f"{column}_" if column in taken else column].to_numpy(float)

        covariates = {column: frame[column].to_numpy() for column in layout.columns}
        arms = np.array([layout.arm_index(arm) for arm in frame[design.data.arm]], np.int64)
        patients = layout.patients(covariates, arms.shape)
        responses = frame[response].to_numpy(float)
        half_axes = added("half_axis") if truth else _half_axes(design, patients, arms, responses)
        trial = TrialBatch(design, layout, 1, exact=True)
        trial.load(patients, arms, responses)
        view = trial.exact_view(trial.rows, final=final)
        return cls(
            name=name,
            layout=layout,
            truth=truth,
            covariates=covariates,
            arms=arms,
            probabilities=np.column_stack([added(f"probability[{arm}]") for arm in layout.arms]),
            half_axes=half_axes,
            final_set=ask_confidence_set(design.stopping, view),
            usable=bool(view.fit.usable[0]),
        )


def _half_axes(design: Design, patients: Patients, arms: Ints, responses: Floats) -> Floats:
    """The half axis from the first n patients, for each n."""
    trial = TrialBatch(design, design.layout(), 1, exact=False)
    half_axes = np.full(len(arms), np.nan)
    for index in range(len(arms)):
        one = slice(index, index + 1)
        trial.load(patients.take(one), arms[one], responses[one])
        view = trial.current_view()
        if view.fit.usable[0]:
            half_axes[index] = ask_confidence_set(design.stopping, view).half_axis()[0]
    return half_axes


# A replay or a plan can take seconds, and several plots draw on the same one.
_REPLAYED: "WeakKeyDictionary[Simulation, dict[int, Trajectory]]" = WeakKeyDictionary()
_PLANNED: "WeakKeyDictionary[Simulation, Plan]" = WeakKeyDictionary()


def trajectory_of(simulation: Simulation, replicate: int) -> Trajectory:
    """One of a simulation's trials, run again."""
    require_simulation(simulation)
    limits = Range(at_least=0, below=simulation.replicates)
    replicate = coerce(replicate, Annotated[int, limits], "replicate")
    known = _REPLAYED.setdefault(simulation, {})
    if replicate not in known:
        truth = bind(simulation.design, simulation.scenario)
        frame = simulation.replay(replicate)
        known[replicate] = Trajectory.of(f"replicate {replicate}", truth.design, frame, truth)
    return known[replicate]


def plan_of(simulation: Simulation) -> Plan:
    """What theory says of a simulation's design and scenario."""
    if simulation not in _PLANNED:
        _PLANNED[simulation] = plan(simulation.design, simulation.scenario)
    return _PLANNED[simulation]


def require_simulation(value: object) -> None:
    if not isinstance(value, Simulation):
        raise InputError(
            f"simulation must be what simulate() returns, not {shown(type(value).__name__)}."
        )
