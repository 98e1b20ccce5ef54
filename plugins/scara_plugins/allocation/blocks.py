"""Permuted blocks."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Departure,
    Floats,
    InputError,
    Ints,
    Layout,
    Limit,
    Range,
    State,
)
from scara_plugins._wording import ratio_words, strata_words
from scara_plugins.allocation._shares import over_arms, shares
from scara_plugins.allocation._strata import check_strata, own_stratum, zero_counts
from scara_plugins.allocation.equal import Equal

_Part = Annotated[int, Range(at_least=0, at_most=10_000_000)]


@attrs.frozen(kw_only=True)
class Blocks(AllocationRule):
    """Permuted blocks: each block of patients holds the arms in a set ratio, in random order.

    An arm's probability is its share of the places left in the first block that is not yet full.
    Patients of the burn-in take places too, so an arm that is ahead waits for the others.
    """

    kind = "blocks"

    ratio: Sequence[_Part] | Mapping[str, _Part] | None = None
    """Each arm's part, in whole numbers, in the arms' order or by name. 6:2:2 is the same as 3:1:1.
    Default: equal.
    """
    block_size: Annotated[int, Range(at_least=1, at_most=10_000_000)] | None = None
    """A multiple of the sum of the ratio in its lowest terms. Default: twice that sum."""
    strata: Sequence[str] = ()
    """Categorical covariates. Each combination of their levels has its own blocks."""

    @cached_property
    def _simple(self) -> Equal:
        return Equal(ratio=self.ratio)

    def validate_fields(self) -> None:
        self._simple.validate_fields()

    def validate_layout(self, layout: Layout) -> None:
        self._places(layout)
        check_strata(layout, self.strata)

    @property
    def uses_fit(self) -> bool:
        return False

    def initial_state(self, layout: Layout, replicates: int) -> State:
        return {"counts": zero_counts(layout, replicates, self.strata)} if self.strata else {}

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        view.state["counts"][*own_stratum(view, self.strata), arms] += 1

    def probabilities(self, view: AllocationView) -> Floats:
        places = self._places(view.layout)
        counts = (
            view.state["counts"][own_stratum(view, self.strata)] if self.strata else view.assigned
        )
        if view.verdicts is not None:
            places = places * view.open
            filled = np.where(places > 0, counts // np.maximum(places, 1), view.enrolled)
            left = np.maximum((over_arms(np.minimum, filled) + 1) * places - counts, 0)
            return shares(left, shares(1.0 * view.open))
        full = over_arms(np.minimum, counts[:, places > 0] // places[places > 0])
        return shares(np.maximum((full + 1) * places - counts, 0))

    def departures(self) -> Mapping[Departure, str]:
        return {
            "history": "it follows the places left in the block",
            "positive": "an arm whose places in the block are taken has no chance",
            **self._simple.departures(),
        }

    def limit(self) -> Limit:
        return Limit(rule=self._simple, same_variance=False)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            f"Patients are randomised in permuted blocks of {self._places(layout).sum():,}, to "
            f"{ratio_words(layout, self.ratio)}. Patients of any burn-in take places in the "
            f"blocks too.{strata_words(self.strata)}"
        )
        return text, ""

    def _places(self, layout: Layout) -> Ints:
        """Each arm's places in one block."""
        parts = layout.per_arm(self.ratio or 1, "ratio").astype(np.int64)
        parts //= math.gcd(*parts)
        repeats, spare = divmod(self.block_size or 2 * parts.sum(), parts.sum())
        if spare:
            raise InputError(
                f"block_size = {self.block_size} cannot hold the ratio "
                f"{':'.join(map(str, parts))}. Use a multiple of {parts.sum()}."
            )
        return np.asarray(parts * repeats)
