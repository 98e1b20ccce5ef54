import attrs
import pandas as pd
import pytest
from runs_support import NULL, assert_same, small_design
from support import make_scenario

from scara_core import BurnIn, InputError, Timing, compare, simulate, to_toml
from scara_core.studies.grid import lay_out
from scara_core.studies.variation import value_at, with_values
from scara_plugins.allocation import BBB07, Equal, Floor, Skewed
from scara_plugins.stopping import ContrastPrecision, Fixed

DESIGN = small_design(stopping=ContrastPrecision(delta=2.5), max_n=50)
TIMED = {"timing": Timing(accrual_rate=2)}
SCENARIOS = {"effect": make_scenario(**TIMED), "null": make_scenario(coefficients=NULL, **TIMED)}


@pytest.fixture(scope="module")
def result():
    return compare({"<b>": DESIGN}, SCENARIOS, replicates=40, seed=3)


def rows(result, design, scenario):
    frame = result.to_frame()
    return frame[(frame["design"] == design) & (frame["scenario"] == scenario)].set_index("metric")


def test_each_cell_is_the_plain_simulation_on_the_same_patients(result):
    equal = attrs.evolve(DESIGN, allocation=Equal())
    assert result.designs == {"<b>": DESIGN, "equal": equal}
    assert result.scenarios == SCENARIOS
    alone = simulate(equal, SCENARIOS["null"], replicates=40, seed=3)
    assert_same(result.simulations["equal", "null"], alone)
    first, second = (result.simulations[name, "effect"].replay(5)[:12] for name in result.designs)
    pd.testing.assert_frame_equal(first[["x", "arrival"]], second[["x", "arrival"]])


def test_the_table_has_every_measure_and_says_what_rejection_means(result):
    effect, null = rows(result, "<b>", "effect"), rows(result, "<b>", "null")
    wanted = {"sample_size", "duration", "coverage", "bias[B - A: x]", "mse[B - A: x]", "power"}
    assert wanted | {"correct_allocation", "failures", "regret"} <= set(effect.index)
    assert effect.loc["power", "note"].endswith("excludes zero; the scenario is not null.")
    assert null.loc["type_1_error", "note"].endswith("the scenario is null.")
    assert null.loc["regret", "mean"] == 0
    assert result.summary().loc["effect", "regret"]["<b>"] == effect.loc["regret", "mean"]
    assert "<b>" not in result._repr_html_()


def test_differences_are_paired(result):
    ours, theirs = (result.simulations[name, "effect"].to_frame() for name in result.designs)
    gaps = ours["regret"] - theirs["regret"]
    row = rows(result, "<b>", "effect").loc["regret"]
    assert (row["difference"], row["difference_mcse"]) == pytest.approx((gaps.mean(), gaps.sem()))
    assert result.difference("equal", "<b>", "effect")["regret"].mean == -row["difference"]
    assert rows(result, "equal", "effect")["difference"].isna().all()
    with pytest.raises(InputError, match="Did you mean 'effect'"):
        result.difference("equal", "<b>", "efect")


def test_reaching_max_n_is_not_stopping(result):
    trials, table = result.simulations["<b>", "effect"].to_frame(), rows(result, "<b>", "effect")
    assert (trials["reason"] == "max_n").any()
    sizes = [int(name[11:-1]) for name in table.index if name.startswith("stopped_by")]
    assert len(sizes) > 2
    for size in sizes:
        stopped = (trials["sample_size"] <= size) & (trials["reason"] == "precision")
        assert table.loc[f"stopped_by[{size}]", "mean"] == stopped.mean()
    assert table.loc[f"stopped_by[{sizes[-1]}]", "mean"] == (trials["reason"] != "max_n").mean()


def laid_out(designs=DESIGN, vary=None, benchmark=True):
    return lay_out(designs, make_scenario(), vary, benchmark, None, None)


def test_a_grid_gives_each_design_the_benchmark_with_its_own_stopping_rule():
    vary = {
        "allocation.temperature": [1, 2],
        "stopping.delta": [2, 3],
        "scenario.dropout": [0, 0.1],
    }
    grid, truths = laid_out(vary=vary)
    assert len(truths) == (4 + 2) * 2
    name = "design, allocation.temperature=2, stopping.delta=3"
    assert grid.benchmarks[name] == "equal, stopping.delta=3"
    by_name = dict(zip(grid.pairs, truths, strict=True))
    twin = by_name["equal, stopping.delta=3", "scenario, scenario.dropout=0.1"]
    assert (twin.design.allocation, twin.design.stopping.delta) == (Equal(), 3)
    assert twin.scenario.dropout == 0.1


