"""Today's data may disagree with a past look. That is flagged, and no decision changes."""

import shutil
import warnings

import attrs
import pandas as pd
import pytest
from live_support import as_release_0_1_0, entries, live_design, rewrite, start
from scipy import stats

from scara_core import Registry, ScaraWarning, Trial
from scara_core.report import write_report
from scara_plugins.allocation import Equal
from scara_plugins.response import Gaussian
from scara_plugins.stopping import GroupSequential

FLAG = "would have stopped at an earlier look"
DESIGN = live_design(
    response=Gaussian(formula="y ~ 1", better="higher"),
    covariates={},
    allocation=Equal(),
    stopping=GroupSequential(looks=[16, 24]),
)


def response(number, arm):
    return -1.25 if number == 5 else 4 * (arm == "Verum") + number % 3 / 2


def run(trial, numbers):
    """Treat these patients, with a lost decimal point for patient 5."""
    for number in numbers:
        arm = trial.enroll(number).arm
        trial.record(number, -125 if number == 5 else response(number, arm))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    trial = start(tmp_path_factory.mktemp("looks") / "t.db", DESIGN, rehearsal=True, seed=3)
    run(trial, range(19))
    assert not trial.status()["stopped"]
    return trial.path


@pytest.fixture
def trial(original, tmp_path):
    return Trial(shutil.copy(original, tmp_path / "t.db"))


def mend(trial, value=-1.25):
    with pytest.warns(ScaraWarning, match=FLAG):
        return trial.correct(5, {"y": value}, reason="a lost decimal point")


def test_a_hidden_stop_is_flagged_everywhere_and_its_reason_only_unblinded(trial, scara, tmp_path):
    assert not mend(trial).stopped
    with pytest.warns(ScaraWarning, match=FLAG):
        Trial(trial.path).enroll("next")
    found, report = trial.verify(), write_report(trial, tmp_path / "r.html", checks=False)
    assert found.ok
    assert trial.status()["look_changed"]
    status = scara("trial", "status", trial.path)
    for text in (str(found.notes), str(report.warnings), status.err, trial._repr_html_()):
        assert FLAG in text
        assert "efficacy" not in text
    assert "efficacy" not in str(trial.status()) + str(trial.log()["details"][1:].tolist())

    look = trial.status(unblinded=True)["changed_look"]
    assert look == {"reason": "efficacy", "after": 33, "enrolled": 16, "observed": 16}
    assert "efficacy at the look with 16" in scara("trial", "status", trial.path, "--unblinded").err
    by_arm = [y for _, y in trial.export(unblinded=True)[:16].groupby("arm")["y"]]
    first_alpha = 4 * stats.norm.sf(stats.norm.isf(0.0125) / (16 / 24) ** 0.5)
    assert stats.ttest_ind(*by_arm, equal_var=False).pvalue < first_alpha


def test_only_a_correction_that_changes_a_look_is_flagged_and_another_can_clear_it(trial):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScaraWarning)
        trial.correct(5, {"y": -120}, reason="still far off")
        trial.withdraw(5, reason="moved")
        assert not trial.status()["look_changed"]
        mend(trial)
        trial.correct(18, {"y": 0}, reason="after the look")
        assert trial.status()["look_changed"]
        trial.correct(5, {"y": -125}, reason="it was right after all")
        trial.enroll("next")
    assert not trial.status()["look_changed"]
    assert (trial.verify().ok, trial.verify().notes) == (True, ())


def test_a_response_taken_back_is_flagged_too(trial):
    mend(trial, None)


@pytest.mark.parametrize(("looks", "observed"), [([16, 24], 16), ([24], 24)])
def test_a_stop_for_futility_that_hid_efficacy_is_flagged(tmp_path, looks, observed):
    design = attrs.evolve(DESIGN, stopping=GroupSequential(looks=looks))
    trial = start(tmp_path / "t.db", design, rehearsal=True, seed=3)
    run(trial, range(24))
    mend(trial)
    status = trial.status(unblinded=True)
    assert (status["stop_reason"], status["stop_undone"]) == ("futility", False)
    assert status["changed_look"].items() >= {"reason": "efficacy", "observed": observed}.items()
    assert trial.verify().ok


def test_a_planned_look_that_imported_patients_pass_is_flagged_if_it_would_stop(tmp_path):
    arms = ["Placebo", "Verum"] * 10
    table = pd.DataFrame({"id": range(20), "arm": arms, "y": map(response, range(20), arms)})
    table.loc[19, "y"] = -40  # So the look, when it is made late, does not stop the trial.
    trial = start(tmp_path / "t.db", DESIGN)
    with pytest.warns(ScaraWarning, match="made at 20"), pytest.warns(ScaraWarning, match=FLAG):
        trial.import_table(table)
    assert trial.status(unblinded=True)["changed_look"]["observed"] == 16
    assert trial.verify().ok


@pytest.mark.parametrize("goes_back", [False, True])
def test_a_correction_under_unaccepted_code_is_checked_later(trial, goes_back):
    registry = Registry.installed()
    components = tuple(attrs.evolve(entry, version="99") for entry in registry.components)
    newer = Trial(trial.path, registry=attrs.evolve(registry, components=components))
    with pytest.warns(ScaraWarning, match="not asked until"):
        newer.correct(5, {"y": -1.25}, reason="a lost decimal point")
    with pytest.warns(ScaraWarning, match=FLAG):
        trial.enroll("next") if goes_back else newer.accept(reason="routine")
    assert trial.status()["look_changed"]


def test_a_correction_made_by_the_first_release_is_flagged_now(trial):
    mend(trial)
    rewrite(trial.path, entries(trial.path)[:-1])
    old = as_release_0_1_0(trial.path)
    assert FLAG in old.verify().notes[-1]
    with pytest.warns(ScaraWarning, match=FLAG):
        old.accept(reason="upgrade")


def test_a_flag_that_the_data_do_not_bear_out_fails_verification(trial):
    mend(trial)
    log = entries(trial.path)
    log[-1]["look_changed"] = False
    rewrite(trial.path, log)
    assert "past looks" in Trial(trial.path).verify().problem
