"""Each rule against a separate calculation, with three arms and statsmodels' fits."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from allocation_support import NEW, in_proportion, next_probabilities, patients
from scipy import integrate, special, stats

from scara_core import BurnIn, FunctionRule
from scara_core.fitting.normal_best import log_chance_of_largest
from scara_plugins import allocation as rules
from scara_plugins.response import Gaussian, Poisson

TABLE = patients()
NO_BURN_IN = BurnIn(per_arm=0)


def terms(table):
    return np.column_stack([np.ones(len(table)), table.x])


def fit_each_arm(response, family):
    by_arm = TABLE.groupby("arm")
    return [sm.GLM(own[response], terms(own), family).fit(tol=1e-13) for _, own in by_arm]


FITS = fit_each_arm("y", sm.families.Binomial())


def means(table, fits=FITS):
    return np.column_stack([fit.predict(terms(table)) for fit in fits])


def variances(covariances):
    return np.column_stack([np.diag(terms(NEW) @ c @ terms(NEW).T) for c in covariances])


def counts(table):
    return np.array([(table.arm == arm).sum() for arm in "ABC"])


def check(rule, expected, table=TABLE, atol=1e-7, **design):
    found = next_probabilities(rule, table, **design)
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), rtol=0, atol=atol)


def site_targets():
    """Each new patient's stratum, and its RSIHR target from the observed rates."""
    for site in NEW.site:
        own = TABLE[TABLE.site == site]
        yield own, in_proportion(np.sqrt(own.groupby("arm").y.mean()))


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_binary_targets(better):
    s = means(NEW) if better == "higher" else 1 - means(NEW)
    q = 1 - s
    weights = {
        "rsihr": s**0.5,
        "neyman": (s * q) ** 0.5,
        "odds": s / q,
        "neyman_log_odds": (s * q) ** -0.5,
        "optimal_log_odds": 1 / q / s**0.5,
        "urn": 1 / q,
        "proportional": s,
    }
    for name, weight in weights.items():
        check(rules.Target(target=name), in_proportion(weight), better=better)


def test_targets_for_counts():
    m = means(NEW, fit_each_arm("count", sm.families.Poisson()))
    design = {"formula": "count ~ x", "family": Poisson}
    check(rules.Target(target="neyman"), in_proportion(m**0.5), **design)
    check(rules.Target(target="proportional"), in_proportion(m), **design)
    check(rules.Target(target="proportional"), in_proportion(1 / m), better="lower", **design)


def test_cadbcd():
    t, r = in_proportion(means(NEW) ** 0.5), in_proportion(means(TABLE) ** 0.5).mean(axis=0)
    expected = in_proportion(t * (r / in_proportion(counts(TABLE))) ** 3)
    check(rules.CADBCD(gamma=3), expected)
    own_target = FunctionRule(function=lambda patient: in_proportion(patient.mean**0.5))
    check(rules.CADBCD(target=own_target, gamma=3), expected)


def test_efficiency_ethics_uses_the_gain_in_the_determinant():
    m, gains = means(NEW), np.empty((len(NEW), 3))
    for (i, x), (k, fit) in itertools.product(enumerate(terms(NEW)), enumerate(FITS)):
        before = np.linalg.inv(fit.cov_params())
        after = before + m[i, k] * (1 - m[i, k]) * np.outer(x, x)
        gains[i, k] = np.linalg.det(after) / np.linalg.det(before) - 1
    check(rules.EfficiencyEthics(gamma=2), in_proportion(m * gains**2))
    check(rules.EfficiencyEthics(gamma=0), in_proportion(m))


def test_dbcd_within_strata():
    expected = [
        in_proportion(t * (t / in_proportion(counts(own))) ** 2) for own, t in site_targets()
    ]
    check(rules.DBCD(strata=["site"]), expected, formula="y ~ site")


def test_a_stratums_target_is_that_of_its_average_patient():
    average = TABLE.groupby("site")[["x"]].mean().loc[NEW.site]
    check(rules.DBCD(strata=["site"], gamma=0), in_proportion(means(average) ** 0.5))


def test_erade_within_strata():
    expected = []
    for own, t in site_targets():
        over = in_proportion(counts(own)) > t
        expected.append(np.where(over, 0.3 * t, t + 0.7 * t[over].sum() / (~over).sum()))
    check(rules.ERADE(strata=["site"], alpha=0.3), expected, formula="y ~ site")


@pytest.mark.parametrize(
    ("arms", "expected"),
    [("AABC", [0.5, 0.25, 0.25]), ("AAABBCCC", [0.625, 0.25, 0.125])],
)
def test_erade_leaves_an_arm_on_its_target_alone(arms, expected):
    rule = rules.ERADE(target=rules.Equal(ratio=[2, 1, 1]))
    table = patients(len(arms)).assign(arm=list(arms))
    check(rule, expected, table, burn_in=NO_BURN_IN)


