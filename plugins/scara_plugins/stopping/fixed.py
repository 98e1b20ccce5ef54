"""A fixed sample size."""

import attrs
import numpy as np

from scara_core import Count, Decision, Ellipsoid, Floats, InputError, Layout, TrialView
from scara_plugins._wording import confidence
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._alpha import Alpha
from scara_plugins.stopping._contrast_choice import true_value
from scara_plugins.stopping._margin import MarginChoice
from scara_plugins.stopping._priors import prior_words
from scara_plugins.stopping._small_sample import on_t_scale, welch_df


@attrs.frozen(kw_only=True)
class Fixed(MarginChoice):
    """Stops once `n` patients are enrolled, and reports all differences from the reference arm.

    With a `hypothesis` or a `margin` it also tests the effect, once, when all responses are in.
    """

    kind = "fixed"

    n: Count
    """Patients to enrol, whether or not their responses come."""
    alpha: Alpha = 0.05
    """The confidence level of the reported set is 1 − α."""

    @property
    def uses_fit(self) -> bool:
        return False

    @property
    def needs_estimand(self) -> bool:
        return self._tests

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        if self._tests and len(layout.arms) > 2:
            raise InputError(
                f"fixed tests one comparison, but the design has {len(layout.arms)} arms. "
                f"Use kind = 'multi_arm' with looks = [{self.n}]."
            )

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None:
        if not self._tests:
            return None
        value = true_value(layout.differences(), layout, coefficients)
        return bool(value[0] == 0 if self.margin is None else self._in_null(layout, value)[0])

    def decide(self, view: TrialView) -> Decision:
        full = np.full(view.replicates, view.enrolled >= self.n)
        if not (view.final and self._tests):
            return Decision(stop=full, reason="fixed")
        found = self.confidence_set(view)
        known = view.fit.estimable(found.contrast)[:, 0]
        result = np.where(self._beyond(view.layout, found), self._success, "futility")
        return Decision(stop=full | known, reason=np.where(known, result, "fixed"))

    def confidence_set(self, view: TrialView) -> Ellipsoid:
        wald = Ellipsoid.wald(view.fit, view.layout.differences(), alpha=self.alpha)
        if not self._tests:
            return wald
        limit = on_t_scale(np.sqrt(np.array(wald.critical)), welch_df(view, wald.contrast))
        return attrs.evolve(wald, critical=np.broadcast_to(limit**2, view.replicates))

    @property
    def _tests(self) -> bool:
        return self.hypothesis is not None or self.margin is not None

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        level = confidence(self.alpha)
        analysis = f"The differences from {layout.arms[0]} are reported with {level} confidence."
        if self._tests:
            analysis = (
                f"Once the data are complete, the {level} confidence interval for "
                f"{words.quantity(layout, layout.differences().labels)} is used to test for "
                f"{self._aim(layout)}.{prior_words(layout)}"
            )
        text = f"Enrolment ends at {self.n:,} patients. {analysis}{words.waits(self.min_n, layout)}"
        return text, ""
