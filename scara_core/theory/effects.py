"""What an estimand's values and their covariance tend to."""

from typing import NoReturn, cast

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.design.truth import Truth
from scara_core.interfaces.effects_view import ask_effects
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import History, TrialView
from scara_core.theory.ideal import NoLimitError
from scara_core.theory.integration import NETS, Population
from scara_core.theory.limiting import Limits

_NET_SIZE = 2048


@attrs.frozen
class _PatientsOnly:
    """The history of an ideal trial, in which nobody has an arm or a response."""

    patients: Patients

    def __getattr__(self, name: str) -> NoReturn:
        raise NoLimitError(
            "the estimand is computed from each patient's arm and response, and there is a formula "
            "only for one that comes from the fit and the covariates, such as 'standardized'"
        )


class EffectLimits:
    """Asks the estimand about a trial of m evenly spread patients whose fit has covariance V/m.

    Both parts of its covariance, that from the fit and that from the covariates, then go as 1/m.
    """

    def __init__(self, truth: Truth, limits: Limits) -> None:
        self._layout, self._limits = truth.layout, limits
        self._patients = Population(truth, 0).nets(_NET_SIZE)
        self._found: dict[int, tuple[Floats, Floats]] = {}

    def at(self, rows: slice) -> tuple[Floats, Floats]:
        """The values `(j, arms)`, and the covariance of √n times them, at these rows of j."""
        wanted = range(1 + NETS)[rows]
        self._found |= {row: self._ask(row) for row in wanted if row not in self._found}
        values, covariances = zip(*(self._found[row] for row in wanted), strict=True)
        return np.concatenate(values), np.concatenate(covariances)

    def _ask(self, row: int) -> tuple[Floats, Floats]:
        layout = self._layout
        places = np.flatnonzero(np.arange(NETS * _NET_SIZE) // _NET_SIZE != row - 1)
        past = cast(History, _PatientsOnly(self._patients.take(places[None])))
        size = len(places)
        counts = np.rint(size * self._limits.share[:1]).astype(np.int64)
        view = TrialView(
            layout=layout,
            fit=self._limits.fit(layout, size, counts[0], slice(row, row + 1)),
            enrolled=size,
            assigned=counts,
            observed=counts,
            history=lambda: past,
        )
        found = ask_effects(layout.estimand, view)
        finite = np.isfinite(found.values).all() and np.isfinite(found.covariance).all()
        if not finite or (found.usable is not None and not found.usable.all()):
            raise NoLimitError(
                f"even {size:,} patients of the scenario give no estimate of the "
                f"{effect_name(layout)}"
            )
        return found.values, found.covariance * size


def effect_name(layout: Layout) -> str | None:
    """What δ and the half axis measure, if the stopping rule acts on an estimand."""
    if (estimand := layout.estimand) is None:
        return None
    with blame(estimand):
        return f"{'log ' if estimand.is_ratio(layout) else ''}{estimand.name(layout)}"
