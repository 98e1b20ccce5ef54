"""The effects and verdicts of an analysis, against R, textbook formulas and SciPy."""

import json

import attrs
import numpy as np
import pytest
from joint_support import R_FITS, model_of, r_case, synthetic_table
from scipy import stats
from support import make_design

from scara_core import (
    Decision,
    InputError,
    PluginError,
    Schedule,
    StoppingRule,
    analyze,
    to_toml,
)
from scara_plugins.estimand import Standardized
from scara_plugins.response import Logistic
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

TABLE = synthetic_table()


def design(response=None, **changes):
    response = response or model_of("logistic", "event ~ 1", estimator="mle")
    fields = {"arms": list("ABC"), "response": response, "stopping": Fixed(n=300)}
    return make_design(**fields | changes)


def files(folder, made, table=TABLE):
    (folder / "d.toml").write_text(to_toml(made), encoding="utf-8")
    table.to_csv(folder / "t.csv", index=False)
    return str(folder / "d.toml"), str(folder / "t.csv")


@attrs.frozen(kw_only=True)
class Judges(StoppingRule):
    """Gives arm C a verdict."""

    word: str = "futility"
    numbers: bool = True

    def decide(self, view):
        verdicts = np.tile(np.array(["", "", self.word], object), (view.replicates, 1))
        return Decision(stop=np.zeros(view.replicates, bool), reason="", verdicts=verdicts)

    def null_holds_by_arm(self, layout, coefficients):
        return coefficients[:, 0] <= coefficients[0, 0]

    def statistics(self, view):
        value = view.fit.estimate(view.layout.differences())[0, 0]
        return {"own_number[B - A]": value if self.numbers else "high"}


@pytest.mark.parametrize("case", [case for case in R_FITS if "effects" in case.values[0]])
def test_the_command_gives_rs_effects_by_default(case, tmp_path, scara):
    model, table = r_case(case)
    paths = files(tmp_path, design(model, arms=case["arm_order"]), table)
    found = json.loads(scara("analyze", *paths, "--json").out)
    for label, expected in case["effects"].items():
        for key, value in expected.items():
            assert found["effects"][label][key] == pytest.approx(value, abs=1e-4 * expected["se"])


@pytest.mark.parametrize(("better", "favoured"), [("higher", "C"), ("lower", "A")])
def test_it_leads_with_percentage_points_and_the_better_arm(better, favoured, tmp_path, scara):
    model = Logistic(formula="event ~ 1", better=better, estimator="mle")
    risk, n = TABLE.groupby("arm")["event"].agg(["mean", "size"]).to_numpy()[[0, 2]].T
    gain, se = risk[1] - risk[0], np.sqrt((risk * (1 - risk) / n).sum())
    low, high = stats.norm.interval(0.95, 100 * gain, 100 * se)
    lines = scara("analyze", *files(tmp_path, design(model))).out.splitlines()
    assert lines[3] == (
        f"C against A: the risk difference is {100 * gain:+.1f} percentage points (95% interval "
        f"{low:+.1f} to {high:+.1f}; p = {2 * stats.norm.sf(gain / se):.2g}). "
        f"The estimate favours {favoured}."
    )


def test_a_ratio_is_a_ratio_with_the_standard_error_of_its_logarithm():
    (a, b, _), (m, n, _) = TABLE.groupby("arm")["event"].agg(["sum", "size"]).to_numpy().T
    expected = stats.contingency.relative_risk(b, n, a, m)
    result = analyze(design(estimand=Standardized(scale="ratio")), TABLE)
    found = result.effects().loc["B - A"]
    assert found["estimate"] == pytest.approx(expected.relative_risk)
    assert tuple(found[["lower", "upper"]]) == pytest.approx(tuple(expected.confidence_interval()))
    assert found["se"] == pytest.approx(np.sqrt(1 / a - 1 / m + 1 / b - 1 / n))
    assert result.to_dict()["estimand"]["se_scale"] == "log"
    assert "Contrasts (logarithm of the risk ratio)" in repr(result)


def test_a_few_normal_responses_get_welchs_test():
    table = TABLE.head(24)
    a, b = (table["score"][table["arm"] == arm] for arm in "AB")
    expected = stats.ttest_ind(b, a, equal_var=False)
    found = analyze(design(model_of("gaussian", "score ~ 1")), table).effects().loc["B - A"]
    assert found["p_value"] == pytest.approx(expected.pvalue)
    assert tuple(found[["lower", "upper"]]) == pytest.approx(tuple(expected.confidence_interval()))