def test_benchmarks_are_found_chosen_or_left_out():
    flat = attrs.evolve(DESIGN, allocation=Equal())
    assert laid_out({"a": DESIGN, "flat": flat})[0].benchmarks == {"a": "flat"}
    assert laid_out({"equal": DESIGN})[0].benchmarks == {"equal": "equal (benchmark)"}
    assert list(laid_out(benchmark=False)[0].designs) == ["design"]
    swept = laid_out({"a": DESIGN, "b": flat}, {"max_n": [40, 50]}, "a")[0].benchmarks
    assert swept == {"b, max_n=40": "a, max_n=40", "b, max_n=50": "a, max_n=50"}
    two_to_one = attrs.evolve(DESIGN, burn_in=BurnIn(per_arm=6, ratio=[2, 1], block_size=3))
    assert laid_out(two_to_one)[1][1].design == flat


def test_any_field_can_be_set_however_deep():
    nested = small_design(
        allocation=Floor(minimum=0.1, rule=BBB07()), stopping=DESIGN.stopping | Fixed(n=40)
    )
    changes = {"allocation.rule.switch_n": 30, "allocation.rule.final_eta": 5}
    changes |= {"stopping.rules[2].n": 50, "covariates.x.scale": 2, "schedule.look_at": [20, 30]}
    changed = with_values(nested, changes)
    assert changed.allocation == Floor(minimum=0.1, rule=BBB07(switch_n=30, final_eta=5))
    assert changed.stopping == DESIGN.stopping | Fixed(n=50)
    assert (changed.covariates["x"].scale, changed.schedule.look_at) == (2, (20, 30))
    warm = small_design(allocation=BBB07(temperature=3, eta=2))
    assert with_values(warm, {"allocation.kind": "skewed"}).allocation == Skewed(temperature=3)
    assert with_values(warm, {"allocation": {"kind": "equal"}}).allocation == Equal()
    dotted = make_scenario(coefficients={"0.5 mg": {"site[T.b]": 1}, "0": {"site[T.b]": 1}})
    field = "scenario.coefficients.0.5 mg.site[T.b]"
    changed = with_values(dotted, {field: 2, "scenario.timing.accrual_rate": 3})
    assert changed.coefficients == {"0.5 mg": {"site[T.b]": 2}, "0": {"site[T.b]": 1}}
    assert (value_at(changed, field), changed.timing) == (2, Timing(accrual_rate=3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"allocation.temprature": [1]}}, "Did you mean 'temperature'"),
        ({"vary": {"stopping.delta": [1, -1]}}, "stopping.delta must be above 0"),
        ({"vary": {"stopping.delta": [1, 1]}}, "List each value once"),
        ({"vary": {"stopping.delta": []}}, "List each value once"),
        ({"vary": {"stopping.delta": 1}}, "must be a list"),
        ({"vary": {"stopping.delta.x": [1]}}, "stopping.delta must be a number"),
        ({"vary": {"": [1]}}, "does not name a field"),
        ({"vary": {"scenario.": [1]}}, "does not name a field"),
        ({"vary": {"scenario.covariates[0].sd": [1]}}, r"Count from scenario.covariates\[1\]"),
        ({"vary": {"scenario.coefficients.C.x": [1]}}, "under scenario 'scenario, scenario.coef"),
        ({"vary": {"allocation": [Equal()], "allocation.temperature": [1]}}, "whole and in part"),
        ({"vary": {"max_n": range(50, 999), "burn_in.per_arm": range(9)}}, "the limit is 2,000"),
        ({"benchmark": "desing"}, "Did you mean 'design'"),
        ({"benchmark": "equal"}, "For equal randomisation, name no benchmark"),
        ({"vary": {"temperature": [1]}}, r"Did you mean allocation.temperature\?"),
        ({"stopped_by": [0]}, "at least 1"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_trial(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(DESIGN, make_scenario(), progress=pytest.fail, **arguments)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"response.kind": ["logistic", "probit"]}, r"models differ \(logistic, probit\)"),
        ({"covariates.x.center": [0, 2]}, "covariates.x.center is 0 and 2"),
        ({"covariates.x.scale": [1, 10]}, "covariates.x.scale is 1 and 10"),
    ],
)
def test_designs_that_would_meet_different_truths_are_refused(vary, message):
    with pytest.raises(InputError, match=f"one truth for .* and another for .*{message}"):
        laid_out(vary=vary)


def test_fitted_models_may_differ_under_one_truth():
    named = make_scenario(response=DESIGN.response)
    _, truths = lay_out(DESIGN, named, {"response.kind": ["logistic", "probit"]}, True, None, None)
    assert {truth.model for truth in truths} == {DESIGN.response}
    assert laid_out(vary={"response.estimator": ["mle", "firth"]})
    assert laid_out(vary={"response.kind": ["poisson", "quasi_poisson"]})


def test_a_scenario_keeps_the_meaning_that_its_own_file_gives_it(scara, tmp_path):
    centred = with_values(DESIGN, {"covariates.x.center": 60})
    (tmp_path / "plain.toml").write_text(to_toml(DESIGN))
    (tmp_path / "fitted.toml").write_text(to_toml(centred, make_scenario()))
    result = scara("compare", tmp_path / "plain.toml", "--scenario", tmp_path / "fitted.toml")
    assert (result.code, result.out) == (2, "")
    assert "covariates.x.center is 60 and 0" in result.err
