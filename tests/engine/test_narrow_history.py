"""A batch that does not store its terms gives the history that it was given."""

import numpy as np
from support import make_design

from scara_core import Covariate
from scara_core.engine.history import HistoryStore
from scara_core.interfaces.patients import table_of
from scara_plugins.response import Logistic


def test_the_terms_come_back_for_new_and_old_patients_after_trials_have_stopped():
    layout = make_design(
        response=Logistic(formula="y ~ log(age) * site + x", better="higher"),
        covariates={"site": Covariate(levels=[3, 1, 2]), "x": Covariate(center=2, scale=3)},
    ).layout()
    rng, shape = np.random.default_rng(0), (6, 4)
    columns = {"age": rng.uniform(20, 80, shape), "site": rng.integers(1, 4, shape)}
    patients = layout.patients(columns | {"x": rng.normal(size=shape)}, shape)
    x, table, arms = patients.x, table_of(patients), rng.integers(2, size=shape)
    store, running, rows = HistoryStore(layout, 4), np.array([1, 3]), np.arange(2)
    store.append(x[:5], table[:5], arms[:5])
    store.keep(running)
    assert np.array_equal(store.patients(rows, np.array([4, 4])).x, x[4, running])
    store.append(x[5:, running], table[5:, running], arms[5:, running])
    assert np.array_equal(store.view_of(rows[1:]).patients.x[0], x[:, 3])
    for number in (5, 2):
        found = store.respond(rows, np.full((2, 1), number), np.ones((2, 1)))
        assert np.array_equal(found[0][:, 0], x[number, running])
        assert np.array_equal(found[1][:, 0], arms[number, running])
    assert np.array_equal(store.view().patients.x, x[:, running].swapaxes(0, 1))
    assert np.array_equal(store.view().arms, arms[:, running].T)
