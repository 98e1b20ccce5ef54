"""Metrics of verdicts, of several hypotheses and of looks, and the summary that leads with them."""

import json

import attrs
import numpy as np
import pandas as pd
import pytest
from joint_support import model_of
from scipy.special import expit
from support import make_design

from scara_core import (
    BurnIn,
    InputError,
    Prior,
    Scenario,
    Schedule,
    calibrate,
    compare,
    load_run,
    simulate,
)
from scara_core.report import plot_ellipse, plot_shares, write_report
from scara_plugins.allocation import Equal
from scara_plugins.estimand import Standardized
from scara_plugins.stopping import Fixed, GroupSequential, MultiArm, Posterior

ARMS = ["A", "B", "C"]
AMONG_ALL = Posterior(superiority=0.8, inferiority=0.1)
AGAINST_A = Posterior(control="A", superiority=0.85, inferiority=0.1)


def design_of(stopping, **changes):
    fields = {
        "arms": ARMS,
        "max_n": 90,
        "response": model_of("logistic", "y ~ 1", prior=Prior(beta=(1, 1))),
        "burn_in": BurnIn(per_arm=5),
        "allocation": Equal(),
        "schedule": Schedule(look_every=30),
    }
    return make_design(stopping=stopping, **fields | changes)


def truth(*log_odds):
    return Scenario(coefficients={a: {"Intercept": x} for a, x in zip(ARMS, log_odds, strict=True)})


def run(stopping, scenario, **changes):
    return simulate(design_of(stopping, **changes), scenario, replicates=80, seed=1, workers=1)


def means(result):
    return {name: metric.mean for name, metric in result.metrics.items()}


def lead(result):
    return [line.split()[0] for line in repr(result).split("\n\n")[0].splitlines()[2:]]


@pytest.fixture(scope="module")
def one_good():
    return run(AGAINST_A, truth(0, 1, 0), estimand=Standardized(scale="odds_ratio"))


def test_with_one_good_arm_a_claim_for_the_other_is_an_error_and_not_power():
    result = run(Posterior(control="A", superiority=0.7, inferiority=0.2), truth(0, 0.3, 0))
    trials, found = result.to_frame(), means(result)
    good, null = (trials[f"verdict[{arm}]"] == "superior" for arm in "BC")
    assert (null & ~good).any()
    assert found["power"] == found["power_any"] == found["verdict[B: superior]"] == good.mean()
    assert found["familywise_error"] == found["benefit[C - A]"] == null.mean()
    assert found["harm[C - A]"] == (trials["verdict[C]"] == "inferior").mean() > 0
    assert found["concluded[superiority]"] == (good | null).mean()


def test_power_for_all_needs_every_effective_arm():
    result = run(AGAINST_A, truth(0, 1, 0.7))
    claims, found = result.to_frame()[["verdict[B]", "verdict[C]"]] == "superior", means(result)
    assert found["power_any"] == claims.any(axis=1).mean() > found["power_all"]
    assert found["power_all"] == claims.all(axis=1).mean()
    assert found["familywise_error"] == 0
    assert "power_all" in lead(result)
    assert "familywise_error" not in lead(result)


def test_under_the_null_any_claim_is_an_error_and_the_summary_leaves_out_what_is_trivial():
    result = run(AMONG_ALL, truth(0, 0, 0))
    claims, found = result.to_frame().filter(like="verdict[") == "superior", means(result)
    assert found["type_1_error"] == found["familywise_error"] == claims.any(axis=1).mean() > 0
    assert found["concluded[equivalence]"] == found["verdict[A: equivalent]"] == 0
    assert lead(result)[0] == "type_1_error"
    assert not {"correct_allocation", "best_selected", "regret"} & set(lead(result))


@pytest.mark.parametrize(("better", "best"), [("higher", "B"), ("lower", "A")])
def test_the_selected_arm_has_the_best_observed_risk(better, best):
    response = attrs.evolve(model_of("logistic", "y ~ 1"), better=better)
    design = design_of(Fixed(n=18), response=response, estimand=Standardized())
    result = simulate(design, truth(-0.5, 0.5, 0), replicates=12, seed=1, workers=1)
    expected = []
    for patients in map(result.replay, range(12)):
        counts = patients.groupby("arm")["y"].agg(["sum", "size"])
        risks = (counts["sum"] + 0.5) / (counts["size"] + 1)  # Firth's estimate.
        top = np.isclose(risks, risks.max() if better == "higher" else risks.min())
        expected.append(top[ARMS.index(best)] / top.sum())
    assert result.metrics["best_selected"].mean == pytest.approx(np.mean(expected))


def test_tests_combined_with_any_have_a_familywise_error_where_only_one_null_is_true():
    first, second = (
        GroupSequential(looks=[30, 90], alpha=0.3, arms=["A", arm]) for arm in ("B", "C")
    )
    changes = {"response": model_of("logistic", "y ~ 1"), "schedule": Schedule()}
    result = run(first | second, truth(0, 1, 0), **changes)
    trials, found = result.to_frame(), means(result)
    rejects = {arm: trials[f"benefit[{arm} - A]"] | trials[f"harm[{arm} - A]"] for arm in "BC"}
    assert found["familywise_error"] == rejects["C"].mean() > 0
    assert found["power_any"] == rejects["B"].mean()
    assert found == means(run(second | first, truth(0, 1, 0), **changes))


