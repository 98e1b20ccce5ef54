"""`plan` answers for a model with its own fitter only if the formulas describe that fitter."""

import attrs
import numpy as np
import pytest
from support import make_design, make_scenario

from scara_core import ArmwiseFitter, plan
from scara_plugins.response import Gamma, Gaussian
from scara_plugins.stopping import ContrastPrecision


class LeastSquares(ArmwiseFitter):
    def refit(self, rows, *, exact):
        for row in rows:
            data = self.data[self.slots[row], : self.sizes[row]]
            for arm in range(2) if len(data) > 10 else ():
                own = data[data[:, -1] == arm]
                self.coefficients[row, arm], self.covariance[row, arm] = self.solve(own, data)
                self.problems[row, arm] = 0

    def solve(self, own, data):
        x, y = own[:, :-2], own[:, -2]
        beta, squares = np.linalg.lstsq(x, y)[:2]
        return beta, np.linalg.inv(x.T @ x) * squares / (len(y) - 2)


class PooledSlope(LeastSquares):
    def solve(self, own, data):
        (beta, covariance), pooled = super().solve(own, data), super().solve(data, data)
        return [beta[0], pooled[0][1]], np.diag([covariance[0, 0], pooled[1][1, 1]])


class Censored(LeastSquares):
    """Exponential times, followed up to time 0.5."""

    def solve(self, own, data):
        x, time, event = own[:, :-2], np.minimum(own[:, -2], 0.5), own[:, -2] < 0.5
        beta = np.zeros(2)
        for _ in range(20):
            expected = time * np.exp(-x @ beta)
            covariance = np.linalg.inv(x.T * expected @ x)
            beta += covariance @ x.T @ (expected - event)
        return beta, covariance


def planned(family, fitter=None):
    @attrs.frozen(kw_only=True)
    class Own(family):
        def fitter(self, layout, replicates):
            return fitter(layout, replicates)

    model = (Own if fitter else family)(formula="y ~ x", better="higher")
    same_slope = {"A": {"Intercept": 0.3, "x": 0.5}, "B": {"Intercept": 0.0, "x": 0.5}}
    design = make_design(response=model, stopping=ContrastPrecision(delta=0.3))
    return plan(design, make_scenario(coefficients=same_slope, dispersion=1.0))


@pytest.mark.parametrize(("family", "fitter"), [(Gaussian, PooledSlope), (Gamma, Censored)])
def test_a_fit_of_another_kind_gets_no_limit(family, fitter):
    found = planned(family, fitter)
    assert (found.available, found.n_opt) == (False, None)
    assert "has its own fitter" in found.warnings[0]


def test_an_ordinary_fit_by_other_means_keeps_its_plan():
    assert planned(Gaussian, LeastSquares).n_opt == planned(Gaussian).n_opt == 267
