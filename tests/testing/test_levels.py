"""Sets that are too small, and tests that err too often, fail. Sound ones do not."""

from collections.abc import Callable

import attrs
import numpy as np
import pytest
from scipy import stats
from support import make_design

from scara_core import BurnIn, ConfidenceSet, Decision, Ellipsoid, Schedule, StoppingRule
from scara_core.testing import check_component, check_design
from scara_plugins.allocation import Skewed
from scara_plugins.response import Gaussian
from scara_plugins.stopping import ContrastPrecision, Fixed

pytestmark = pytest.mark.usefixtures("no_shrinking")
GAUSSIAN = Gaussian(formula="y ~ x", better="higher")


def results(rule, **changes):
    return {r.check: r for r in check_component(rule, design=make_design(**changes)).checks}


def failed(rule, **changes):
    return {name for name, result in results(rule, **changes).items() if result.status == "failed"}


@attrs.frozen(kw_only=True)
class Precise(StoppingRule):
    """The paper's rule, with `change` made to its set."""

    change: Callable = lambda found, view: found
    slack: float = 1.0
    reason: str = "precision"
    delta: float = 0.5
    alpha: float = 0.05

    def confidence_set(self, view):
        contrast = view.layout.differences()
        wald = Ellipsoid.wald(view.fit, contrast, alpha=self.alpha, delta=self.delta)
        return self.change(wald, view)

    def decide(self, view):
        found = self.confidence_set(view)
        return Decision(stop=found.half_axis() <= self.slack * found.delta, reason=self.reason)


def changed(**fields):
    return Precise(change=lambda found, view: attrs.evolve(found, **fields))


def covariance(function):
    return Precise(change=lambda s, view: attrs.evolve(s, covariance=function(s.covariance, view)))


def overriding(**methods):
    cls = type("Custom", (Ellipsoid,), methods)
    return Precise(change=lambda found, view: cls(**attrs.asdict(found, recurse=False)))


@attrs.frozen(kw_only=True, eq=False)
class Box(ConfidenceSet):
    z: float

    def target(self, coefficients):
        return coefficients[1] - coefficients[0]

    def contains(self, point):
        return (np.abs(self.estimate - point) <= self.half_widths()).all(axis=1)

    def half_widths(self):
        return self.z * np.sqrt(self.covariance.diagonal(0, 1, 2))

    def half_axis(self):
        return self.half_widths().max(axis=1)


def box(z):
    names = ("labels", "estimate", "covariance", "alpha", "delta")
    return Precise(change=lambda s, view: Box(z=z, **{name: getattr(s, name) for name in names}))


def twice_the_first_arm(_, view):
    return 2 * view.fit.covariance(view.layout.coefficients())[:, 2:, 2:]


SETS = {
    "lower tail": (changed(critical=stats.chi2.ppf(0.05, 2)), "coverage"),
    "one degree of freedom too few": (changed(critical=stats.chi2.ppf(0.95, 1)), "coverage"),
    "z for χ²": (changed(critical=1.96), "coverage"),
    "93% for 95%": (changed(critical=stats.chi2.ppf(0.93, 2)), "coverage"),
    "level for α": (changed(alpha=0.95, critical=stats.chi2.ppf(0.05, 2)), "coverage"),
    "ignores its α": (changed(alpha=0.1, critical=stats.chi2.ppf(0.9, 2)), "coverage"),
    "shrunken covariance": (covariance(lambda c, view: 0.85 * c), "coverage"),
    "no correlation": (covariance(lambda c, view: c * np.eye(2)), "coverage"),
    "as if the arms were equal": (covariance(twice_the_first_arm), "coverage"),
    "shrinks late": (covariance(lambda c, view: c / (1 + (view.enrolled > 900))), "coverage"),
    "intervals that are not simultaneous": (box(1.96), "coverage"),
    "contains too little": (
        overriding(contains=lambda s, point: s.distance(point) <= s.critical / 2),
        "coverage",
    ),
    "shortest axis": (
        overriding(
            half_axis=lambda s: np.sqrt(s.critical * np.linalg.eigvalsh(s.covariance)[:, 0])
        ),
        "confidence_set",
    ),
    "widest coordinate for the axis": (
        overriding(half_axis=lambda s: s.half_widths().max(axis=1)),
        "confidence_set",
    ),
    "conditional widths": (
        overriding(
            half_widths=lambda s: np.sqrt(
                s.critical / np.linalg.inv(s.covariance).diagonal(0, 1, 2)
            )
        ),
        "confidence_set",
    ),
    "stops a little early": (Precise(slack=1.002), "precision"),
    "stops early under another name": (Precise(slack=1.5, reason="narrow"), "precision"),
    "waits for another δ": (
        Precise(change=lambda found, view: attrs.evolve(found, delta=2 * found.delta)),
        "precision",
    ),
}


@pytest.mark.parametrize("name", SETS)
def test_a_set_that_is_too_small_fails(name):
    assert failed(SETS[name][0]) == {SETS[name][1]}


def test_a_set_that_forgets_the_dispersion_fails():
    rule = covariance(lambda c, view: c / view.fit.dispersion.mean(axis=1)[:, None, None])
    assert failed(rule, response=GAUSSIAN) == {"coverage"}


@pytest.mark.parametrize("rule", [Precise(alpha=1e-4), Precise(reason="narrow"), box(2.2415)])
def test_a_set_that_is_large_enough_passes(rule):
    assert failed(rule) == set()


