"""How precise a trial's estimates are, and what holds that back."""

import math
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.design.centring import centring_advice
from scara_core.design.design import Design, model_formula
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.estimability import determined_quantities
from scara_core.interfaces.confidence import ConfidenceSet, Ellipsoid
from scara_core.interfaces.views import TrialView


@attrs.frozen(kw_only=True, eq=False)
class Precision:
    """The stopping rule's confidence set for one trial. What has no estimate is NaN."""

    found: ConfidenceSet
    estimate: Floats
    covariance: Floats
    half_widths: Floats
    half_axis: float
    direction: Mapping[str, float]
    """The unit vector along which the set is longest."""

    @classmethod
    def of(cls, design: Design, view: TrialView) -> "Precision":
        found = ask_confidence_set(design.stopping, view)
        if not view.fit.usable[0]:
            unknown = np.full((len(found.labels),) * 2, np.nan)
            return cls(
                found=found,
                estimate=unknown[0],
                covariance=unknown,
                half_widths=unknown[0],
                half_axis=math.nan,
                direction={},
            )
        with blame(design.stopping):
            half_widths, half_axis = found.half_widths()[0], float(found.half_axis()[0])
        known = np.where(determined_quantities(design.stopping, view, found)[0], 1.0, np.nan)
        if np.isnan(known).any():
            return cls(
                found=found,
                estimate=found.estimate[0] * known,
                covariance=found.covariance[0] * np.outer(known, known),
                half_widths=half_widths * known,
                half_axis=math.nan,
                direction={},
            )
        axis = np.eye(len(half_widths))[np.argmax(half_widths)]
        if isinstance(found, Ellipsoid):
            axis = np.linalg.eigh(found.covariance[0])[1][:, -1]
            axis = axis * np.sign(axis[np.argmax(np.abs(axis))])
        return cls(
            found=found,
            estimate=found.estimate[0],
            covariance=found.covariance[0],
            half_widths=half_widths,
            half_axis=half_axis,
            direction=dict(zip(found.labels, axis.tolist(), strict=True)),
        )

    def more_needed(self, design: Design, view: TrialView) -> int | None:
        """Further patients, or events, until the half axis is δ, if it shrinks as 1/√n."""
        if self.found.delta is None or not math.isfinite(self.half_axis):
            return None
        ratio = min(self.half_axis / self.found.delta, 1e100)
        responses = max(int(view.total_observed[0]) * ratio**2, design.stopping.min_n)
        counts_events = view.layout.model.support == "time"
        so_far = int(view.total_observed[0]) if counts_events else view.enrolled
        return max(math.ceil(responses) - so_far, view.layout.first_look - so_far, 0)

    def remote_origin(self, view: TrialView) -> Iterator[str]:
        """A warning if the half axis is that of an intercept which describes no real patient."""
        leaders = main_directions(self.direction)
        if self.found.delta is None or view.layout.estimand is not None:
            return
        if not leaders or "Intercept" not in leaders[0][0]:
            return
        patients = view.history.patients
        formula = model_formula(view.layout.model, view.layout.columns)
        # A shared term moves every intercept alike, and so no difference between arms.
        unmoved = view.layout.shared if " - " in leaders[0][0] or view.layout.has_baseline else ()
        for term, values in zip(view.layout.terms, patients.x[0].T, strict=True):
            one_sided = values.min() * values.max() > 0 and term not in unmoved
            if term in view.layout.columns and one_sided and abs(values.mean()) > 2 * values.std():
                raw = patients[term][0]
                advice = centring_advice(formula, term, raw.mean(), raw.std())
                yield (
                    f"An intercept sets the half axis, and it describes a patient whose "
                    f"{shown(term)} is unlike any here. δ depends on the covariates' origin and "
                    + (
                        f"units: consider {advice}."
                        if advice
                        else "units. Centring would change this model, in which an interaction "
                        "lacks one of its main terms: add that term first."
                    )
                )


def main_directions(direction: Mapping[str, float]) -> list[tuple[str, float]]:
    """The labels that make up nine tenths of the longest axis, with their shares of it."""
    shares = sorted(((weight**2, label) for label, weight in direction.items()), reverse=True)
    before = np.cumsum([0, *(share for share, _ in shares)])
    return [(label, share) for i, (share, label) in enumerate(shares) if before[i] < 0.9]
