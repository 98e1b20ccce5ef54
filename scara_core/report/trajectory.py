"""One trial from its first patient to its final analysis, as the plots need it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import Range, coerce
from scara_core.design.design import Design, formula_of
from scara_core.design.truth import Truth
from scara_core.engine.batch import TrialBatch
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.estimability import determined_quantities
from scara_core.engine.replay import known_half_axis
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.verdicts import Verdicts
from scara_core.live.stepper import as_verdicts
from scara_core.studies.result import Simulation
from scara_core.theory.planning import Plan, plan

if TYPE_CHECKING:
    import pandas as pd

Known = tuple[Floats, Floats | None]
"""Each patient's response or NaN, and their follow-up if the response is a time to event."""


@attrs.frozen(kw_only=True, eq=False)
class Trajectory:
    """A simulated or real trial. Arrays have one row per patient, in order of enrolment."""

    name: str
    layout: Layout
    truth: Truth | None
    covariates: Mapping[str, NDArray[Any]]
    offset_only: tuple[str, ...]
    """The covariates that allocation never sees."""
    arms: Ints
    probabilities: Floats
    closures: Mapping[str, tuple[int, str]]
    """For each arm that closed while the trial enrolled: the patients by then, and its verdict."""
    half_axes: Floats
    """NaN while the fit is unusable."""
    final_set: ConfidenceSet
    """From every response that is known in the end."""
    determined: Bools
    """Which quantities of that set have an estimate."""

    @classmethod
    def of(
        cls,
        name: str,
        design: Design,
        frame: "pd.DataFrame",
        truth: Truth | None = None,
        *,
        final: bool = True,
        known: Known | None = None,
        closures: Mapping[str, tuple[int, str]] | None = None,
    ) -> "Trajectory":
        """From the table that a replay returns or, with `known` and no `truth`, a real trial's."""
        layout, formula = design.layout(), formula_of(design)
        taken = {design.data.id or "patient", design.data.arm, formula.response, formula.event}
        taken |= set(layout.columns)

        def added(column: str) -> Floats:
            return frame[f"{column}_" if column in taken else column].to_numpy(float)

        covariates = {column: frame[column].to_numpy() for column in layout.columns}
        arms = np.array([layout.arm_index(arm) for arm in frame[design.data.arm]], np.int64)
        patients = layout.patients(covariates, arms.shape)
        known = _replayed_responses(design, frame) if known is None else known
        chances = np.column_stack([added(f"probability[{arm}]") for arm in layout.arms])
        closures = _replayed_closures(layout, frame) if truth else closures or {}
        if truth:
            half_axes = added("half_axis")
        else:
            half_axes = _half_axes(design, patients, arms, known, chances, closures)
        trial = TrialBatch(design, layout, 1, exact=True)
        trial.load(patients, arms, *known, chances)
        trial.close(_verdicts(layout, closures, len(arms)))
        view = trial.exact_view(trial.rows, final=final)
        found = ask_confidence_set(design.stopping, view)
        return cls(
            name=name,
            layout=layout,
            truth=truth,
            covariates=covariates,
            offset_only=tuple(formula.offset_only),
            arms=arms,
            probabilities=chances,
            closures=closures,
            half_axes=half_axes,
            final_set=found,
            determined=determined_quantities(design.stopping, view, found)[0],
        )


def _replayed_responses(design: Design, frame: "pd.DataFrame") -> Known:
    formula, model = formula_of(design), design.response
    column = frame[formula.response]
    if scores := family_of(model).scores:
        column = column.map(dict(scores))
    values = column.to_numpy(float)
    if formula.event is None:
        return values, None
    events = frame[formula.event] == (1 if model.event is None else model.event)
    return np.where(events, values, np.nan), values


def _replayed_closures(layout: Layout, frame: "pd.DataFrame") -> dict[str, tuple[int, str]]:
    closures = {}
    for arm in layout.arms:
        words = np.asarray(frame.get(f"verdict[{arm}]", [""]))[:-1]
        if (closed := words != "").any():
            closures[arm] = int(closed.argmax()) + 1, str(words[-1])
    return closures


def _verdicts(
    layout: Layout, closures: Mapping[str, tuple[int, str]], enrolled: int
) -> Verdicts | None:
    words = {arm: word for arm, (size, word) in closures.items() if size <= enrolled}
    return as_verdicts(layout, words)


def _half_axes(
    design: Design,
    patients: Patients,
    arms: Ints,
    known: Known,
    probabilities: Floats,
    closures: Mapping[str, tuple[int, str]],
) -> Floats:
    """The half axis from the first n patients, for each n."""
    trial = TrialBatch(design, design.layout(), 1, exact=False)
    half_axes, (responses, follow_up) = np.full(len(arms), np.nan), known
    for index in range(len(arms)):
        one = slice(index, index + 1)
        followed = None if follow_up is None else follow_up[one]
        trial.load(patients.take(one), arms[one], responses[one], followed, probabilities[one])
        trial.close(_verdicts(trial.layout, closures, index + 1))
        half_axes[index] = known_half_axis(design, trial.current_view())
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
        truth = simulation._truth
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
