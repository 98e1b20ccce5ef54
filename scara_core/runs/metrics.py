"""Operating characteristics, each with its Monte Carlo error."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.engine.batch import MAX_N, STUDY_END
from scara_core.engine.results import Columns
from scara_core.interfaces.comparisons import EFFICACY, FUTILITY, includes
from scara_core.runs.arm_metrics import (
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
"""Every metric, without "final_" in front or a label in brackets."""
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
    labels = [name.removeprefix("error") for name in columns if name.startswith("error[")]
    usable = np.flatnonzero(columns["usable"])
    if facts.tests or not labels or not len(usable):
        return facts.null
    row = usable[0]
    return all(
        math.isclose(columns[f"contrast{label}"][row], columns[f"error{label}"][row], rel_tol=1e-12)
        for label in labels
    )


def metric_values(facts: Facts, columns: Columns) -> Iterator[tuple[str, Floats]]:
    """Each metric's value in each replicate; its mean over replicates is the metric."""
    return ((name, 1.0 * values) for name, values in _values(facts, columns) if values is not None)


def _values(facts: Facts, columns: Columns) -> Iterator[tuple[str, NDArray[Any] | None]]:
    yield "sample_size", columns["sample_size"]
    yield "coverage", columns.get("covered")
    yield "correct_allocation", columns["correct_allocation"]
    yield from ((name, column) for name, column in columns.items() if name.startswith("share["))
    if facts.time_to_event:  # The mean of the times would include those that nobody saw.
        yield "events", columns["observed"]
    else:
        yield "mean_response", columns["mean_response"]
    if facts.failure is not None:
        events = np.rint(columns["mean_response"] * columns["sample_size"])
        yield "failures", events if facts.failure else columns["sample_size"] - events
    yield from ((name, columns[name]) for name in ("regret", "half_axis", "excludes_zero"))
    rejects = _rejects(facts, columns)
    tested = hypotheses(facts, columns, rejects)
    family = dict(family_values(tested))
    if facts.claims_by_arm:
        rejects = np.any([rejects, *claimed_arms(columns).values()], axis=0)
    if is_null(facts, columns):
        yield "type_1_error", rejects
    elif facts.claims_by_arm:
        yield "power", family.get("power_any", rejects)
    elif "harm" in columns:
        yield "power", rejects & (columns["benefit"] | ~columns["harm"])
    else:
        yield "power", rejects
    yield from family.items()
    yield from ((k, v) for k, v in columns.items() if k.partition("[")[0] in ("benefit", "harm"))
    yield from arm_values(facts, columns)
    yield "hit_max_n", columns["reason"] == MAX_N
    yield "unusable_fit", (columns["fallbacks"] > 0) | ~columns["usable"]
    for found in np.unique([*np.unique(columns["conclusion"]), *(facts.conclusions or ())]):
        if found != MAX_N:
            yield f"concluded[{found}]", columns["conclusion"] == found
    if facts.responses_can_lag:
        yield "observed", None if facts.time_to_event else columns.get("observed")
        yield "duration", columns.get("duration")
    for name in ("duration", "observed", "covered", "half_axis", "excludes_zero"):
        yield f"final_{name.replace('covered', 'coverage')}", columns.get(f"final_{name}")
    for stage in ("", "final_") if "final_usable" in columns else ("",):
        for measure, power in (("bias", 1), ("mse", 2)):
            for label, error in _errors(facts, columns, stage):
                yield f"{stage}{measure}{label}", error**power
    yield from look_values(facts, columns)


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


def _errors(facts: Facts, columns: Columns, stage: str) -> Iterator[tuple[str, Floats]]:
    for name, value in facts.true_values.items():
        if f"{stage}error[{name}]" not in columns:
            yield f"[{name}]", columns[f"{stage}estimate[{name}]"] - value
    for name, column in columns.items():
        if name.startswith(f"{stage}error["):
            yield name.removeprefix(f"{stage}error"), column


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
