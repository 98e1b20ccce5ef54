"""A warning about an offset that is an exposure, where the model needs its logarithm."""

import ast
import re
from collections.abc import Iterator, Mapping

import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.design.centring import toml_text
from scara_core.design.design import Design, formula_of
from scara_core.design.expression import Expression
from scara_core.interfaces.family import family_of
from scara_core.interfaces.model import Model
from scara_core.tables.text import words

_NAMED_AS_LOGARITHM = re.compile(r"\b(log|ln)|(log|ln)\b")
_PERHAPS_LOGARITHM = re.compile(r"\b(l[^aeiou]|lexp|off)")
"""Such as `lyears` and `offset`. These count only if the responses do not decide."""
_CLEAR_EVIDENCE = 6.0
"""A difference of deviances, at which one fit is 20 times as likely as the other."""
_WIDEST_LOGARITHM = 25.0
"""The logarithm of 2,000 years in seconds."""


def offset_warnings(
    design: Design, values: Mapping[str, Floats], responses: Floats, arms: Ints
) -> Iterator[str]:
    """`values` holds the offset's columns, with one number for each of the `responses`."""
    offset = formula_of(design).offset
    if offset is None or not set(offset.columns) <= set(values):
        return
    if not _is_proportional(design.response):
        return
    if other_base := re.search(r"\blog(2|10)\(", offset.text):
        natural = _written(design).replace(other_base[0], "log(")
        yield (
            "The offset is added to a natural logarithm, so with another base the response is not "
            f"in proportion to the exposure. Write offset = {toml_text(natural)}."
        )
        return
    with np.errstate(all="ignore"):
        amounts = np.asarray(offset.evaluate(values), float)
    known = np.isfinite(amounts) & ~np.isnan(responses)
    if _takes_logarithm(offset) or (amounts[known] < 0).any():
        return
    known &= amounts > 0
    if known.any() and _is_exposure(design, offset, amounts[known], responses[known], arms[known]):
        yield (
            f"The offset {shown(_written(design))} runs from {amounts[known].min():.4g} to "
            f"{amounts[known].max():.4g}, and looks like an exposure. An offset is added on the "
            f"log scale as it is, so write offset = {toml_text(f'log({_written(design)})')}. If it "
            "is a logarithm already, a column's name that starts with log ends this warning."
        )


def _written(design: Design) -> str:
    return str(design.response.declared_offset).strip()


def _is_proportional(model: Model) -> bool:
    """Whether the mean count, or the hazard of a binary event, is in proportion to exp(η)."""
    if model.support in ("time", "ordinal"):
        return False
    with blame(model), np.errstate(all="ignore"):
        means = family_of(model).mean(np.array([0.0, 1.0]))
        rates = -np.log1p(-means) if model.support == "binary" else means
        return bool(np.isclose(rates[1], np.e * rates[0]))


def _takes_logarithm(offset: Expression) -> bool:
    nodes = ast.walk(offset.tree) if offset.tree else ()
    functions = [ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)]
    return any(_NAMED_AS_LOGARITHM.search(words(name)) for name in (*functions, *offset.columns))


def _is_exposure(
    design: Design, offset: Expression, amounts: Floats, responses: Floats, arms: Ints
) -> bool:
    if amounts.max() > _WIDEST_LOGARITHM:
        return True
    # A risk levels off at 1, and a death ends its exposure, so neither shows a proportion.
    if responses.max() > 1 and responses.min() >= 0:
        evidence = _evidence_for_logarithm(amounts, responses, arms)
        if abs(evidence) > _CLEAR_EVIDENCE:
            return evidence > 0
    exposures = np.exp(amounts)
    are_logarithms_of_days = np.allclose(exposures, exposures.round(), rtol=0, atol=0.01)
    is_named = any(_PERHAPS_LOGARITHM.search(words(name)) for name in offset.columns)
    return not (are_logarithms_of_days or is_named)


def _evidence_for_logarithm(amounts: Floats, responses: Floats, arms: Ints) -> float:
    """How much better a rate in each arm fits with the logarithm: a quasi-Poisson deviance."""
    group = np.unique(arms, return_inverse=True)[1]
    totals = np.bincount(group, responses)
    informative = totals[group] > 0
    if np.count_nonzero(informative) <= len(totals):
        return 0.0

    def fitted(exposures: Floats) -> Floats:
        rates = totals / np.bincount(group, exposures)
        return np.asarray(exposures * rates[group])[informative]

    counts = responses[informative]
    logged = fitted(amounts)
    as_given = fitted(np.exp(amounts))
    dispersion = min(float(np.mean((counts - means) ** 2 / means)) for means in (logged, as_given))
    return float(2 * np.sum(counts * np.log(logged / as_given)) / max(dispersion, 1.0))
