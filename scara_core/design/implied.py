"""What a scenario implies, in a clinician's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scara_core.base.errors import InputError
from scara_core.base.keys import split_name
from scara_core.design.overall import Overall, ratio_name
from scara_core.design.truth import Truth, population_sample, true_predictors
from scara_core.interfaces.family import family_of

Implied = Mapping[str, Mapping[str, float]]

_WORDS = {
    "risk": "overall risk",
    "mean": "overall mean",
    "median": "median time to the event",
    "risk_difference": "risk difference",
    "mean_difference": "difference in means",
    "risk_ratio": "risk ratio, marginal",
    "marginal_odds_ratio": "odds ratio, marginal",
    "mean_ratio": "ratio of means, marginal",
    "odds_ratio": "odds ratio, conditional",
    "hazard_ratio": "hazard ratio, conditional",
    "rate_ratio": "rate ratio, conditional",
}


def implied(truth: Truth) -> Implied:
    """By quantity and then by arm, the value if every patient of the scenario got that arm.

    Differences and ratios are against the first arm. A marginal ratio compares the overall values.
    A conditional one is exp E[η_k − η_1], the model's own. All are at time 0 of any drift, with no
    loss to follow-up. What is not finite is left out.
    """
    try:
        etas = list(true_predictors(truth, population_sample(truth)).T)
    except InputError:  # A simulation says so, if it ever meets such a patient.
        return {}
    model, overall = truth.model, Overall(truth.model, truth.parameters)
    means = np.array([overall.mean(eta) for eta in etas])
    found: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        if model.support == "binary":
            odds = means / (1 - means)
            found = {"risk": means, "risk_difference": means - means[0]}
            found |= {"risk_ratio": means / means[0], "marginal_odds_ratio": odds / odds[0]}
        elif model.support == "time":
            found = {"median": [overall.median(eta) for eta in etas], "mean": means}
            timing = truth.scenario.timing
            if time := truth.scenario.risk_time or (timing and timing.follow_up):
                found[f"risk[{time:g}]"] = [overall.risk(eta, time) for eta in etas]
        else:
            found = {"mean": means, "mean_difference": means - means[0]}
            if model.support not in ("real", "ordinal"):
                found["mean_ratio"] = means / means[0]
        if scores := family_of(model).scores:
            chances = np.transpose([overall.level_probabilities(eta) for eta in etas])
            found |= {f"probability[{y}]": p for y, p in zip(scores, chances, strict=True)}
        if name := ratio_name(model):
            found[name] = np.exp([(eta - etas[0]).mean() for eta in etas])
    return {
        name: dict(zip(truth.layout.arms, map(float, values), strict=True))
        for name, values in found.items()
        if np.isfinite(values).all()
    }


def implied_rows(found: Implied) -> list[list[Any]]:
    """Each quantity in words, followed by its value in each arm."""
    return [[_in_words(name), *by_arm.values()] for name, by_arm in found.items()]


def _in_words(name: str) -> str:
    if name in _WORDS:
        return _WORDS[name]
    kind, detail = split_name(name)
    return f"overall risk by time {detail}" if kind == "risk" else f"share at level {detail}"
