"""Checks on what plugins return. Each error names the plugin at fault."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, across_arms, read_only
from scara_core.base.component import blame, label
from scara_core.base.errors import InputError, PluginError, shown
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.family import as_arguments, family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.likelihood import LikelihoodModel
from scara_core.interfaces.model import SUPPORT_IN_WORDS, Model, in_support
from scara_core.interfaces.response import ResponseModel
from scara_core.interfaces.stopping import StoppingRule
from scara_core.interfaces.views import AllocationView, State, TrialView


class InvalidProbabilities(PluginError):
    """An allocation rule gave them. Without `values`, the message can be shown to the blinded."""

    def __init__(self, rule: str, patient: str, values: list[float] | None) -> None:
        self.rule = rule
        self.patient = patient
        self.values = values
        given = "invalid probabilities" if values is None else f"the probabilities {values}"
        super().__init__(
            f"allocation rule {rule} gave {patient} {given}; they must be finite, not negative, "
            "and sum to one."
        )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.rule, self.patient, self.values)


def ask_probabilities(
    rule: AllocationRule,
    view: AllocationView,
    fallback: tuple[Bools, Floats] | None = None,
    *,
    whom: str = "",
) -> Floats:
    """The rule's probabilities, checked. `fallback` gives rows to replace, and their values."""
    with blame(rule):
        probabilities = np.asarray(rule.probabilities(view), dtype=float)
    if probabilities.shape != view.assigned.shape:
        raise PluginError(
            f"allocation rule {label(rule)} returned shape {probabilities.shape}; "
            f"it must be (replicates, arms) = {view.assigned.shape}."
        )
    if fallback is not None:
        probabilities = np.where(fallback[0][:, None], fallback[1], probabilities)
    error = np.abs(across_arms(np.add, probabilities) - 1)
    if not (probabilities.min() >= 0 and error.max() <= 1e-9):
        row = np.argmin((probabilities >= 0).all(axis=1) & (error <= 1e-9))
        whom = whom or f"patient {view.enrolled + 1}"
        raise InvalidProbabilities(label(rule), whom, probabilities[row].tolist())
    return probabilities


def ask_initial_state(
    rule: AllocationRule, layout: Layout, replicates: int
) -> dict[str, NDArray[Any]]:
    """The rule's first state, as arrays that the engine owns."""
    with blame(rule):
        state = rule.initial_state(layout, replicates)
    if not isinstance(state, Mapping) or any(
        np.shape(array)[:1] != (replicates,) for array in state.values()
    ):
        raise PluginError(
            f"allocation rule {label(rule)} must give its state as named arrays "
            f"whose first axis has length {replicates}, one entry per replicate."
        )
    return {name: copy.deepcopy(np.array(array)) for name, array in state.items()}


def state_to_read(state: State) -> State:
    """The state for `probabilities`, which a replay does not call, so it must keep nothing."""
    return {
        # A read-only array does not protect the lists or dictionaries inside it.
        name: read_only(copy.deepcopy(array) if np.asarray(array).dtype.hasobject else array)
        for name, array in state.items()
    }


def tell(rule: AllocationRule, method: str, state: object, *arguments: object) -> None:
    """Call one of the rule's `record_*` methods, which must change `state` in place."""
    with blame(rule):
        returned = getattr(rule, method)(*arguments)
    if isinstance(returned, Mapping) and returned is not state:
        raise PluginError(
            f"allocation rule {label(rule)}: {method} returns a new state, which would be lost. "
            'Change the arrays in place, as in state["wins"][rows, arms] += 1, and return nothing.'
        )


def ask_confidence_set(rule: StoppingRule, view: TrialView) -> ConfidenceSet:
    """The rule's set, or a 95% ellipsoid for all differences between arms if it has none."""
    view = effects_view(view)
    with blame(rule):
        found = rule.confidence_set(view)
    if found is None:
        return Ellipsoid.wald(view.fit, view.layout.differences(), alpha=0.05)
    if not isinstance(found, ConfidenceSet):
        raise PluginError(f"stopping rule {label(rule)} gave {shown(found)}, not a ConfidenceSet.")
    return found


def ask_responses(
    model: ResponseModel, mean: Floats, uniform: Floats, dispersion: Floats
) -> Floats:
    """Responses drawn by a GLM, checked against its support."""
    with blame(model):
        return _checked_responses(model, model.draw(mean, uniform, dispersion), mean)


def ask_draws(model: LikelihoodModel, eta: Floats, parameters: Floats, uniform: Floats) -> Floats:
    """Responses drawn at these true `parameters`, `(r,)`, checked against the model's support."""
    with blame(model):
        drawn = model.draw(eta, as_arguments(parameters), uniform)
        return _checked_responses(model, drawn, eta, "linear predictor", model.scores)


def _checked_responses(
    model: Model,
    drawn: Floats,
    mean: Floats,
    name: str = "mean",
    scores: Mapping[str, float] | None = None,
) -> Floats:
    responses = np.asarray(drawn, dtype=float)
    if responses.shape != mean.shape:
        raise PluginError(
            f"response model {label(model)} drew shape {responses.shape}, not {mean.shape}."
        )
    valid = in_support(model.support, responses, scores)
    if np.count_nonzero(valid) < len(valid):
        row = np.argmin(valid)
        raise PluginError(
            f"response model {label(model)} drew {responses[row]} for a true {name} of "
            f"{mean[row]:g}; a response must be {SUPPORT_IN_WORDS[model.support]}."
        )
    return responses


def ask_true_means(model: Model, eta: Floats, parameters: Floats) -> Floats:
    """The scenario's means, checked against the range that the model allows."""
    with blame(model), np.errstate(all="ignore"):
        mean = family_of(model).mean(eta, parameters)
    lowest = -1e150 if model.support in ("real", "ordinal") else 0
    highest = {"binary": 1, "count": 1e15}.get(model.support, 1e150)
    if not (mean.min() >= lowest and mean.max() <= highest):
        at = np.argmin((mean >= lowest) & (mean <= highest))
        raise InputError(
            f"[scenario]: a patient's linear predictor of {eta.flat[at]:g} gives the mean "
            f"{mean.flat[at]:g}, outside the range for {model.support} responses. "
            "Check the coefficients and the covariates' units."
        )
    return mean
