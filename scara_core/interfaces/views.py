"""The read-only views of a batch of trials that rules receive."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints, across_arms, read_only
from scara_core.base.errors import InputError
from scara_core.fitting.fit import Fit, other_estimates
from scara_core.fitting.posterior import Posterior
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.posteriors import posterior_of
from scara_core.interfaces.verdicts import Verdicts

State: TypeAlias = Mapping[str, NDArray[Any]]
"""A rule's memory: named arrays whose first axis is the replicate."""


@attrs.frozen(kw_only=True, eq=False)
class History:
    """The n patients so far, in order of enrolment."""

    patients: Patients
    """Leading shape `(replicates, n)`."""
    arms: Ints = attrs.field(converter=read_only)
    """`(replicates, n)`."""
    responses: Floats = attrs.field(converter=read_only)
    """`(replicates, n)`; NaN until a response is known, which for a time means until the event."""
    follow_up: Floats | None = None
    """For a time to event, how long each patient has been followed: `(replicates, n)`."""
    probabilities: Floats | None = None
    """Those with which each was randomised, if the estimand uses them: `(replicates, n, arms)`."""

    def take(self, rows: Ints | slice, numbers: Ints | slice = slice(None)) -> "History":
        """These trials, with these of their patients."""
        arrays = attrs.asdict(self, recurse=False, filter=lambda f, _: f.name != "patients")
        cut: dict[str, Any] = {
            k: a if a is None else a[rows][:, numbers] for k, a in arrays.items()
        }
        patients = self.patients.take(rows).take((slice(None), numbers))
        return attrs.evolve(self, patients=patients, **cut)


@attrs.frozen(kw_only=True, eq=False)
class TrialView:
    """A batch of trials that have all enrolled the same number of patients."""

    layout: Layout
    fit: Fit
    enrolled: int
    """Patients assigned so far, in each trial."""
    assigned: Ints = attrs.field(converter=read_only)
    """Patients assigned to each arm: `(replicates, arms)`."""
    observed: Ints = attrs.field(converter=read_only)
    """Responses known in each arm: `(replicates, arms)`. For a time to event, the events."""
    final: bool = False
    """Whether enrolment has ended and every response that will come is in."""
    verdicts: Verdicts | None = None
    """Each closed arm's verdict, and "" for an open one: `(replicates, arms)`; None if all are."""
    _history: Callable[[], History] = attrs.field(repr=False)

    @property
    def replicates(self) -> int:
        """The number of trials in the batch."""
        return len(self.assigned)

    @property
    def total_observed(self) -> Ints:
        """Responses known over all arms: `(replicates,)`."""
        return across_arms(np.add, self.observed)

    @property
    def open(self) -> Bools:
        """Which arms can still be given: `(replicates, arms)`."""
        if self.verdicts is None:
            return np.ones(self.assigned.shape, bool)
        return _without_word(self.verdicts)

    @property
    def history(self) -> History:
        """Every past patient. Work over all of it at each step makes a trial quadratic in n."""
        return self._history()

    def probability_best(self, among: Bools | None = None) -> Floats:
        """The posterior probability that each arm is the best: `(replicates, arms)`.

        Only the arms marked in `among`, `(arms,)` or `(replicates, arms)`, compete, and the others
        get 0. Default: the open arms. An allocation rule's view compares the new patient's linear
        predictors, and a stopping rule's the estimand's values. The posterior is exact under a Beta
        prior, and otherwise normal, with the fit's estimates and their covariance.
        """
        return self._posterior().best(self._among(among))

    def probability_beats_control(self, margin: float = 0, control: str | None = None) -> Floats:
        """That each arm is better than `control` by more than `margin`: `(replicates, arms)`.

        The control, by default the first arm, gets 0. The margin is on the scale that
        `probability_best` compares, so for a ratio it is a logarithm. It may be negative.
        """
        return self._posterior().beats(self.layout.arm_index(control) if control else 0, margin)

    def probability_within(
        self, margin: float, among: Bools | None = None, *, at_least: float = 0
    ) -> Floats:
        """That no two of the arms `among` differ by more than `margin`: `(replicates,)`.

        To save time, a probability that is plainly below `at_least` may be given as 0.
        """
        return self._posterior().within(self._among(among), margin, at_least)

    def _among(self, among: Bools | None) -> Bools:
        if among is None:
            return self.open
        among, shape = np.asarray(among), self.assigned.shape
        if among.dtype != bool or among.shape not in (shape, shape[1:]):
            raise InputError(
                f"among must be True or False for each arm, of shape {shape[1:]} or {shape}, and "
                f"it is {among.dtype} of shape {among.shape}."
            )
        return np.broadcast_to(among, shape)

    def _posterior(self) -> Posterior:
        if self.layout.terms != ("Intercept",):
            raise InputError(
                "with covariates, which arm is better depends on the patient. Add [estimand] to "
                "the design, or let the stopping rule's needs_estimand be True."
            )
        return posterior_of(self.layout, self.fit, np.ones((self.replicates, 1)))


