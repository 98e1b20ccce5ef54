"""The burn-in: permuted blocks, before any adaptation."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import attrs
import numpy as np

from scara_core.base.arrays import Floats, Ints, across_arms
from scara_core.base.component import Settings
from scara_core.base.errors import InputError
from scara_core.base.fields import Range
from scara_core.design.size_limits import MAX_PATIENTS
from scara_core.interfaces.layout import per_arm

_Size = Annotated[int, Range(at_least=1, at_most=MAX_PATIENTS)]


@attrs.frozen(kw_only=True)
class BurnIn(Settings):
    """Permuted blocks until the arm with the smallest share has `per_arm` patients."""

    per_arm: Annotated[int, Range(at_least=0, at_most=MAX_PATIENTS)] = 10
    """Patients on the arm with the smallest share, rounded up to fit the ratio."""
    ratio: Sequence[_Size] | Mapping[str, _Size] | None = None
    """Whole numbers, as a list or a table by arm. It is also used while the fit is unusable.
    Default: equal.
    """
    block_size: _Size | None = None
    """The last block may be shorter. Default: twice the sum of the ratio."""


@attrs.frozen(eq=False)
class Blocks:
    """A burn-in worked out for a design's arms. Arrays are `(arms,)`."""

    ratio: Floats
    per_block: Ints
    quota: Ints

    @classmethod
    def of(cls, burn_in: BurnIn, arms: Sequence[str]) -> "Blocks":
        ratio = per_arm(arms, 1 if burn_in.ratio is None else burn_in.ratio, "ratio")
        smallest = ratio.astype(np.int64) // np.gcd.reduce(ratio.astype(np.int64))
        repeats, spare = divmod(burn_in.block_size or 2 * smallest.sum(), smallest.sum())
        if spare:
            raise InputError(
                f"block_size = {burn_in.block_size} cannot hold the ratio. "
                f"Use a multiple of {smallest.sum()}."
            )
        quota = smallest * math.ceil(burn_in.per_arm / smallest.min())
        return cls(ratio / ratio.sum(), smallest * repeats, quota)

    def probabilities(self, assigned: Ints) -> Floats:
        """Each arm's share of the places left in the current block: `(replicates, arms)`.

        Drawing with these one patient at a time permutes the block uniformly. Rows whose burn-in
        is over get the ratio.
        """
        short = np.where(assigned < self.quota, assigned // self.per_block, MAX_PATIENTS)
        block = across_arms(np.minimum, short)[:, None]
        left = np.maximum(np.minimum((block + 1) * self.per_block, self.quota) - assigned, 0)
        total = across_arms(np.add, left)[:, None]
        return np.where(total > 0, left / np.maximum(total, 1), self.ratio)
