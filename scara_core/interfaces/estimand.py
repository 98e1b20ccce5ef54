"""The estimand: the treatment effect that the protocol asks about."""

from abc import abstractmethod
from collections.abc import Callable, Iterable

import attrs

from scara_core.base.arrays import Bools, Floats
from scara_core.base.component import Component
from scara_core.fitting.fit import Fit
from scara_core.interfaces.earlier_fits import fit_to
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import TrialView

_Function = Callable[[Floats], Floats]


@attrs.frozen(kw_only=True, eq=False)
class Effects:
    """A value for each arm, such that an effect is the difference between two of them."""

    values: Floats
    """`(replicates, arms)`. For a ratio, they are logarithms."""
    covariance: Floats
    """Of the values: `(replicates, arms, arms)`."""
    usable: Bools | None = None
    """False where an arm has no estimate: `(replicates, arms)`. Default: all have one."""


@attrs.frozen(kw_only=True, eq=False)
class Population:
    """Many patients of a scenario, with the truth about them. Only `true_values` receives it."""

    layout: Layout
    patients: Patients
    """Leading shape `(m,)`."""
    means: Floats
    """Each patient's true mean response under each arm, with no offset: `(m, arms)`."""
    predictors: Floats | None
    """The same on the scale of the design's link; None if the design's model is wrong."""


@attrs.frozen(kw_only=True)
class Estimand(Component):
    """Turns the fit and the patients so far into effects. Stopping rules then act on those.

    A subclass writes `effects`, with values `(replicates, arms)` and their covariance
    `(replicates, arms, arms)`, and `true_values`, which returns `(arms,)`.

    Examples:
        >>> import attrs
        >>> import numpy as np
        >>> from scara_core import Effects, Estimand, simulate
        >>> class MeanResponse(Estimand):
        ...     def effects(self, view):
        ...         x, n = view.history.patients.x, view.enrolled
        ...         each, means, covariance = view.fit.average(x, np.full(x.shape[:2], 1 / n))
        ...         spread = each - means[:, None]  # The patients are a sample too.
        ...         return Effects(values=means, covariance=covariance + spread.mT @ spread / n**2)
        ...
        ...     def true_values(self, population):
        ...         return population.means.mean(axis=0)
        >>> mine = attrs.evolve(design, estimand=MeanResponse())
        >>> "bias[new - standard]" in simulate(mine, scenario, replicates=2, seed=1).metrics
        True
    """

    @abstractmethod
    def effects(self, view: TrialView) -> Effects:
        """The estimates in each trial, which must depend on that trial alone."""

    @abstractmethod
    def true_values(self, population: Population) -> Floats | None:
        """What `Effects.values` estimates, `(arms,)`, up to a constant; None if it is unknown."""

    def name(self, layout: Layout) -> str:
        """What an effect is called in a sentence, such as "risk difference"."""
        return "effect"

    def is_ratio(self, layout: Layout) -> bool:
        """Whether the values are logarithms, so that effects are shown as ratios."""
        return False

    def is_proportion(self, layout: Layout) -> bool:
        """Whether the values are probabilities, so that effects are shown in percentage points."""
        return False

    def notes(self, view: TrialView) -> Iterable[str]:
        """Warnings for the analysis of a batch of one, such as why an arm has no estimate."""
        return ()

    def direction(self, layout: Layout) -> float:
        """+1 if a larger value is better for patients, otherwise −1."""
        return 1.0 if layout.model.better == "higher" else -1.0

    def mean_transform(self, layout: Layout) -> tuple[_Function, _Function] | None:
        """g and its inverse, if without covariates an arm's value is g(its fitted mean).

        A Beta posterior can then be used exactly.
        """
        return None

    @property
    def uses_probabilities(self) -> bool:
        """Whether it reads `history.probabilities`, which trials then keep and tables must give."""
        return False

    @staticmethod
    def earlier_fit(view: TrialView, count: int) -> Fit:
        """The design's model, fitted anew to the known responses of the first `count` patients."""
        return fit_to(view.layout, view.history.take(slice(None), slice(count)))

    def validate_model(self, model: Model) -> None:
        """Raise `InputError` if the estimand means nothing for `model`."""

    def validate_layout(self, layout: Layout) -> None:
        """Raise `InputError` if the fields do not fit the arms or covariates."""

    def warnings_for_design(self, layout: Layout) -> Iterable[str]:
        """Sentences about fields that are valid but would mislead, each with its mend.

        Raise `InputError` for a value that is absurd. New work is then refused, while a trial or a
        run that was stored with it still opens, and shows the message as a warning.
        """
        return ()
