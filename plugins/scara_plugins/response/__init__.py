"""Built-in response models."""

from scara_core import Model, hookimpl
from scara_plugins.response.cloglog import Cloglog
from scara_plugins.response.cox import Cox
from scara_plugins.response.exponential import Exponential
from scara_plugins.response.gamma import Gamma
from scara_plugins.response.gaussian import Gaussian
from scara_plugins.response.logistic import Logistic
from scara_plugins.response.negative_binomial import NegativeBinomial
from scara_plugins.response.ordinal import Ordinal
from scara_plugins.response.poisson import Poisson
from scara_plugins.response.probit import Probit
from scara_plugins.response.quasi_poisson import QuasiPoisson
from scara_plugins.response.statsmodels_glm import StatsmodelsGLM
from scara_plugins.response.weibull import Weibull

__all__ = [
    "Cloglog",
    "Cox",
    "Exponential",
    "Gamma",
    "Gaussian",
    "Logistic",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Probit",
    "QuasiPoisson",
    "StatsmodelsGLM",
    "Weibull",
]


@hookimpl
def scara_response_models() -> list[type[Model]]:
    return [
        Logistic,
        Probit,
        Cloglog,
        Poisson,
        QuasiPoisson,
        Gaussian,
        Gamma,
        StatsmodelsGLM,
        NegativeBinomial,
        Ordinal,
        Exponential,
        Weibull,
        Cox,
    ]