def test_urn_ball_by_ball():
    urns = {site: np.full(3, 2.0) for site in ("north", "south")}
    for row in TABLE.itertuples():
        own = np.array([arm == row.arm for arm in "ABC"])
        urns[row.site] += 3 * own if row.y else 1.5 * ~own
    expected = in_proportion([urns[site] for site in NEW.site])
    check(rules.Urn(initial=2, added=3, strata=["site"]), expected)


def test_blocks_give_every_order_the_same_chance():
    rule, first = rules.Blocks(ratio=[2, 1, 1], block_size=4, strata=["site"]), "BACA"
    orders = set(itertools.permutations("AABC"))
    for start in {order[:size] for order in orders for size in range(4)}:
        table = patients(4 + len(start)).assign(arm=[*first, *start], site="north")
        following = [order[len(start)] for order in orders if order[: len(start)] == start]
        north = in_proportion([following.count(arm) for arm in "ABC"])
        check(rule, [north, [0.5, 0.25, 0.25]] * 2, table, burn_in=NO_BURN_IN)


def test_blocks_make_up_for_patients_that_they_did_not_allocate():
    table = patients(10).assign(arm=list("AAAAAAABBC"))
    check(rules.Blocks(), [0, 0, 1], table, burn_in=NO_BURN_IN)


def least_imbalance(table, new, target, weights):
    """The arm that makes the weighted sum of squares least, by trying each."""
    site, smoker = table.site == new.site, table.smoker == new.smoker
    groups = [table, table[site], table[smoker], table[site & smoker]]
    sums = [
        sum(
            weight * ((counts(group) + added - target * (len(group) + 1)) ** 2).sum()
            for group, weight in zip(groups, weights, strict=True)
        )
        for added in np.eye(3)
    ]
    return np.argmin(sums)


@pytest.mark.parametrize("seed", range(4))
def test_minimization_with_a_ratio(seed):
    table, t = patients(40, shares=(0.5, 0.3, 0.2), seed=seed), np.array([0.5, 0.3, 0.2])
    rule = rules.Minimization(
        factors=["site", "smoker"],
        weights={"smoker": 1.1, "site": 2},
        overall_weight=0.3,
        joint_weight=0.7,
        ratio=[5, 3, 2],
        p=0.7,
    )
    expected = np.tile(0.3 * t / 0.8, (len(NEW), 1))
    for i, new in enumerate(NEW.itertuples()):
        expected[i, least_imbalance(table, new, t, [0.3, 2, 1.1, 0.7])] += 1 - 0.3 / 0.8
    check(rule, expected, table, burn_in=NO_BURN_IN)


def test_minimization_toward_a_target():
    expected = []
    for new, (own, t) in zip(NEW.itertuples(), site_targets(), strict=True):
        best = np.arange(3) == least_imbalance(own, new, t, [0, 0, 1, 0])
        expected.append(np.where(best, 0.8, 0.2 * in_proportion(t * ~best)))
    rule = rules.Minimization(factors=["smoker"], strata=["site"], target="rsihr")
    check(rule, expected, formula="y ~ site")


def test_minimization_without_factors_is_efrons_coin_and_shares_ties():
    rule, table = rules.Minimization(factors=[]), patients(1).assign(arm="A")
    check(rule, [0.2, 0.8], table, arms="AB", burn_in=NO_BURN_IN)
    check(rule, [0.1, 0.45, 0.45], table, burn_in=NO_BURN_IN)


def d_a_gains():
    """g′M⁻¹A(A′M⁻¹A)⁻¹A′M⁻¹g, for a model with a mean for each arm and one slope."""
    g = np.column_stack([pd.get_dummies(TABLE.arm), TABLE.x]).astype(float)
    inverse, a = np.linalg.inv(g.T @ g), np.array([[1, -1, 0, 0], [1, 0, -1, 0]]).T
    middle = inverse @ a @ np.linalg.inv(a.T @ inverse @ a) @ a.T @ inverse
    return np.array([[(row := np.r_[arm, x]) @ middle @ row for arm in np.eye(3)] for x in NEW.x])


def test_atkinson_is_d_a_optimal():
    check(rules.Atkinson(), in_proportion(d_a_gains()))
    t = in_proportion(means(TABLE[["x"]].mean().to_frame().T) ** 0.5)
    check(rules.Atkinson(target="rsihr"), in_proportion(d_a_gains() * t**2 / (1 - t)))


def test_atkinson_with_two_arms():
    table = patients(shares=(0.6, 0.4))
    b = terms(NEW) @ np.linalg.lstsq(terms(table), np.where(table.arm == "A", 1, -1))[0]
    expected = in_proportion(np.column_stack([1 - b, 1 + b]) ** 2)
    check(rules.Atkinson(), expected, table, arms="AB")


def test_atkinson_ignores_units_and_repeated_terms():
    expected = in_proportion(d_a_gains())
    for formula in ("y ~ I(2020 + x)", "y ~ I(x / 1e9)", "y ~ x + I(3 * x + 0.1)"):
        check(rules.Atkinson(), expected, formula=formula)


