"""One simulated trial, patient by patient."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.design.design import Design, formula_of
from scara_core.design.truth import Truth
from scara_core.engine.batch import TrialBatch
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.estimability import determined_quantities
from scara_core.engine.results import Columns
from scara_core.engine.simulator import Enrolment, run_batch
from scara_core.interfaces.family import family_of
from scara_core.interfaces.views import TrialView


def replay_columns(truth: Truth, seed: int, replicate: int) -> Columns:
    """One row per patient. Covariates, arm and response carry the design's own column names."""
    steps: list[Enrolment] = []
    result = run_batch(truth, seed, range(replicate, replicate + 1), on_enrolment=steps.append)

    def gathered(field: str) -> NDArray[Any]:
        return np.concatenate([getattr(step, field) for step in steps])

    design, layout = truth.design, truth.layout
    known_at, probabilities = gathered("known_at"), gathered("probabilities")
    followed = None
    if layout.model.support == "time":
        end = result["duration"][0]
        known_at = np.where(known_at <= end, known_at, np.inf)
        so_far = np.minimum(gathered("follow_up"), end - gathered("arrival"))
        followed = np.where(np.isinf(known_at), so_far, gathered("responses"))
    responses = np.where(np.isinf(known_at), np.nan, gathered("responses"))
    data: Columns = {
        design.data.id or "patient": np.arange(1, len(steps) + 1),
        **{name: np.concatenate([step.patient[name] for step in steps]) for name in layout.columns},
        design.data.arm: np.array(layout.arms)[gathered("arms")],
        **_response_columns(design, responses, followed),
    }
    extra: Columns = {
        f"probability[{arm}]": probabilities[:, k] for k, arm in enumerate(layout.arms)
    }
    extra |= {name: gathered(name) for name in ("draw", "fell_back", "regret")}
    if truth.scenario.timing or followed is not None:
        extra["arrival"] = gathered("arrival")
        extra["known_at"] = np.where(np.isinf(known_at), np.nan, known_at)
    extra["half_axis"] = _half_axes(truth, steps, gathered("arrival"), known_at)
    extra["half_axis"][-1] = result["half_axis"][0]
    for k, name in enumerate(f"verdict[{arm}]" for arm in layout.arms):
        if name in result:
            words = ["" if step.verdicts is None else step.verdicts[0, k] for step in steps[1:]]
            extra[name] = np.array([*words, result[name][0]])
    return data | {f"{name}_" if name in data else name: values for name, values in extra.items()}


def _response_columns(design: Design, responses: Floats, followed: Floats | None) -> Columns:
    """Responses as a table of real patients would hold them."""
    formula, model = formula_of(design), design.response
    if followed is not None:
        events = ~np.isnan(responses)
        codes = events.astype(np.int64)
        if model.event is not None:
            others = (*(design.data.non_event or ()), "0", "1")
            censored = next(label for label in others if label not in ("", model.event))
            codes = np.where(events, model.event, censored)
        return {formula.response: followed, str(formula.event): codes}
    if scores := family_of(model).scores:
        labels = {score: label for label, score in scores.items()}
        return {formula.response: np.array([labels.get(y) for y in responses.tolist()], object)}
    return {formula.response: responses}


def known_half_axis(design: Design, view: TrialView) -> float:
    """Of a batch of one; NaN unless the data determine every quantity of the confidence set."""
    if not view.fit.usable[0]:
        return np.nan
    found = ask_confidence_set(design.stopping, view)
    determined = determined_quantities(design.stopping, view, found).all()
    return float(found.half_axis()[0]) if determined else np.nan


def _half_axes(truth: Truth, steps: list[Enrolment], arrival: Floats, known_at: Floats) -> Floats:
    """The half axis as each next patient comes, from a second pass that cannot alter the first."""
    trials = TrialBatch(truth.design, truth.layout, 1, exact=False)
    # The patient after whose enrolment each response becomes known.
    after = np.maximum(np.searchsorted(arrival * (1 + 1e-14), known_at) - 1, np.arange(len(steps)))
    order = np.argsort(after, kind="stable")
    bounds = np.searchsorted(after[order], np.arange(len(steps)))
    half_axes = np.full(len(steps), np.nan)
    for number, step in enumerate(steps[:-1]):
        trials.assign(step.patient, step.arms, step.probabilities)
        trials.close(steps[number + 1].verdicts)
        if truth.layout.model.support == "time":
            trials.start_follow_up(step.follow_up)
            trials.advance(trials.rows, arrival[number + 1 : number + 2])
        for patient in order[bounds[number] : bounds[number + 1]]:
            trials.observe_late(trials.rows, np.array([[patient]]), steps[patient].responses[None])
        half_axes[number] = known_half_axis(truth.design, trials.current_view())
    return half_axes
