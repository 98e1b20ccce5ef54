"""One simulated trial, patient by patient."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.design.design import formula_of
from scara_core.design.truth import Truth
from scara_core.engine.batch import TrialBatch
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.results import Columns
from scara_core.engine.simulator import Enrolment, run_batch


def replay_columns(truth: Truth, seed: int, replicate: int) -> Columns:
    """One row per patient. Covariates, arm and response carry the design's own column names."""
    steps: list[Enrolment] = []
    result = run_batch(truth, seed, range(replicate, replicate + 1), on_enrolment=steps.append)

    def gathered(field: str) -> NDArray[Any]:
        return np.concatenate([getattr(step, field) for step in steps])

    design, layout = truth.design, truth.layout
    known_at, probabilities = gathered("known_at"), gathered("probabilities")
    data: Columns = {
        design.data.id or "patient": np.arange(1, len(steps) + 1),
        **{name: np.concatenate([step.patient[name] for step in steps]) for name in layout.columns},
        design.data.arm: np.array(layout.arms)[gathered("arms")],
        formula_of(design).response: np.where(np.isinf(known_at), np.nan, gathered("responses")),
    }
    extra: Columns = {
        f"probability[{arm}]": probabilities[:, k] for k, arm in enumerate(layout.arms)
    }
    extra |= {name: gathered(name) for name in ("draw", "fell_back", "regret")}
    if truth.scenario.timing:
        extra["arrival"] = gathered("arrival")
        extra["known_at"] = np.where(np.isinf(known_at), np.nan, known_at)
    extra["half_axis"] = _half_axes(truth, steps, gathered("arrival"), known_at)
    extra["half_axis"][-1] = result["half_axis"][0]
    return data | {f"{name}_" if name in data else name: values for name, values in extra.items()}


def _half_axes(truth: Truth, steps: list[Enrolment], arrival: Floats, known_at: Floats) -> Floats:
    """The half axis as each next patient comes, from a second pass that cannot alter the first."""
    trials = TrialBatch(truth.design, truth.layout, 1, exact=False)
    # The patient after whose enrolment each response becomes known.
    after = np.maximum(np.searchsorted(arrival * (1 + 1e-14), known_at) - 1, np.arange(len(steps)))
    order = np.argsort(after, kind="stable")
    bounds = np.searchsorted(after[order], np.arange(len(steps)))
    half_axes = np.full(len(steps), np.nan)
    for number, step in enumerate(steps[:-1]):
        trials.assign(step.patient, step.arms)
        for patient in order[bounds[number] : bounds[number + 1]]:
            trials.observe_late(trials.rows, np.array([[patient]]), steps[patient].responses[None])
        view = trials.current_view()
        if view.fit.usable[0]:
            half_axes[number] = ask_confidence_set(truth.design.stopping, view).half_axis()[0]
    return half_axes
