"""The design: everything that the protocol fixes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated

import attrs
import numpy as np

from scara_core.base.component import Settings, blame
from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import Range
from scara_core.design.burn_in import Blocks, BurnIn
from scara_core.design.covariate import Covariate, distinct_labels
from scara_core.design.data_columns import DataColumns
from scara_core.design.encoder import Encoder
from scara_core.design.formula import Formula, parse_formula
from scara_core.design.formula_checks import formula_warnings
from scara_core.design.names import normalised
from scara_core.design.schedule import Schedule, check_reachable
from scara_core.design.size_limits import MAX_ARMS, MAX_PATIENTS
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.ranking import is_monotone
from scara_core.interfaces.response import ResponseModel
from scara_core.interfaces.stopping import StoppingRule


def _as_text(arms: Sequence[str | int]) -> Sequence[str]:
    """Arms may be given as whole numbers, as tables often code them."""
    if not isinstance(arms, list | tuple):
        return arms  # type: ignore[return-value]
    return tuple(str(arm) if type(arm) is int else arm for arm in arms)


@attrs.frozen(kw_only=True)
class Design(Settings):
    """A trial's arms, model, allocation and stopping. It knows nothing of the truth."""

    arms: Sequence[str] = attrs.field(converter=_as_text)
    """The first is the reference arm."""
    max_n: Annotated[int, Range(at_least=1, at_most=MAX_PATIENTS)]
    response: ResponseModel
    allocation: AllocationRule
    stopping: StoppingRule
    burn_in: BurnIn = attrs.field(factory=BurnIn)
    covariates: Mapping[str, Covariate] = attrs.field(factory=dict)
    schedule: Schedule = attrs.field(factory=Schedule)
    data: DataColumns = attrs.field(factory=DataColumns)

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
            check_reachable(self.schedule, int(size), self.max_n)
        formula = formula_of(self)
        if formula.response in self.covariates:
            raise InputError(f"[covariates] declares the response, {shown(formula.response)}.")
        for place, rule in (("[allocation]", self.allocation), ("[stopping]", self.stopping)):
            with located(place), blame(rule):
                rule.validate_model(self.response)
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
        layout = Layout(
            arms=tuple(self.arms),
            terms=tuple(term.name for term in encoder.terms),
            columns=tuple(encoder.covariates),
            levels=encoder.levels,
            model=self.response,
            max_n=self.max_n,
            burn_in=int(Blocks.of(self.burn_in, self.arms).quota.sum()),
            direction=_direction(self.response),
            monotone=is_monotone(self.response),
            encode=encoder,
            look_schedule=self.schedule.looks_at,
        )
        for place, rule in (("[allocation]", self.allocation), ("[stopping]", self.stopping)):
            with located(place), blame(rule):
                rule.validate_layout(layout)
        return layout


def formula_of(design: Design) -> Formula:
    """The design's formula, parsed."""
    with located("[response]"):
        return parse_formula(design.response.formula, design.covariates)


def with_known_names(design: Design, known: Collection[str]) -> Design:
    """The design, using a column's normalised name where only that is `known`.

    Release 0.1.0 normalised the names inside a function, and its trials and scenarios use those.
    """
    typed = [name for name in formula_of(design).columns if name not in known]
    renamed = {normalised(name): Covariate() for name in typed if normalised(name) in known}
    return attrs.evolve(design, covariates=renamed | dict(design.covariates)) if renamed else design


def design_warnings(design: Design, *, levels_known: bool = False) -> tuple[str, ...]:
    """What is valid in a design, but probably not meant.

    `levels_known` says that a table or a scenario has shown which columns are categories.
    """
    return formula_warnings(formula_of(design), design.covariates, levels_known=levels_known)


def _direction(model: ResponseModel) -> float:
    """The one place where "better" and the link's direction become a sign."""
    with blame(model):
        low, high = model.predictor(np.array([0.4, 0.6]))
    return 1.0 if (high > low) == (model.better == "higher") else -1.0
