"""A large sample of a scenario's patients, evenly spread and the same on every run."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, read_only
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError, shown
from scara_core.design.encoder import Encoder
from scara_core.design.quasi_random import MAX_DIMENSIONS, QuasiRandom, sobol_points
from scara_core.interfaces.covariates import CovariateGenerator

Columns = Mapping[str, NDArray[Any]]

SAMPLE_SIZE = 2**15
_PROBE = 256
# By identity, since a plugin's generator need not be hashable or comparable.
_RECENT: deque[tuple[tuple[CovariateGenerator, ...], Columns]] = deque(maxlen=4)


def covariate_sample(generators: Sequence[CovariateGenerator]) -> Columns:
    """Each generator's columns, `(SAMPLE_SIZE,)`, from a scrambled Sobol′ net."""
    if not generators:
        return {}
    for known, columns in tuple(_RECENT):
        if list(map(id, known)) == list(map(id, generators)):
            return dict(columns)
    counter = QuasiRandom(np.random.PCG64(0), np.empty((_PROBE, 0)))
    draw_columns(generators, counter, _PROBE)
    rng = np.random.default_rng(0)
    points = sobol_points(rng, SAMPLE_SIZE, min(counter.dimensions_asked, MAX_DIMENSIONS))
    drawn = draw_columns(generators, QuasiRandom(rng.bit_generator, points), SAMPLE_SIZE)
    columns = {name: read_only(np.array(values)) for name, values in drawn.items()}
    _RECENT.append((tuple(generators), columns))
    return dict(columns)


def true_terms(encoder: Encoder, columns: Columns) -> tuple[Floats, Floats]:
    """The terms `(patients, terms)` and offsets `(patients,)`; with no columns, of one patient."""
    patients = encoder(columns, next((values.shape for values in columns.values()), (1,)))
    offset = encoder.offset(patients) if encoder.formula.offset else 0.0
    return patients.x, offset + np.zeros(len(patients.x))


def draw_columns(
    generators: Sequence[CovariateGenerator], rng: np.random.Generator, size: int
) -> Columns:
    return {
        name: values
        for generator in generators
        for name, values in draw_checked(generator, rng, size).items()
    }


def draw_checked(
    generator: CovariateGenerator, rng: np.random.Generator, size: int
) -> Mapping[str, NDArray[Any]]:
    """A generator's columns, checked for their names and shapes."""
    with blame(generator):
        columns = generator.draw(rng, size)
        names = generator.names
    if not (
        isinstance(columns, Mapping)
        and len(columns) == len(names)
        and all(getattr(columns.get(name), "shape", None) == (size,) for name in names)
    ):
        raise PluginError(
            f"covariate generator {label(generator)} must return an array of shape ({size},) "
            f"for each of {shown(list(names))}, and no other."
        )
    return columns
