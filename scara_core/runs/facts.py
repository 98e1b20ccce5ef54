"""What the metrics need to know of a design and its scenario."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import Settings, blame
from scara_core.base.fields import ADDED
from scara_core.design.cautions import margins_in_words
from scara_core.design.few_events import few_events_notes
from scara_core.design.true_effects import tested_values, values_at_start
from scara_core.design.truth import Truth
from scara_core.engine.claims import interim_looks, judges_arms, null_arms, whole_tests
from scara_core.engine.closed_arms import ONE_ARM_LEFT
from scara_core.fitting.parameters import parameter_labels
from scara_core.interfaces.comparisons import (
    EFFICACY,
    FUTILITY,
    REJECTING,
    null_at_zero,
    tested_coefficients,
)

_NO_TRUE_EFFECT = (
    "The effect has no single true value in this scenario, so its coverage and bias are left out, "
    "and so is whatever needs to know which arms are truly better."
)
_EFFECT_DRIFTS = (
    "Under drift the effect has no single true value, so its coverage and bias are left out. Which "
    "hypotheses are true, and which arm is best, is judged by the effects at time 0."
)


@attrs.frozen(kw_only=True)
class Facts(Settings):
    """A saved run holds them, and so opens anywhere."""

    max_n: int
    notes: Sequence[str]
    true_values: Mapping[str, float]
    """By the estimate's label; empty if the fitted model's mean is wrong."""
    responses_can_lag: bool
    failure: int | None = None
    """The binary response that is the bad one."""
    tests: bool
    null: bool
    """By the design's test, if it has one; otherwise, whether the arms are alike."""
    time_to_event: bool = attrs.field(default=False, metadata=ADDED)
    effect: str | None = attrs.field(default=None, metadata=ADDED)
    """The estimand's name, if the rule acts on one."""
    is_ratio: bool = attrs.field(default=False, metadata=ADDED)
    judges_arms: bool = attrs.field(default=False, metadata=ADDED)
    claims_by_arm: bool = attrs.field(default=False, metadata=ADDED)
    """Whether a verdict can reject a null hypothesis."""
    null_arms: Mapping[str, bool] | None = attrs.field(default=None, metadata=ADDED)
    """Whether a claim for each arm would be false."""
    null_tests: Sequence[bool] | None = attrs.field(default=None, metadata=ADDED)
    """The same for the other tests, if there are several hypotheses."""
    best_arms: Sequence[str] | None = attrs.field(default=None, metadata=ADDED)
    """By the estimand's true values."""
    conclusions: Sequence[str] | None = attrs.field(default=None, metadata=ADDED)
    """Those that are counted even if no trial reaches them."""
    looks: Sequence[int] | None = attrs.field(default=None, metadata=ADDED)
    """The interim ones."""
    margins: Sequence[str] | None = attrs.field(default=None, metadata=ADDED)
    """The rule's margins and precisions, in sentences."""

    @classmethod
    def of(cls, truth: Truth) -> "Facts":
        layout, rule, estimand = truth.layout, truth.design.stopping, truth.estimand
        free = layout.free_coefficients()
        tested, seen = values_at_start(truth), layout.for_stopping
        values = np.zeros((len(seen.arms), len(seen.terms))) if tested is None else tested
        alike = (truth.coefficients == truth.coefficients[0]).all()
        known, by_arm = tested is not None or alike, null_arms(rule, layout, values)
        with blame(rule):
            answer = rule.null_holds(seen, values)
            answer = bool(by_arm.all()) if answer is None and by_arm is not None else answer
            holds = None if answer is None else bool(answer)
            partly_null = [] if holds or tested is None else list(_null_tests(truth, tested))
            each = [bool(test.null_holds(seen, values)) for test in whole_tests(truth)]
        no_effect = []
        if layout.estimand is not None and tested_values(truth) is None:
            no_effect.append(_NO_TRUE_EFFECT if tested is None else _EFFECT_DRIFTS)
        return cls(
            max_n=layout.max_n,
            notes=(*truth.notes, *no_effect, *few_events_notes(truth), *dict.fromkeys(partly_null)),
            true_values={}
            if estimand is None
            else dict(zip(free.labels, free.of(estimand), strict=True)) | _true_parameters(truth),
            responses_can_lag=bool(
                truth.scenario.timing or truth.dropout.any() or layout.model.support == "time"
            ),
            failure=int(truth.model.better == "lower") if truth.model.support == "binary" else None,
            tests=holds is not None,
            null=bool(holds if holds is not None and known else alike),
            time_to_event=layout.model.support == "time",
            effect=None if layout.estimand is None else layout.estimand.name(layout),
            is_ratio=layout.estimand is not None and bool(layout.estimand.is_ratio(layout)),
            judges_arms=judges_arms(truth),
            claims_by_arm=by_arm is not None,
            null_arms=_by_name(truth, by_arm) if known and by_arm is not None else None,
            null_tests=each if known and each and len(each) + judges_arms(truth) > 1 else None,
            best_arms=None if tested is None or not seen.on_effects else _best_arms(truth, tested),
            conclusions=list(dict.fromkeys(_conclusions(truth))) or None,
            looks=interim_looks(truth) or None,
            margins=margins_in_words(truth.design, layout) or None,
        )


def _by_name(truth: Truth, flags: Bools) -> dict[str, bool]:
    return dict(zip(truth.layout.arms, flags.tolist(), strict=True))


def _best_arms(truth: Truth, values: Floats) -> list[str]:
    benefit = truth.layout.for_stopping.direction * values[:, 0]
    best = np.isclose(benefit, benefit.max(), rtol=0, atol=1e-6 * np.ptp(benefit))
    return [arm for arm, is_best in _by_name(truth, best).items() if is_best]


def _conclusions(truth: Truth) -> Iterator[str]:
    for test in whole_tests(truth):
        yield from (EFFICACY,) if null_at_zero(test, truth.layout) else REJECTING
        yield FUTILITY
    if judges_arms(truth):
        yield from ("superiority", "equivalence", *REJECTING, FUTILITY, ONE_ARM_LEFT)


def _true_parameters(truth: Truth) -> dict[str, float]:
    """Those of the design's model, if responses are drawn from a model of its kind."""
    layout, values = truth.layout, truth.parameters
    if type(truth.model) is not type(layout.model) or not len(values):
        return {}
    if layout.has_baseline:
        terms = [term.name for term in truth.encoder.terms]
        # The fit moves the first arm's intercept into its baseline, in the model's own way.
        if truth.coefficients[0, terms.index("Intercept")]:
            return {}
    return dict(zip(parameter_labels(layout.parameters), values.tolist(), strict=True))


def _null_tests(truth: Truth, coefficients: Floats) -> Iterator[str]:
    layout = truth.layout.for_stopping
    for rule in whole_tests(truth):
        if rule.null_holds(layout, coefficients):
            arms = np.array(layout.arms)[tested_coefficients(rule, layout).any(axis=1)]
            yield (
                f"The null hypothesis of the test of {' and '.join(arms)} is true, so its efficacy "
                "is a type I error. Power counts the efficacy of any test: read each comparison's "
                "benefit and harm too."
            )
