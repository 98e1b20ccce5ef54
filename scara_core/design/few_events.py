"""A warning about an average effect from a model with many terms for few events."""

from collections.abc import Iterator

import numpy as np

from scara_core.base.errors import shown
from scara_core.design.true_effects import population_of
from scara_core.design.truth import Truth

_EVENTS_PER_COEFFICIENT = 10
_MANY_TERMS = 3


def few_events_notes(truth: Truth) -> Iterator[str]:
    """Firth's penalty adds half an event for each coefficient, and an average of means keeps it."""
    layout = truth.layout
    own = len(layout.terms) - len(layout.shared)
    if layout.estimand is None or layout.estimand.uses_probabilities or own < _MANY_TERMS:
        return
    if not (layout.model.uses_firth and layout.is_glm) or layout.model.declared_offset:
        return
    means = population_of(truth).means.mean(axis=0)
    if layout.model.support == "binary":
        means = np.minimum(means, 1 - means)
    events = means * layout.max_n / len(layout.arms)
    if events.min() < _EVENTS_PER_COEFFICIENT * own:
        yield (
            f"With an equal share of max_n, arm {shown(layout.arms[events.argmin()])} expects "
            f"about {events.min():.0f} events for its {own} coefficients. Firth's penalty adds "
            f"about {own / 2:g} events to each arm, which biases the effect and can raise the "
            "type I error. Move covariates from formula to shared."
        )
