"""Compiled loops against the same loops in Python."""

import itertools
import math

import numba
import numpy as np
import pytest

from scara_plugins._compiling import entry_point


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def ranges(start, end, step):
    digits = 0
    for i in range(start, end, step):
        digits = digits * 11 + i + 5
    for _ in range(2):
        for i in range(start, end):
            digits += i * i + 1
    for i in range(end):
        digits -= 100 * (i + 1)
    return digits


def extremes(a, b):
    return min(a, b), max(a, b), min(a, 1), max(0, b)


def subscripts(cube, places, flags):
    for i in range(len(cube)):
        for j in range(cube.shape[1]):
            cube[i, j, places[j]] += cube[i][j, -1] * cube[-2, j][cube.shape[2] - 2]
        flags[i] = cube[i, -1, 0] > 0
    cube[0, 0, 0] = flags[-1]
    places[0] = len(cube[0, 0])


def test_ranges_rise_fall_and_are_empty_as_in_python():
    compiled = entry_point(ranges)
    for bounds in itertools.product(range(-4, 5), range(-4, 5), (-3, -1, 1, 2, 8)):
        assert compiled(*bounds) == ranges(*bounds)


def test_min_and_max_treat_nan_as_python_does():
    compiled = entry_point(extremes)
    for pair in itertools.product((-math.inf, -0.5, 2.5, math.nan), repeat=2):
        np.testing.assert_equal(compiled(*pair), extremes(*pair))
    assert compiled(-3, 2**62 + 1) == extremes(-3, 2**62 + 1)


def test_subscripts_reach_the_elements_that_numpy_does():
    def arrays():
        cube = np.random.default_rng(1).normal(size=(6, 3, 5))
        return cube, np.array([2, 0, 4], np.uint32), np.zeros(6, bool)

    found, expected = arrays(), arrays()
    entry_point(subscripts)(*found)
    subscripts(*expected)
    np.testing.assert_equal(found, expected)
    assert 0 < expected[2].sum() < 6


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="C-contiguous"):
        entry_point(subscripts)(np.zeros((6, 3, 10))[..., ::2], np.zeros(3, int), np.zeros(6, bool))
