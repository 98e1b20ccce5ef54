"""An analysis in tables and sentences, the same in a terminal and in a notebook."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from scara_core.analysis.effect_words import (
    effect_tables,
    headline,
    statistics_tables,
    verdict_sentences,
)
from scara_core.analysis.model_tables import (
    Tables,
    arms_table,
    estimate_tables,
    model_sentences,
    ratio_tables,
    stops_on_effects,
)
from scara_core.analysis.precision import main_directions
from scara_core.engine.batch import MAX_N, STUDY_END
from scara_core.engine.closed_arms import ONE_ARM_LEFT
from scara_core.interfaces.comparisons import EFFICACY, FUTILITY


def describe(result: Mapping[str, Any], *, lead: bool = True) -> tuple[str, Tables, list[str]]:
    """A title, tables by caption, and findings, from `Analysis.to_dict()`.

    The findings begin with the `headline`, unless `lead` is off.
    """
    known = "events" if result["support"] == "time" else "observed"
    title = f"{result['enrolled']:,} patients enrolled, {result['observed']:,} {known}"
    if result["left_out"]:
        title += f"; rows left out: {len(result['left_out']):,}"
    tables: Tables = {
        **effect_tables(result),
        **statistics_tables(result),
        "Arms": arms_table(result),
        **estimate_tables(result),
        f"Contrasts{_scale(result)}, with simultaneous {100 * (1 - result['alpha']):g}% limits": (
            ("contrast", "estimate", "SE", "lower", "upper"),
            [(label, *values.values()) for label, values in result["contrasts"].items()],
        ),
        **ratio_tables(result),
    }
    rows = result["comparisons"]
    if len(rows) > len(result["contrasts"]) or sum(row["test"] for row in rows) > 1:
        tables[f"Each rule's own limits and result{_scale(result)}"] = (
            ("contrast", "rule", "estimate", "lower", "upper", "level", "result"),
            [
                (
                    *(row[key] for key in ("contrast", "rule", "estimate", "lower", "upper")),
                    f"{100 * (1 - row['alpha']):g}%",
                    (row["reason"] or "not met") + (" (harm)" if row["finding"] == "harm" else ""),
                )
                for row in rows
            ],
        )
    if "next" in result:
        tables["Probabilities, with each new patient taken as the very next"] = (
            ("patient", *result["arms"]),
            [(str(place), *each.values()) for place, each in enumerate(result["next"], start=1)],
        )
    return title, tables, [*(headline(result) if lead else ()), *_findings(result)]


def _scale(result: Mapping[str, Any]) -> str:
    """What the stopping rule's numbers measure, if it is not the coefficients."""
    if not stops_on_effects(result):
        return ""
    estimand = result["estimand"]
    unit = ", as a proportion" * estimand["is_proportion"]
    return f" ({'logarithm of the ' * estimand['is_ratio']}{estimand['name']}{unit})"


def _findings(result: Mapping[str, Any]) -> Iterator[str]:
    yield from model_sentences(result)
    if levels := result["reference_levels"]:
        yield f"Reference levels: {'; '.join(f'{k} = {v}' for k, v in levels.items())}."
    if not math.isnan(result["half_axis"]):
        target = "" if result["delta"] is None else f", against δ = {result['delta']:g}"
        yield f"Half axis{_scale(result)}: {result['half_axis']:.4g}{target}."
        leaders = (
            f"{label} ({share:.0%})" for label, share in main_directions(result["direction"])
        )
        if len(result["contrasts"]) > 1 or not stops_on_effects(result):
            yield f"It is set by {', '.join(leaders)}."
    yield from result["margins"]
    yield from dict.fromkeys(_directions(result["comparisons"], result["effects"]))
    yield from verdict_sentences(result)
    closing = [a for a, word in result["verdicts"].items() if word and a not in result["closed"]]
    futile = [row["contrast"] for row in result["comparisons"] if row["reason"] == FUTILITY]
    more = f"{float(format(result['more_needed'] or 0, '.2g')):,.0f}"
    if result["following_up"]:
        yield (
            f"Stop: enrolment is over ({result['reason']}), but follow-up and any looks go on."
            + f" Reaching δ takes roughly {more} more events." * bool(result["more_needed"])
            + " Once follow-up is over too, the analysis is the final one."
        )
    elif result["reason"] == MAX_N:
        yield "Stop: max_n is reached. The stopping rule is not met."
    elif result["reason"] == STUDY_END:
        yield "Stop: the trial is over. The stopping rule is not met."
    elif result["reason"] == ONE_ARM_LEFT:
        yield "Stop: no two arms are left open."
    elif result["harm"] and not result["benefit"] and EFFICACY in (result["reason"] or ""):
        yield (
            f"Stop: the stopping rule is met ({result['reason']}), but for HARM: it favours "
            f"{' and '.join(result['favours'])}."
        )
    elif result["stop"]:
        yield f"Stop: the stopping rule is met ({result['reason']})."
    elif closing:
        left = [arm for arm, word in result["verdicts"].items() if not word]
        yield f"Continue: close {' and '.join(closing)}, and go on with {', '.join(left)}."
    elif futile and not result["closed"]:
        yield (
            f"Continue: futility is met for {'; '.join(futile)}, but another comparison or "
            "condition is still open."
        )
    elif result["more_needed"] and result["support"] == "time":
        yield f"Continue: reaching δ takes roughly {more} more events."
    elif result["more_needed"]:
        yield (
            f"Continue: reaching δ takes roughly {more} more patients, if all who are "
            "enrolled respond and the allocation stays as it has been."
        )
    elif result["awaits"] == "look":
        yield "No decision. This is not a planned look."
    elif result["awaits"]:
        yield "Continue: it is too early for the stopping rule to decide."
    else:
        yield "Continue: the stopping rule is not met."


def _directions(rows: Sequence[Mapping[str, Any]], told: Collection[str]) -> Iterator[str]:
    """Which arm each test favours. A two-sided test's "efficacy" can mean either.

    The headline has `told` which way some estimates point.
    """
    for row in rows:
        contrast, better, worse = row["contrast"], row["favours"], row["over"]
        if row["finding"]:
            basis = "; ".join(
                dict.fromkeys(
                    other["contrast"]
                    for other in rows
                    if (other["favours"], other["over"]) == (better, worse) and other["finding"]
                )
            )
            word = row["finding"].capitalize()
            yield f"{word}: the result favours {better} over {worse} ({basis})."
        elif row["test"] and better and contrast not in told:
            yield f"The estimate of {contrast} favours {better} over {worse}."
    if any(row["reason"] == EFFICACY for row in rows) and not any(row["finding"] for row in rows):
        yield "The result favours no arm overall: read the contrasts."
