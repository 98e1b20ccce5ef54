"""The average effect by augmented inverse probability weighting."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from scara_core import Bools, Effects, Floats, History, InputError, Layout, Model, TrialView
from scara_plugins.estimand._scales import AverageEffect

_GROWTH = 1.5
"""Each fit that makes predictions has this many times the patients of the one before."""
_RESPONSES_PER_COEFFICIENT = 5
_NO_CHANCE = 1e-3
_MOST_WITHOUT_CHANCE = 0.02
_SHORTEST_WINDOW = 20
_DISCRETE = ("binary", "count", "ordinal")


@attrs.frozen(kw_only=True)
class Aipw(AverageEffect):
    """The average effect from the randomisation probabilities, valid even if the model is wrong.

    μ_k = Σ h_i Γ_ik / Σ h_i over the patients with a response, where Γ_ik = m_ik + 1(A_i = k)
    (Y_i − m_ik)/π_ik. The prediction m_ik comes from a fit to earlier patients only, and the weight
    h_i from their probabilities. So the h_i(Γ_ik − μ_k) are martingale differences, and the
    covariance is the sum of their products over (Σ h_i)².
    """

    kind = "aipw"

    @property
    def uses_probabilities(self) -> bool:
        return True

    def validate_model(self, model: Model) -> None:
        instead = "Use kind = 'standardized'"
        if model.support == "time":
            raise InputError(f"aipw cannot take censored times. {instead}.")
        if self.scale == "link":
            raise InputError(
                f"aipw compares mean responses, and scale = 'link' is a coefficient of the model. "
                f"{instead}, or another scale."
            )
        if model.declared_offset:
            raise InputError(f"aipw compares mean responses, and cannot take an offset. {instead}.")
        super().validate_model(model)

    def effects(self, view: TrialView) -> Effects:
        past = view.history
        chances = _chances(view)
        known = ~np.isnan(past.responses)
        given = (past.arms[..., None] == np.arange(chances.shape[2])) & known[..., None]
        # The first response has nothing to be predicted from.
        counted = known & (known.cumsum(axis=1) > 1) & ~np.isnan(chances[..., 0])
        counted &= self._members(view.layout, past.patients)
        offered = _offered(view, chances)
        used = counted[..., None] & offered
        predictions = self._predictions(view, given)
        residuals = past.responses[..., None] - predictions
        scores = predictions + np.where(given & used, residuals / chances, 0.0)

        weights = used * _stabilising_weights(chances, offered)[..., None]
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        average = (weights * scores).sum(axis=1)
        parts = weights * (scores - average[:, None])
        covariance = parts.mT @ parts

        responses = np.where(given & used, past.responses[..., None], np.nan)
        varies = np.fmax.reduce(responses, axis=1) > np.fmin.reduce(responses, axis=1)
        if view.layout.model.support in _DISCRETE and not varies.all():
            counts = np.where(given & used, weights / chances, 0.0)
            instead, variance = _with_one_other_response(past.responses, responses, counts)
            alike = ~varies & np.isfinite(instead)
            average = np.where(alike, instead, average)
            covariance = np.where(alike[:, None] | alike[..., None], 0.0, covariance)
            covariance += np.where(alike, variance, 0.0)[..., None] * np.eye(alike.shape[1])
            varies |= alike
        lacking = (used & (chances < _NO_CHANCE)).sum(axis=1)
        usable = varies & (lacking <= _MOST_WITHOUT_CHANCE * used.sum(axis=1))
        return self._on_scale(view.layout, average, covariance, usable)

    def notes(self, view: TrialView) -> Iterator[str]:
        yield from super().notes(view)
        chances = _chances(view)
        if np.isnan(chances).all():
            yield "No patient's probabilities are known, and aipw needs them."
        lacking = ((chances < _NO_CHANCE) & _offered(view, chances))[0].sum(axis=0)
        for arm, count in zip(view.layout.arms, lacking.tolist(), strict=True):
            if count:
                yield (
                    f"{count:,} of the patients had a chance below {_NO_CHANCE:g} of arm {arm!r}, "
                    "so only the model speaks for them, and aipw gives no estimate if they are "
                    f"over {_MOST_WITHOUT_CHANCE:.0%}. If that arm was closed, say so."
                )
        past = view.history
        for index, arm in enumerate(view.layout.arms):
            seen = np.unique(past.responses[(past.arms == index) & ~np.isnan(past.responses)])
            if len(seen) == 1 and view.layout.model.support in _DISCRETE:
                yield (
                    f"Every response in arm {arm!r} is the same, so they show no variance. Its "
                    "mean is penalised, as if one more patient had had the nearest other response."
                )
        if unknown := view.enrolled - int(view.total_observed[0]):
            yield (
                f"aipw leaves out the patients without a response ({unknown:,}). It assumes that "
                "they are like the others, in every arm."
            )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        who = "all patients of the subgroup" if self.subgroup else "all enrolled patients"
        mean = (
            r"\hat{\mu}_k = \frac{1}{\sum_i h_i} \sum_i h_i "
            r"\left( m_{ik} + \frac{1(A_i = k)}{p_{ik}} (Y_i - m_{ik}) \right)"
        )
        text = (
            f"It compares what would happen if {who} got arm k with what would happen if they "
            "all got arm j. It is estimated by augmented inverse probability weighting over the "
            "patients with a response. Patient i has the arm A, the response Y and the "
            "randomisation probabilities p. The prediction m and the weight h come from earlier "
            "patients only."
        )
        return text, rf"\text{{effect}} = {self._effect_formula(layout)}" + "\n" + mean

    def _scale(self, model: Model) -> str:
        return self.scale or "difference"

    def _predictions(self, view: TrialView, given: Bools) -> Floats:
        """Each patient's mean under each arm, from earlier patients: `(replicates, n, arms)`."""
        past, layout = view.history, view.layout
        found = _running_means(past, given)
        if layout.terms == ("Intercept",):
            return found
        fewest = _RESPONSES_PER_COEFFICIENT * len(layout.free_coefficients().labels)
        start = fewest
        while start < view.enrolled:
            end = math.ceil(start * _GROWTH)
            fit, earlier = self.earlier_fit(view, start), past.responses[:, :start, None]
            # A fit to few patients can be wild for an unusual one.
            low, high = (f.reduce(earlier, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
            means = np.clip(fit.mean(past.patients.x[:, start:end]), low, high)
            ready = fit.usable & (2 * given[:, :start].sum(axis=(1, 2)) >= fewest)
            np.copyto(found[:, start:end], means, where=ready[:, None, None] & np.isfinite(means))
            start = end
        return found


def _chances(view: TrialView) -> Floats:
    """The probabilities, with the burn-in's ratio for its patients: `(replicates, n, arms)`.

    The last place of a permuted block is forced. But blocks ignore covariates and responses, so
    each place has the first patient's probabilities before the block is drawn.
    """
    assert view.history.probabilities is not None
    chances = np.array(view.history.probabilities, order="C")
    burn_in = chances[:, : view.layout.burn_in]
    np.copyto(burn_in, chances[:, :1].copy(), where=~np.isnan(burn_in))
    return chances


def _with_one_other_response(every: Floats, own: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean of an arm whose responses are all equal, and its variance: `(replicates, arms)`.

    The arm gets one more patient, with the trial's nearest other response; NaN if there is none.
    `own` and `weights` are `(replicates, n, arms)`, with NaN and 0 outside each arm.
    """
    value = np.fmax.reduce(own, axis=1)
    gaps = every[..., None] - value[:, None]
    distances = np.where(np.abs(gaps) > 0, np.abs(gaps), np.inf)
    gap = np.take_along_axis(gaps, distances.argmin(axis=1)[:, None], axis=1)[:, 0]
    gap = np.where(np.isfinite(distances.min(axis=1)), gap, np.nan)
    effective_size = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    share = 1 / (effective_size + 1)
    return value + share * gap, gap**2 * share**2 * (1 - share)


def _offered(view: TrialView, chances: Floats) -> Bools:
    """False where an arm was ruled out whoever the patient was, so that skipping them is fair."""
    if not view.layout.columns:
        return chances >= _NO_CHANCE
    still_to_come = np.logical_or.accumulate(chances[:, ::-1] > 0, axis=1)[:, ::-1]
    return np.asarray(still_to_come | view.open[:, None])


def _stabilising_weights(chances: Floats, offered: Bools) -> Floats:
    """h_i = 1/√(mean of Σ_k 1/π_k over the patients just before i): `(replicates, n)`.

    A patient's own probabilities depend on their covariates, so using them would change the
    population. All arms get one weight, so that a trend over time cancels in their differences.
    """
    inverse = np.where(offered & ~np.isnan(chances), 1 / np.maximum(chances, _NO_CHANCE), 0.0)
    spread = inverse.sum(axis=2)
    places = np.arange(chances.shape[1])
    starts = np.maximum(places - np.maximum(places // 5, _SHORTEST_WINDOW), 0)
    total, count = (_before(each) for each in (spread, spread > 0))
    total, count = total - total[:, starts], count - count[:, starts]
    return np.where(count > 0, np.sqrt(count / np.maximum(total, 1)), 1 / chances.shape[2])


def _running_means(past: History, given: Bools) -> Floats:
    """Each arm's mean of earlier responses, with the mean of all arms as one response more."""
    totals, counts = _before(np.where(given, past.responses[..., None], 0.0)), _before(given)
    pooled = totals.sum(axis=2, keepdims=True) / np.maximum(counts.sum(axis=2, keepdims=True), 1)
    return np.asarray((totals + pooled) / (counts + 1))


def _before(values: Floats | Bools) -> Floats:
    """The sum over each patient's predecessors."""
    sums = np.zeros(values.shape)
    np.cumsum(values[:, :-1], axis=1, out=sums[:, 1:])
    return sums
