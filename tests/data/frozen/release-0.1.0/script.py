import json
import sys

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    BurnIn,
    Covariate,
    Decision,
    Design,
    Ellipsoid,
    FitProblem,
    InputError,
    Limit,
    Scenario,
    StoppingRule,
    simulate,
)
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Normal
from scara_plugins.response import Logistic

MODEL = Logistic(formula="y ~ x", better="higher")
TARGET = Skewed(temperature=2.0)
COVARIATES = {"x": Covariate(range=(-9, 9))}


@attrs.frozen(kw_only=True)
class Mixture(AllocationRule):
    share: float = 0.5

    def validate_layout(self, layout):
        if list(layout.columns) != list(COVARIATES):
            raise InputError("this rule is for one covariate.")

    def probabilities(self, view):
        chance = MODEL.mean(view.benefit())
        own = chance / chance.sum(axis=1, keepdims=True)
        return self.share * own + (1 - self.share) * TARGET.probabilities(view)

    def limit(self):
        return Limit(rule=self)


class Narrow(StoppingRule):
    def decide(self, view):
        found = Ellipsoid.wald(view.fit, view.layout.differences(), alpha=0.05)
        fitted = np.all(view.fit.problems == FitProblem.NONE, axis=1)
        return Decision(stop=fitted & found.within(2.5), reason="precision")


design = Design(
    arms=["A", "B"],
    max_n=60,
    response=MODEL,
    allocation=Mixture(),
    stopping=Narrow(),
    burn_in=BurnIn(per_arm=6),
    covariates=COVARIATES,
)
scenario = Scenario(
    coefficients={"A": {"Intercept": 0.0, "x": -0.5}, "B": {"Intercept": 0.3, "x": 0.5}},
    covariates=[Normal(name="x")],
)
result = simulate(design, scenario, replicates=4, seed=1, workers=1, out=sys.argv[1])
replay = result.replay(2)
print(json.dumps({"arms": "".join(replay["arm"]), "probability": list(replay["probability[B]"])}))
