"""The thresholds of the posterior rule, by look, and their margins."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from scara_core import Bools, Floats, InputError, Ints, Layout, TrialView
from scara_plugins._wording import listed
from scara_plugins.stopping._effect_scale import is_ratio, margin_in_words, scale_of

Table: TypeAlias = Mapping[str, float | Sequence[float]]


class Criterion(NamedTuple):
    name: str
    thresholds: Sequence[float]
    """One for all looks, or one for each."""
    margin: float | None
    """As the user gave it."""

    @classmethod
    def read(cls, name: str, given: float | Sequence[float] | Table) -> "Criterion":
        margin: float | None = None
        if isinstance(given, Mapping):
            stated = given.get("margin")
            if set(given) != {"margin", "probability"} or isinstance(stated, Sequence):
                raise InputError(
                    f"{name} has the keys {sorted(given)}. Give one margin and a probability, as "
                    f"in {name} = {{ margin = 0.05, probability = ... }}."
                )
            margin, given = stated, given["probability"]
        thresholds = given if isinstance(given, Sequence) else [given]
        if not thresholds or not all(0 <= each <= 1 for each in thresholds):
            raise InputError(
                f"{name} has the probability {list(thresholds)}. Give a number from 0 to 1, or a "
                "list with one for each look."
            )
        return cls(name, thresholds, margin)

    def validate_layout(self, layout: Layout) -> None:
        looks = _interim_looks(layout)
        if len(self.thresholds) not in (1, len(looks) + 1):
            sizes = ", ".join(map(str, looks[:12])) + (" and so on" if len(looks) > 12 else "")
            raise InputError(
                f"{self.name} lists {len(self.thresholds)} probabilities, and [schedule] gives "
                f"{len(looks)} interim looks ({sizes or 'none'}). List one for each of those and "
                "one for the final analysis, or give a single number."
            )
        if self.margin is None:
            return
        scale = scale_of(layout)
        effect = scale.name
        if scale.takes_factors:
            if self.margin < 1 or (self.margin == 1 and self.name == "equivalence"):
                raise InputError(
                    f"{self.name} has margin = {self.margin:g}, and the effect is the {effect}. "
                    "Give a factor above 1, whichever way is better: for 1.25 or for 0.8, write "
                    "margin = 1.25."
                )
        elif self.margin < 0 or (self.margin == 0 and self.name == "equivalence"):
            raise InputError(
                f"{self.name} has margin = {self.margin:g}. Give the size of the {effect} as a "
                "number above 0; `better` under [response] says which way is better."
            )
        elif scale.is_proportion and self.margin >= 1:
            raise InputError(
                f"{self.name} has margin = {self.margin:g}, and a risk difference is below 1. "
                "For 5 percentage points, write 0.05."
            )

    def distance(self, layout: Layout) -> float:
        """The margin on the scale of the estimand's values."""
        if self.margin is None or not is_ratio(layout):
            return self.margin or 0.0
        return float(np.log(self.margin))

    def threshold(self, view: TrialView) -> Floats:
        """That of each trial's latest look: `(replicates,)`."""
        look = np.searchsorted(_interim_looks(view.layout), view.total_observed, side="right") - 1
        last = len(self.thresholds) - 1
        return np.asarray(self.thresholds, float)[
            np.where(is_final(view), last, look.clip(0, last))
        ]

    def in_words(self, control: str | None, layout: Layout) -> str:
        """One sentence for a protocol."""
        size = margin_in_words(scale_of(layout), self.margin or 0)
        event = "it is the best open arm" if control is None else f"it is better than {control}"
        event += f" by more than {size}" if self.margin is not None else ""
        limit = listed(map(float, self.thresholds))
        limit += " at the successive looks and the final analysis" * (len(self.thresholds) > 1)
        lead, side = {
            "superiority": ("An arm is superior", "above"),
            "final_superiority": ("At the final analysis, an arm is instead superior", "above"),
            "inferiority": ("An arm is inferior", "below"),
            "futility": ("An arm is dropped for futility", "below"),
            "equivalence": (f"An arm is equivalent to {control}", "above"),
        }[self.name]
        if self.name == "equivalence":
            event = f"they differ by less than {size}"
            if control is None:
                lead, event = "The open arms are equivalent", f"no two differ by {size} or more"
        return f"{lead} if the posterior probability that {event} is {side} {limit}."


def is_final(view: TrialView) -> Bools:
    """A look with every response of a full trial is the final analysis, whatever it is called."""
    return (view.total_observed >= view.layout.max_n) | view.final


@lru_cache(maxsize=8)
def _interim_looks(layout: Layout) -> Ints:
    sizes = np.arange(max(layout.first_look, 1), layout.max_n)
    return sizes[layout.looks_at(sizes)]
