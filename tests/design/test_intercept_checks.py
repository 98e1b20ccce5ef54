"""The warning about a test of the intercept."""

import pytest
from support import make_design

from scara_core import Covariate
from scara_core.design.cautions import design_warnings
from scara_plugins.estimand import Standardized
from scara_plugins.response import Logistic
from scara_plugins.stopping import Anytime, Fixed, GroupSequential, MultiArm

COVARIATES = {
    "age": Covariate(range=(18, 100)),
    "centred": Covariate(range=(0.3, 20), center=2),
    "score": Covariate(range=(-3, 3)),
    "lactate": Covariate(range=(0.3, 20)),
    "sex": Covariate(levels=["F", "M"]),
}
TEST = GroupSequential(looks=[100], terms=["Intercept"])


def warnings_of(terms, shared=None, stopping=TEST, **changes):
    response = Logistic(formula=f"y ~ {terms}", shared=shared, better="lower")
    return design_warnings(
        make_design(response=response, covariates=COVARIATES, stopping=stopping, **changes)
    )


def test_it_names_the_patient_and_the_mend():
    (text,) = warnings_of("age + centred + sex + log(lactate)", stopping=Fixed(n=100) | TEST)
    assert "with age = 0, sex = 'F', log(lactate) = 0, which" in text
    assert "add [estimand]" in text


@pytest.mark.parametrize(
    "terms", ["1", "centred + score + I(score**2)", "I(age - 60) + I((age - 60)**2)", "unknown"]
)
def test_centred_terms_are_not_warned_of(terms):
    assert warnings_of(terms) == ()


@pytest.mark.parametrize(
    "changes",
    [
        {"estimand": Standardized()},
        {"stopping": MultiArm(looks=[100])},
        {"stopping": Anytime(tightest_at=100)},
        {"stopping": GroupSequential(looks=[100], terms=["age"])},
        {"terms": "1", "shared": "age + sex"},
    ],
)
def test_other_questions_are_not_warned_of(changes):
    assert warnings_of(**{"terms": "age + sex"} | changes) == ()
