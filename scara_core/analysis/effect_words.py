"""An analysis's effects and verdicts in a clinician's words, from `Analysis.to_dict()`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from scara_core.analysis.model_tables import Tables, safe_exp, stops_on_effects
from scara_core.analysis.verdicts import CLOSED
from scara_core.base.keys import split_name

_Result = Mapping[str, Any]


def headline(result: _Result) -> list[str]:
    """Each effect with its interval and p-value, and then how far those can be trusted."""
    estimand, effects = result["estimand"], result["effects"].values()
    if estimand is None:
        return []
    lines = [_effect_sentence(estimand, each) for each in effects]
    if all(math.isnan(each["estimate"]) for each in effects):
        return lines
    own = ["See also the table of the stopping rule's own statistics."] * bool(result["statistics"])
    return [*lines, *_cautions(result), *_rule_limits(result), *own]


def effect_tables(result: _Result) -> Tables:
    if (estimand := result["estimand"]) is None:
        return {}
    factor = 100 if estimand["is_proportion"] else 1
    caption = f"Effects: {estimand['name']}" + ", in percentage points" * (factor > 1)
    caption += f", with {'nominal ' * (result['inference'] != 'final')}95% limits"
    return {
        caption: (
            ("comparison", "estimate", "lower", "upper", "p-value", "favours"),
            [
                (
                    f"{each['arm']} against {each['reference']}",
                    *(factor * each[key] for key in ("estimate", "lower", "upper")),
                    each["p_value"],
                    each["favours"] or "",
                )
                for each in result["effects"].values()
            ],
        )
    }


def statistics_tables(result: _Result) -> Tables:
    rows: list[Sequence[Any]] = []
    for name, value in result["statistics"].items():
        family, subject = split_name(name)
        rows.append((family.replace("_", " "), subject or "", value))
    caption = "The stopping rule's own statistics"
    if stops_on_effects(result) and result["estimand"]["is_proportion"]:
        caption += " (any effect is a proportion, not percentage points)"
    return {caption: (("statistic", "for", "value"), rows)} if rows else {}


def verdict_sentences(result: _Result) -> Iterator[str]:
    for arm, word in result["verdicts"].items():
        if arm in result["closed"]:
            yield f"Arm {arm} was closed earlier{'' if word == CLOSED else f' ({word})'}."
        elif word:
            yield f"Verdict on arm {arm}: {word}." + " It closes." * (not result["stop"])


def _effect_sentence(estimand: _Result, effect: _Result) -> str:
    start = f"{effect['arm']} against {effect['reference']}: the {estimand['name']}"
    if math.isnan(effect["estimate"]):
        return f"{start} has no estimate."
    value, lower, upper = _numbers(estimand, *(effect[k] for k in ("estimate", "lower", "upper")))
    p = effect["p_value"]
    text = f"{start} is {value}{_unit(estimand)} (95% interval {lower} to {upper}; "
    text += "p < 0.0001)." if p < 1e-4 else f"p = {p:.{3 if 0.045 < p < 0.055 else 2}g})."
    if effect["favours"] is None:
        return f"{text} The estimate favours neither arm."
    doubt = ", but the interval includes no difference" * (p >= 0.05)
    return f"{text} The estimate favours {effect['favours']}{doubt}."


def _cautions(result: _Result) -> Iterator[str]:
    several = len(result["effects"]) > 1
    these = "These intervals and p-values" if several else "This interval and p-value"
    if result["inference"] == "interim":
        yield (
            f"{these} are nominal: the trial is not complete, and they do not allow for repeated "
            "looks. Only the stopping rule decides whether to stop."
        )
    elif result["inference"] == "sequential":
        yield (
            f"{these} are nominal: they do not allow for the stopping rule's repeated looks."
            + " A trial that stops early on a large effect tends to overstate it."
            * (result["delta"] is None)
        )
    if several:
        yield f"They are not adjusted for making {len(result['effects'])} comparisons."
    if result["closed"]:
        yield (
            "A closed arm is compared with patients who came after it closed too, so a change "
            "over time would bias that comparison."
        )
    if result["estimand"]["uses_prior"]:
        yield f"{these} include the prior, and use a normal approximation to the posterior."


def _rule_limits(result: _Result) -> Iterator[str]:
    estimand = result["estimand"]
    if not estimand["stops_on"]:
        if result["delta"] is not None or any(row["test"] for row in result["comparisons"]):
            yield "The stopping rule acts on the contrasts below, and not on this effect."
        return
    for row in result["comparisons"]:
        effect = result["effects"].get(row["contrast"])
        if effect is None or not row["own_limits"] or math.isnan(row["estimate"]):
            continue
        limits = [safe_exp(row[k]) if estimand["is_ratio"] else row[k] for k in ("lower", "upper")]
        if all(map(math.isclose, limits, (effect["lower"], effect["upper"]))):
            continue
        lower, upper = _numbers(estimand, *limits)
        yield (
            f"The stopping rule's own {100 * (1 - row['alpha']):g}% limits for {effect['arm']} "
            f"against {effect['reference']} are {lower} to {upper}{_unit(estimand)}."
        )


def _unit(estimand: _Result) -> str:
    return " percentage points" if estimand["is_proportion"] else ""


def _numbers(estimand: _Result, *values: float) -> list[str]:
    """With the decimals that give the distance between them two or three digits."""
    scaled = [value * (100 if estimand["is_proportion"] else 1) for value in values]
    spread = max(scaled) - min(scaled)
    if not 1e-6 < spread < (20 if estimand["is_ratio"] else 1e9):
        return [f"{value:.3g}" for value in scaled]
    least = 2 if estimand["is_ratio"] else int(estimand["is_proportion"])
    decimals = max(1 - math.floor(math.log10(spread)), least)
    if not estimand["is_ratio"]:
        return [f"{value:+.{decimals}f}" for value in scaled]
    # A ratio is never 0, however small it is.
    return [f"{v:.2g}" if v < 10.0 ** (1 - decimals) else f"{v:.{decimals}f}" for v in scaled]