def test_a_claim_of_non_inferiority_is_false_only_beyond_the_margin_and_is_no_benefit():
    rule = MultiArm(looks=[45, 90], alpha=0.3, margin=0.15)
    result = run(rule, truth(0, 0, -0.7), schedule=Schedule())
    claims, found = result.to_frame().filter(like="verdict[") == "non_inferior", means(result)
    assert found["power"] == claims["verdict[B]"].mean()
    assert found["familywise_error"] == claims["verdict[C]"].mean() > 0
    assert "benefit" not in found


def test_bias_by_look_is_of_the_log_ratio_and_adds_up_to_the_whole(one_good):
    trials, found = one_good.to_frame(), means(one_good)
    for size, look in ((30, "30"), (60, "60"), (90, "final")):
        there = trials[trials["sample_size"] == size]
        assert found[f"stopped_at[{look}]"] == len(there) / len(trials)
        assert found[f"bias_at[{look}: B - A]"] == pytest.approx(
            there["contrast[B - A]"].mean() - 1
        )
    assert "bias of the log odds ratio" in repr(one_good)
    assert one_good.to_dict()["estimand"] == {"name": "odds ratio", "is_ratio": True}


def test_an_estimand_keeps_its_coverage_under_a_wrong_model():
    scenario = attrs.evolve(truth(0, 1, 0), response=model_of("probit", "y ~ 1"))
    result = run(AGAINST_A, scenario)
    trials = result.to_frame()
    true = trials["contrast[B - A]"] - trials["error[B - A]"]
    np.testing.assert_allclose(true, 0.8413447 - expit(0), atol=1e-6)
    assert "coverage" in result.metrics
    assert not any("Coverage and bias are left out" in note for note in result.warnings)


def test_a_threshold_is_calibrated_to_a_familywise_error():
    found = calibrate(
        design_of(AGAINST_A, max_n=30),
        truth(0, 1, 0),
        field="stopping.superiority",
        metric="familywise_error",
        target=0.1,
        side="at_most",
        between=(0.6, 0.999),
        replicates=60,
        seed=1,
        workers=1,
    )
    steps = found.to_frame().set_index("value")["mean"]
    assert steps[0.6] > 0.1 >= steps[found.value] > steps[0.999]


def test_a_saved_comparison_keeps_its_metrics_and_takes_the_users_own_again(tmp_path):
    own = {"small": lambda trials: (trials["sample_size"] < 90).sort_values()}
    designs = {"all": design_of(AMONG_ALL), "control": design_of(AGAINST_A)}
    options = {"replicates": 20, "seed": 1, "workers": 1, "batch_size": 7, "benchmark": "all"}
    study = compare(designs, truth(0, 1, 0), out=tmp_path, metrics=own, **options)
    pd.testing.assert_frame_equal(load_run(tmp_path, metrics=own).to_frame(), study.to_frame())
    assert "small" not in set(load_run(tmp_path).to_frame()["metric"])
    shown = set(study.main_metrics("scenario"))
    assert {"familywise_error", "verdict[B: superior]", "small"} <= shown
    first, second = (r.to_frame()["sample_size"] < 90 for r in study.simulations.values())
    gap, expected = study.difference("control", "all")["small"], 1.0 * second - first
    assert (gap.mean, gap.mcse) == pytest.approx((expected.mean(), expected.sem()))


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"power": len}, "scara has a metric called"),
        ({"a b": len}, "letters, digits"),
        ([len], "dict of functions"),
        ({"n": len}, "one finite number or truth value for each row"),
        ({"n": lambda trials: trials["reason"]}, "one finite number"),
        ({"n": lambda trials: trials["sample_sise"]}, "not a column.*sample_size"),
        ({"n": lambda _: 1 / 0}, "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_metric_is_named_before_a_long_run(metrics, message):
    done = []
    with pytest.raises(InputError, match=message):
        simulate(
            design_of(Fixed(n=20)),
            truth(0, 0, 0),
            replicates=5000,
            metrics=metrics,
            progress=done.append,
        )
    assert not done


def test_a_replay_and_its_plots_show_when_an_arm_closed(one_good):
    from matplotlib.figure import Figure

    trials = one_good.to_frame().query("sample_size == 90 and `share[B]` < 0.2")
    number = int(trials["replicate"].iloc[0])
    patients = one_good.replay(number)
    assert patients["verdict[B]"].tolist() == [""] * 29 + ["superior"] * 61
    assert (patients["probability[B]"][30:] == 0).all()
    json.dumps(patients.to_dict("records"))
    shares = plot_shares(one_good, replicate=number, ax=Figure().subplots())
    marks = {line.get_label(): line.get_xydata() for line in shares.lines}
    assert marks["B closes: superior"][0, 0] == 30
    assert "B, limit" not in marks
    ellipse = plot_ellipse(one_good, replicate=number, ax=Figure().subplots())
    marks = {line.get_label(): line.get_xydata() for line in ellipse.lines}
    np.testing.assert_allclose(marks["true value"], [[1, 0]], atol=1e-9)
    assert ellipse.get_xlabel() == "B - A: log odds ratio"


def test_the_report_states_the_estimand_and_the_prior_and_gives_results_by_arm(one_good, tmp_path):
    page = write_report(one_good, tmp_path / "r.html", examples=0, checks=False).path.read_text()
    for text in ("The effect is the odds ratio", "Beta(1, 1) prior", "By arm", "Familywise error"):
        assert text in page
    assert "Verdict (A: efficacy)" not in page
