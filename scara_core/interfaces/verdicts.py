"""Verdicts on single arms: words in an array `(replicates, arms)`, "" where there is none."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools

Verdicts: TypeAlias = NDArray[np.object_]

CLAIMS = ("efficacy", "superior", "non_inferior", "within_margin")
"""The verdicts that make a claim for an arm, and so can be a type I error."""
BETTER = ("efficacy", "superior")
"""Those of them that say that the arm is better, and so speak against equal arms."""


def no_verdicts(replicates: int, arms: int) -> Verdicts:
    return np.full((replicates, arms), "", object)


def only_where(verdicts: Verdicts | None, allowed: Bools) -> Verdicts | None:
    """Those that are `allowed`, by trial or by trial and arm; None if that leaves none."""
    if verdicts is None:
        return None
    kept = (verdicts != "") & allowed.reshape(len(allowed), -1)
    return np.where(kept, verdicts, "") if kept.any() else None


def merged(each: Sequence[Verdicts | None]) -> Verdicts | None:
    """One verdict for each arm, whatever the rules' order: a claim first, and then by alphabet."""
    given = [verdicts for verdicts in each if verdicts is not None]
    if len(given) < 2:
        return given[0] if given else None
    result = no_verdicts(*given[0].shape)
    words = {word for verdicts in given for word in verdicts.ravel()} - {""}
    for word in sorted(words, key=lambda word: (word not in CLAIMS, word), reverse=True):
        result[np.any([verdicts == word for verdicts in given], axis=0)] = word
    return result
