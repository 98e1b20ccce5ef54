"""The data that a model across the arms is fitted to."""

from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints


@attrs.frozen(kw_only=True, eq=False)
class Sample:
    """The n patients of each of some trials. Arrays are `(trials, n)` unless stated.

    A patient of whom nothing is known yet holds another's response, and counts for nothing.
    """

    x: Floats
    """The terms ξ: `(trials, n, terms)`."""
    arms: Ints
    responses: Floats
    """For a time to event, the time to the event or to the end of follow-up so far."""
    events: Bools
    """False where the response is censored, or not known."""
    known: Bools
    offset: Floats
    """The part of the linear predictor that has no coefficient."""

    @classmethod
    def of(
        cls,
        x: Floats,
        arms: Ints,
        responses: Floats,
        follow_up: Floats | None = None,
        offset: Floats | None = None,
    ) -> "Sample":
        """From `responses` that are NaN until known, and the `follow_up` of a time to event.

        A follow-up below 0 is one that nobody has reported.
        """
        known = events = ~np.isnan(responses)
        if follow_up is not None:
            # A patient who is censored at time 0 tells something only beside an event at time 0.
            at_risk = (follow_up == 0) & (responses == 0).any(axis=1, keepdims=True)
            known = events | (follow_up > 0) | at_risk
            responses = np.where(events, responses, follow_up)
        return cls(
            x=x,
            arms=arms,
            responses=filled(responses, known),
            events=events,
            known=known,
            offset=np.zeros(known.shape) if offset is None else np.where(known, offset, 0.0),
        )

    def take(self, index: Any) -> "Sample":
        """The trials at a NumPy `index`."""
        arrays = attrs.asdict(self, recurse=False)
        return Sample(**{name: values[index] for name, values in arrays.items()})

    def total(self, values: Floats) -> Floats:
        """The sum over each trial's known patients: `(trials,)`."""
        result: Floats = of_known(self, values).sum(axis=-1)
        return result


def of_known(sample: Sample, values: Floats) -> Floats:
    """`values`, with 0 for the patients who are not known."""
    whole = np.shape(values) == sample.known.shape and values.dtype == float
    if whole and values.flags.c_contiguous and sample.known.all():
        return values
    return np.where(sample.known, values, 0.0)


def filled(values: Floats, known: Bools) -> Floats:
    """`values`, with the first known patient's in place of those that are not known."""
    if known.all():
        return values
    return np.where(known, values, np.take_along_axis(values, known.argmax(axis=1)[:, None], 1))


def known_by_arm(sample: Sample, arms: int) -> Bools:
    """The known patients of each arm: `(trials, arms, n)`."""
    return np.asarray(sample.known[:, None] & (sample.arms[:, None] == np.arange(arms)[:, None]))


def differ(values: Floats, groups: Bools) -> Bools:
    """Whether the values are not all equal in each group, `(trials, groups, n)`."""
    highest = np.where(groups, values[:, None], -np.inf).max(axis=2, keepdims=True)
    return np.asarray((groups & (values[:, None] < highest)).any(axis=2))
