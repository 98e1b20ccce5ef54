"""The limits ν, V and Σ of a rule that is a function of θ and ξ.

Arrays that come from an integral have the leading axis of `Population.refine`, written `j` below.
"""

import attrs
import numpy as np

from scara_core.base.arrays import Floats, across_arms
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.base.tree import walk
from scara_core.design.truth import Truth
from scara_core.engine.checks import ask_true_means
from scara_core.interfaces.allocation import AllocationRule, FunctionRule
from scara_core.interfaces.patients import Patients
from scara_core.theory.ideal import NoLimitError, ideal_probabilities
from scara_core.theory.integration import FIRST_SIZE, NETS, Population, relative_error

_V_TOLERANCE = 3e-5
_SIGMA_TOLERANCE = 1e-4
# The effort allowed to each integral, in about nanoseconds. It is counted, not timed, so that a
# plan is the same on every machine.
_EFFORT = 1.5e9


@attrs.frozen(kw_only=True, eq=False)
class Limits:
    """What a trial tends to. Covariances are of √n (θ̂_k − θ_k), n counting all who enrol."""

    coefficients: Floats
    """`(arms, p)`."""
    share: Floats
    """`(j, arms)`."""
    correct_allocation: Floats
    """`(j,)`."""
    dispersion: Floats
    """What the fit's φ̂ tends to: `(j, arms)`."""
    covariance: Floats
    """V, the true one: `(j, arms, p, p)`."""
    model_covariance: Floats
    """φI⁻¹, which is V if the fitted variance function is right."""
    reported_covariance: Floats
    """Whichever of the two the design's fit gives."""
    points: int


