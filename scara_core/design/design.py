"""The design: everything that the protocol fixes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated

import attrs

from scara_core.base.component import Settings, blame, label
from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import ADDED, Range
from scara_core.base.tree import walk
from scara_core.design.burn_in import Blocks, BurnIn
from scara_core.design.covariate import Covariate, distinct_labels
from scara_core.design.data_columns import DataColumns
from scara_core.design.encoder import Encoder
from scara_core.design.estimands import default_estimand, with_estimand
from scara_core.design.formula import Formula, Term, parse_formula
from scara_core.design.names import normalised
from scara_core.design.schedule import Schedule, check_reachable
from scara_core.design.size_limits import MAX_ARMS, MAX_PATIENTS
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.estimand import Estimand
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.model import Model
from scara_core.interfaces.prior import by_term
from scara_core.interfaces.stopping import StoppingRule


def _as_text(arms: Sequence[str | int]) -> Sequence[str]:
    """Arms may be given as whole numbers, as tables often code them."""
    if not isinstance(arms, list | tuple):
        return arms  # type: ignore[return-value]
    return tuple(str(arm) if type(arm) is int else arm for arm in arms)


@attrs.frozen(kw_only=True)
class Design(Settings):
    """A trial's arms, model, allocation and stopping. It knows nothing of the truth.

    Its fields are given by keyword, and are the keys of a design file. It is frozen: make a changed
    copy with `attrs.evolve`.

    Examples:
        >>> from scara_core import Design
        >>> from scara_plugins.allocation import Skewed
        >>> from scara_plugins.response import Logistic
        >>> from scara_plugins.stopping import ContrastPrecision
        >>> design = Design(
        ...     arms=["usual", "new"],
        ...     max_n=2000,
        ...     response=Logistic(formula="died ~ severity", better="lower"),
        ...     allocation=Skewed(temperature=2),
        ...     stopping=ContrastPrecision(delta=0.8),
        ... )
        >>> design.layout().terms
        ('Intercept', 'severity')
    """

    arms: Sequence[str] = attrs.field(converter=_as_text)
    """2 to 32 names. The first is the reference arm."""
    max_n: Annotated[int, Range(at_least=1, at_most=MAX_PATIENTS)]
    """The most patients that the trial may enrol."""
    response: Model
    """The model that is fitted to the responses."""
    allocation: AllocationRule
    """The rule that gives each patient's probabilities after the burn-in."""
    stopping: StoppingRule
    """The rule that ends the trial."""
    burn_in: BurnIn = attrs.field(factory=BurnIn)
    """The permuted blocks before any adaptation."""
    covariates: Mapping[str, Covariate] = attrs.field(factory=dict)
    """By column: a category's levels, or a number's centre, scale and range."""
    schedule: Schedule = attrs.field(factory=Schedule)
    """When to refit, and when to look."""
    data: DataColumns = attrs.field(factory=DataColumns)
    """How a table of patients is read."""
    estimand: Estimand | None = attrs.field(default=None, metadata=ADDED)
    """The effect that the trial is about. With one, the stopping rule acts on it."""

    def validate_fields(self) -> None:
        if len(self.arms) > MAX_ARMS:
            raise InputError(f"arms lists {len(self.arms):,} names; the limit is {MAX_ARMS}.")
        distinct_labels(self.arms, "arms")
        with located("[burn_in]"):
            size = Blocks.of(self.burn_in, self.arms).quota.sum()
        if size > self.max_n:
            raise InputError(
                f"max_n = {self.max_n} is less than the burn-in of {size} patients. "
                "Raise it, or lower [burn_in] per_arm."
            )
        with located("[schedule]"):
            first = 0 if self.response.support == "time" else int(size)
            check_reachable(self.schedule, first, self.max_n)
        formula = formula_of(self)
        for name in (formula.response, formula.event):
            if name in self.covariates:
                raise InputError(f"[covariates] declares the response, {shown(name)}.")
        if self.response.support == "time":
            _require_censoring_is_heeded(self.allocation)
        for place, part in self._parts():
            with located(place), blame(part):
                part.validate_model(self.response)
        if set(formula.columns) <= set(self.covariates):
            self.layout()

    def with_levels(self, levels: Mapping[str, Sequence[str]]) -> "Design":
        """The design with these categories declared, where it uses them and has not done so."""
        found = {
            name: Covariate(levels=labels)
            for name, labels in levels.items()
            if name in formula_of(self).columns and name not in self.covariates
        }
        return attrs.evolve(self, covariates={**self.covariates, **found}) if found else self

    def layout(self) -> Layout:
        """The arms, terms and levels, checked by both rules. Undeclared covariates are numbers."""
        with located("[response]"):
            encoder = Encoder.of(formula_of(self), self.covariates)
            terms = tuple(term.name for term in encoder.terms)
            prior = by_term(self.response.declared_prior, terms)
        layout = Layout(
            arms=tuple(self.arms),
            terms=terms,
            shared=tuple(term.name for term in encoder.terms if term.shared),
            prior=prior,
            columns=tuple(encoder.covariates),
            levels=encoder.levels,
            model=self.response,
            max_n=self.max_n,
            burn_in=int(Blocks.of(self.burn_in, self.arms).quota.sum()),
            direction=_direction(self.response),
            monotone=family_of(self.response).is_monotone,
            offset=encoder.offset if encoder.formula.offset else None,
            encode=encoder,
            term_columns={term.name: _columns_of(term) for term in encoder.terms},
            look_schedule=self.schedule.looks_at,
        )
        if estimand := self._estimand_to_stop_on():
            with located("[estimand]"), blame(estimand):
                layout = with_estimand(layout, estimand)
        for place, part in self._parts():
            with located(place), blame(part):
                part.validate_layout(layout.for_stopping if part is self.stopping else layout)
        return layout

    def _estimand_to_stop_on(self) -> Estimand | None:
        needed = any(rule.needs_estimand for rule in walk(self.stopping, StoppingRule))
        return self.estimand or (default_estimand() if needed else None)

    def _parts(self) -> Iterator[tuple[str, AllocationRule | StoppingRule | Estimand]]:
        if estimand := self._estimand_to_stop_on():
            yield "[estimand]", estimand
        yield from (("[allocation]", self.allocation), ("[stopping]", self.stopping))


