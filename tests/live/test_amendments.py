"""A trial goes on under another design, and its past keeps the design that it had."""

import attrs
import numpy as np
import pytest
from live_support import entries, live_design, rewrite, start, survival_design, treat

from scara_core import Covariate, InputError, ScaraWarning, Schedule, Trial, rerandomize
from scara_core.rerandomization.null_replays import Replays
from scara_core.rerandomization.observed import record_of_trial
from scara_plugins.allocation import Equal
from scara_plugins.response import Gaussian, Poisson
from scara_plugins.stopping import Fixed, GroupSequential

pytestmark = pytest.mark.filterwarnings("ignore:the error rates", "ignore:the fit is not usable")

X = {"x": Covariate(range=(-9, 9))}


def sequential(**fields):
    return GroupSequential(terms=["Intercept"], **fields)


def amend(trial, **changes):
    return trial.amend(attrs.evolve(trial.design, **changes), reason="protocol 2").amendment


def model(formula="y ~ x", **changes):
    return Gaussian(**{"formula": formula, "better": "higher"} | changes)


def test_a_new_rule_applies_from_the_amendment_on(tmp_path):
    trial = start(tmp_path / "t.db")
    treat(trial, range(12))
    with pytest.warns(ScaraWarning, match="error rates and power .* no longer hold"):
        found = amend(trial, allocation=Equal())
    assert 'allocation.kind: "floor" -> "equal"' in found.changes
    treat(Trial(trial.path), range(12, 15))
    chances = trial.export(unblinded=True)["probability[Verum]"]
    assert (chances[8:12] != 0.5).all()
    assert (chances[12:] == 0.5).all()
    assert (trial.status()["amendments"], trial.status()["error_rates_void"]) == (1, True)
    assert trial.verify().ok

    real = Replays(record_of_trial(trial)[0], None, np.arange(1), stops=True)
    used = []
    choose = real._choose
    real._choose = lambda *given: used.append(found := choose(*given)) or found
    real.run()
    np.testing.assert_allclose([p[0, 1] for _, p in used], chances, atol=1e-4)

    rewrite(trial.path, [entry for entry in entries(trial.path) if entry["kind"] != "amend"])
    assert "holds an allocation" in Trial(trial.path).verify().problem


def test_an_amendment_that_changes_no_decision_changes_no_p_value(tmp_path):
    design = live_design(stopping=sequential(looks=[12, 18, 30], alpha=0.2), max_n=30)
    design = attrs.evolve(design, response=model(refit="exact"))
    results = []
    for name in ("plain", "amended"):
        trial = start(tmp_path / name, design, rehearsal=True, seed=2)
        treat(trial, range(14))
        if name == "amended":
            assert not amend(trial, covariates={"x": Covariate(range=(-99, 99))}).voids_error_rates
        treat(trial, range(14, 17))
        results.append(rerandomize(trial, replicates=99, seed=1))
    assert results[0].stopped_early > 0  # So the batch had lost replays by the amendment.
    # The fit starts afresh at an amendment, so Newton's method rounds differently.
    rounded = {name: getattr(results[0], name) for name in ("statistic", "wald_p_value")}
    for name, value in rounded.items():
        assert getattr(results[1], name) == pytest.approx(value, abs=1e-13)
    assert attrs.evolve(results[1], assumptions=results[0].assumptions, **rounded) == results[0]


@pytest.mark.parametrize("stopping", [Fixed(n=10), sequential(looks=[10])], ids=["fixed", "max_n"])
def test_raising_the_size_lifts_a_stop_at_the_planned_size(stopping, tmp_path):
    trial = start(
        tmp_path / "t.db", live_design(max_n=10, stopping=stopping), rehearsal=True, seed=1
    )
    treat(trial, range(10))
    assert not amend(trial, covariates={"x": Covariate(range=(-99, 99))}).reopens
    assert trial.status()["stopped"]
    assert amend(trial, max_n=20, stopping=Fixed(n=13)).reopens
    treat(trial, range(10, 13))
    trial.correct("P0", {"x": 0.25}, reason="typo")
    status = trial.status(unblinded=True)
    assert (status["stop_reason"], status["max_n"], status["look_changed"]) == ("fixed", 20, False)
    assert trial.verify().ok
    result = rerandomize(trial, replicates=9, seed=1)
    assert (result.reason, result.stopped_early, result.enrolled) == ("fixed", 0, 13)


