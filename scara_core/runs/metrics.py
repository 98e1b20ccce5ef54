"""Operating characteristics, each with its Monte Carlo error."""

import math
from itertools import chain
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.keys import Key
from scara_core.engine.batch import MAX_N, STUDY_END
from scara_core.engine.results import Columns, by_subject
from scara_core.interfaces.comparisons import EFFICACY, FUTILITY, includes
from scara_core.runs.arm_metrics import (
    Values,
    arm_values,
    claimed_arms,
    family_values,
    hypotheses,
    look_values,
)
from scara_core.runs.facts import Facts

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
METRIC_NAMES = (
    *("sample_size", "coverage", "correct_allocation", "share", "mean_response", "failures"),
    *("regret", "half_axis", "excludes_zero", "type_1_error", "power", "hit_max_n", "unusable_fit"),
    *("concluded", "observed", "duration", "bias", "mse", "stopped_by", "benefit", "harm"),
    *("events", "familywise_error", "power_any", "power_all", "best_selected", "selected"),
    *("verdict", "stopped_at", "bias_at"),
)
"""The family of every metric."""
WORD_FAMILIES = ("concluded", "verdict")
"""Those that count a word, and are 0 for a word that no trial had."""
REJECTIONS = {
    "efficacy": "the share of trials that concluded efficacy",
    "excludes_zero": "the share of trials whose last confidence set excludes zero",
}
"""What the metric "power" or "type_1_error" counts, by `Simulation.rejection`."""
CLAIMS_BY_ARM = {
    "type_1_error": "the share of trials with a claim for some arm, such as efficacy or superior",
    "power": "the share of trials with a true claim for some arm, such as efficacy or superior",
}
"""What they count if the rule gives verdicts."""
WITHOUT_HARM = "Power leaves out the trials that favour only the reference arm: they count as harm."


@attrs.frozen(kw_only=True)
class Metric:
    """The mean of a quantity over replicates, its SD, and the mean's error SD/√n."""

    mean: float
    sd: float
    mcse: float
    n: int
    """The replicates in which the quantity exists."""

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Metric":
        """Summarise `(replicates,)` values, leaving out NaN."""
        numbers = np.asarray(values, dtype=float)
        numbers = numbers[~np.isnan(numbers)]
        n = len(numbers)
        sd = float(numbers.std(ddof=1)) if n > 1 else math.nan
        return cls(
            mean=float(numbers.mean()) if n else math.nan, sd=sd, mcse=sd / (n or 1) ** 0.5, n=n
        )


def is_null(facts: Facts, columns: Columns) -> bool:
    """Whether a rejection is an error. For a confidence set it is, if the true value is zero."""
    errors = by_subject(columns, "error")
    usable = np.flatnonzero(columns["usable"])
    if facts.tests or not errors or not len(usable):
        return facts.null
    estimates = by_subject(columns, "contrast")
    row = usable[0]
    return all(
        math.isclose(estimates[label][row], error[row], rel_tol=1e-12)
        for label, error in errors.items()
    )


def metric_values(facts: Facts, columns: Columns) -> dict[Key, Floats]:
    """Each metric's value in each replicate; its mean over replicates is the metric."""
    found = chain(
        _patient_values(facts, columns),
        _rejection_values(facts, columns),
        arm_values(facts, columns),
        _ending_values(facts, columns),
        _error_values(facts, columns),
        look_values(facts, columns),
    )
    return {key: 1.0 * values for key, values in found}


def _patient_values(facts: Facts, columns: Columns) -> Values:
    yield Key("sample_size"), columns["sample_size"]
    if "covered" in columns:
        yield Key("coverage"), columns["covered"]
    yield Key("correct_allocation"), columns["correct_allocation"]
    for arm, shares in by_subject(columns, "share").items():
        yield Key("share", arm), shares
    if facts.time_to_event:  # The mean of the times would include those that nobody saw.
        yield Key("events"), columns["observed"]
    else:
        yield Key("mean_response"), columns["mean_response"]
    if facts.failure is not None:
        events = np.rint(columns["mean_response"] * columns["sample_size"])
        yield Key("failures"), events if facts.failure else columns["sample_size"] - events
    yield Key("regret"), columns["regret"]


