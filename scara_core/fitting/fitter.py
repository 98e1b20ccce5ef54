"""The object that keeps a fit up to date."""

from abc import ABC, abstractmethod

from scara_core.base.arrays import Floats, Ints
from scara_core.fitting.fit import Fit


class Fitter(ABC):
    """Keeps the fit of a batch of trials up to date. `rows` are distinct places in the batch.

    What it returns for one trial must not depend on the other trials in the batch.
    """

    @abstractmethod
    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        """Take m more responses in each of `rows`, which are distinct and increasing.

        `arms` and `responses` are `(rows, m)`, and `x` is `(rows, m, terms)`.
        """

    @abstractmethod
    def fit(self, rows: Ints, *, exact: bool) -> Fit:
        """Bring `rows` up to date, and return the whole batch's fit; other rows may be stale.

        Unless `exact`, estimates may be off by 1e-3 standard errors, covariances by 1e-3 relative.
        """

    @abstractmethod
    def keep(self, rows: Ints) -> None:
        """Drop every trial but these, which become the batch, in this order."""