def formula_of(design: Design) -> Formula:
    """The design's formula, parsed."""
    with located("[response]"):
        return model_formula(design.response, design.covariates)


def model_formula(model: Model, declared: Collection[str] = ()) -> Formula:
    """A model's formula, shared terms and offset, parsed and checked against its kind."""
    formula = parse_formula(model.formula, declared, model.declared_shared, model.declared_offset)
    start, kind = f"formula {shown(model.formula)}", model.kind or type(model).__name__
    if model.support == "time" and formula.event is None:
        raise InputError(
            f"{start}: {kind!r} needs a time and an event. "
            f"Write the left side like Surv({formula.response}, died)."
        )
    if model.support != "time" and formula.event is not None:
        raise InputError(
            f"{start}: {kind!r} cannot take censored times. "
            "Use a model for a time to event, such as kind = 'cox'."
        )
    plain = formula.products == (("1",),) and not formula.offset and model.support == "binary"
    if model.declared_prior and model.declared_prior.beta and not plain:
        raise InputError(
            f"prior: beta is for a binary response with no covariates, as in "
            f"'{formula.response} ~ 1'. Otherwise give a normal prior, such as {{ sd = 2.5 }}."
        )
    own = formula.products[: len(formula.products) - formula.shared]
    if family_of(model).has_baseline and ("1",) not in own:
        raise InputError(
            f"{start}: in {kind!r} the intercepts are the differences from the first arm, so they "
            "must stay. Remove the 0 or the -1."
        )
    return formula


def with_known_names(design: Design, known: Collection[str]) -> Design:
    """The design, using a column's normalised name where only that is `known`.

    Release 0.1.0 normalised the names inside a function, and its trials and scenarios use those.
    """
    typed = [name for name in formula_of(design).columns if name not in known]
    renamed = {normalised(name): Covariate() for name in typed if normalised(name) in known}
    return attrs.evolve(design, covariates=renamed | dict(design.covariates)) if renamed else design


def _columns_of(term: Term) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for factor, _ in term.factors for name in factor.columns))


def _require_censoring_is_heeded(allocation: AllocationRule) -> None:
    """A rule that counts outcomes would hear only of events, and so of too short times."""
    for rule in walk(allocation, AllocationRule):
        cls, holds_others = type(rule), len(list(walk(rule, AllocationRule))) > 1
        unaware = cls.validate_model is AllocationRule.validate_model and not holds_others
        if unaware and cls.record_outcomes is not AllocationRule.record_outcomes:
            raise InputError(
                f"[allocation]: {label(rule)} records outcomes, and with a time to event it would "
                "hear only of events, never of censored times. Use another rule or, if that is "
                "meant, give this one a validate_model that accepts the model."
            )


def _direction(model: Model) -> float:
    """The one place where "better" and the link's direction become a sign."""
    with blame(model):
        rises = family_of(model).rises()
    return 1.0 if rises == (model.better == "higher") else -1.0
