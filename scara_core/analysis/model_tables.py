"""The tables and sentences about an analysis's arms and estimates, from `Analysis.to_dict()`."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

Table: TypeAlias = tuple[Sequence[str], list[Sequence[Any]]]
Tables: TypeAlias = dict[str, Table]

_METHODS = {
    "mle": "Maximum likelihood",
    "firth": "Firth's estimates",
    "penalised": "Penalised likelihood",
    "posterior_mode": "Posterior modes under the prior",
    "beta_posterior": "Means of the Beta posteriors, on the link's scale",
}


def arms_table(result: Mapping[str, Any]) -> Table:
    columns = {"enrolled": "enrolled", "observed": "n"}
    if result["support"] == "time":
        columns = {"enrolled": "enrolled", "events": "events", "total follow-up": "follow_up"}
    return ("arm", *columns, "flags"), [
        (name, *(arm[key] for key in columns.values()), ", ".join(arm["flags"]))
        for name, arm in result["arms"].items()
    ]


def coefficient_rows(result: Mapping[str, Any]) -> list[Sequence[Any]]:
    """Each arm's own and the shared ones, without an intercept that is fixed at 0."""
    fixed = (next(iter(result["arms"])), "Intercept") if result["baseline"] else None
    return [
        (name, term, value, part["se"][term])
        for name, part in (*result["arms"].items(), ("shared", result["shared"]))
        for term, value in part["coef"].items()
        if (name, term) != fixed
    ]


def estimate_tables(result: Mapping[str, Any]) -> Tables:
    method = _METHODS[result["estimator"]]
    if result["prior"] and result["estimator"] != "posterior_mode":
        method += ", under the prior"
    source = "all follow-up so far" if result["support"] == "time" else "the observed patients"
    tables: Tables = {
        f"{method}, from {source}": (("arm", "term", "estimate", "SE"), coefficient_rows(result))
    }
    rows: list[Sequence[Any]] = []
    for name, value in result["parameters"].items():
        error = result["parameters_se"].get(name, math.nan)
        if isinstance(value, list):
            pairs = enumerate(zip(value, error, strict=True), start=1)
            rows += [(f"{name} {place}", *pair) for place, pair in pairs]
        else:
            rows.append((name, value, error))
    if rows:
        tables["Other parameters"] = ("parameter", "estimate", "SE"), rows
    return tables


def ratio_tables(result: Mapping[str, Any]) -> Tables:
    """The differences between the arms' intercepts, as hazard ratios or the like."""
    name, contrasts = result["ratio"], result["contrasts"]
    rows: list[Sequence[Any]] = [
        (
            f"{arm} against {other}",
            *(safe_exp(found[key]) for key in ("estimate", "lower", "upper")),
        )
        for other, arm in itertools.permutations(result["arms"], 2)
        if name and (found := contrasts.get(f"{arm} - {other}: Intercept"))
    ]
    if not rows:
        return {}
    caption = f"The same as {name.replace('ratio', 'ratios')}"
    caption += " for a higher level" * (result["support"] == "ordinal")
    if shared := list(result["shared"]["coef"]):
        caption += f", conditional on {', '.join(shared)}"
    if slopes := [t for t in next(iter(result["arms"].values()))["coef"] if t != "Intercept"]:
        caption += f", only for a patient with 0 for {', '.join(slopes)} (after any centring)"
    return {caption: (("comparison", name, "lower", "upper"), rows)}


def model_sentences(result: Mapping[str, Any]) -> Iterator[str]:
    if name := result["ratio"]:
        of = " for a higher level" * (result["support"] == "ordinal")
        between = "the arms' coefficients" if stops_on_effects(result) else "arms"
        yield f"Differences between {between}, and slopes, are logarithms of the {name}{of}."
    if result["baseline"]:
        yield f"Each intercept is the difference from arm {next(iter(result['arms']))}."
    if shapes := result.get("beta_prior"):
        yield f"Each arm's risk has a Beta({shapes[0]:g}, {shapes[1]:g}) prior."
    terms: dict[str, list[str]] = {}
    for term, prior in result["prior"].items():
        terms.setdefault(f"mean {prior['mean']:g} and sd {prior['sd']:g}", []).append(term)
    if terms:
        each = "; ".join(f"{prior} for {', '.join(names)}" for prior, names in terms.items())
        yield f"The prior is normal, with {each}. The SEs and limits include it."


def stops_on_effects(result: Mapping[str, Any]) -> bool:
    return bool(result["estimand"] and result["estimand"]["stops_on"])


def safe_exp(value: float) -> float:
    return math.inf if value > 700 else math.exp(value)
