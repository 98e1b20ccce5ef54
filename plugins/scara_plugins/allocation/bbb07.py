"""The utility-based rule that Chang and Park take from Bandyopadhyay, Biswas and Bhattacharya."""

from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import (
    AllocationView,
    Count,
    Departure,
    Floats,
    InputError,
    Layout,
    Limit,
    NonNegative,
)
from scara_plugins.allocation._open_arms import open_sets
from scara_plugins.allocation.skewed import Skewed, difference_errors

# The less informative arm gets about exp(−g/η), where g < 1, and exp(−1000) is 0 in floating point.
_UNDERFLOWS = 1e-3
# The turn takes place over a change of about η in the leverages.
_STEPS = 1e-6


@attrs.frozen(kw_only=True)
class BBB07(Skewed):
    """Weighs what the trial would learn from each arm against this patient's likely benefit.

    It maximises Σ log(1 + p_k h_k) − η Σ p_k log(p_k/π_k). h_k is the patient's leverage in arm k,
    and π_k ∝ Π_{j≠k} J((b_k − b_j)/T) favours the arm whose fitted benefit b is larger. Where the
    arms have estimates in common, the first sum is the log determinant that it stands for, with
    the cross terms between arms.
    """

    kind = "bbb07"

    eta: NonNegative = 1.0
    """η: 0 seeks information alone (the D-optimal design); larger values tend to π. At 0 the
    probabilities are 0 and 1, and below 0.001 one can round to 0.
    """
    vary_eta: bool = False
    """Divide η by the standard error of b_k − b_j; its root mean square over pairs of arms."""
    switch_n: Count | None = None
    """The two-stage form: after this many patients, `final_eta` takes the place of `eta`."""
    final_eta: NonNegative | None = None
    """η after `switch_n` patients."""

    def validate_fields(self) -> None:
        if (self.switch_n is None) != (self.final_eta is None):
            raise InputError("the two-stage form needs both switch_n and final_eta. Give both.")

    def probabilities(self, view: AllocationView) -> Floats:
        second_stage = self.switch_n is not None and view.enrolled >= self.switch_n
        eta = np.full(view.replicates, self.final_eta if second_stage else self.eta, float)
        errors = difference_errors(view) if self.vary_eta or self.vary_temperature else None
        if self.vary_eta and errors is not None:
            eta /= np.sqrt(_mean_over_open_pairs(errors**2, view))
        log_target = self._log_weights(view, errors).T
        if view.fit.independent_arms:
            leverage = view.fit.leverage(view.patient.x)
        else:
            from scara_plugins.allocation._joint_utility import leverage_matrix

            leverage = leverage_matrix(view)
        if view.verdicts is None:
            return _maximise(leverage, log_target, eta)
        result = np.zeros(log_target.shape)
        for rows, arms in open_sets(view):
            own = leverage[np.ix_(rows, *[arms] * (leverage.ndim - 1))]
            result[np.ix_(rows, arms)] = _maximise(own, log_target[np.ix_(rows, arms)], eta[rows])
        return result

    def departures(self) -> Mapping[Departure, str]:
        found = dict(super().departures())
        found["history"] = "the information term depends on past patients"
        least = self.eta if self.final_eta is None else min(self.eta, self.final_eta)
        if least < _UNDERFLOWS:
            found["positive"] = f"η = {least:g} gives probabilities that round to 0"
        if least < _STEPS:
            found["smooth"] = f"η = {least:g} turns from one arm to another all but in a step"
        if least == 0:
            found["positive"] = found["smooth"] = "η = 0 gives probabilities of exactly 0 and 1"
        return found

    def limit(self) -> Limit | None:
        """With η > 0 the information term fades like 1/n, which leaves π."""
        last_eta = self.eta if self.final_eta is None else self.final_eta
        if last_eta == 0 or self.vary_temperature:
            return None
        fields = {field.name: getattr(self, field.name) for field in attrs.fields(Skewed)}
        return Limit(rule=Skewed(**fields))

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        lead, formula = self._lead_words(r"\pi")
        later = ""
        if self.switch_n is not None:
            later = f", or {self.final_eta:g} after {self.switch_n:,} patients"
        varied = (
            " It is divided by the standard error of the arms' difference in b." * self.vary_eta
        )
        joint = " For arms that are fitted together, the first sum is a log determinant."
        joint *= layout.is_joint
        utility = r"\sum_k \log(1 + p_k h_k) - \lambda \sum_k p_k \log \frac{p_k}{\pi_k}"
        text = (
            "The probabilities p maximise the utility below, which weighs what the trial would "
            "learn against the patient's likely benefit. The patient's leverage in an arm is h, "
            f"and the weight on benefit is λ = {self.eta:g}{later}.{varied}{joint} {lead}"
        )
        return text, f"{utility}\n{formula}"


def _maximise(leverage: Floats, log_target: Floats, eta: Floats) -> Floats:
    """`leverage` is `(replicates, arms)`, or a matrix for each trial if it has cross terms."""
    if leverage.ndim == 3:
        from scara_plugins.allocation._joint_utility import maximise_joint_utility

        return maximise_joint_utility(leverage, log_target, eta)
    from scara_plugins.allocation._utility import maximise_utility

    return maximise_utility(leverage.T, log_target.T, eta).T


def _mean_over_open_pairs(values: Floats, view: AllocationView) -> Floats:
    """`values` is `(pairs, replicates)`, in the order of `difference_errors`."""
    if view.verdicts is None:
        return np.asarray(values.mean(axis=0))
    first, second = (view.open.T[each] for each in np.triu_indices(len(view.layout.arms), 1))
    both = first & second
    both |= ~both.any(axis=0)
    return np.asarray(np.where(both, values, 0).sum(axis=0) / both.sum(axis=0))