def _rejection_values(facts: Facts, columns: Columns) -> Values:
    yield Key("half_axis"), columns["half_axis"]
    yield Key("excludes_zero"), columns["excludes_zero"]
    rejects = _rejects(facts, columns)
    familywise = dict(family_values(hypotheses(facts, columns, rejects)))
    if facts.claims_by_arm:
        rejects = np.any([rejects, *claimed_arms(columns).values()], axis=0)
    if is_null(facts, columns):
        yield Key("type_1_error"), rejects
    elif facts.claims_by_arm:
        yield Key("power"), familywise.get(Key("power_any"), rejects)
    elif "harm" in columns:
        yield Key("power"), rejects & (columns["benefit"] | ~columns["harm"])
    else:
        yield Key("power"), rejects
    yield from familywise.items()
    for name, column in columns.items():
        if (key := Key.parse(name)).family in ("benefit", "harm"):
            yield key, column


def _ending_values(facts: Facts, columns: Columns) -> Values:
    yield Key("hit_max_n"), columns["reason"] == MAX_N
    yield Key("unusable_fit"), (columns["fallbacks"] > 0) | ~columns["usable"]
    for word in np.unique([*np.unique(columns["conclusion"]), *(facts.conclusions or ())]).tolist():
        if word != MAX_N:
            yield Key("concluded", word), columns["conclusion"] == word
    by_column = {}
    if facts.responses_can_lag:
        if not facts.time_to_event:
            by_column["observed"] = Key("observed")
        by_column["duration"] = Key("duration")
    by_column |= {
        "final_duration": Key("duration", final=True),
        "final_observed": Key("observed", final=True),
        "final_covered": Key("coverage", final=True),
        "final_half_axis": Key("half_axis", final=True),
        "final_excludes_zero": Key("excludes_zero", final=True),
    }
    for name, key in by_column.items():
        if name in columns:
            yield key, columns[name]


def _error_values(facts: Facts, columns: Columns) -> Values:
    stages = (False, True) if "final_usable" in columns else (False,)
    for final in stages:
        of_set = by_subject(columns, "error", final=final)
        estimates = by_subject(columns, "estimate", final=final)
        errors = {
            label: estimates[label] - value
            for label, value in facts.true_values.items()
            if label not in of_set
        }
        errors |= of_set
        for family, power in (("bias", 1), ("mse", 2)):
            for label, error in errors.items():
                yield Key(family, label, final=final), error**power


def _rejects(facts: Facts, columns: Columns) -> NDArray[Any]:
    """A trial with no usable fit has found nothing, and so counts as not rejecting."""
    if not facts.tests:
        excludes: NDArray[Any] = columns.get("final_excludes_zero", columns["excludes_zero"]) == 1
        return excludes
    # Under `all`, one test's efficacy beside another's futility does not reject the joint null.
    found = np.unique(columns["conclusion"])
    return np.isin(
        columns["conclusion"], found[includes(found, EFFICACY) & ~includes(found, FUTILITY)]
    )


def stopped_by(columns: Columns, size: int) -> Floats:
    """1 where the rule stopped the trial with at most `size` patients enrolled, else 0."""
    return np.where((columns["sample_size"] <= size) & ended_by_rule(columns), 1.0, 0.0)


def ended_by_rule(columns: Columns) -> NDArray[np.bool_]:
    """Which trials ran out of neither patients nor time."""
    return ~np.isin(columns["reason"], (MAX_N, STUDY_END))


def quantile_with_error(values: NDArray[Any], level: float) -> tuple[float, float]:
    """A quantile, and its error from the order statistics two binomial SDs to either side."""
    spread = 2 * math.sqrt(level * (1 - level) / len(values))
    low, middle, high = np.quantile(values, np.clip([level - spread, level, level + spread], 0, 1))
    return float(middle), float(high - low) / 4 if len(values) > 1 else math.nan
