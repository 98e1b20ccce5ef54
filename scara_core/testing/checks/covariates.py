"""Checks of a covariate generator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.base.errors import shown
from scara_core.design.truth import draw_checked
from scara_core.interfaces.covariates import CovariateGenerator
from scara_core.testing.check import Check, Violation
from scara_core.testing.checks.inputs import same
from scara_core.testing.search.cases import Case, search


def _draw(generator: CovariateGenerator, seed: int, size: int) -> Mapping[str, NDArray[Any]]:
    return draw_checked(generator, np.random.Generator(np.random.Philox(seed)), size)


def _seed_and_size(case: Case) -> dict[str, int]:
    return {"seed": case.patient, "size": 1 + case.moment * case.trial}


def columns(generator: CovariateGenerator) -> None:
    """It draws the named columns: finite numbers, or its listed levels."""
    with blame(generator):
        names, categories = generator.names, dict(generator.categories)
    if isinstance(names, str) or not names or not all(isinstance(name, str) for name in names):
        raise Violation(f'names must list one or more columns, like ["age"], not {shown(names)}.')
    for name in categories.keys() - set(names):
        raise Violation(f"categories has {shown(name)}, which is not among names.")

    def examine(asked: dict[str, int]) -> None:
        for name, values in _draw(generator, **asked).items():
            if name in categories:
                wanted = "one of the levels in categories"
                good = np.isin(values.astype(str), [str(each) for each in categories[name]])
            else:
                wanted = "a finite number; list any levels in categories"
                numeric = values.dtype.kind in "biuf"
                good = np.isfinite(values) if numeric else np.zeros(len(values), bool)
            for value in values[~good].tolist():
                raise Violation(f"It drew {name} = {shown(value)}, not {wanted}.", asked)

    def test(cases: Sequence[Case]) -> None:
        for case in cases:
            examine(_seed_and_size(case))

    search(2, test)
    examine({"seed": 0, "size": 20_000})  # A rare bad value would still end a simulation.


def same_seed(generator: CovariateGenerator) -> None:
    """The same seed gives the same covariates, and another seed others."""

    def test(cases: Sequence[Case]) -> None:
        for asked in map(_seed_and_size, cases):
            first = {name: values.copy() for name, values in _draw(generator, **asked).items()}
            for name, values in _draw(generator, **asked).items():
                if not same(first[name], values):
                    message = f"The same seed gave other values of {name}. Draw only from `rng`."
                    raise Violation(message, asked)

    search(2, test)
    for name, values in _draw(generator, 0, 512).items():
        others = (_draw(generator, seed, 512)[name] for seed in range(1, 9))
        if (values != values[0]).any() and all(same(values, other) for other in others):
            raise Violation(f"Every seed gives the same values of {name}. Draw from `rng`.")


def independent(generator: CovariateGenerator) -> None:
    """Patients are independent and alike, however many are drawn at once."""
    count = 400
    pairs = [_draw(generator, seed, 2) for seed in range(count)]
    for name, long in _draw(generator, count, 2 * count).items():
        short = np.array([pair[name] for pair in pairs]).T
        ranks = _ranks(np.concatenate([long, *short])).reshape(4, count)
        # By the Dvoretzky-Kiefer-Wolfowitz bound, a sound generator fails under once in 10⁶.
        grid = np.unique(ranks)
        below = np.array([np.searchsorted(np.sort(each), grid, "right") for each in ranks]) / count
        if np.ptp(below, axis=0).max() > 2 * np.sqrt(np.log(8e6) / (2 * count)):
            raise Violation(
                f"The distribution of {name} depends on a patient's place in the draw, or on its "
                "size. Do not sort, centre or balance within a draw."
            )
        # Halves, not ranks, so that a rare level cannot pass for dependence.
        high = ranks > np.median(ranks)
        if not 0.2 < high.mean() < 0.8:
            high = ranks >= np.median(ranks)
        neighbours = np.hstack([high[:2].reshape(-1, 2).T, high[2:]])
        if 0.2 < high.mean() < 0.8 and abs(np.corrcoef(neighbours)[0, 1]) > 6 / np.sqrt(2 * count):
            raise Violation(f"Consecutive patients' values of {name} are correlated.")


def _ranks(values: NDArray[Any]) -> Floats:
    return np.unique(values, return_inverse=True)[1].astype(float)


CHECKS = (Check(columns, gate=True), Check(same_seed, gate=True), Check(independent))