def test_atkinson_is_neutral_about_a_level_not_seen_before():
    for seen in ("north", "south"):
        found = next_probabilities(
            rules.Atkinson(), TABLE.assign(site=seen), formula="y ~ x + site"
        )
        expected = np.where(
            (NEW.site == seen).to_numpy()[:, None], in_proportion(d_a_gains()), 1 / 3
        )
        np.testing.assert_allclose(found, expected, atol=1e-7)


def chance_best(mean, sd):
    """By adaptive quadrature, with a break at each arm's mean."""

    def density(y, k):
        below = np.delete(special.ndtr((y - mean) / sd), k).prod()
        return np.exp(-0.5 * ((y - mean[k]) / sd[k]) ** 2) / sd[k] / np.sqrt(2 * np.pi) * below

    ends = (mean - 9 * sd).min(), (mean + 9 * sd).max()
    points = np.r_[mean - 5 * sd, mean, mean + 5 * sd]
    options = {"points": points, "epsabs": 0, "epsrel": 1e-9, "limit": 200}
    return np.array([integrate.quad(density, *ends, (k,), **options)[0] for k in range(len(mean))])


def thall_wathen(estimates, covariances, c):
    mean, sd = terms(NEW) @ np.transpose(estimates), np.sqrt(variances(covariances))
    return in_proportion([chance_best(*row) ** c for row in zip(mean, sd, strict=True)])


def test_thall_wathen():
    estimates, covariances = [f.params for f in FITS], [f.cov_params().values for f in FITS]
    check(rules.ThallWathen(c=1), thall_wathen(estimates, covariances, 1), atol=1e-6)
    growing = thall_wathen(np.negative(estimates), covariances, len(TABLE) / 2 / 500)
    check(rules.ThallWathen(), growing, atol=1e-6, max_n=500, better="lower")


def test_thall_wathen_with_a_prior():
    precision, centre = np.diag([0, 1 / 0.3**2]), np.array([0, 0.4])
    information = [np.linalg.inv(fit.cov_params()) for fit in FITS]
    covariances = [np.linalg.inv(own + precision) for own in information]
    estimates = [
        covariance @ (own @ fit.params + precision @ centre)
        for covariance, own, fit in zip(covariances, information, FITS, strict=True)
    ]
    rule = rules.ThallWathen(c=0.5, prior_sd={"x": 0.3}, prior_mean={"x": 0.4})
    check(rule, thall_wathen(estimates, covariances, 0.5), atol=1e-6)


def test_thall_wathen_with_two_normal_arms():
    fits = fit_each_arm("amount", sm.families.Gaussian())[:2]
    error = np.sqrt(variances([fit.cov_params().values for fit in fits]).sum(axis=1))
    first = stats.norm.cdf(-np.diff(means(NEW, fits))[:, 0] / error)
    design = {"arms": "AB", "formula": "amount ~ x", "family": Gaussian}
    expected = np.column_stack([first, 1 - first])
    check(rules.ThallWathen(c=1), expected, TABLE[TABLE.arm != "C"], **design)


@pytest.mark.parametrize("arms", [3, 6])
def test_the_chance_of_being_best_keeps_its_digits_in_the_tails_and_for_unequal_errors(arms):
    rng = np.random.default_rng(arms)
    mean = rng.normal(size=(10, arms)) * np.geomspace(0.01, 4, 10)[:, None]
    sd = 0.1 * 50 ** rng.random((10, arms))
    expected = np.log([chance_best(*row) for row in zip(mean, sd, strict=True)])
    assert expected.min() < -20
    np.testing.assert_allclose(log_chance_of_largest(mean, sd), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("ratio", "maximum", "expected"),
    [
        ([5, 3, 2], 0.6, [0.5, 0.3, 0.2]),
        ([16, 3, 1], 0.6, [0.6, 0.3, 0.1]),
        ([16, 3, 1], 0.4, [0.4, 0.4, 0.2]),
        ([16, 3, 1], 1 / 3, [1 / 3] * 3),
        ([9, 1, 0], 0.6, [0.6, 0.4, 0]),
        ([1, 0, 0], 0.6, [0.6, 0.2, 0.2]),
    ],
)
def test_cap(ratio, maximum, expected):
    check(rules.Cap(rule=rules.Equal(ratio=ratio), maximum=maximum), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("ratio", "arm", "expected"),
    [
        ([9, 2, 1], None, [0.4, 0.4, 0.2]),
        ([1, 0, 5], "B", [0.1, 0.4, 0.5]),
        ([1, 0, 0], "A", [0.4, 0.3, 0.3]),
    ],
)
def test_control_share(ratio, arm, expected):
    rule = rules.ControlShare(rule=rules.Equal(ratio=ratio), share=0.4, arm=arm)
    check(rule, expected, atol=1e-15)
