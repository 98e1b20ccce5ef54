"""What a rule may know about the design that it is part of."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.fitting.coding import coding_of
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.parameters import Parameter
from scara_core.interfaces.family import as_glm, family_of, is_glm
from scara_core.interfaces.model import Model
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.ranking import ranked_by_means


@attrs.frozen(kw_only=True, eq=False)
class Layout:
    """The fixed facts of a trial. Get one from `Design.layout()` or `view.layout`.

    It hashes by identity, so work that depends only on it can go in `functools.lru_cache`.
    """

    arms: tuple[str, ...]
    """The arms' names; the first is the reference."""
    terms: tuple[str, ...]
    """The formula's terms, as formulaic names them, and then the shared ones."""
    shared: tuple[str, ...] = ()
    """The terms that have one coefficient for all arms."""
    prior: Mapping[str, tuple[float, float]] = attrs.field(factory=dict)
    """The mean and standard deviation of each term that has a prior."""
    columns: tuple[str, ...]
    """The covariates that the formula uses or the design declares."""
    levels: Mapping[str, tuple[str, ...]]
    """The levels of each categorical covariate; the first is the reference."""
    model: Model
    max_n: int
    burn_in: int
    """Patients in the burn-in, over all arms."""
    direction: float
    """+1 if a larger linear predictor is better for the patient, otherwise −1."""
    _encode: Callable[[Mapping[str, Any], tuple[int, ...] | None], Patients] = attrs.field(
        repr=False
    )
    _look_schedule: Callable[[Ints], Bools] = attrs.field(repr=False)
    _term_columns: Mapping[str, tuple[str, ...]] = attrs.field(factory=dict, repr=False)
    _monotone: bool = attrs.field(default=True, repr=False)
    _offset: Callable[[Patients], Floats] | None = attrs.field(default=None, repr=False)

    estimand: Any = None
    """The `Estimand` on which the stopping rule acts, if it does not act on the coefficients."""
    on_effects: bool = False
    """Whether this is the layout of such a rule: one term, which is the arm's value."""
    _effects_layout: "Layout | None" = attrs.field(default=None, repr=False)
    _model_layout: "Layout | None" = attrs.field(default=None, repr=False)

    @property
    def for_model(self) -> "Layout":
        """The layout with the model's own terms, which is the one that an estimand receives."""
        return self._model_layout or self

    @property
    def for_stopping(self) -> "Layout":
        """The layout that the stopping rule receives."""
        return self._effects_layout or self

    @property
    def first_look(self) -> int:
        """The fewest known responses at a look. Events need only the burn-in to have enrolled."""
        return 0 if self.model.support == "time" else self.burn_in

    @property
    def is_glm(self) -> bool:
        return is_glm(self.model)

    @property
    def is_joint(self) -> bool:
        """Whether one model is fitted across the arms, and not a GLM in each."""
        return bool(self.shared or self.prior or self._offset) or not self.is_glm

    @property
    def has_baseline(self) -> bool:
        """Whether the first arm's intercept is fixed at 0."""
        return family_of(self.model).has_baseline and not self.on_effects

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {} if self.on_effects else family_of(self.model).parameters

    def offset(self, patients: Patients) -> Floats | None:
        """Each patient's offset, NaN where it is not known; None if the model has none."""
        return None if self._offset is None else self._offset(patients)

    def benefit(self, eta: Floats) -> Floats:
        """Linear predictors `(..., arms)`, signed so that larger is better: `direction` × η.

        Under a link that is not monotone, such as m = η², they follow the order of the means.
        """
        if self._monotone:
            return self.direction * eta
        return ranked_by_means(as_glm(self.model), self.direction, eta)

    def looks_at(self, observed: Ints) -> Bools:
        """Whether the design's schedule lets a rule look at each number of known responses."""
        return self._look_schedule(observed)

    def patients(
        self, covariates: Mapping[str, Any], shape: tuple[int, ...] | None = None
    ) -> Patients:
        """Encode raw covariates, one array per column, all of one shape.

        Give `shape` if the design may have no covariate to tell it from. A missing column, an
        unknown level or a value for which a term is not finite is an `InputError`.
        """
        return self._encode(covariates, shape)

    def arm_index(self, arm: str) -> int:
        """The position of the arm of this name."""
        return position(arm, self.arms, "arm")

    def term_index(self, term: str) -> int:
        """The position of the term of this name."""
        if self.on_effects and term not in self.terms:
            raise InputError(
                f"with an estimand, the rule acts on the arms' effects, and not on {shown(term)}. "
                "Leave the terms out here, or leave out [estimand]."
            )
        return position(term, self.terms, "term")

    def columns_of(self, term: str) -> tuple[str, ...]:
        """The covariates from which the term of this name is made."""
        position(term, self.terms, "term")
        return self._term_columns.get(term, ())

    def per_arm(self, values: float | Sequence[float] | Mapping[str, float], field: str) -> Floats:
        """A field given as one number, a list in the arms' order or a table by arm: `(arms,)`."""
        return per_arm(self.arms, values, field)

    def differences(
        self, arms: Sequence[str] | None = None, terms: Sequence[str] | None = None
    ) -> Contrast:
        """Each term's difference from the first of `arms`, for each of the others.

        Shared terms have no difference, and are left out.
        """
        reference, *others = self.arms if arms is None else arms
        for term in terms or ():
            if term in self.shared:
                raise InputError(
                    f"the term {shown(term)} is shared, so it does not differ between arms. "
                    "Leave it out here, or move it from shared to the formula."
                )
        own = [term for term in self.terms if term not in self.shared] if terms is None else terms
        pairs = [(arm, term) for arm in others for term in own]
        weights = np.zeros((len(pairs), len(self.arms), len(self.terms)))
        for row, (arm, term) in enumerate(pairs):
            weights[row, self.arm_index(arm), self.term_index(term)] += 1
            weights[row, self.arm_index(reference), self.term_index(term)] -= 1
        return Contrast(weights, [self._label(f"{arm} - {reference}", term) for arm, term in pairs])

    def coefficients(self) -> Contrast:
        """θ itself, ordered by arm and then by term."""
        labels = [self._label(arm, term) for arm in self.arms for term in self.terms]
        return Contrast(np.eye(len(labels)).reshape(-1, len(self.arms), len(self.terms)), labels)

    def free_coefficients(self) -> Contrast:
        """θ with each shared term once, as "shared: TERM", and no intercept that is fixed at 0."""
        every, places = self.coefficients(), coding_of(self).places.ravel()
        rows = [int(np.argmax(places == place)) for place in range(places.max() + 1)]
        labels = [every.labels[row] for row in rows[: len(rows) - len(self.shared)]]
        return Contrast(every.weights[rows], [*labels, *(f"shared: {t}" for t in self.shared)])

    def _label(self, arms: str, term: str) -> str:
        return arms if self.on_effects else f"{arms}: {term}"


def position(name: str, known: Sequence[str], what: str) -> int:
    """Where `name` stands in `known`, or an error that offers the nearest."""
    if name not in known:
        raise InputError(f"there is no {what} {shown(name)}. {suggestion(name, known)}")
    return known.index(name)


def per_arm(
    arms: Sequence[str], values: float | Sequence[float] | Mapping[str, float], field: str
) -> Floats:
    """One number per arm, in the arms' order."""
    if isinstance(values, int | float):
        return np.full(len(arms), float(values))
    if isinstance(values, Mapping):
        for arm in values:
            position(arm, arms, f"arm, in {field}, called")
        values = [values[arm] for arm in arms if arm in values]
    if len(values) != len(arms):
        raise InputError(
            f"{field} has {len(values)} values for {len(arms)} arms. "
            f"Give one for each of {', '.join(map(shown, arms))}."
        )
    return np.array(values, dtype=float)
