"""Critical values that allow for a variance estimated from few patients."""

import numpy as np
import scipy

from scara_core import Contrast, Floats, Layout, TrialView


def variance_is_estimated(layout: Layout) -> bool:
    """Whether the covariance rests on residuals, and not on the fitted means alone."""
    return layout.model.estimates_dispersion or layout.model.covariance == "sandwich"


def fewest_df(view: TrialView, contrast: Contrast) -> Floats:
    """ν, the fewest residual degrees of freedom in an arm of the contrast: `(replicates,)`."""
    layout, fit = view.layout, view.fit
    own = contrast.weights[:, :, : len(layout.terms) - len(layout.shared)]
    compared = np.array(own.any(axis=(0, 2)))
    if not own.any(axis=(1, 2)).all():  # A shared coefficient rests on every arm.
        compared[:] = True
    if layout.has_baseline:  # An intercept is a difference from the first arm's.
        compared[0] |= own[:, 1:, layout.term_index("Intercept")].sum(axis=1).any()
    # An unusable arm may have none. Its trial's values are discarded, but must be finite.
    fewest: Floats = np.maximum(fit.residual_df.T[compared].min(axis=0, initial=np.inf), 1)
    return fewest


def guarded_critical(dimension: int, alpha: float, df: Floats) -> Floats:
    """h F(h, ν, 1 − α) (1 + 2/ν), which falls to χ²(h, 1 − α) as ν grows.

    F allows for an estimated variance at a fixed size. The last factor allows for stopping
    just when that estimate happens to be low.
    """
    distinct, places = np.unique(df, return_inverse=True)
    values = np.full(len(distinct), scipy.special.chdtri(dimension, alpha))
    nu = distinct[np.isfinite(distinct)]
    # From the lower tail of 1/F, which keeps the digits of a small α.
    values[: len(nu)] = dimension / scipy.special.fdtri(nu, dimension, alpha) * (1 + 2 / nu)
    return values[places]


def welch_df(view: TrialView, contrast: Contrast) -> Floats | None:
    """Satterthwaite's degrees of freedom for one component's variance, if that is estimated."""
    layout = view.layout
    if not variance_is_estimated(layout):
        return None
    own_variances = layout.on_effects and layout.is_glm and not layout.model.declared_shared
    if not (view.fit.independent_arms or own_variances):
        # Exact for one dispersion in all arms. A sandwich has no parts by arm, so this is a bound.
        return np.minimum(fewest_df(view, contrast), 1e15)
    by_arm = Contrast(contrast.weights * np.eye(len(layout.arms))[..., None], layout.arms)
    # Effects average over the same patients, so an arm's part includes its covariances.
    parts = view.fit.covariance(by_arm).sum(axis=2)
    shares = parts / parts.sum(axis=1, keepdims=True)
    df: Floats = 1 / (shares**2 / np.clip(view.fit.residual_df, 1, 1e15)).sum(axis=1)
    return np.maximum(df, fewest_df(view, contrast).clip(max=1e15)) if layout.on_effects else df


def on_t_scale(z: Floats, df: Floats | None) -> Floats:
    """The t quantile with the same tail probability as z."""
    if df is None:
        return z
    tail = np.maximum(scipy.special.ndtr(-np.abs(z)), 1e-100)
    return np.where(np.isfinite(z), -np.sign(z) * scipy.special.stdtrit(df, tail), z)