def test_the_reported_coverage_is_the_chi_square_probability():
    found = results(SETS["z for χ²"][0])["coverage"].counterexample
    exact = stats.chi2.cdf(1.96, 2)
    assert abs(found["coverage"] - exact) < 4 * np.sqrt(exact * (1 - exact) / found["trials"])


@pytest.mark.parametrize(
    "rule",
    [
        SETS["shrunken covariance"][0],
        changed(critical=1.15 * stats.chi2.ppf(0.95, 2)),
        covariance(lambda c, view: 0.98 * c),
    ],
)
def test_another_set_than_the_papers_withdraws_only_what_rests_on_it(rule):
    report = check_design(make_design(allocation=Skewed(), stopping=rule))
    assert [guarantee.applies for guarantee in report.guarantees] == [True, True, False, False]


def test_a_correction_that_fades_keeps_the_guarantees():
    rule = ContrastPrecision(delta=0.5, guard=True)
    report = check_design(make_design(stopping=rule, response=GAUSSIAN))
    assert [guarantee.verdict for guarantee in report.guarantees] == ["applies"] * 4


@attrs.frozen(kw_only=True)
class Repeated(StoppingRule):
    """A one-sided z test whenever `due`. It declares neither a level nor a null hypothesis."""

    due: Callable = lambda n: n > 0
    bound: float = 1.96
    margin: float = 0.0
    reason: str = "efficacy"

    def z(self, view):
        contrast = view.layout.differences(terms=["Intercept"])
        error = np.sqrt(view.fit.covariance(contrast)[:, 0, 0])
        return (view.fit.estimate(contrast)[:, 0] - self.margin) / error

    def decide(self, view):
        stop = self.due(view.total_observed) & (self.z(view) > self.bound)
        return Decision(stop=stop, reason=self.reason)


@attrs.frozen(kw_only=True)
class WithLevel(Repeated):
    alpha: float = 0.025


@attrs.frozen(kw_only=True)
class Declared(WithLevel):
    def null_holds(self, layout, coefficients):
        return bool(coefficients[1, 0] - coefficients[0, 0] <= self.margin)


@attrs.frozen(kw_only=True)
class FromResponses(WithLevel):
    uses_fit = False

    def z(self, view):
        past = view.history
        sums = [np.nansum(past.responses * (past.arms == arm), axis=1) for arm in (0, 1)]
        counts = np.maximum(view.observed, 1)
        return (sums[1] / counts[:, 1] - sums[0] / counts[:, 0]) / np.sqrt(0.25 / counts @ [1, 1])


def two_looks(n):
    return (n == 150) | (n == 300)


TOO_OFTEN = {
    "declares nothing": Repeated(),
    "declares a level": WithLevel(),
    "declares both": Declared(),
    "its own word": WithLevel(reason="winner"),
    "two looks": Declared(due=two_looks),
    "one look at the wrong bound": Declared(due=lambda n: n == 200, bound=1.645),
    "superiority by a margin": Declared(margin=0.8),
    "non-inferiority": Declared(margin=-0.5),
    "reads the responses": FromResponses(),
    "inside a combination": Declared() | Fixed(n=250),
}


@pytest.mark.parametrize("name", TOO_OFTEN)
def test_a_rule_that_errs_too_often_fails(name):
    report = check_component(TOO_OFTEN[name], design=make_design(max_n=300))
    assert [result.check for result in report.failures] == ["type_one_error"]


@pytest.mark.parametrize(
    ("rule", "changes"),
    [
        (Declared(due=two_looks, bound=2.178), {}),  # Pocock's bound for two looks.
        (Declared(due=lambda n: n == 200, margin=-0.5), {}),
        (FromResponses(due=lambda n: n == 200), {}),
        (Declared(), {"schedule": Schedule(look_at=[300])}),
        (Declared(), {"burn_in": BurnIn(per_arm=150)}),
        (Declared(min_n=200) | Fixed(n=200), {}),
    ],
)
def test_a_rule_that_keeps_its_level_passes(rule, changes):
    report = check_component(rule, design=make_design(max_n=300, **changes))
    assert report.ok, str(report)
    assert any("for a stated α of 0.025" in result.detail for result in report.checks)


def test_the_reported_error_is_that_of_two_correlated_tests():
    found = results(Declared(due=two_looks), max_n=300)["type_one_error"].counterexample
    exact = 1 - stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf([1.96, 1.96])
    assert abs(found["type_one_error"] - exact) < 4 * np.sqrt(exact / found["trials"])


@pytest.mark.parametrize("rule", [Repeated(due=lambda n: n == 200), WithLevel(margin=-0.5)])
def test_without_a_level_or_a_null_it_says_that_the_level_was_not_checked(rule):
    result = results(rule, max_n=300)["type_one_error"]
    assert result.status == "skipped"
    assert "The level was not checked" in result.detail


def test_a_likelihood_ratio_that_underflows_fails():
    class Ratio(StoppingRule):
        uses_fit = False

        def decide(self, view):
            events = np.nan_to_num(view.history.responses) > 0
            high, low = (np.where(events, p, 1 - p).prod(axis=1) for p in (0.6, 0.4))
            return Decision(stop=high / low > 1e30, reason="futility")

    assert failed(Ratio()) == {"long_trials"}
