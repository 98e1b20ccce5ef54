"""The limits ν, V and Σ of a rule that is a function of θ and ξ.

Arrays that come from an integral have the leading axis of `Population.refine`, written `j` below.
"""

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, across_arms
from scara_core.base.component import blame
from scara_core.base.tree import walk
from scara_core.design.truth import Truth
from scara_core.engine.checks import ask_true_means
from scara_core.fitting.coding import coding_of
from scara_core.fitting.parameters import estimated, starting_values
from scara_core.interfaces.allocation import AllocationRule, FunctionRule
from scara_core.interfaces.family import as_glm, family_of
from scara_core.interfaces.patients import Patients
from scara_core.theory.glm_covariance import glm_covariances, require_shares
from scara_core.theory.ideal import NoLimitError, ideal_probabilities
from scara_core.theory.integration import (
    FIRST_SIZE,
    NETS,
    Population,
    relative_error,
    standard_error,
)
from scara_core.theory.limiting import Limits

_V_TOLERANCE = 3e-5
_SIGMA_TOLERANCE = 1e-4
# The effort allowed to each integral, in about nanoseconds. It is counted, not timed, so that a
# plan is the same on every machine.
_EFFORT = 1.5e9


@attrs.frozen(eq=False)
class Integrals:
    """The expectations behind the limits of `rule`."""

    truth: Truth
    rule: AllocationRule
    coefficients: Floats
    population: Population

    def limits(self) -> Limits:
        """For a GLM, ν_k = E π_k and V_k = A⁻¹BA⁻¹, with A = E[π_k w ξξ′] and B = E[π_k w r ξξ′].

        r is a response's true variance over the fitted V(m). Drop-out thins both A and B.
        """
        dispersion = self._dispersion()
        arms, terms = self.coefficients.shape
        cost = self._rule_cost() + 25 * terms + arms * (30 + 6 * terms + terms**2 / 4)
        found: Limits | NoLimitError
        for means, points in self.population.refine(
            lambda patients: self._moments(patients, dispersion), _EFFORT / cost
        ):
            scalars, matrices = np.split(means, [3], axis=-1)
            share, correct, spread = np.moveaxis(scalars, -1, 0)
            bread, meat = np.moveaxis(matrices.reshape(-1, arms, 2, terms, terms), 2, 0)
            try:
                fitted, by_model, covariance = glm_covariances(
                    self.truth, share, spread, bread, meat
                )
            except NoLimitError as fault:
                found = fault
                continue  # More points may yet meet a rare level.
            model = self.truth.layout.model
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
        if isinstance(found, NoLimitError):
            raise found
        return found

    def shares(self) -> tuple[Floats, Floats]:
        """For any model, ν `(j, arms)` and the chance of a correct allocation `(j,)`."""
        self._require_known_parameters()

        def total(patients: Patients) -> Floats:
            chances = self.probabilities(patients, self.truth.dispersion)
            is_best = self._is_best(self._true_means(self.true_predictors(patients)))
            return np.append(chances.sum(axis=0), (chances * is_best).sum())

        cost = self._rule_cost() + 200 * self.coefficients.size
        for means, points in self.population.refine(total, _EFFORT / cost):
            if standard_error(means).max() <= _SIGMA_TOLERANCE and points >= 2**14:
                break
        require_shares(self.truth.layout, means[0, :-1])
        return means[:, :-1], means[:, -1]

    def share_covariance(self, limits: Limits) -> Floats:
        """Σ = diag(ν) − νν′ + 2 Σ_k (∂ν/∂θ_k) V_k (∂ν/∂θ_k)′: `(j, arms, arms)`."""
        share, dispersion = limits.share, limits.dispersion[0]
        multinomial: Floats = share[:, :, None] * (np.eye(share.shape[1]) - share[:, None, :])
        if not self.rule.uses_fit:
            return multinomial
        if self.truth.model.support == "time":
            raise NoLimitError(
                "the rule learns from events, which come late, and the formula is for responses "
                "that are known at once"
            )
        if self._heeds_dispersion(dispersion):
            raise NoLimitError(
                "the rule follows the estimated dispersion, whose error the formula leaves out"
            )
        cost = 2 * self.coefficients.size * self._rule_cost()
        if cost * NETS * FIRST_SIZE > 20 * _EFFORT:
            raise NoLimitError(
                f"derivatives in {self.coefficients.size:,} coefficients would take too long"
            )
        steps, covariance, shifts = self._steps(limits)
        for changes, points in self.population.refine(
            lambda patients: self._changes(patients, shifts, dispersion), _EFFORT / cost
        ):
            slopes = np.linalg.solve(steps, changes)
            sigma: Floats = multinomial + 2 * (slopes.mT @ covariance @ slopes).sum(axis=1)
            if relative_error(sigma) <= _SIGMA_TOLERANCE and points >= 2**14:
                break
        return sigma

    def probabilities(
        self, patients: Patients, dispersion: Floats, shift: Floats | None = None
    ) -> Floats:
        """π at the truth, or after a `shift` of the coefficients and then the parameters."""
        coefficients, parameters = self.coefficients, self._parameters()
        if shift is not None:
            own, extra = np.split(shift, [coefficients.size])
            coefficients = coefficients + own.reshape(coefficients.shape)
            parameters[: len(extra)] += extra
        return ideal_probabilities(
            self.rule, self.truth.layout, patients, coefficients, dispersion, parameters=parameters
        )

    def offset(self, patients: Patients) -> Floats:
        found = self.truth.layout.offset(patients)
        return np.zeros(len(patients.x)) + (0 if found is None else found)

    def true_predictors(self, patients: Patients) -> Floats:
        """The true model's η, with the intercept that a fitted baseline hides: `(m, arms)`."""
        truth, eta = self.truth, patients.x @ self.coefficients.T
        terms = [term.name for term in truth.encoder.terms]
        if truth.layout.has_baseline and "Intercept" in terms:
            eta += truth.coefficients[0, terms.index("Intercept")]
        return eta + self.offset(patients)[:, None] if truth.encoder.formula.offset else eta

    def _parameters(self) -> Floats:
        """The fitted model's, `(r,)`: the true values where the scenario has them."""
        values = starting_values(self.truth.layout.parameters)
        values[: self._known_parameters()] = self.truth.parameters[: self._known_parameters()]
        return values

    def _known_parameters(self) -> int:
        same = type(self.truth.model) is type(self.truth.layout.model)
        return len(self.truth.parameters) if same else 0

    def _require_known_parameters(self) -> None:
        layout, sample = self.truth.layout, self.population.sample
        changed = self._parameters()
        unknown = changed[self._known_parameters() :]
        unknown *= np.linspace(1.5, 2.5, len(unknown))
        given = self.rule, layout, sample, self.coefficients, self.truth.dispersion
        usual = self.probabilities(sample, self.truth.dispersion)
        for what, other in (
            ("a baseline or another parameter that has no value in the scenario", (changed, 1.0)),
            *(("the length of follow-up so far", (self._parameters(), t)) for t in (1e-3, 1e3)),
        ):
            moved = ideal_probabilities(*given, parameters=other[0], follow_up=other[1])
            if not np.allclose(usual, moved, rtol=0, atol=1e-9):
                raise NoLimitError(f"the allocation rule depends on {what}")

    def _true_means(self, eta: Floats) -> Floats:
        return ask_true_means(self.truth.model, eta, self.truth.parameters)

    def _is_best(self, means: Floats) -> Bools:
        higher = self.truth.model.better == "higher"
        best = across_arms(np.maximum if higher else np.minimum, means)
        return np.asarray(np.abs(means - best[:, None]) <= 1e-12 * np.abs(means))

    def _moments(self, patients: Patients, dispersion: Floats) -> Floats:
        """Sums of π, π if the arm is best, πr, and the entries of A and B: `(arms, 3 + 2p²)`."""
        x = patients.x
        model = as_glm(self.truth.layout.model)
        eta = self.true_predictors(patients)
        means = self._true_means(eta)
        is_best, ratio = self._is_best(means), self._variance_ratio(eta, means)
        chances = self.probabilities(patients, dispersion)
        with blame(model):
            weights = chances * model.weight(eta)
        ones = np.ones(len(x))
        scalars = np.stack([ones @ (chances * by) for by in (1, is_best, ratio)], axis=1)
        grams = [
            [(x.T * column) @ x for column in pair]
            for pair in zip(weights.T, (weights * ratio).T, strict=True)
        ]
        return np.hstack([scalars, np.reshape(grams, (len(scalars), -1))])

    def _variance_ratio(self, eta: Floats, means: Floats) -> Floats:
        true, fitted = self.truth.model, self.truth.layout.model
        if true is fitted:
            return self.truth.dispersion
        with blame(true):
            actual = family_of(true).variance(eta, self.truth.parameters)
        with blame(fitted):
            assumed = as_glm(fitted).variance(means)
        ratio = np.divide(actual, assumed, out=np.ones_like(means), where=assumed > 0)
        return np.asarray(self.truth.dispersion * ratio)

    def _dispersion(self) -> Floats:
        """The φ̂ to show the rule. Under a wrong variance function it depends on the allocation."""
        truth, sample = self.truth, self.population.sample
        if not truth.layout.model.estimates_dispersion:
            return np.ones(len(truth.dispersion))
        eta = self.true_predictors(sample)
        ratio = np.atleast_2d(self._variance_ratio(eta, self._true_means(eta)))
        pooled = ratio[0, 0] if truth.layout.shared else ratio[0]
        if not np.allclose(ratio, pooled, atol=0) and self._heeds_dispersion(ratio[0]):
            raise NoLimitError(
                "the rule follows the estimated dispersion, and under the scenario's variance "
                "function that depends on the allocation in turn"
            )
        return np.asarray(ratio[0])

    def _heeds_dispersion(self, dispersion: Floats) -> bool:
        if not self.truth.layout.model.estimates_dispersion:
            return False
        usual, changed = (
            self.probabilities(self.population.sample, dispersion * factor)
            for factor in (1, 2 + np.arange(len(dispersion)))
        )
        return not np.allclose(usual, changed, rtol=0, atol=1e-9)

    def _steps(self, limits: Limits) -> tuple[Floats, Floats, Floats]:
        """Small changes of the q free estimates in each of b independent blocks.

        Returns them as rows, `(b, q, q)`; the blocks' covariances, `(j, b, q, q)`; and the same
        changes as shifts for `probabilities`, `(b, q, d)`. They follow V's Cholesky factor, so the
        covariates' units do not matter. They are wide enough to notice a rule that jumps, but move
        η by at most 0.01√φ (root mean square).
        """
        layout, (arms, terms) = self.truth.layout, self.coefficients.shape
        by_model, covariance = limits.model_covariance[0], limits.covariance
        to_arms = np.eye(arms * terms).reshape(arms, terms, -1)
        allowed = 0.01 * np.sqrt(limits.dispersion[0])[:, None]
        if limits.is_joint:
            extra = len(starting_values(estimated(layout.parameters)))
            to_arms = coding_of(layout).with_parameters(extra).T[None]
            to_free = to_arms / to_arms.sum(axis=-1, keepdims=True)
            by_model = to_free @ by_model @ to_free.mT
            covariance, allowed = to_free @ covariance[:, None] @ to_free.mT, allowed.min()
        steps = 1e-3 * np.linalg.cholesky(by_model).mT
        own = (steps @ to_arms)[..., : arms * terms].reshape(*steps.shape[:2], arms, terms)
        moves = np.sqrt(((own @ self.population.sample.x.T) ** 2).mean(axis=-1)).max(axis=-1)
        steps /= np.maximum(moves / allowed, 1)[..., None]
        return steps, covariance, steps @ to_arms

    def _changes(self, patients: Patients, shifts: Floats, dispersion: Floats) -> Floats:
        """Sums of the central difference of π along each shift: `(b, q, arms)`."""
        changes = np.empty((*shifts.shape[:2], len(self.coefficients)))
        halves = np.full(len(patients.x), 0.5)
        for at in np.ndindex(shifts.shape[:2]):
            up, down = (self.probabilities(patients, dispersion, s * shifts[at]) for s in (1, -1))
            changes[at] = halves @ (up - down)
        return changes

    def _rule_cost(self) -> float:
        arms, terms = self.coefficients.shape
        if any(walk(self.rule, FunctionRule)):  # Python runs once for each patient.
            return 8000
        return float(20 * arms * (arms - 1) + 2 * arms * terms)
