"""The scale of a rule's estimates, and its margins and precisions on that scale."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scara_core import Contrast, Floats, InputError, Layout, LikelihoodModel, ResponseModel
from scara_plugins._link_scale import link_effect

_DOUBTFUL_LOG_MARGIN = 0.7
"""Just above log 2. From here to 1, the number may well be a ratio, such as 0.8."""
_DOUBTFUL_FACTOR = 3
_ABSURD_FACTOR = 10
_DOUBTFUL_PROPORTION = 0.5
_ABSURD_LOG_DELTA = 3
"""Limits that are a factor of 20 from the estimate."""
_NO_PRECISION = 100
"""No ratio or percentage is this large, so it is no slip: the rule is meant to be met at once."""


class Scale(NamedTuple):
    """What a rule's estimates measure."""

    name: str
    is_log: bool = False
    """Whether they are logarithms of the ratio that `name` names."""
    takes_factors: bool = False
    """Whether margins are written as factors, and not as their logarithms."""
    is_proportion: bool = False
    is_unitless: bool = False
    """Whether they are on a scale such as log odds or probits, where 1 is a large effect."""
    largest: float = math.inf
    """The largest difference that the response allows."""


def is_ratio(layout: Layout) -> bool:
    """Whether the rule's estimates are logarithms of the ratios that its user reads."""
    return layout.on_effects and bool(layout.estimand.is_ratio(layout.for_model))


def effect_name(layout: Layout) -> str:
    return str(layout.estimand.name(layout.for_model))


def scale_of(layout: Layout, contrast: Contrast | None = None) -> Scale:
    """That of the estimand or, without one, of a `contrast` of the coefficients."""
    if not layout.on_effects:
        if contrast is not None and _compares_patients(layout, contrast):
            return link_scale(layout)
        return Scale("contrast")
    name = effect_name(layout)
    if is_ratio(layout):
        return Scale(name, is_log=True, takes_factors=True)
    if layout.estimand.is_proportion(layout.for_model):
        return Scale(name, is_proportion=True)
    if _is_transform(layout, lambda mean: mean):
        return Scale(name, largest=_range_of_responses(layout))
    model = layout.model
    if isinstance(model, ResponseModel) and _is_transform(layout, model.predictor):
        return link_scale(layout)._replace(name=name)
    return Scale(name)


def link_scale(layout: Layout) -> Scale:
    """That of a difference between two arms' linear predictors."""
    effect = link_effect(layout.model)
    is_unitless = effect.is_log or layout.model.support in ("binary", "ordinal")
    return Scale(effect.name, is_log=effect.is_log, is_unitless=is_unitless)


def response_scale(layout: Layout) -> Scale:
    """That of a difference between two arms' means."""
    if layout.model.support == "binary":
        return Scale("risk difference", is_proportion=True)
    return Scale("difference in means", largest=_range_of_responses(layout))


def margin_in_words(scale: Scale, margin: float) -> str:
    if scale.takes_factors:
        return f"a factor of {margin:g} in the {scale.name}"
    return size_in_words(scale, margin)


def size_in_words(scale: Scale, size: float) -> str:
    """A distance between estimates, and what it is in a clinician's units."""
    if scale.is_log:
        return f"{size:g} on the log scale (a factor of {_exp(size):.3g} in the {scale.name})"
    if scale.is_proportion:
        return f"{size:g} ({100 * size:g} percentage points)"
    return f"{size:g}"


def precision_in_words(scale: Scale, delta: float) -> Iterator[str]:
    """A sentence, where δ is not in a clinician's units already."""
    if scale.is_log or scale.is_proportion:
        yield f"The stopping rule waits for a precision δ of {size_in_words(scale, delta)}."


