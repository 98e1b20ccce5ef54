"""Expectations over a scenario's patients, with their numerical error."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import located
from scara_core.design.quasi_random import MAX_DIMENSIONS, QuasiRandom, sobol_points
from scara_core.design.truth import Truth, draw_checked
from scara_core.interfaces.patients import Patients

NETS = 16
"""Independently scrambled nets. Their disagreement measures the error."""
FIRST_SIZE = 256
_CHUNK = 4096
"""Patients at a time: enough to hide Python's overhead, few enough to stay in the cache."""


class Population:
    """Evenly spread patients of a scenario. The same seed gives the same ones."""

    def __init__(self, truth: Truth, seed: int) -> None:
        self._layout, self._seed = truth.layout, seed
        used = set(truth.layout.columns)
        self._generators = [g for g in truth.scenario.covariates if used & set(g.names)]
        counter = QuasiRandom(np.random.PCG64(seed), np.empty((FIRST_SIZE, 0)))
        self.sample = self.draw(counter, FIRST_SIZE if self._generators else 1)
        """A few patients, to try a rule on."""
        self._dimensions = min(counter.dimensions_asked, MAX_DIMENSIONS)

    def refine(
        self, total: Callable[[Patients], Floats], most_points: float
    ) -> Iterator[tuple[Floats, int]]:
        """Ever better means of a function, and the points behind each, until the caller has enough.

        `total` sums the function over the patients that it is given. A mean has a leading axis of
        1 + `NETS`: first over all nets, then with each net left out, as `standard_error` takes it.
        """
        if not self._generators:
            yield np.stack([total(self.sample)] * (1 + NETS)), 1
            return
        largest = max(FIRST_SIZE, 2 ** int(np.log2(max(most_points / NETS, 1))))
        size = FIRST_SIZE
        while True:
            with np.errstate(over="ignore", invalid="ignore"):  # Callers check what is not finite.
                means = np.stack([self._mean(total, size, net) for net in range(NETS)])
                whole = means.mean(axis=0)
                left_out = whole + (whole - means) / (NETS - 1)
            yield np.concatenate([whole[None], left_out]), size * NETS
            if size == largest:
                return
            size = min(4 * size, largest)

    def _mean(self, total: Callable[[Patients], Floats], size: int, net: int) -> Floats:
        rng = np.random.default_rng([self._seed, size, net])
        points = sobol_points(rng, size, self._dimensions)
        patients = self.draw(QuasiRandom(rng.bit_generator, points), size)
        # A rule may build a matrix of terms by terms for every patient.
        step = min(_CHUNK, 2**23 // len(self._layout.terms) ** 2)
        sums = [total(patients.take(slice(at, at + step))) for at in range(0, size, step)]
        mean: Floats = np.sum(sums, axis=0) / size
        return mean

    def with_uniforms(self, size: int, net: int, count: int) -> tuple[Patients, Floats]:
        """One net's patients, each with `count` more evenly spread numbers: `(size, count)`."""
        rng = np.random.default_rng([self._seed, size, net])
        points = sobol_points(rng, size, count + self._dimensions)
        return self.draw(QuasiRandom(rng.bit_generator, points[:, count:]), size), points[:, :count]

    def nets(self, size: int) -> Patients:
        """The patients of all nets, one net after another: `(NETS × size,)`."""
        parts = [self.with_uniforms(size, net, 1)[0] for net in range(NETS)]
        columns = {name: np.concatenate([p[name] for p in parts]) for name in self._layout.columns}
        return self._layout.patients(columns, (NETS * size,))

    def draw(self, rng: np.random.Generator, size: int) -> Patients:
        columns: dict[str, Any] = {}
        for generator in self._generators:
            columns |= draw_checked(generator, rng, size)
        with located("[scenario] covariates"):
            return self._layout.patients(columns, (size,))


def standard_error(values: Floats) -> Floats:
    """The jackknife error of `values[0]`, from the values with each net left out that follow it."""
    error: Floats = np.sqrt(NETS - 1) * (values[1:] - values[0]).std(axis=0)
    return error


def relative_error(matrices: Floats) -> float:
    """The largest error in covariance matrices, each entry against √(M_ii M_jj)."""
    scale = np.sqrt(np.maximum(np.diagonal(matrices[0], axis1=-2, axis2=-1), 1e-150))
    return float((standard_error(matrices) / scale[..., None] / scale[..., None, :]).max())