@attrs.frozen(eq=False)
class Integrals:
    """The expectations behind the limits of `rule`."""

    truth: Truth
    rule: AllocationRule
    coefficients: Floats
    population: Population

    def limits(self) -> Limits:
        """ν_k = E π_k and V_k = A⁻¹BA⁻¹, with A = E[π_k w ξξ′] and B = E[π_k w r ξξ′].

        r is a response's true variance over the fitted V(m). Drop-out thins both A and B.
        """
        dispersion = self._dispersion()
        arms, terms = self.coefficients.shape
        cost = self._rule_cost() + 25 * terms + arms * (30 + 6 * terms + terms**2 / 4)
        found = None
        for means, points in self.population.refine(
            lambda patients: self._moments(patients, dispersion), _EFFORT / cost
        ):
            scalars, matrices = np.split(means, [3], axis=-1)
            share, correct, spread = np.moveaxis(scalars, -1, 0)
            bread, meat = np.moveaxis(matrices.reshape(-1, arms, 2, terms, terms), 2, 0)
            if fault := self._why_singular(share, bread):
                found = None
                continue  # More points may yet meet a rare level.
            inverse = np.linalg.inv(bread)
            inverse = (inverse + inverse.mT) / 2
            kept = 1 - self.truth.dropout[:, None, None]
            model = self.truth.layout.model
            fitted = spread / share if model.estimates_dispersion else np.ones_like(share)
            covariance = by_model = fitted[..., None, None] * inverse / kept
            # Compared before inverting, which would magnify rounding.
            scale = np.sqrt(np.diagonal(meat, axis1=-2, axis2=-1))
            excess = np.abs(meat - fitted[..., None, None] * bread)
            if (excess > 1e-9 * scale[..., None] * scale[..., None, :]).any():
                covariance = inverse @ meat @ inverse / kept
                covariance = (covariance + covariance.mT) / 2
            found = Limits(
                coefficients=self.coefficients,
                share=share,
                correct_allocation=correct.sum(axis=1),
                dispersion=fitted,
                covariance=covariance,
                model_covariance=by_model,
                reported_covariance=covariance if model.covariance == "sandwich" else by_model,
                points=points,
            )
            if relative_error(covariance) <= _V_TOLERANCE and points >= 2**14:
                break
        if found is None:
            raise NoLimitError(fault)
        return found

    def share_covariance(self, limits: Limits) -> Floats:
        """Σ = diag(ν) − νν′ + 2 Σ_k (∂ν/∂θ_k) V_k (∂ν/∂θ_k)′: `(j, arms, arms)`."""
        share, dispersion = limits.share, limits.dispersion[0]
        multinomial: Floats = share[:, :, None] * (np.eye(share.shape[1]) - share[:, None, :])
        if not self.rule.uses_fit:
            return multinomial
        if self._heeds_dispersion(dispersion):
            raise NoLimitError(
                "the rule follows the estimated dispersion, whose error the formula leaves out"
            )
        cost = 2 * self.coefficients.size * self._rule_cost()
        if cost * NETS * FIRST_SIZE > 20 * _EFFORT:
            raise NoLimitError(
                f"derivatives in {self.coefficients.size:,} coefficients would take too long"
            )
        steps = self._steps(limits)
        for changes, points in self.population.refine(
            lambda patients: self._changes(patients, steps, dispersion), _EFFORT / cost
        ):
            slopes = np.linalg.solve(steps, changes)
            sigma: Floats = multinomial + 2 * (slopes.mT @ limits.covariance @ slopes).sum(axis=1)
            if relative_error(sigma) <= _SIGMA_TOLERANCE and points >= 2**14:
                break
        return sigma

    def _probabilities(self, patients: Patients, dispersion: Floats, shift: Floats | int) -> Floats:
        layout, coefficients = self.truth.layout, self.coefficients + shift
        return ideal_probabilities(self.rule, layout, patients, coefficients, dispersion)

    def _moments(self, patients: Patients, dispersion: Floats) -> Floats:
        """Sums of π, π if the arm is best, πr, and the entries of A and B: `(arms, 3 + 2p²)`."""
        x, model = patients.x, self.truth.layout.model
        eta = x @ self.coefficients.T
        means = ask_true_means(self.truth.model, eta)
        best = across_arms(np.maximum if model.better == "higher" else np.minimum, means)
        is_best = np.abs(means - best[:, None]) <= 1e-12 * np.abs(means)
        chances = self._probabilities(patients, dispersion, 0)
        ratio = self._variance_ratio(means)
        with blame(model):
            weights = chances * model.weight(eta)
        ones = np.ones(len(x))
        scalars = np.stack([ones @ (chances * by) for by in (1, is_best, ratio)], axis=1)
        grams = [
            [(x.T * column) @ x for column in pair]
            for pair in zip(weights.T, (weights * ratio).T, strict=True)
        ]
        return np.hstack([scalars, np.reshape(grams, (len(scalars), -1))])

    def _variance_ratio(self, means: Floats) -> Floats:
        true, fitted = self.truth.model, self.truth.layout.model
        if true is fitted:
            return self.truth.dispersion
        with blame(true):
            actual = true.variance(means)
        with blame(fitted):
            assumed = fitted.variance(means)
        ratio = np.divide(actual, assumed, out=np.ones_like(means), where=assumed > 0)
        return np.asarray(self.truth.dispersion * ratio)

    def _dispersion(self) -> Floats:
        """The φ̂ to show the rule. Under a wrong variance function it depends on the allocation."""
        truth, sample = self.truth, self.population.sample
        if not truth.layout.model.estimates_dispersion:
            return np.ones(len(truth.dispersion))
        means = ask_true_means(truth.model, sample.x @ self.coefficients.T)
        ratio = np.atleast_2d(self._variance_ratio(means))
        if not np.allclose(ratio, ratio[0], atol=0) and self._heeds_dispersion(ratio[0]):
            raise NoLimitError(
                "the rule follows the estimated dispersion, and under the scenario's variance "
                "function that depends on the allocation in turn"
            )
        return np.asarray(ratio[0])

    def _heeds_dispersion(self, dispersion: Floats) -> bool:
        if not self.truth.layout.model.estimates_dispersion:
            return False
        usual, changed = (
            self._probabilities(self.population.sample, dispersion * factor, 0)
            for factor in (1, 2 + np.arange(len(dispersion)))
        )
        return not np.allclose(usual, changed, rtol=0, atol=1e-9)

    def _steps(self, limits: Limits) -> Floats:
        """For each arm, p small changes of θ_k, as rows: `(arms, p, p)`.

        They follow V's Cholesky factor, so the covariates' units do not matter. They are wide
        enough to notice a rule that jumps, but move η by at most 0.01√φ (root mean square).
        """
        steps = 1e-3 * np.linalg.cholesky(limits.model_covariance[0]).mT
        moves = np.sqrt(((steps @ self.population.sample.x.T) ** 2).mean(axis=-1))
        allowed = 0.01 * np.sqrt(limits.dispersion[0])[:, None]
        return np.asarray(steps / np.maximum(moves / allowed, 1)[..., None])

    def _changes(self, patients: Patients, steps: Floats, dispersion: Floats) -> Floats:
        """Sums of the central difference of π along each step: `(arms, p, arms)`."""
        arms, terms = self.coefficients.shape
        changes, halves = np.empty((arms, terms, arms)), np.full(len(patients.x), 0.5)
        for arm, index in np.ndindex(arms, terms):
            shift = np.zeros((arms, terms))
            shift[arm] = steps[arm, index]
            up, down = (self._probabilities(patients, dispersion, s) for s in (shift, -shift))
            changes[arm, index] = halves @ (up - down)
        return changes

    def _why_singular(self, share: Floats, information: Floats) -> str:
        layout = self.truth.layout
        for arm, nu, matrices in zip(
            layout.arms, share[0], information.swapaxes(0, 1), strict=True
        ):
            if nu < 1e-12:
                return f"arm {shown(arm)} gets no share of the patients, which breaks condition C1"
            if not np.isfinite(matrices).all():
                return f"the information in arm {shown(arm)} overflows. Rescale the covariates"
            scale = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 1e-150))
            unit = matrices / scale[:, None, :] / scale[:, :, None]
            if np.linalg.eigvalsh(unit).min() > 1e-12:
                continue
            term = next(
                name
                for size, name in enumerate(layout.terms, start=1)
                if np.linalg.eigvalsh(unit[:, :size, :size]).min() <= 1e-12
            )
            return (
                f"the term {shown(term)} cannot be estimated in arm {shown(arm)}. Among the "
                "patients who get that arm it is all but constant, or a combination of the other "
                "terms, or their responses do not vary. Check the scenario, and centre covariates "
                "that lie far from 0"
            )
        return ""

    def _rule_cost(self) -> float:
        arms, terms = self.coefficients.shape
        if any(walk(self.rule, FunctionRule)):  # Python runs once for each patient.
            return 8000
        return float(20 * arms * (arms - 1) + 2 * arms * terms)