@pytest.mark.parametrize(
    ("rule", "inference"),
    [
        (Fixed(n=300), "final"),
        (Fixed(n=400), "interim"),
        (GroupSequential(looks=[300], arms=["A", "C"]), "final"),
        (GroupSequential(looks=[300, 600], arms=["A", "C"]), "sequential"),
        (GroupSequential(looks=[300, 600], arms=["A", "B"]), "interim"),
    ],
)
def test_nominal_limits_are_called_so_beside_the_rules_own(rule, inference):
    result = analyze(design(stopping=rule, estimand=Standardized()), TABLE)
    found, text = result.to_dict(), repr(result)
    assert found["inference"] == inference
    assert ("are nominal" in text) == (inference != "final")
    if len(rule.responses_at_looks()) == 2:
        effect = found["effects"][f"{rule.arms[1]} - A"]
        lower = effect["estimate"] - rule.boundaries().efficacy[0] * effect["se"]
        assert f"own 95% limits for {rule.arms[1]} against A are {100 * lower:+.1f} to" in text


def test_precision_and_more_needed_are_the_estimands():
    rule = ContrastPrecision(delta=0.05, arms=["A", "B"])
    model = model_of("logistic", "event ~ marker", shared="age + site")
    result = analyze(design(model, stopping=rule, estimand=Standardized()), TABLE)
    width = stats.norm.isf(0.025) * result.effects().loc["B - A", "se"]
    assert result.half_axis == pytest.approx(width)
    assert result.more_needed == np.ceil(300 * (width / 0.05) ** 2) - 300


def test_an_arm_without_an_estimate_shows_no_number():
    table = TABLE.assign(event=TABLE["event"].where(TABLE["arm"] != "B"))
    model = model_of("logistic", "event ~ 1", shared="age", estimator="mle")
    found = analyze(design(model, estimand=Standardized(), stopping=Judges()), table).to_dict()
    rows = {row["contrast"]: row for row in found["comparisons"]}
    for each in (found["effects"], found["contrasts"], rows):
        assert np.isnan(each["B - A"]["estimate"])
        assert each["C - A"]["estimate"] > 0
    assert rows["B - A"]["favours"] is None
    assert np.isnan(found["statistics"]["own_number[B - A]"])


@pytest.mark.parametrize("word", ["futility", "efficacy"])
def test_a_verdict_closes_its_arm_for_the_next_patient(word):
    made = design(model_of("logistic", "event ~ age"), stopping=Judges(word=word))
    made = attrs.evolve(made, estimand=Standardized())
    result = analyze(made, TABLE, next=TABLE.head(1))
    found = result.to_dict()
    assert found["verdicts"] == {"A": None, "B": None, "C": word}
    assert found["favours"] == (["C"] if word == "efficacy" else [])
    assert found["statistics"]["own_number[B - A]"] == found["effects"]["B - A"]["estimate"]
    assert result.next == ({"A": 0.5, "B": 0.5, "C": 0},)
    assert "Continue: close C, and go on with A, B." in repr(result)
    assert any("--closed ARM" in warning for warning in result.warnings)
    early = analyze(attrs.evolve(made, schedule=Schedule(look_at=[400])), TABLE, next=TABLE.head(1))
    assert early.next[0]["C"] == pytest.approx(1 / 3)
    assert any("keep it open" in warning for warning in early.warnings)


def test_arms_that_closed_earlier_stay_closed(tmp_path, scara):
    paths = files(tmp_path, design(model_of("logistic", "event ~ age"), stopping=Fixed(n=400)))
    found = json.loads(scara("analyze", *paths, "--closed", "B", "--next", paths[1], "--json").out)
    assert found["next"][0] == {"A": 0.5, "B": 0, "C": 0.5}
    assert (found["verdicts"]["B"], found["closed"], found["stop"]) == ("closed", ["B"], False)
    assert analyze(design(), TABLE, closed=["B=efficacy"]).verdicts["B"] == "efficacy"
    assert analyze(design(stopping=Judges()), TABLE, closed=["B"]).reason == "one_arm_left"
    with pytest.raises(InputError, match="there is no arm 'D'"):
        analyze(design(), TABLE, closed=["D"])
    with pytest.raises(InputError, match="names every arm"):
        analyze(design(), TABLE, closed=list("ABC"))


def test_statistics_that_are_not_numbers_are_the_rules_fault():
    with pytest.raises(PluginError, match="names and numbers"):
        analyze(design(stopping=Judges(numbers=False)), TABLE)


def test_a_model_that_defeats_the_default_estimand_is_still_analysed():
    @attrs.frozen(kw_only=True)
    class Flat(Logistic):
        def mean(self, eta):
            if np.shape(eta) == (1, 300, 3):
                raise ValueError("too many axes")
            return super().mean(eta)

    result = analyze(design(Flat(formula="event ~ age", better="higher")), TABLE)
    assert result.effects().empty
    assert result.contrasts().notna().all(axis=None)
    assert any("No average effect" in warning for warning in result.warnings)
    assert "Contrasts" in repr(result)
