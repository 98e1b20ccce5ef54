import itertools
import math

import attrs
import numpy as np
import pandas as pd
import pytest
from live_support import live_design, start, treat, values
from support import make_design, make_scenario

from scara_core import BurnIn, Decision, InputError, StoppingRule, replay, rerandomize, to_toml
from scara_core.rerandomization.null_replays import ObservedTrial
from scara_plugins.allocation import Skewed, Urn
from scara_plugins.response import Logistic
from scara_plugins.stopping import ContrastPrecision, Fixed, FullPrecision

RESPONSES = [1, 0, 0, 1, 1, 0, None, 1, 0, 1, 0]


@attrs.frozen(kw_only=True)
class OneLook(StoppingRule):
    """Stops at the sixth response if Wald's statistic is over 1."""

    reason: str

    def decide(self, view):
        contrast = view.layout.differences()
        large = view.fit.estimate(contrast)[:, 0] ** 2 > view.fit.covariance(contrast)[:, 0, 0]
        return Decision(stop=large & (view.total_observed == 6), reason=self.reason)


def firth_wald(arms):
    """Closed form, for the first patients' responses."""
    logits, variance = [], 0
    for arm in (0, 1):
        own = [y for a, y in zip(arms, RESPONSES, strict=False) if a == arm and y is not None]
        rate = (sum(own) + 0.5) / (len(own) + 1)
        logits.append(math.log(rate / (1 - rate)))
        variance += 1 / (len(own) * rate * (1 - rate))
    return round((logits[1] - logits[0]) ** 2 / variance, 9)


def every_trial(lag):
    """Each sequence of arms and its chance: one block of four, then play the winner."""
    for arms in itertools.product((0, 1), repeat=len(RESPONSES)):
        chance = (sum(arms[:4]) == 2) / 6
        for n in range(4, len(arms)):
            balls = [1, 1]
            for arm, y in zip(arms[: n - lag], RESPONSES, strict=False):
                if y is not None:
                    balls[arm if y else 1 - arm] += 1
            chance *= balls[arms[n]] / sum(balls)
        if chance:
            yield arms, chance


def urn_design(stopping):
    model = Logistic(formula="y ~ 1", better="higher")
    return make_design(
        response=model, allocation=Urn(), burn_in=BurnIn(per_arm=2), stopping=stopping
    )


def table_of(arms):
    return pd.DataFrame({"arm": ["AB"[arm] for arm in arms], "y": RESPONSES[: len(arms)]})


@pytest.mark.parametrize("lag", [0, 4])
def test_p_is_that_of_full_enumeration(lag):
    arms = (0, 1, 1, 0, 0, 1, 0, 0, 0, 1, 1)
    exact = sum(p for other, p in every_trial(lag) if firth_wald(other) >= firth_wald(arms))
    result = rerandomize(
        urn_design(Fixed(n=11)), table_of(arms), replicates=20_000, seed=1, lag=lag
    )
    assert result.statistic == pytest.approx(firth_wald(arms))
    assert abs(result.p_value - exact) < 4 * result.mcse
    assert result.mcse == pytest.approx(math.sqrt(exact * (1 - exact) / 20_000), rel=0.05)
    assert (result.enrolled, result.observed, result.warnings) == (11, 10, ())


@pytest.mark.parametrize("reason", ["efficacy", "precision"])
@pytest.mark.parametrize("arms", [(0, 1, 1, 0, 0, 1), (0, 1, 0, 1, 0, 1, 0, 0, 1, 0, 1)])
def test_replays_stop_as_the_design_does(reason, arms):
    def rank(some):
        stops = firth_wald(some[:6]) > 1
        return stops and reason == "efficacy", firth_wald(some[: 6 if stops else len(arms)])

    exact = sum(chance for other, chance in every_trial(0) if rank(other) >= rank(arms))
    early = sum(chance for other, chance in every_trial(0) if firth_wald(other[:6]) > 1)
    design = urn_design(OneLook(reason=reason) | Fixed(n=11))
    result = rerandomize(design, table_of(arms), replicates=20_000, seed=2)
    assert abs(result.p_own_stop - exact) < 4 * math.sqrt(exact * (1 - exact) / 20_000)
    if reason == "precision":
        statistics = ((firth_wald(other[: len(arms)]), chance) for other, chance in every_trial(0))
        exact = sum(chance for statistic, chance in statistics if statistic >= firth_wald(arms))
    assert abs(result.p_same_size - exact) < 4 * math.sqrt(exact * (1 - exact) / 20_000)
    assert result.p_value == max(result.p_own_stop, result.p_same_size)
    stopped = 20_000 - result.unfinished if len(arms) == 6 else result.stopped_early
    assert abs(stopped / 20_000 - early) < 4 * math.sqrt(0.25 / 20_000)
    assert result.reason == (reason if len(arms) == 6 else "fixed")
    assert ("approximation" in result.assumptions[-1]) == (result.reason == "precision")


@pytest.fixture(scope="module")
def simulated():
    design = make_design(allocation=Skewed(), stopping=ContrastPrecision(delta=1.6))
    return design, replay(design, make_scenario(), seed=3, replicate=0)


