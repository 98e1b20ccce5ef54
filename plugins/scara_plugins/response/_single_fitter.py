"""The fitter of one real trial or table, which loads the compiler only if it must."""

from collections.abc import Callable

import numpy as np

from scara_core import ArmwiseFitter, Fit, FitProblem, Fitter, Floats, Ints


class SingleFitter(Fitter):
    """NumPy's fit, unless that fails or finds some patient's response all but impossible.

    It works with means, which have no digits left for such a patient. The kernel works with logs.
    """

    def __init__(self, plain: ArmwiseFitter, kernel: Callable[[], Fitter]) -> None:
        self._plain, self._kernel = plain, kernel

    def add(self, rows: Ints, arms: Ints, x: Floats, responses: Floats) -> None:
        self._plain.add(rows, arms, x, responses)

    def keep(self, rows: Ints) -> None:
        self._plain.keep(rows)

    def fit(self, rows: Ints, *, exact: bool) -> Fit:
        plain = self._plain
        fit = plain.fit(rows, exact=exact)
        if not len(plain.sizes):
            return fit
        records = plain.data[plain.slots, : plain.sizes[0]]
        x, y, arms = records[..., :-2], records[..., -2], records[..., -1].astype(np.int64)
        mean = np.take_along_axis(fit.mean(x), arms[..., None], axis=2)[..., 0]
        if plain.model.support == "binary":
            far = np.abs(y - mean) > 1 - 1e-7
        else:
            far = (plain.model.support != "real") & (y > 0) & (mean < 1e-50)
        if not (far.any() or (fit.problems == FitProblem.NOT_CONVERGED).any()):
            return fit
        kernel, row = self._kernel(), np.arange(1)
        kernel.add(row, arms, x, y)
        return kernel.fit(row, exact=True)
