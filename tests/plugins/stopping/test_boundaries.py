"""The Lan–DeMets boundaries, against published values and a multivariate normal integral."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from scara_plugins.stopping import GroupSequential, _boundaries

FIVE = [20, 40, 60, 80, 100]


@pytest.mark.parametrize(
    ("fields", "published", "tolerance"),
    [
        # The usual five-look tables, at two-sided 0.05.
        ({"looks": FIVE}, [4.877, 3.357, 2.680, 2.290, 2.031], 5e-4),
        ({"looks": FIVE, "spending": "pocock"}, [2.438, 2.427, 2.410, 2.397, 2.386], 5e-4),
        # Expected values in the unit tests of the R package rpact (Wassmer and Pahlke).
        (
            {"looks": [40, 75, 85, 100], "alpha": 0.13, "sides": 1},
            [2.1280732, 1.4368565, 1.422873, 1.2970881],
            2e-6,
        ),
        (
            {"looks": [15, 25, 80, 100], "alpha": 0.025},
            [6.3431527, 4.8600403, 2.560259, 2.292451],
            2e-4,
        ),
        (
            {"looks": [40, 70, 100], "alpha": 0.025, "sides": 1, "spending": "pocock"},
            [2.223875, 2.3050796],
            2e-6,
        ),
    ],
)
def test_efficacy_boundaries_match_published_values(fields, published, tolerance):
    found = GroupSequential(**fields).boundaries()
    np.testing.assert_allclose(found.efficacy[: len(published)], published, atol=tolerance, rtol=0)
    assert set(found.futility[:-1]) == {-np.inf}


def test_futility_boundaries_match_rpact(monkeypatch):
    # Its non-binding example spends β as βt^2.5, so that function is lent to the same recursion.
    built_in = _boundaries.spent
    monkeypatch.setattr(
        _boundaries,
        "spent",
        lambda name, total, t: total * t**2.5 if name == "power" else built_in(name, total, t),
    )
    test = _boundaries.SpendingTest(
        looks=(40, 75, 85, 100),
        alpha=0.13,
        sides=1,
        spending="obrien_fleming",
        beta=0.41,
        beta_spending="power",
    )
    expected = [-0.82676531, 0.3743303, 0.65077266, 1.2970881]
    np.testing.assert_allclose(_boundaries.boundaries(test).futility, expected, atol=2e-6, rtol=0)


def spent(spending, total, t):
    if spending == "pocock":
        return total * np.log(1 + (np.e - 1) * t)
    return 2 * stats.norm.sf(stats.norm.isf(total / 2) / np.sqrt(t))


def chance(sizes, low, high, sides, means=0.0):
    """P(low < Z < high at every look), or of |Z| for two sides, by Genz's integration."""
    sizes, low, high = np.array(sizes), np.array(low), np.array(high)
    correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    normal = stats.multivariate_normal(means + 0.0 * sizes, correlation, seed=1)
    if sides == 1:
        return normal.cdf(high, lower_limit=np.maximum(low, -30))
    pieces = [[(a, b), (-b, -a)] if a > 0 else [(-b, b)] for a, b in zip(low, high, strict=True)]
    boxes = (np.array(box).T for box in itertools.product(*pieces))
    return sum(normal.cdf(upper, lower_limit=lower) for lower, upper in boxes)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock"])
def test_each_look_spends_its_alpha_and_beta(spending, sides):
    looks = [90, 160, 200]
    rule = GroupSequential(looks=looks, alpha=0.04, beta=0.15, sides=sides, spending=spending)
    efficacy, futility = rule.boundaries()
    times = np.array(looks) / 200
    for k in (1, 2, 3):
        crossed = 1 - chance(looks[:k], [-np.inf] * k, efficacy[:k], sides)
        assert crossed == pytest.approx(
            sides * spent(spending, 0.04 / sides, times[k - 1]), abs=5e-5
        )

    def futile_at(k, drift):
        low, high = [*futility[:k], -np.inf], [*efficacy[:k], futility[k]]
        return chance(looks[: k + 1], low, high, sides, drift * np.sqrt(times[: k + 1]))

    wanted = np.diff([0, *spent(spending, 0.15, times)])
    drift = optimize.brentq(lambda drift: futile_at(0, drift) - wanted[0], 0, 6)
    np.testing.assert_allclose([futile_at(k, drift) for k in (1, 2)], wanted[1:], atol=5e-5)


@pytest.mark.parametrize("size", [50, 160, 161, 185, 260])
def test_a_last_look_at_another_size_spends_exactly_what_is_left(size):
    rule = GroupSequential(looks=[90, 160, 200], spending="pocock")
    sizes = [look for look in (90, 160) if look < size]
    high = [*rule.boundaries().efficacy[: len(sizes)], _boundaries.last_bound(rule._test, size)]
    assert chance([*sizes, size], [0] * len(high), high, 2) == pytest.approx(0.95, abs=5e-5)


@pytest.mark.parametrize("error", [1e-6, 0.49])
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock"])
def test_extreme_plans_have_ordered_boundaries(spending, sides, error):
    fields = {"alpha": error, "beta": error, "sides": sides, "spending": spending}
    efficacy, futility = GroupSequential(looks=[1, 2, 99, 100], **fields).boundaries()
    assert np.all(np.array(futility[:-1]) < efficacy[:-1])
    assert min(efficacy) > stats.norm.isf(error / sides)
