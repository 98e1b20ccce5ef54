"""The allocation rule: from what is known to the next patient's probabilities."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from scara_core.base.arrays import Floats, Ints
from scara_core.base.component import label, where
from scara_core.base.errors import PluginError, PluginRaised, ScaraError, shown, suggestion
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.rule import Rule
from scara_core.interfaces.views import AllocationView, Outcomes, State

Departure: TypeAlias = Literal["shares", "positive", "smooth", "history", "symmetric"]
"""A way in which a rule leaves the paper's conditions on purpose.

- `shares`: some arm's limiting share ν_k can be 0 or 1 (C1).
- `positive`: a probability can be, or tend to, 0 (C2).
- `smooth`: it is not, or does not stay, continuous and differentiable in θ (C2).
- `history`: it depends on more than θ̂ and ξ, such as counts, the covariance or its state.
  An estimated dispersion counts as part of θ̂.
- `symmetric`: it treats arms differently by name or position.
"""


@attrs.frozen(kw_only=True)
class Limit:
    """What a rule tends to as a trial grows."""

    rule: "AllocationRule"
    """A rule that is a function of θ and ξ alone."""
    same_variance: bool = True
    """Whether the shares also vary as they would under `rule`, so that the paper's Σ holds."""
    strata: tuple[str, ...] | None = None
    """If given, the limit holds only where the formula uses no covariates but these."""

    def __attrs_post_init__(self) -> None:
        rule: object = self.rule
        strata: object = self.strata
        if not isinstance(rule, AllocationRule):
            raise TypeError(f"a Limit's rule must be an instance of a rule, not {shown(rule)}")
        if isinstance(strata, str):
            raise TypeError(f"a Limit's strata must be a tuple of names, such as ({strata!r},)")


@attrs.frozen(kw_only=True)
class AllocationRule(Rule):
    """Gives each arm's probability for the new patient. It never draws: the engine does.

    A subclass writes `probabilities`, which serves many trials at once and returns
    `(replicates, arms)`. Its settings are attrs fields, and a `kind` names it in design files.

    Examples:
        >>> import attrs
        >>> from scara_core import AllocationRule, replay
        >>> from scipy.special import softmax
        >>> class Softmax(AllocationRule):
        ...     def probabilities(self, view):
        ...         return softmax(view.benefit(), axis=1)
        >>> mine = attrs.evolve(design, allocation=Softmax())
        >>> patients = replay(mine, scenario, seed=1, replicate=0)
    """

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        cls = type(self)
        for name in ("record_assignment", "record_outcomes"):
            records = getattr(cls, name) is not getattr(AllocationRule, name)
            if records and cls.initial_state is AllocationRule.initial_state:
                raise PluginError(
                    f"{label(cls)} defines {name}, which is called only for a rule with a state. "
                    "Define initial_state too, and keep the rule's memory there."
                )

    @abstractmethod
    def probabilities(self, view: AllocationView) -> Floats:
        """`(replicates, arms)`, each row summing to one and depending on its own trial alone."""

    def initial_state(self, layout: Layout, replicates: int) -> State:
        """The rule's memory before the first patient. The engine keeps it, as `view.state`."""
        return {}

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        """Update `view.state` in place: `view.patient` got `arms`, `(replicates,)`.

        Called for every patient, those of the burn-in too, if the rule has state. The counts in
        `view` do not yet include this patient. `view.fit` is the fit behind this patient's
        probabilities. Reading it makes every command of a real trial repeat that fit.
        """

    def record_outcomes(self, state: State, outcomes: Outcomes) -> None:
        """Update `state` in place, at `outcomes.rows`, as responses become known."""

    def departures(self) -> Mapping[Departure, str]:
        """The conditions that the rule leaves on purpose, each with the reason."""
        return {}

    def lowest_probability(self, layout: Layout) -> float:
        """A bound that no arm's probability falls below, whatever the data. 0 if there is none."""
        return 0.0

    def limit(self) -> Limit | None:
        """What the rule tends to, if that is known. A function of θ and ξ is its own limit."""
        return None if "history" in checked_departures(self) else Limit(rule=self)


def checked_departures(rule: AllocationRule) -> Mapping[Departure, str]:
    """The rule's departures, checked: a misspelt one would claim guarantees that do not hold."""
    declared: Any = rule.departures()
    known, start = get_args(Departure), f"departures() of {label(rule)}"
    if not isinstance(declared, Mapping):
        raise PluginError(f'{start} gave {shown(declared)}, not {{"history": "why", ...}}.')
    for name, reason in declared.items():
        if name not in known:
            raise PluginError(f"{start}: there is no {shown(name)}. {suggestion(name, known)}")
        if not (isinstance(reason, str) and reason.strip()):
            raise PluginError(f"{start}: {name!r} needs a reason in words, not {shown(reason)}.")
    return declared


@attrs.frozen(kw_only=True)
class OnePatient:
    """What a function written for one patient receives. Arrays are `(arms,)`."""

    covariates: Mapping[str, Any]
    benefit: Floats
    """The linear predictor, signed so that larger is better."""
    mean: Floats
    standard_error: Floats
    """Of the linear predictor."""
    assigned: Ints


@attrs.frozen(kw_only=True)
class FunctionRule(AllocationRule):
    """A rule from a function of one patient. Simple to write, but called once per patient."""

    function: Callable[[OnePatient], ArrayLike]
    """Returns one probability per arm."""
    declared_departures: Mapping[Departure, str] = attrs.field(factory=dict)

    def probabilities(self, view: AllocationView) -> Floats:
        benefit, mean = view.benefit(), view.fit.mean(view.patient.x)
        standard_error = np.sqrt(view.fit.predictor_variance(view.patient.x))
        columns = {name: values.tolist() for name, values in view.patient.items()}
        patients = (
            OnePatient(
                covariates={name: values[row] for name, values in columns.items()},
                benefit=benefit[row],
                mean=mean[row],
                standard_error=standard_error[row],
                assigned=view.assigned[row],
            )
            for row in range(view.replicates)
        )
        try:
            answers = [self.function(patient) for patient in patients]
        except (ScaraError, MemoryError):
            raise
        except Exception as error:
            name = getattr(self.function, "__qualname__", None) or shown(self.function)
            line = where(error, getattr(self.function, "__module__", ""))
            raise PluginRaised(
                f"the allocation function {name}", type(error).__name__, str(error), line
            ) from error
        return np.array(answers, dtype=float)

    def departures(self) -> Mapping[Departure, str]:
        return self.declared_departures
