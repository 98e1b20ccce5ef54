"""An arm that is closed in a real trial stays closed, and replays close their own."""

import attrs
import numpy as np
import pytest
from live_support import entries, rewrite, start
from support import make_design

from scara_core import (
    BurnIn,
    InputError,
    ScaraWarning,
    Scenario,
    Schedule,
    Trial,
    replay,
    rerandomize,
    simulate,
)
from scara_core.rerandomization.null_replays import Replays
from scara_core.rerandomization.observed import record_of_trial
from scara_plugins.allocation import Equal, Floor, Skewed
from scara_plugins.estimand import Aipw
from scara_plugins.response import Gaussian
from scara_plugins.stopping import MultiArm, Posterior

ARMS = ["Placebo", "Low", "High"]
MEANS = {"Placebo": 0.0, "Low": -1.5, "High": 0.4}
SCENARIO = Scenario(coefficients={arm: {"Intercept": mean} for arm, mean in MEANS.items()})


def design_of(**changes):
    fields = {
        "arms": ARMS,
        "max_n": 60,
        "response": Gaussian(formula="y ~ 1", better="higher", refit="exact"),
        "allocation": Floor(rule=Skewed(), minimum=0.1),
        "burn_in": BurnIn(per_arm=4),
        "stopping": Posterior(superiority=0.99, inferiority=0.01),
        "schedule": Schedule(look_at=[18, 30, 45]),
    }
    return make_design(**fields | changes)


def rehearse(path, design, seed=3, patients=None):
    table = replay(design, SCENARIO, seed=seed, replicate=0)[:patients]
    trial = start(path, design, rehearsal=True, seed=seed)
    for index, response in enumerate(table["y"]):
        trial = Trial(path) if index % 13 == 0 else trial  # As a new process would.
        trial.enroll(index)
        trial.record(index, response)
    return trial, table


CASES = {
    "posterior": {},
    "posterior on aipw": {"estimand": Aipw()},
    "multi_arm": {
        "stopping": MultiArm(looks=[24, 36, 48]),
        "schedule": Schedule(),
        "allocation": Equal(),
    },
}


@pytest.mark.parametrize("case", CASES)
def test_a_rehearsal_equals_the_exact_simulation(case, tmp_path):
    design = design_of(**CASES[case])
    trial, table = rehearse(tmp_path / "t.db", design)
    simulated = simulate(design, SCENARIO, replicates=1, seed=3, workers=1).to_frame().iloc[0]
    found, status = trial.export(unblinded=True), trial.status(unblinded=True)
    assert found["arm"].tolist() == table["arm"].tolist()
    chances = [f"probability[{arm}]" for arm in ARMS]
    np.testing.assert_allclose(found[chances], table[chances], atol=1e-9, rtol=0)
    assert found["probability[Low]"].iloc[-1] == 0
    assert status["verdicts"] == {arm: simulated[f"verdict[{arm}]"] or None for arm in ARMS}
    assert (status["stop_reason"], status["conclusion"]) == (simulated.reason, simulated.conclusion)
    assert trial.verify().ok
    result = rerandomize(trial, replicates=19, seed=1)
    assert result.reason == simulated.reason
    assert not any("could not have given" in warning for warning in result.warnings)


@pytest.fixture
def closed(tmp_path):
    trial, table = rehearse(tmp_path / "t.db", design_of(), patients=20)
    assert trial.status(unblinded=True)["verdicts"]["Low"] == "inferior"
    return trial, table


def test_no_correction_reopens_an_arm(closed):
    trial, table = closed
    with pytest.warns(ScaraWarning, match="closed other arms"):  # noqa: PT031
        for index in table.index[table["arm"] == "Low"]:
            trial.correct(index, {"y": table["y"][index] + 2}, reason="wrong unit")
        Trial(trial.path).enroll("next")
    status = trial.status(unblinded=True)
    assert (status["verdicts"]["Low"], status["changed_look"]["verdicts"]) == ("inferior", {})
    assert trial.export(unblinded=True)["probability[Low]"].iloc[-1] == 0
    assert trial.verify().ok


def test_blinded_output_names_neither_the_arm_nor_the_verdict(closed):
    trial, _ = closed
    text = trial.log().iloc[1:].to_csv() + str(trial.status()) + str(trial.verify())
    assert ",close," in text
    assert not any(word in text for word in (*ARMS, "inferior"))
    before = trial.status()["unblindings"]
    assert not trial.close_arm("Low", reason="a guess").changed
    assert trial.status()["unblindings"] == before + 1


def test_verify_checks_each_closure(closed):
    trial, _ = closed
    log = entries(trial.path)
    at = [entry["kind"] for entry in log].index("close")
    for forged, problem in (
        ([log[at] | {"verdicts": {"High": "inferior"}}], "a closure that the rule does not give"),
        ([], "closed an arm, but the closure is not in the log"),
        ([log[at + 1]], "comes where the rule closed an arm"),
    ):
        rewrite(trial.path, log[:at] + forged)
        assert problem in Trial(trial.path).verify().problem


def test_an_upgrade_that_decides_otherwise_leaves_the_arm_closed(closed):
    trial, _ = closed
    log = entries(trial.path)
    log[0]["plugins"]["core"]["version"] = "0.0.1"
    next(entry for entry in log if entry["kind"] == "close")["verdicts"] = {"High": "inferior"}
    rewrite(trial.path, log[: [entry["kind"] for entry in log].index("close") + 1])
    trial = Trial(trial.path)
    trial.accept(reason="upgrade")
    trial.enroll("next")
    assert trial.export(unblinded=True)["probability[High]"].iloc[-1] == 0
    assert trial.verify().ok


def test_replays_close_their_own_arms_and_all_keep_the_committees(tmp_path):
    design = design_of(allocation=Equal(), stopping=Posterior(inferiority=0.15), max_n=50)
    design = attrs.evolve(design, arms=[*ARMS, "Other"])
    trial = start(tmp_path / "t.db", design, rehearsal=True, seed=1)
    for index, response in enumerate(np.random.default_rng(0).normal(size=20)):
        if index == 8:
            trial.close_arm("other", reason="toxicity")
        trial.enroll(index)
        trial.record(index, response)
    replays = Replays(record_of_trial(trial)[0], 1, np.arange(60), stops=True)
    replays.run()
    verdicts = replays.view.verdicts
    assert set(verdicts[:, 3]) == {"closed"}
    assert all(set(verdicts[:, arm]) == {"", "inferior"} for arm in range(3))


def test_the_committee_cannot_close_all_but_one_arm(tmp_path):
    trial = start(tmp_path / "t.db", design_of())
    trial.close_arm("Low", reason="toxicity")
    with pytest.raises(InputError, match="would leave one arm"):
        trial.close_arm("High", reason="toxicity")
    assert sorted(trial.enroll(index).arm for index in range(8)) == ["High"] * 4 + ["Placebo"] * 4
    assert trial.verify().ok
