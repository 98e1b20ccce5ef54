"""A scenario's follow-up and loss, from the censoring in a real trial."""

import numpy as np
import scipy

from scara_core.analysis.estimates import parameter_columns, sample_of
from scara_core.base.component import blame
from scara_core.design.scenario import Timing
from scara_core.interfaces.family import as_likelihood
from scara_core.interfaces.views import TrialView

_STEPS = 200
_MOST_PATIENTS = 5000


def fitted_timing(view: TrialView) -> tuple[Timing, str]:
    """Follow-up to the longest time τ, and the loss λ that gives the trial's share of events.

    That share is ∫ exp(−λt) dF(t) from 0 to τ, where F is the patients' mean fitted risk.
    """
    model = as_likelihood(view.layout.model)
    sample = sample_of(view)
    known = np.flatnonzero(sample.known[0])
    longest, share = float(sample.responses.max()), sample.events.sum() / len(known)
    if len(known) > _MOST_PATIENTS:
        known = np.random.default_rng(0).choice(known, _MOST_PATIENTS, replace=False)
    eta = view.fit.linear_predictor(sample.x[:, known])[0]
    eta = eta[np.arange(len(known)), sample.arms[0, known]] + sample.offset[0, known]
    given = parameter_columns(view, 1)
    edges = np.linspace(0, 1, _STEPS + 1) ** 3  # Dense where a long tail leaves most events.
    with blame(model):
        risks = [model.event_probability(eta, given, t[None]).mean() for t in edges[1:] * longest]
    steps, middles = np.diff(risks, prepend=0), (edges[1:] + edges[:-1]) / 2

    def excess(loss: float) -> float:
        return float(steps @ np.exp(-loss * middles) - share)

    loss = scipy.optimize.brentq(excess, 0, 1e12, maxiter=500) / longest if excess(0) > 0 else None
    timing = Timing(accrual_rate=view.enrolled / longest, follow_up=longest, loss_rate=loss)
    note = (
        f"A table has no dates, so [scenario.timing] holds a guess: its {view.enrolled:,} patients "
        f"arrive within the longest follow-up, {longest:g}. Set accrual_rate to your own trial's."
    )
    if loss:
        note += (
            f" loss_rate stands for all earlier censoring, so that {share:.0%} of patients have "
            "the event, as in the table."
        )
    return timing, note
