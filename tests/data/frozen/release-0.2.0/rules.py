import attrs
import numpy as np

from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Normal
from scara_plugins.estimand import Standardized
from scara_plugins.response import Weibull
from scara_plugins.stopping import MultiArm


@attrs.frozen(kw_only=True)
class Gentle(Skewed):
    kind = "gentle"

    def probabilities(self, view):
        return (super().probabilities(view) + np.ones(1) / len(view.layout.arms)) / 2


@attrs.frozen(kw_only=True)
class Ageing(Weibull):
    kind = "ageing"


@attrs.frozen(kw_only=True)
class Overall(Standardized):
    kind = "overall"

    def name(self, layout):
        return "overall hazard ratio"


@attrs.frozen(kw_only=True)
class Doses(MultiArm):
    kind = "doses"


@attrs.frozen(kw_only=True)
class Bell(Normal):
    kind = "bell"
