"""The chance of being the largest of correlated normal variables."""

import numpy as np
import pytest
from scipy import special, stats

from scara_core.fitting.normal_best import log_chance_of_largest, log_chance_of_largest_jointly


def correlated(arms, count, spread, seed=1):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, arms, arms + 2)) / np.sqrt(arms + 2)
    return spread * rng.normal(size=(count, arms)), root @ root.swapaxes(1, 2)


def leads(mean, covariance, arm):
    rows = np.eye(len(mean))[arm] - np.delete(np.eye(len(mean)), arm, axis=0)
    return rows @ mean, rows @ covariance @ rows.T


def by_conditioning(mean, covariance, arm):
    """Three arms: a dense Simpson's rule over the tighter lead, on the log scale."""
    centre, spread = leads(mean, covariance, arm)
    sd = np.sqrt(np.diag(spread))
    (h, k), rho = np.sort(centre / sd), spread[0, 1] / sd.prod()
    x = np.linspace(-1000, h, 20001)
    for _ in range(3):
        height = stats.norm.logpdf(x) + special.log_ndtr((k - rho * x) / np.sqrt(1 - rho**2))
        kept = np.flatnonzero(height > height.max() - 40)
        used, x = x, np.linspace(x[max(kept[0] - 1, 0)], x[min(kept[-1] + 1, 20000)], 20001)
    weights = np.r_[1, np.tile([4, 2], 10000)[:-1], 1] * (used[-1] - used[0]) / 60000
    return special.logsumexp(height, b=weights)


@pytest.mark.parametrize("spread", [0, 1, 5, 40])
def test_three_arms_are_exact_far_into_the_tail(spread):
    mean, covariance = correlated(3, 8, spread)
    expected = [
        [by_conditioning(*row, k) for k in range(3)] for row in zip(mean, covariance, strict=True)
    ]
    found = log_chance_of_largest_jointly(mean, covariance)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("arms", [2, 4, 6])
def test_other_numbers_of_arms_agree_with_scipy(arms):
    mean, covariance = correlated(arms, 2, 0.5)
    found = np.exp(log_chance_of_largest_jointly(mean, covariance))
    for row, arm in np.ndindex(found.shape):
        centre, spread = leads(mean[row], covariance[row], arm)
        normal = stats.multivariate_normal(cov=spread, seed=1, abseps=1e-4)
        assert found[row, arm] == pytest.approx(normal.cdf(centre), abs=2e-3)


@pytest.mark.parametrize(("arms", "error"), [(2, 1e-5), (3, 1e-5), (4, 0.02), (6, 0.04)])
@pytest.mark.parametrize("spread", [1, 30])
def test_what_all_arms_share_cancels_even_if_the_first_has_no_variance(arms, error, spread):
    rng = np.random.default_rng(2)
    mean, sd = spread * rng.normal(size=(30, arms)), rng.uniform(0.5, 2, (30, arms))
    less_first = np.eye(arms) - np.eye(arms)[0]
    covariance = less_first @ (sd[:, :, None] ** 2 * np.eye(arms)) @ less_first.T
    found = log_chance_of_largest_jointly(mean - mean[:, :1], covariance)
    np.testing.assert_allclose(found, log_chance_of_largest(mean, sd), rtol=0, atol=error)


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_neither_the_batch_nor_the_order_of_arms_matters(arms):
    mean, covariance = correlated(arms, 70, 3)
    mean[0] = 0
    found = log_chance_of_largest_jointly(mean, covariance)
    for row in (0, 33, 69):
        alone = log_chance_of_largest_jointly(mean[[row]], covariance[[row]])
        np.testing.assert_array_equal(alone[0], found[row])
    order = np.roll(np.arange(arms), 1)[::-1] if arms > 2 else [1, 0]
    moved = log_chance_of_largest_jointly(mean[:, order], covariance[:, order][:, :, order])
    np.testing.assert_allclose(moved, found[:, order], rtol=1e-12)


@pytest.mark.parametrize("arms", [2, 3, 4])
def test_singular_covariances(arms):
    def chances(mean, covariance):
        return np.exp(log_chance_of_largest_jointly(1.0 * mean[None], covariance[None])[0])

    none, steps = np.zeros((arms, arms)), np.arange(arms)
    np.testing.assert_allclose(chances(0 * steps, none), 1 / arms, atol=1e-3)
    np.testing.assert_allclose(chances(steps, none), steps == arms - 1, atol=1e-12)
    # With η_k = kZ − k²/2, the largest is the k nearest to Z.
    expected = np.diff(special.ndtr([-np.inf, *(steps[1:] - 0.5), np.inf]))
    found = chances(-(steps**2) / 2, 1.0 * np.outer(steps, steps))
    np.testing.assert_allclose(found, expected, atol=1e-6 if arms < 4 else 3e-3)
