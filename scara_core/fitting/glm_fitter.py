"""A generalised linear model with shared terms, an offset or a prior."""

from collections.abc import Sequence

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.coding import coding_of
from scara_core.fitting.glm_terms import is_firm, is_lost, log_likelihood, mean_score_weight
from scara_core.fitting.joint_fitter import JointFitter, gram
from scara_core.fitting.maximum import Evaluation
from scara_core.fitting.penalties import pseudo_inverse
from scara_core.fitting.sample import Sample

_STEP = 1e-4
_MOST_TERMS_IN_FULL = 32
"""The penalty's whole curvature costs the cube of the terms for each patient."""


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
        if binary and self._penalty_weight == 1:  # The start of the accelerators too.
            return np.asarray(self.model.predictor(np.full(len(sample.x), 0.5)), dtype=float)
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
        expected = gram(z, weight)
        root, penalty = pseudo_inverse(expected)
        white = root.mT @ z
        spread = self._penalty_weight * (white**2).sum(axis=1)
        slope = (up - down) / (2 * step)
        bend = (up + down - 2 * weight) / step**2
        curvature = (score_down - score_up) / (2 * step) - bend * spread / 2
        in_full = self._needs_full_curvature(sample, weight, bend, white)
        # The penalty's dear part, as it is exactly when the terms only mark groups of patients.
        as_groups = np.where(weight > 0, spread * slope**2 / weight / 2, 0.0)
        curvature[~in_full] += as_groups[~in_full]
        score = score + slope * spread / 2
        value, gradient, information = self._totals(sample, z, eta, mean, score, curvature)
        if in_full.any():
            dear = _dear_curvature(z[in_full], white[in_full], slope[in_full])
            whole = information[in_full] + self._penalty_weight * dear
            # Between two peaks the objective is not concave, and the step is Fisher's scoring.
            concave = _is_concave(root[in_full].mT @ whole @ root[in_full])
            information[in_full] = np.where(concave[:, None, None], whole, expected[in_full])
        return Evaluation(value + self._penalty_weight * penalty, gradient, information)

    @property
    def _has_penalty_curvature(self) -> bool:
        return coding_of(self.layout).size <= _MOST_TERMS_IN_FULL

    def _needs_full_curvature(
        self, sample: Sample, weight: Floats, bend: Floats, white: Floats
    ) -> Bools:
        """Where the penalty bends so much that a rough curvature could lead to another peak."""
        terms = white.shape[1]
        softness = np.maximum(weight, np.abs(bend)) * (white**2).sum(axis=1) ** 2
        firm = is_firm(softness, sample.known.sum(axis=1), terms)
        return ~firm & self._has_penalty_curvature

    def _loses_a_patient(self, sample: Sample, eta: Floats) -> Bools:
        lost = is_lost(self.model, sample.responses, self._parts(sample, eta)[0])
        return np.asarray((lost & sample.known).any(axis=1))

    def _expected_weights(self, sample: Sample, eta: Floats) -> Floats:
        return self._parts(sample, eta)[2]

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


def _dear_curvature(z: Floats, white: Floats, slope: Floats) -> Floats:
    """½ tr(I⁻¹ ∂I I⁻¹ ∂I) for each pair of coefficients: `(trials, q, q)`."""
    total = np.zeros((len(z), z.shape[1], z.shape[1]))
    for row in white.transpose(1, 0, 2):
        change = (white * (slope * row)[:, None]) @ z.mT
        total += change.mT @ change
    return total / 2


def _is_concave(curvature: Floats) -> Bools:
    """For a curvature relative to the information. A flat direction has 0, and does not count."""
    values = np.linalg.eigvalsh(np.nan_to_num(curvature, posinf=0, neginf=0))
    return np.asarray(values[:, 0] > -1e-9)
