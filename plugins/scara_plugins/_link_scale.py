"""What a difference between two linear predictors is called."""

from typing import NamedTuple

import numpy as np
import scipy

from scara_core import LikelihoodModel, Model, ResponseModel


class LinkEffect(NamedTuple):
    name: str
    is_log: bool
    """Whether the difference is the logarithm of a ratio, which `name` then names."""
    is_collapsible: bool
    """Whether an effect that every patient has is also that of the whole population."""


def link_effect(model: Model) -> LinkEffect:
    predictor = _predictor_name(model)
    if predictor == "mean":
        return LinkEffect("difference in means", False, True)
    if predictor == "log mean":
        names = {"count": "rate ratio", "binary": "risk ratio"}
        return LinkEffect(names.get(model.support, "mean ratio"), True, True)
    if predictor == "log odds" and model.support == "ordinal":
        return LinkEffect("common odds ratio for a higher level", True, False)
    if predictor.startswith("log "):
        return LinkEffect(f"{predictor.removeprefix('log ')} ratio", True, False)
    return LinkEffect("difference on the link's scale", False, False)


def _predictor_name(model: Model) -> str:
    if isinstance(model, LikelihoodModel):
        return model.predictor_name
    assert isinstance(model, ResponseModel)
    means = np.array([0.2, 0.7])
    links = {"mean": means, "log mean": np.log(means), "log odds": scipy.special.logit(means)}
    eta = model.predictor(means)
    return next((name for name, values in links.items() if np.allclose(eta, values)), "")
