import attrs
import numpy as np

from scara_core import AllocationRule, Decision, Ellipsoid, StoppingRule
from scara_plugins.covariates import Normal
from scara_plugins.response import Gaussian


@attrs.frozen(kw_only=True)
class Leaning(AllocationRule):
    kind = "leaning"
    strength: float = 1.0

    def initial_state(self, layout, replicates):
        return {"total": np.zeros((replicates, len(layout.arms)))}

    def record_outcomes(self, state, outcomes):
        state["total"][outcomes.rows, outcomes.arms] += outcomes.responses

    def probabilities(self, view):
        score = view.benefit() + view.state["total"] / (1 + view.observed)
        weights = np.exp(self.strength * np.tanh(score))
        return weights / weights.sum(axis=1, keepdims=True)


@attrs.frozen(kw_only=True)
class Narrow(StoppingRule):
    kind = "narrow"
    delta: float = 1.0

    def confidence_set(self, view):
        return Ellipsoid.wald(view.fit, view.layout.differences(), alpha=0.05, delta=self.delta)

    def decide(self, view):
        return Decision(stop=self.confidence_set(view).within(self.delta), reason="precision")


@attrs.frozen(kw_only=True)
class Linear(Gaussian):
    kind = "linear"


@attrs.frozen(kw_only=True)
class Bell(Normal):
    kind = "bell"
