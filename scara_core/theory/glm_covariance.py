"""The limiting covariance of a GLM's estimates, from each arm's expected information."""

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import shown
from scara_core.design.truth import Truth
from scara_core.fitting.coding import coding_of
from scara_core.interfaces.layout import Layout
from scara_core.theory.ideal import NoLimitError


def glm_covariances(
    truth: Truth, share: Floats, spread: Floats, bread: Floats, meat: Floats
) -> tuple[Floats, Floats, Floats]:
    """What φ̂ tends to, φA⁻¹ and A⁻¹BA⁻¹. The last two are one array if they agree.

    `share` is E π_k and `spread` E[π_k r], `(j, arms)`; `bread` is A_k and `meat` B_k, each
    `(j, arms, p, p)`. Shared terms add the arms' matrices up, and pool the dispersion.
    """
    layout, kept = truth.layout, 1 - truth.dropout
    require_shares(layout, share[0])
    if layout.shared:
        spread, share = (np.repeat((v @ kept)[:, None], len(kept), axis=1) for v in (spread, share))
    fitted = spread / share if layout.model.estimates_dispersion else np.ones_like(share)
    assumed, thinning = fitted[..., None, None] * bread, kept[:, None, None]
    # Compared before inverting, which would magnify rounding.
    scale = np.sqrt(np.diagonal(meat, axis1=-2, axis2=-1))
    wrong = (np.abs(meat - assumed) > 1e-9 * scale[..., None] * scale[..., None, :]).any()
    if layout.is_joint:
        to_arms = coding_of(layout).matrix
        bread, meat, assumed = (
            (to_arms.mT @ (each * thinning) @ to_arms).sum(axis=1)
            for each in (bread, meat, assumed)
        )
        labels = layout.free_coefficients().labels
        _require_regular(bread, [f"the coefficient {shown(n)}" for n in labels], "", "it concerns")
        back: Floats = to_arms.reshape(-1, len(labels)) @ np.linalg.inv(bread)
        by_model = _symmetric(back @ assumed @ back.mT)
        return fitted, by_model, _symmetric(back @ meat @ back.mT) if wrong else by_model
    names = [f"the term {shown(term)}" for term in layout.terms]
    for arm, matrices in zip(layout.arms, bread.swapaxes(0, 1), strict=True):
        _require_regular(matrices, names, f" in arm {shown(arm)}", "who get that arm")
    inverse = _symmetric(np.asarray(np.linalg.inv(bread), float))
    by_model = fitted[..., None, None] * inverse / thinning
    return fitted, by_model, _symmetric(inverse @ meat @ inverse / thinning) if wrong else by_model


def require_shares(layout: Layout, share: Floats) -> None:
    for arm, nu in zip(layout.arms, share, strict=True):
        if nu < 1e-12:
            raise NoLimitError(
                f"arm {shown(arm)} gets no share of the patients, which breaks condition C1"
            )


def _require_regular(matrices: Floats, names: list[str], where: str, whom: str) -> None:
    if not np.isfinite(matrices).all():
        raise NoLimitError(f"the information{where} overflows. Rescale the covariates")
    scale = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 1e-150))
    unit = matrices / scale[:, None, :] / scale[:, :, None]
    if np.linalg.eigvalsh(unit).min() > 1e-12:
        return
    name = next(
        name
        for size, name in enumerate(names, start=1)
        if np.linalg.eigvalsh(unit[:, :size, :size]).min() <= 1e-12
    )
    raise NoLimitError(
        f"{name} cannot be estimated{where}. Among the patients {whom} it is all but constant, or "
        "a combination of the other terms, or their responses do not vary. Check the scenario, "
        "and centre covariates that lie far from 0"
    )


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.mT) / 2
