"""The covariance of a joint fit, and the directions that its data leave undetermined."""

from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.coordinates import UNITLESS, Coordinates, Place
from scara_core.fitting.maximum import Evaluation, well_conditioned

_FLAT = 2e-9
"""The information of one patient, below which a direction counts as flat."""
_ROUNDING = 1e-11
"""A smaller share of a term's spread may be the error of making the terms orthonormal."""


class Covariances(NamedTuple):
    """Over the free coefficients and then the parameters: `(trials, q + r, q + r)`."""

    reported: Floats
    by_model: Floats
    undetermined: Floats
    """A change in the estimates that fits the data as well, or 0: `(trials, q + r)`."""
    sound: Bools
    all_flat: Bools


def covariances(space: Coordinates, point: Floats, place: Place, found: Evaluation) -> Covariances:
    fitter, rows, q, model = space.fitter, space.rows, space.q, space.layout.model
    prior = np.zeros_like(found.information)
    if space.layout.prior:
        prior[:, :q, :q] = space.prior_precision(rows)
    information = found.information
    if (weights := fitter._expected_weights(place.sample, place.eta)) is not None:
        information = (place.z * weights[:, None]) @ place.z.mT + prior
    least = least_information(space, place, information)
    inverse, flat, concave = _invert(information, least)
    # From the search's coordinates to coefficients and parameters, without and with √φ.
    stretch = space.stretch(rows, point)
    back = np.eye(point.shape[1]) * stretch[:, None]
    back[:, :q, :q] = space.root
    back[:, q:, :q] = space.shift[:, None]
    scaled = back.copy()
    scaled[:, :q] *= np.sqrt(space.coefficient_dispersion(rows))[..., None]
    reported = by_model = scaled @ inverse @ scaled.mT
    if model.covariance == "sandwich":
        bread, _, concave = _invert(space.likelihood(rows, point).information + prior, least)
        scores = fitter.scores(*place) * stretch[..., None]
        meat = scores @ scores.mT
        # Where one patient alone fixes a coefficient, no residual is left to measure it by.
        flat = _invert(meat / space.dispersion.mean(axis=1)[:, None, None] + prior, least)[1]
        reported = (
            back @ bread @ meat @ bread @ back.mT + scaled @ bread @ prior @ bread @ scaled.mT
        )
    # A flat direction gets a variance like the others', only so that matrices stay regular.
    typical = np.trace(inverse, axis1=1, axis2=2)[:, None, None] / point.shape[1]
    typical = np.where(typical > 0, typical, 1.0)
    filler = scaled @ flat @ scaled.mT * typical
    # Back from an estimate on its way to infinity, and then well along no special direction.
    irregular = 10 + 10 * (np.sqrt(2.0 + np.arange(point.shape[1])) * np.pi % 1)[:, None]
    change = scaled @ flat @ irregular * np.sqrt(typical) - back @ flat @ point[..., None]
    return Covariances(
        reported=reported + filler,
        by_model=by_model + filler,
        undetermined=change[..., 0],
        sound=concave & np.isfinite(reported.sum(axis=(1, 2)) + change.sum(axis=(1, 2))),
        all_flat=np.trace(flat[:, :q, :q], axis1=1, axis2=2) > q - 0.5,
    )


def least_information(space: Coordinates, place: Place, information: Floats) -> Floats:
    """Below this, a direction counts as flat: `(trials,)`.

    An outlier can hold nearly all of a term's spread, and have no weight. What the other patients
    tell is then tiny in these coordinates, and is measured against their own spread.
    """
    least = np.full(len(information), _FLAT if space.layout.model.support in UNITLESS else 0.0)
    if not least.any() or (regular := well_conditioned(information, least)).all():
        return least
    share = _weightless(space, place)[1]
    return np.where(~regular & (share > _ROUNDING), least * share, least)


def perfectly_predicted(space: Coordinates, place: Place) -> Bools:
    """The patients whom an infinite estimate fits exactly: `(trials, n)`."""
    weightless, share = _weightless(space, place)
    return np.asarray(weightless & (share <= _ROUNDING)[:, None])


def _weightless(space: Coordinates, place: Place) -> tuple[Bools, Floats]:
    """Who gives no information, and the others' least share of the spread in any direction."""
    weightless = np.zeros(place.eta.shape, bool)
    if (weights := space.fitter._expected_weights(place.sample, place.eta)) is not None:
        weightless = place.sample.known & ~(weights > _FLAT)
    if not weightless.any():
        return weightless, np.ones(len(weightless))
    # The rows of z are orthonormal or 0, so all patients together have a spread of 1.
    theirs = place.z * weightless[:, None]
    share = 1 - np.linalg.eigvalsh(theirs @ theirs.mT)[:, -1]
    return weightless, np.asarray(share, float)


def _invert(information: Floats, least: Floats) -> tuple[Floats, Floats, Bools]:
    """The inverse where there is information, the projection on the rest, and concavity."""
    regular, (inverse, projection) = (
        well_conditioned(information, least),
        np.zeros((2, *information.shape)),
    )
    whole = np.linalg.inv(information[regular])
    inverse[regular], concave = (whole + whole.mT) / 2, regular.copy()
    if regular.all():
        return inverse, projection, concave
    values, vectors = np.linalg.eigh(np.nan_to_num(information[~regular], posinf=0, neginf=0))
    floor = np.maximum(1e-12 * np.abs(values).max(axis=1, keepdims=True), least[~regular, None])
    flat = np.abs(values) <= floor
    inverse[~regular] = (vectors / np.where(flat, np.inf, values)[:, None]) @ vectors.mT
    projection[~regular] = (vectors * flat[:, None]) @ vectors.mT
    concave[~regular] = (values >= -floor).all(axis=1)
    return inverse, projection, concave
