"""Interim fits of a built-in family with shared terms, an offset or a prior."""

import attrs
import numpy as np

from scara_core import Fit, Floats, Ints, Layout
from scara_plugins.response._kernel.fitter import KernelFitter


def can_fit(layout: Layout) -> bool:
    """The rest is left to the joint fitter: a prior's weight would depend on the dispersion."""
    model = layout.model
    awkward = layout.prior and (model.estimates_dispersion or model.uses_firth)
    return not awkward and model.covariance != "sandwich"


def free_places(layout: Layout) -> Ints:
    """Each coefficient's place among the free ones, the shared terms last: `(arms, terms)`."""
    arms, terms = len(layout.arms), np.arange(len(layout.terms))
    own = len(terms) - len(layout.shared)
    return np.asarray(terms + own * np.where(terms < own, np.arange(arms)[:, None], arms - 1))


class InterimFitter:
    """Fits the model matrix of all arms as if it were one arm's. An offset alone joins no arms."""

    def __init__(self, layout: Layout, replicates: int, family: int) -> None:
        self._layout, self._has_offset = layout, bool(layout.model.declared_offset)
        self._pooled = bool(layout.shared or layout.prior)
        arms, terms = len(layout.arms), len(layout.terms)
        self._counts = np.zeros((replicates, arms))
        self._places = free_places(layout)
        self._size = int(self._places.max()) + 1 if self._pooled else terms
        prior = [
            (place, *belief)
            for term, belief in layout.prior.items()
            for place in np.unique(self._places[:, layout.terms.index(term)]).tolist()
        ]
        columns = attrs.evolve(
            layout,
            arms=layout.arms[:1] if self._pooled else layout.arms,
            terms=tuple(map(str, range(self._size + self._has_offset))),
        )
        self._kernel = KernelFitter(
            columns, replicates, family, joint=True, offset=self._has_offset, prior=prior
        )

    def add(
        self, rows: Ints, arms: Ints, x: Floats, responses: Floats, offset: Floats | None
    ) -> None:
        np.add.at(self._counts, (rows[:, None], arms), 1)
        if self._pooled:
            z = np.zeros((*arms.shape, self._size))
            np.put_along_axis(z, self._places[arms], x, axis=2)
            x, arms = z, np.zeros_like(arms)
        if offset is not None:
            x = np.concatenate([x, offset[..., None]], axis=2)
        self._kernel.add(rows, arms, x, responses)

    def fit(self, rows: Ints) -> Fit:
        kernel, q, (arms, terms) = self._kernel, self._size, self._places.shape
        kernel.refit(rows, exact=False)
        assert kernel.undetermined is not None
        count, at = len(rows), slice(None) if len(rows) == len(kernel.sizes) else rows
        coefficients, undetermined = kernel.coefficients[at, :, :q], kernel.undetermined[at, :, :q]
        if self._pooled:
            places, width = self._places.ravel(), kernel.covariance.shape[-1]
            entries = kernel.covariance[at].reshape(count, -1)
            covariance = entries.take(places[:, None] * width + places, axis=1)
            coefficients, undetermined = coefficients[:, 0, places], undetermined[:, 0, places]
        else:
            blocks = kernel.covariance[at, :, :q, None, :q] * np.eye(arms)[:, None, :, None]
            covariance = blocks.reshape(count, arms * terms, -1)
            undetermined = undetermined * (1 + np.sqrt(3) * np.arange(arms)[:, None])
        by_arm, spare = np.zeros((count, arms), np.int64), kernel.residual_df[at]
        if self._layout.prior:
            spare = np.maximum(spare if self._layout.shared else self._counts[at] - terms, 0)
        return Fit.from_joint(
            self._layout,
            coefficients=np.array(coefficients).reshape(count, arms, terms),
            covariance=covariance,
            dispersion=kernel.dispersion[at] + by_arm,
            residual_df=spare + by_arm,
            problems=kernel.problems[at] + by_arm,
            undetermined=undetermined.reshape(count, -1),
        )

    def keep(self, rows: Ints) -> None:
        self._kernel.keep(rows)
        self._counts = self._counts[rows]
