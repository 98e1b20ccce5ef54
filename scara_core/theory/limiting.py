"""What a trial tends to.

Arrays that come from an integral have the leading axis of `Population.refine`, written `j` below.
"""

import attrs
import numpy as np

from scara_core.base.arrays import Floats, Ints
from scara_core.fitting.fit import Fit
from scara_core.interfaces.layout import Layout


@attrs.frozen(kw_only=True, eq=False)
class Limits:
    """Covariances are of √n (θ̂ − θ), n counting all who enrol.

    For a separate GLM in each arm they are `(j, arms, p, p)`. For one model across the arms they
    are `(j, d, d)`, over the coefficients arm by arm and then the estimated parameters.
    """

    coefficients: Floats
    """`(arms, p)`."""
    share: Floats
    """`(j, arms)`."""
    correct_allocation: Floats
    """`(j,)`."""
    dispersion: Floats
    """What the fit's φ̂ tends to: `(j, arms)`."""
    covariance: Floats
    """V, the true one."""
    model_covariance: Floats
    """φI⁻¹, which is V if the fitted variance function is right."""
    reported_covariance: Floats
    """Whichever of the two the design's fit gives."""
    points: int
    parameters: Floats | None = None
    """What the fit's other parameters tend to: `(r,)`."""
    follow_up: float = 1.0
    """The longest, for a time to event."""

    @property
    def is_joint(self) -> bool:
        return self.covariance.ndim == 3

    def by_arm(self, covariance: Floats) -> Floats:
        """Each arm's own part of a covariance: `(j, arms, p, p)`."""
        if not self.is_joint:
            return covariance
        size, shape = self.coefficients.size, self.coefficients.shape
        blocks = covariance[:, :size, :size].reshape(-1, *shape, *shape)
        return np.asarray(np.einsum("jkakb->jkab", blocks))

    def fit(self, layout: Layout, n: int, observed: Ints, rows: slice) -> Fit:
        """The fit after n patients with `observed` responses, `(arms,)`, at these `rows` of j."""
        covariance, terms = self.reported_covariance[rows] / n, len(layout.terms)
        df = observed - terms
        if layout.shared or not layout.is_glm:
            df = np.full(len(df), observed.sum() - len(layout.free_coefficients().labels))

        def each(values: Floats) -> Floats:
            return np.repeat(values[None], len(covariance), axis=0)

        common = {
            "coefficients": each(self.coefficients),
            "covariance": covariance,
            "model_covariance": self.by_arm(self.model_covariance[rows]) / n,
            "dispersion": self.dispersion[rows],
            # The same in every row, so that rounding does not pass for numerical error.
            "residual_df": each(np.maximum(df, 1.0)),
        }
        if not self.is_joint:
            return Fit.from_arms(layout.model, problems=None, **common)
        return Fit.from_joint(
            layout,
            parameters=None if self.parameters is None else each(self.parameters),
            follow_up=np.full(len(covariance), self.follow_up),
            problems=None,
            **common,
        )