def test_the_wald_result_is_statsmodels_and_tests_only_differences(simulated):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    _, table = simulated
    fit = smf.glm("y ~ x * arm", table, family=sm.families.Binomial()).fit(tol=1e-12)
    model = Logistic(formula="y ~ x", better="higher", estimator="mle")
    for rule, rows in (
        (FullPrecision(delta=0.1), [1, 3]),
        (ContrastPrecision(delta=0.1, terms=["x"]), [3]),
    ):
        expected = fit.wald_test(np.eye(4)[rows], scalar=True)
        result = rerandomize(make_design(response=model, stopping=rule), table, replicates=1)
        assert (result.statistic, result.df) == (pytest.approx(expected.statistic), len(rows))
        assert result.wald_p_value == pytest.approx(expected.pvalue, rel=1e-5)
        assert "has not met its stopping rule" in result.warnings[0]


def test_the_result_depends_on_the_seed_and_not_on_batches(simulated, monkeypatch):
    whole = rerandomize(*simulated, replicates=60, seed=0)
    assert (whole.reason, whole.warnings) == ("precision", ())
    assert whole.stopped_early > 0 < whole.unfinished
    assert attrs.evolve(rerandomize(*simulated, replicates=60, seed=1), seed=0) != whole
    monkeypatch.setattr(ObservedTrial, "batch_size", lambda _: 23)
    assert rerandomize(*simulated, replicates=60, seed=0) == whole


def test_a_table_that_the_design_could_not_have_made_is_flagged(simulated):
    design, table = simulated
    resorted = rerandomize(design, table.sort_values("arm"), replicates=1)
    assert "could not have given patients 3, 4" in " ".join(resorted.warnings)
    overrun = rerandomize(attrs.evolve(design, stopping=Fixed(n=30)), table, replicates=9)
    assert "would have stopped these patients at 30" in overrun.warnings[0]
    assert "give the lag" in overrun.warnings[1]
    assert (overrun.enrolled, overrun.stopped_early) == (len(table), 0)


def test_unusable_replays_count_against_the_trial():
    model = Logistic(formula="y ~ 1", better="higher", estimator="mle")
    design = attrs.evolve(urn_design(Fixed(n=6)), response=model)
    result = rerandomize(design, table_of((0, 0, 1, 1, 0, 1)), replicates=200, seed=1)
    assert 0 < result.unusable <= result.extreme
    assert "unusable fit" in result.warnings[0]
    with pytest.raises(InputError, match=r"arm 'A' is unusable \(separated\)"):
        rerandomize(design, table_of((0, 1, 1, 0, 0, 1)))


def test_bad_input(simulated, tmp_path):
    design, table = simulated
    for arguments, options, message in (
        ((design,), {}, "a table of patients"),
        ((design, table), {"replicates": 0}, "replicates"),
        ((design, table), {"lag": -1}, "lag"),
        ((design, table.assign(x=table["x"].mask(table.index == 4))), {}, "row 5, column 'x'"),
        ((start(tmp_path / "t.db"),), {}, "randomised nobody"),
        ((start(tmp_path / "u.db"), table), {}, "a trial alone"),
    ):
        with pytest.raises(InputError, match=message):
            rerandomize(*arguments, **options)


@pytest.mark.filterwarnings("ignore:the fit is not usable")
def test_a_trial_is_replayed_in_the_order_of_its_log_and_the_unblinding_is_logged(scara, tmp_path):
    design = live_design(stopping=Fixed(n=30))
    trial = start(tmp_path / "t.db", design, rehearsal=True, seed=1)
    for number in range(33):
        if number < 30:
            trial.enroll(number, values(number)[0])
        if number >= 3:
            trial.record(number - 3, values(number - 3)[1])
    options = ("--replicates", 999, "--seed", 5)
    from_log = scara("rerandomize", trial.path, *options, "--json").json
    assert "re-randomisation" in trial.log()["details"].iloc[-1]
    assert from_log["rehearsal"]
    (tmp_path / "d.toml").write_text(to_toml(design))
    scara("trial", "export", trial.path, tmp_path / "p.csv", "--unblinded")
    from_table = ("rerandomize", tmp_path / "d.toml", tmp_path / "p.csv", *options)
    assert scara(*from_table, "--lag", 3, "--json").json["p_value"] == from_log["p_value"]
    assert scara(*from_table, "--json").json["p_value"] != from_log["p_value"]
    assert "Assumptions" in scara(*from_table).out


def test_imported_patients_keep_their_arms(tmp_path):
    trial = start(tmp_path / "t.db", rehearsal=True, seed=1)
    rows = [
        (n, values(n)[0]["x"], trial.design.arms[n % 2], values(n)[1] + 3 * (n % 2))
        for n in range(40)
    ]
    trial.import_table(pd.DataFrame(rows, columns=["id", "x", "arm", "y"]))
    treat(trial, [40, 41])
    result = rerandomize(trial, replicates=99, seed=1)
    assert result.wald_p_value < 1e-6
    assert result.p_value > 0.01  # Two patients have only four assignments.
    assert "40 imported patients" in result._repr_html_()
