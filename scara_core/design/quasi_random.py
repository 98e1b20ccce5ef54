"""Quasi-Monte Carlo for covariate generators, which offer nothing but `draw(rng, size)`."""

from typing import Any

import numpy as np
import scipy

from scara_core.base.arrays import Floats

_BITS = 30
MAX_DIMENSIONS = 64


def sobol_points(rng: np.random.Generator, size: int, dimensions: int) -> Floats:
    """A scrambled Sobol′ net inside the open unit cube: `(size, dimensions)`, `size` being 2^m.

    The rows are shuffled, so a generator that mixes rows, or keeps the first few (as rejection
    sampling does), still meets values that behave as independent ones.
    """
    if not dimensions:
        return np.empty((size, 0))
    from scipy.stats import qmc

    points: Floats = qmc.Sobol(dimensions, bits=_BITS, rng=rng).random(size)
    return points.take(rng.permutation(size), axis=0) + 0.5 ** (_BITS + 1)


class QuasiRandom(np.random.Generator):
    """A NumPy generator that answers a request for one value per patient from `points`.

    Each such request takes the next columns, through the distribution's quantile function. NumPy
    builds `choice` and `multivariate_normal` on the methods below. Any other request gets ordinary
    random numbers, which costs accuracy but adds no bias.
    """

    def __init__(self, bits: np.random.BitGenerator, points: Floats) -> None:
        super().__init__(bits)
        self._points = points
        self.dimensions_asked = 0

    def _uniforms(self, size: Any) -> Floats | None:
        shape = () if size is None else tuple(np.atleast_1d(size).tolist())
        if shape[:1] != (len(self._points),):
            return None
        start = self.dimensions_asked
        self.dimensions_asked += int(np.prod(shape[1:]))
        if self.dimensions_asked > self._points.shape[1]:
            return None
        return self._points[:, start : self.dimensions_asked].reshape(shape).copy()

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        u = self._uniforms(size) if out is None and dtype is np.float64 else None
        return super().random(size, dtype, out) if u is None else u

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        u = self._uniforms(size) if out is None and dtype is np.float64 else None
        return super().standard_normal(size, dtype, out) if u is None else scipy.special.ndtri(u)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        u = self._uniforms(size)
        return super().uniform(low, high, size) if u is None else low + np.subtract(high, low) * u

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        u = self._uniforms(size)
        if u is None:
            return super().normal(loc, scale, size)
        return loc + scale * scipy.special.ndtri(u)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        u = self._uniforms(size)
        return super().exponential(scale, size) if u is None else scale * -np.log(u)

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        first, last = (0, low) if high is None else (low, high)
        count = np.subtract(last, first, dtype=float) + endpoint
        # The points have too few bits to share themselves evenly among more values.
        u = self._uniforms(size) if np.all((count > 0) & (count <= 2**20)) else None
        if u is None:
            return super().integers(low, high, size, dtype, endpoint)
        return (first + (u * count).astype(np.int64)).astype(dtype)