def margin_warnings(scale: Scale, field: str, margin: float) -> Iterator[str]:
    """Doubts about a margin that seems to be typed on another scale. An absurd one is refused."""
    start = f"{field} = {margin:g} is {margin_in_words(scale, margin)}"
    _require_possible(scale, field, margin)
    if scale.takes_factors:
        mend = f"For {margin:g}%, write {field} = {1 + margin / 100:g}."
        if margin >= _ABSURD_FACTOR:
            raise InputError(f"{start}, which no trial would mean. {mend}")
        if margin > _DOUBTFUL_FACTOR:
            yield f"{start}, which is very wide. {mend}"
    elif scale.is_log:
        factor = max(margin, 1 / margin)
        start = f"{field} = {margin:g} is a logarithm here, so it allows a {scale.name} of "
        start += f"{_exp(margin):.3g}"
        mend = (
            f"For a limit of {margin:g}, write {field} = {math.log(factor):.4g}. Or add [estimand] "
            f'with kind = "standardized" and scale = "link", and write {field} = {factor:.4g}.'
        )
        if margin > 1:
            raise InputError(f"{start}. {mend}")
        if margin == 1:
            yield f"{start}, which is very wide."
        elif margin > _DOUBTFUL_LOG_MARGIN:
            yield f"{start}. {mend}"
    elif scale.is_unitless and margin > 1:
        raise InputError(
            f"{field} = {margin:g} is for the {scale.name}, where that is a huge effect. For a "
            'ratio or a difference of risks, give [estimand] the scale "ratio" or "difference".'
        )
    elif scale.is_proportion and margin > _DOUBTFUL_PROPORTION:
        yield (
            f"{field} = {margin:g} is a {scale.name} of {100 * margin:g} percentage points, which "
            'is very wide. For a ratio, give [estimand] the scale "ratio".'
        )


def delta_warnings(scale: Scale, delta: float) -> Iterator[str]:
    """Likewise for a precision that seems to be typed as a ratio, or in percent."""
    if delta >= _NO_PRECISION and (scale.is_log or scale.is_proportion):
        yield f"delta = {delta:g} asks for no precision at all of the {scale.name}."
        return
    _require_possible(scale, "delta", delta)
    if not scale.is_log or delta <= 1:
        return
    text = (
        f"delta = {delta:g} is for the logarithm of the {scale.name}, so it allows an error by a "
        f"factor of {_exp(delta):.3g}. For a factor of {delta:g}, write delta = "
        f"{math.log(delta):.3g}."
    )
    if delta >= _ABSURD_LOG_DELTA:
        raise InputError(text)
    yield text


def require_coefficients(layout: Layout, kind: str) -> None:
    if layout.on_effects:
        raise InputError(
            f"kind = {kind!r} acts on the model's coefficients, but with [estimand], or beside a "
            f"rule that needs one, rules act on the {effect_name(layout)}. "
            "For the precision of that, use kind = 'contrast'."
        )


def require_proportion(scale: Scale, field: str, value: float) -> None:
    """Refuse a risk difference that was typed in percentage points."""
    if scale.is_proportion and abs(value) >= 1:
        raise InputError(
            f"{field} = {value:g} is for the {scale.name}, which lies between −1 and 1. "
            f"For {value:g} percentage points, write {field} = {value / 100:g}."
        )


def _require_possible(scale: Scale, field: str, value: float) -> None:
    require_proportion(scale, field, value)
    if value >= scale.largest:
        raise InputError(
            f"{field} = {value:g} is for the {scale.name}, and no two responses differ by more "
            f"than {scale.largest:g}. Give it in the units of the response."
        )


def _is_transform(layout: Layout, function: Callable[[Floats], Floats]) -> bool:
    """Whether the estimand's values are this function of the arms' means."""
    transform = layout.estimand.mean_transform(layout.for_model)
    means = np.array([0.2, 0.7])
    return transform is not None and bool(np.allclose(transform[0](means), function(means)))


def _compares_patients(layout: Layout, contrast: Contrast) -> bool:
    """Whether every component is in the units of η, and not of η for each unit of a covariate."""
    is_indicator = [set(layout.columns_of(term)) <= set(layout.levels) for term in layout.terms]
    if len(contrast.labels) > 1:  # An axis that mixes several terms is no effect with a name.
        is_indicator = [not layout.columns_of(term) for term in layout.terms]
    weights = np.abs(contrast.weights[:, :, is_indicator]).max(axis=(1, 2), initial=0)
    return bool(np.allclose(weights, 1))


def _range_of_responses(layout: Layout) -> float:
    model = layout.model
    if isinstance(model, LikelihoodModel) and model.scores:
        return max(model.scores.values()) - min(model.scores.values())
    if model.declared_range and not model.declared_offset:
        return model.declared_range[1] - model.declared_range[0]
    return math.inf


def _exp(value: float) -> float:
    return math.exp(min(value, 700))
