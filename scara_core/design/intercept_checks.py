"""A warning about a test of the intercept, when that is the effect in an unusual patient."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from scara_core.base.component import blame
from scara_core.base.errors import InputError, shown
from scara_core.design.covariate import Covariate
from scara_core.design.encoder import Encoder
from scara_core.design.formula import Formula, Term
from scara_core.interfaces.comparisons import tested_coefficients
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import StoppingRule, single_rules


def intercept_warnings(
    rule: StoppingRule,
    formula: Formula,
    declared: Mapping[str, Covariate],
    layout: Callable[[], Layout],
) -> tuple[str, ...]:
    """For a design with no estimand. A number counts only if its declared range tells."""
    try:
        corner = list(dict.fromkeys(_uncentred(formula, declared)))
        if not (corner and _tests_intercept(rule, layout())):
            return ()
    except InputError:  # The terms are not known until a table or a scenario gives the levels.
        return ()
    return (
        "[stopping] tests the intercept, but each arm has its own slopes. So it tests the effect "
        f"only in a patient with {', '.join(corner[:6])}{', …' if corner[6:] else ''}, which may "
        "cost most of the power. For the average effect, add [estimand] with "
        'kind = "standardized". Or move the covariates to shared under [response].',
    )


def _tests_intercept(rule: StoppingRule, layout: Layout) -> bool:
    with blame(rule):
        tested = [tested_coefficients(each, layout).any(axis=0) for each in single_rules(rule)]
    return any(np.array(layout.terms)[terms].tolist() == ["Intercept"] for terms in tested)


def _uncentred(formula: Formula, declared: Mapping[str, Covariate]) -> Iterator[str]:
    """What is true of a patient whose terms are all 0, where that is not the middle."""
    encoder = Encoder.of(formula, declared)
    for place, term in enumerate(encoder.terms):
        if term.shared or len(term.factors) != 1:
            continue
        factor, level = term.factors[0]
        if level is not None:
            yield f"{factor.columns[0]} = {shown(encoder.levels[factor.columns[0]][0])}"
        elif _is_far_from_zero(encoder, place, term):
            yield f"{factor.text} = 0"


def _is_far_from_zero(encoder: Encoder, place: int, term: Term) -> bool:
    """Whether 0 is outside the middle third of the term's values, and no centre was chosen."""
    factor = term.factors[0][0]
    own = [encoder.covariates[name] for name in factor.columns]
    if "scale(" in factor.text or any(each.center or each.range is None for each in own):
        return False
    if not factor.is_column and any(
        not _is_off_centre(*each.range) for each in own if each.range is not None
    ):
        return False  # A square of a centred number is 0 in the middle.
    points = 9
    columns = {
        name: [each.levels[0]] * points
        if each.levels
        else np.linspace(*(each.range or (each.center + each.scale,) * 2), points)
        for name, each in encoder.covariates.items()
    }
    try:
        values = encoder(columns, (points,)).x[:, place]
    except InputError:  # A term is not finite at the end of a range.
        return factor.is_column and any(each.range and _is_off_centre(*each.range) for each in own)
    ends = values[[0, -1]]
    is_monotone = (values.min(), values.max()) == (ends.min(), ends.max())
    return bool(is_monotone and _is_off_centre(ends.min(), ends.max()))


def _is_off_centre(low: float, high: float) -> bool:
    return abs(low + high) > (high - low) / 3