def test_a_time_to_event_enrols_again(tmp_path):
    trial = start(tmp_path / "t.db", survival_design(max_n=8, stopping=Fixed(n=8)))
    assert [trial.enroll(n, {"x": n / 9}).enrolling for n in range(8)][-2:] == [True, False]
    assert amend(trial, max_n=9, stopping=Fixed(n=9)).reopens
    assert not trial.enroll(8, {"x": 0}).enrolling
    assert trial.verify().ok


def test_a_site_is_added_and_an_early_patient_corrected_to_it(tmp_path):
    design = live_design(
        response=model(shared="site"), covariates=X | {"site": Covariate(levels=["N", "S"])}
    )
    trial, responses = (
        start(tmp_path / "t.db", design),
        np.random.default_rng(0).normal(size=(2, 18)),
    )

    def enrol(number, site):
        trial.enroll(number, {"x": responses[0, number]}, site=site)
        trial.record(number, responses[1, number])

    for number in range(12):
        enrol(number, "NS"[number % 2])
    with pytest.raises(InputError, match="`scara trial amend` changes"):
        enrol(12, "W")
    amend(trial, covariates=X | {"site": Covariate(levels=["N", "S", "W"])})
    for number in range(12, 18):
        enrol(number, "W")
    trial.correct(3, {"site": "W"}, reason="moved")
    assert "site[T.W]" in trial.status(unblinded=True)["shared"]["coef"]
    assert Trial(trial.path).verify().ok
    assert rerandomize(trial, replicates=9, seed=1).enrolled == 18


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    covariates = X | {"sex": Covariate(levels=["F", "M"])}
    design = live_design(covariates=covariates, stopping=sequential(looks=[9, 40]))
    trial = start(tmp_path_factory.mktemp("running") / "t.db", design, rehearsal=True, seed=1)
    for number, (x, y) in enumerate(np.random.default_rng(0).normal(size=(10, 2))):
        trial.enroll(number, {"x": x, "sex": "F"})
        trial.record(number, y)
    return trial


SEX = {"sex": Covariate(levels=["F", "M"])}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arms": ["Verum", "Placebo"]}, "the list of arms"),
        ({"response": model(better="lower")}, "better"),
        ({"response": model("z ~ x")}, "the response's column"),
        ({"response": Poisson(formula="y ~ x", better="higher")}, "the type of response"),
        ({"response": model("y ~ x + age")}, "the set of covariates"),
        ({"response": model(range=(5, 6))}, "range of the response leaves out"),
        ({"covariates": SEX | {"x": Covariate(range=(5, 6))}}, "range of 'x' leaves out"),
        ({"covariates": SEX | {"x": Covariate(scale=10)}}, "center or scale"),
        ({"covariates": X | {"sex": Covariate(levels=["M", "F"])}}, "must still begin with"),
        ({"stopping": sequential(looks=[20, 40])}, "looks that have passed are"),
        ({"stopping": Fixed(n=10)}, "leaves no room"),
    ],
)
def test_what_would_reinterpret_the_past_is_refused(running, changes, message):
    head = running.status()["head"]
    with pytest.raises(InputError, match=f"the amendment is refused: .*{message}"):
        amend(running, **changes)
    assert running.status()["head"] == head


def test_a_dry_run_and_an_equal_design_change_nothing(running):
    head = running.status()["head"]
    tried = running.amend(
        attrs.evolve(running.design, schedule=Schedule(update_every=5)), dry_run=True
    )
    assert tried.amendment.changes == ["schedule.update_every: not set -> 5"]
    assert not tried.changed
    assert not running.amend(running.design, reason="again").changed
    assert running.status()["head"] == head
