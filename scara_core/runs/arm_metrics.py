"""The metrics of several hypotheses, of verdicts on arms, and of each look."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools
from scara_core.base.keys import Key
from scara_core.engine.results import Columns, by_subject
from scara_core.interfaces.verdicts import CLAIMS
from scara_core.runs.facts import Facts

VERDICTS = (*CLAIMS, "equivalent", "inferior", "futility")
"""Those that are counted even if no trial gives them."""
LAST_LOOK = "final"

Values: TypeAlias = Iterator[tuple[Key, NDArray[Any]]]
"""Metrics, each with its value in every replicate."""


def claimed_arms(columns: Columns) -> dict[str, Bools]:
    return {arm: np.isin(words, CLAIMS) for arm, words in by_subject(columns, "verdict").items()}


def hypotheses(facts: Facts, columns: Columns, rejects: Bools) -> list[tuple[bool, Bools]]:
    """Whether each null hypothesis is true, and the trials that reject it; empty for one test.

    `rejects` are the trials that conclude efficacy, which under `all` takes more than one test.
    """
    claimed, rejected = claimed_arms(columns), by_subject(columns, "rejected")
    found = [(null, claimed[arm]) for arm, null in (facts.null_arms or {}).items()]
    if rejected and facts.null_tests:
        each = zip(facts.null_tests, rejected.values(), strict=True)
        found += [(null, hit & rejects) for null, hit in each]
    return found


def family_values(found: list[tuple[bool, Bools]]) -> Values:
    if not found:
        return
    nulls, hits = np.array([null for null, _ in found]), np.array([hit for _, hit in found])
    yield Key("familywise_error"), hits[nulls].any(axis=0)
    if not nulls.all():
        yield Key("power_any"), hits[~nulls].any(axis=0)
        yield Key("power_all"), hits[~nulls].all(axis=0)


def arm_values(facts: Facts, columns: Columns) -> Values:
    selected, verdicts = by_subject(columns, "selected"), by_subject(columns, "verdict")
    if selected and facts.best_arms:
        yield Key("best_selected"), np.sum([selected[arm] for arm in facts.best_arms], axis=0)
    for arm, values in selected.items():
        yield Key("selected", arm), values
    given = {str(word) for words in verdicts.values() for word in np.unique(words)} - {""}
    for arm, words in verdicts.items():
        for word in (*VERDICTS, *sorted(given - set(VERDICTS))):
            yield Key("verdict", arm, word), words == word


def look_values(facts: Facts, columns: Columns) -> Values:
    """The share that stops at each look, and the bias among those trials."""
    if not facts.looks or "look" not in columns:
        return
    stops = {str(look): columns["look"] == look for look in facts.looks}
    stops[LAST_LOOK] = ~np.isin(columns["look"], facts.looks)
    for look, rows in stops.items():
        yield Key("stopped_at", look), rows
    errors = by_subject(columns, "error")
    for look, rows in stops.items():
        last = by_subject(columns, "error", final=True) if look == LAST_LOOK else {}
        for label, error in (last or errors).items():
            yield Key("bias_at", look, label), np.where(rows, error, np.nan)
