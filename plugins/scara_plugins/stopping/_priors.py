"""What a prior does to a test that promises a level."""

from collections.abc import Iterator

from scara_core import Layout
from scara_plugins.stopping._effect_scale import link_scale

_VAGUE_SD = 2.0
"""On a log scale this is about the information of one event."""
_VAGUE_PULL = 0.25
"""|mean| / SD², in events: how far the prior moves the score."""
_VAGUE_BETA = 4.0
"""In patients."""


def prior_warnings(layout: Layout) -> Iterator[str]:
    if _acts_on_estimates(layout) and _is_informative(layout.for_model):
        yield (
            "The test includes the informative prior under [response], so its type I error can be "
            "well above alpha. Leave the prior out, give it only to shared terms, or use "
            "kind = 'posterior'. To keep it, simulate the null and calibrate alpha."
        )


def prior_words(layout: Layout) -> str:
    """A sentence with a space in front, or nothing."""
    if not _acts_on_estimates(layout):
        return ""
    return " The estimate and its standard error include the prior, so the level is only nominal."


def _acts_on_estimates(layout: Layout) -> bool:
    """An estimand that weights by probabilities uses the model only for predictions."""
    weighted = layout.on_effects and layout.estimand.uses_probabilities
    return layout.model.declared_prior is not None and not weighted


def _is_informative(layout: Layout) -> bool:
    prior = layout.model.declared_prior
    if prior is not None and prior.beta:
        return sum(prior.beta) > _VAGUE_BETA
    own = [values for term, values in layout.prior.items() if term not in layout.shared]
    if not link_scale(layout).is_unitless:  # Only the data could tell how wide the prior is.
        return bool(own)
    return any(sd < _VAGUE_SD or abs(mean) / sd**2 > _VAGUE_PULL for mean, sd in own)
