"""Fits to a part of the history, for estimands."""

import hashlib
from functools import lru_cache
from itertools import pairwise

import numpy as np

from scara_core.fitting.fit import Fit
from scara_core.fitting.joint_fitter import JointFitter
from scara_core.fitting.sample import Sample
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.views import History

_MOST_KEPT = 64


def fit_to(layout: Layout, past: History) -> Fit:
    """The exact fit. Successive looks mostly ask about the same data, so recent fits are kept."""
    digest = hashlib.sha256()
    for array in (past.patients.x, past.arms, past.responses, past.follow_up):
        digest.update(b"" if array is None else array.tobytes())
    if (offset := layout.offset(past.patients)) is not None:
        digest.update(offset.tobytes())
    kept, key = _recent(layout), (past.arms.shape, digest.digest())
    if (fit := kept.get(key)) is None:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        fit = kept[key] = _fit(layout, past)
    return fit


@lru_cache(maxsize=2)
def _recent(layout: Layout) -> dict[tuple[tuple[int, ...], bytes], Fit]:
    return {}


def _fit(layout: Layout, past: History) -> Fit:
    x, replicates = past.patients.x, len(past.arms)
    fitter = layout.model.fitter(layout, replicates)
    if isinstance(fitter, JointFitter):
        offset = layout.offset(past.patients)
        return fitter.fit(Sample.of(x, past.arms, past.responses, past.follow_up, offset))
    unknown = np.isnan(past.responses)
    order, sizes = np.argsort(unknown, axis=1, kind="stable"), (~unknown).sum(axis=1)
    # A fitter takes the same number of responses for each trial at a time.
    for start, end in pairwise(np.unique([0, *sizes]).tolist()):
        rows = np.flatnonzero(sizes >= end)
        at = rows[:, None], order[rows, start:end]
        fitter.add(rows, past.arms[at], x[at], past.responses[at])
    return fitter.fit(np.arange(replicates), exact=True)
