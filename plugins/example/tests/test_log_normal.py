from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from scara_core import (
    BurnIn,
    Schedule,
    Trial,
    analyze,
    load_design,
    load_scenario,
    plan,
    replay,
    simulate,
)
from scara_core.testing import check_design
from scara_plugins.stopping import Fixed

FILE = Path(__file__).parents[1] / "survival.toml"
DESIGN, SCENARIO = load_design(FILE), load_scenario(FILE)


def test_the_design_file_conforms():
    report = check_design(DESIGN, SCENARIO)
    assert report.ok, str(report)


def test_the_fit_is_that_of_a_general_optimiser():
    rng = np.random.default_rng(1)
    in_b, age = rng.random(200) < 0.5, rng.uniform(30, 80, 200)
    x = np.column_stack([~in_b, in_b, (age - 55) / 10])
    time, limit = rng.lognormal(x @ [2.0, 2.4, -0.2], 0.8), rng.uniform(2, 30, 200)
    months, relapsed = np.minimum(time, limit), time <= limit

    def loss(point):
        times = stats.lognorm(point[3], scale=np.exp(x @ point[:3]))
        return -np.where(relapsed, times.logpdf(months), times.logsf(months)).sum()

    best = optimize.minimize(loss, [2, 2, 0, 1], jac="3-point", tol=1e-7).x
    steps = 1e-4 * np.eye(4)
    curvature = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for b in steps
        ]
        for a in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(curvature) / 4e-8).diagonal())

    columns = {"arm": np.where(in_b, "B", "A"), "age": age, "months": months}
    found = analyze(DESIGN, pd.DataFrame(columns | {"relapsed": 1 * relapsed})).to_dict()
    for key, other, expected in (("coef", "parameters", best), ("se", "parameters_se", errors)):
        own = [found["arms"][arm][key]["Intercept"] for arm in "AB"]
        values = [*own, found["shared"][key]["age"], found[other]["sigma"]]
        assert (np.abs(values - expected) < 1e-4 * errors).all()


def test_the_plan_gives_the_precision_that_large_simulated_trials_reach():
    stopping = Fixed(n=500)
    design = attrs.evolve(DESIGN, max_n=500, stopping=stopping, schedule=Schedule(update_every=50))
    planned = plan(design, SCENARIO)
    trials = simulate(design, SCENARIO, replicates=16, seed=1, workers=1).to_frame()
    assert planned.available
    reached = trials["half_axis"]
    assert abs(reached.mean() - planned.half_axis) < 4 * reached.sem()


@pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")
def test_a_rehearsal_repeats_the_simulated_trial(tmp_path):
    design = attrs.evolve(
        DESIGN,
        max_n=50,
        response=attrs.evolve(DESIGN.response, refit="exact"),
        burn_in=BurnIn(per_arm=4),
        schedule=Schedule(),
    )
    table = replay(design, SCENARIO, seed=3, replicate=0).rename(columns={"patient": "id"})
    trial = Trial.create(tmp_path / "trial.db", design, rehearsal=True, seed=3)
    for place, patient in enumerate(table.itertuples()):
        if place:
            earlier = table[:place]
            so_far = np.minimum(earlier["months"], patient.arrival - earlier["arrival"])
            relapsed = 1 * (earlier["known_at"] <= patient.arrival)
            trial.import_table(earlier[["id"]].assign(months=so_far, relapsed=relapsed))
        trial.enroll(patient.id, {"age": patient.age})
    found = trial.export(unblinded=True)
    assert found["arm"].tolist() == table["arm"].tolist()
    assert table["probability[A]"][20:].nunique() > 10
    np.testing.assert_allclose(found["probability[A]"], table["probability[A]"], atol=1e-6)
    assert trial.verify().ok
