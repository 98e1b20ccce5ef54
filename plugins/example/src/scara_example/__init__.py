"""Components for a trial with a budget and an imperfect test, and a model of survival times."""

from scara_core import AllocationRule, CovariateGenerator, Model, StoppingRule, hookimpl
from scara_example.budget import Budget
from scara_example.imperfect_test import ImperfectTest
from scara_example.log_normal import LogNormal
from scara_example.net_benefit import NetBenefit
from scara_example.truncated_normal import TruncatedNormal

__all__ = ["Budget", "ImperfectTest", "LogNormal", "NetBenefit", "TruncatedNormal"]


@hookimpl
def scara_response_models() -> list[type[Model]]:
    return [ImperfectTest, LogNormal]


@hookimpl
def scara_allocation_rules() -> list[type[AllocationRule]]:
    return [NetBenefit]


@hookimpl
def scara_stopping_rules() -> list[type[StoppingRule]]:
    return [Budget]


@hookimpl
def scara_covariate_generators() -> list[type[CovariateGenerator]]:
    return [TruncatedNormal]
