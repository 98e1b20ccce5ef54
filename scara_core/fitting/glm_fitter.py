"""A generalised linear model with shared terms, an offset or a prior."""

from collections.abc import Sequence

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.glm_terms import is_lost, log_likelihood, mean_score_weight
from scara_core.fitting.joint_fitter import JointFitter, gram
from scara_core.fitting.maximum import Evaluation
from scara_core.fitting.penalties import pseudo_inverse
from scara_core.fitting.sample import Sample

_STEP = 1e-4


class GlmFitter(JointFitter):
    """Needs only a `ResponseModel`'s NumPy functions. The likelihood is at φ = 1."""

    def evaluate(
        self, sample: Sample, z: Floats, eta: Floats, parameters: Sequence[Floats]
    ) -> tuple[Floats, Floats, Floats]:
        mean, score, _ = self._parts(sample, eta)
        nearby = self._parts(sample, eta + (step := _STEP * self._scale(eta)))[1]
        below = self._parts(sample, eta - step)[1]
        return self._totals(sample, z, eta, mean, score, (below - nearby) / (2 * step))

    def scores(
        self, sample: Sample, z: Floats, eta: Floats, parameters: Sequence[Floats]
    ) -> Floats:
        return z * self._parts(sample, eta)[1][:, None]

    def _start(self, sample: Sample) -> Floats:
        binary = self.model.support == "binary"
        centre = (sample.total(sample.responses) + 0.5 * binary) / (
            sample.known.sum(axis=1) + binary
        )
        return np.asarray(self.model.predictor(centre), dtype=float)

    def _penalised(self, sample: Sample, z: Floats, eta: Floats) -> Evaluation:
        step = _STEP * self._scale(eta)
        mean, score, weight = self._parts(sample, eta)
        (_, score_up, up), (_, score_down, down) = (
            self._parts(sample, eta + sign * step) for sign in (1, -1)
        )
        root, penalty = pseudo_inverse(gram(z, weight))
        penalty = self._penalty_weight * penalty
        spread = self._penalty_weight * ((root.mT @ z) ** 2).sum(axis=1)
        slope, bend = (up - down) / (2 * step), (up + down - 2 * weight) / step**2
        # The penalty's curvature, as it is exactly when the terms only mark groups of patients.
        extra = np.where(weight > 0, spread * (slope**2 / weight - bend) / 2, 0.0)
        curvature = (score_down - score_up) / (2 * step) + extra
        value, *rest = self._totals(sample, z, eta, mean, score + slope * spread / 2, curvature)
        return Evaluation(value + penalty, *rest)

    def _loses_a_patient(self, sample: Sample, eta: Floats) -> Bools:
        lost = is_lost(self.model, sample.responses, self._parts(sample, eta)[0])
        return np.asarray((lost & sample.known).any(axis=1))

    def _expected_information(self, sample: Sample, z: Floats, eta: Floats) -> Floats:
        return gram(z, self._parts(sample, eta)[2])

    def _pearson(self, sample: Sample, eta: Floats) -> tuple[Floats, Floats]:
        """(y − m)²/V(m), and the size below which that is rounding."""
        mean = self._parts(sample, eta)[0]
        variance = self.model.variance(mean)
        return (sample.responses - mean) ** 2 / variance, 1e-22 * sample.responses**2 / variance

    def _parts(self, sample: Sample, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean, score, weight = mean_score_weight(self.model, sample.responses, eta)
        return mean, np.where(sample.known, score, 0.0), np.where(sample.known, weight, 0.0)

    def _scale(self, eta: Floats) -> Floats | float:
        """A link such as 1/m has its own scale, and a step must not leave its domain."""
        if self.model.support in ("binary", "count"):
            return 1.0
        typical: Floats = np.abs(eta).mean(axis=1, keepdims=True)
        return np.where(typical > 1e3, typical / 1e3, np.clip(typical, 1e-6, 1))

    def _totals(
        self, sample: Sample, z: Floats, eta: Floats, mean: Floats, score: Floats, curvature: Floats
    ) -> Evaluation:
        value = sample.total(log_likelihood(self.model, sample.responses, eta, mean))
        return Evaluation(value, (z @ score[..., None])[..., 0], gram(z, curvature))