@attrs.frozen(kw_only=True, eq=False)
class AllocationView(TrialView):
    """A batch of trials, each with one new patient waiting for an arm."""

    patient: Patients
    """The new patient of each trial: leading shape `(replicates,)`."""
    state: State = attrs.field(factory=dict)
    """The rule's own memory."""
    exact: bool = True
    """False in a simulation with an incremental fit, where a rule too may approximate."""

    def benefit(self) -> Floats:
        """The linear predictor, signed so that larger is better: `(replicates, arms)`."""
        return self.layout.benefit(self.fit.linear_predictor(self.patient.x))

    def success(self) -> Floats:
        """The fitted chance of the better of two binary outcomes: `(replicates, arms)`."""
        return chance_of_success(self.layout, self.fit.mean(self.patient.x))

    def merit(self) -> Floats:
        """A positive weight from the fitted mean, larger where it is better: `(replicates, arms)`.

        It is the chance of success; or, for a response that cannot be negative, m if higher is
        better and 1/m if lower is. A mean outside the response's range counts as the extreme.
        For an ordinal response it is the mean's place from the worst level, 0, to the best, 1.
        """
        model = self.layout.model
        if model.support == "binary":
            return np.clip(self.success(), 1e-150, 1)
        if model.support == "real":
            raise InputError(
                "a mean that can be negative is not a weight. Use a rule made for this response."
            )
        mean = self.fit.mean(self.patient.x)
        family = family_of(model)
        if model.support == "ordinal":
            scores = list(family.scores.values())
            place = (mean - scores[0]) / (scores[-1] - scores[0])
            return np.clip(place if model.better == "higher" else 1 - place, 1e-150, 1)
        merit = np.clip(mean, 1e-150, 1e150) ** (1 if model.better == "higher" else -1)
        if (mean > 0).all() or family.link is None:
            return merit
        # Some links leave the range through 0, and others through ∞.
        good = self.benefit() > self.layout.direction * family.link.predictor(np.ones(1))
        return np.where(mean > 0, merit, np.where(good, 1e150, 1e-150))

    def for_patients(self, patients: Patients) -> "AllocationView":
        """The view with other new patients, m for each trial, as a batch of `replicates × m`.

        `patients` has leading shape `(replicates, m)`. Reshape what a rule returns for the result
        to `(replicates, m, arms)`.
        """
        rows, columns = np.indices(patients.x.shape[:2]).reshape(2, -1)
        return attrs.evolve(
            take_rows(self, rows),
            patient=patients.take((rows, columns)),
            state={name: read_only(array[rows]) for name, array in self.state.items()},
        )

    def _posterior(self) -> Posterior:
        return posterior_of(self.layout, self.fit, self.patient.x)


_last_verdicts: list[tuple[tuple[Any, ...], Verdicts, Bools]] = []


def _without_word(verdicts: Verdicts) -> Bools:
    """Words are slow to compare and seldom change, so the last answer is kept.

    The key holds the words' addresses, which stay theirs as long as the copy lives.
    """
    key = verdicts.shape, verdicts.dtype, verdicts.tobytes()
    for known, _, answer in _last_verdicts:
        if known == key:
            return answer.copy(order="K")
    answer = np.asarray(verdicts == "", order="F")
    _last_verdicts[:] = [(key, verdicts.copy(), answer)]
    return answer.copy(order="K")


_View = TypeVar("_View", bound=TrialView)


def take_rows(view: _View, rows: Ints) -> _View:
    """The view with its fit, counts and history cut to `rows`, which may repeat."""
    return attrs.evolve(
        view,
        fit=view.fit.take(rows),
        assigned=view.assigned[rows],
        observed=view.observed[rows],
        verdicts=None if view.verdicts is None else view.verdicts[rows],
        history=lambda: view.history.take(rows),
    )


def with_other_estimates(view: _View, factor: int = 1) -> _View:
    """The view with quite other values of the coefficients that the data leave undetermined."""
    return attrs.evolve(view, fit=other_estimates(view.fit, factor))


@attrs.frozen(kw_only=True, eq=False)
class Outcomes:
    """Responses that have just become known, one each in some trials of the batch."""

    layout: Layout
    rows: Ints = attrs.field(converter=read_only)
    """Which trials, without repeats: `(m,)`."""
    patients: Patients
    arms: Ints = attrs.field(converter=read_only)
    responses: Floats = attrs.field(converter=read_only)

    def success(self) -> Bools:
        """Whether each binary response is the better outcome: `(m,)`."""
        return chance_of_success(self.layout, self.responses) > 0.5


def chance_of_success(layout: Layout, event: Floats) -> Floats:
    """The chance of the better outcome, from the chance of the event."""
    if layout.model.support != "binary":
        raise InputError(
            f"success is defined for binary responses, not {layout.model.support} ones. "
            "Use a rule made for this response."
        )
    return event if layout.model.better == "higher" else 1 - event
