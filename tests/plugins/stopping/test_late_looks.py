"""A table that is past a planned look, or short of the last one."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from stopping_support import binary_design, counts_table

from scara_core import (
    Decision,
    ScaraWarning,
    Schedule,
    StoppingRule,
    Trial,
    analyze,
    rerandomize,
    to_toml,
)
from scara_plugins.stopping import Fixed, GroupSequential

RULE = GroupSequential(looks=[200, 400, 600], sides=1, alpha=0.025)
CLEAR = counts_table(101, control=20, new=52)


def spent(total, size):
    return 2 * stats.norm.sf(stats.norm.isf(total / 2) / np.sqrt(min(size / 600, 1)))


def boundaries_by_integration(sizes, *, final=False):
    """Lan–DeMets boundaries from SciPy's multivariate normal distribution."""
    bounds = [stats.norm.isf(spent(0.025, sizes[0]))]
    for k in range(2, len(sizes) + 1):
        made = sizes[:k]
        correlation = np.sqrt(np.minimum.outer(made, made) / np.maximum.outer(made, made))
        alpha = 0.025 if final and k == len(sizes) else spent(0.025, made[-1])

        def excess(z, correlation=correlation, alpha=alpha):
            normal = stats.multivariate_normal(cov=correlation, seed=1)
            return 1 - normal.cdf([*bounds, z]) - alpha

        bounds.append(optimize.brentq(excess, 1, 5, xtol=1e-4))
    return bounds


def boundary_used(result):
    return result.half_axis / result.contrasts().se.iloc[0]


@pytest.mark.parametrize("sizes", [[202], [398], [200, 450], [200, 400, 620]])
def test_the_look_spends_alpha_at_the_size_reached(sizes):
    n = sizes[-1] // 2
    result = analyze(binary_design(RULE, max_n=700), counts_table(n, control=n // 5, new=n // 2))
    assert result.reason == "efficacy"
    assert boundary_used(result) == pytest.approx(boundaries_by_integration(sizes)[-1], abs=2e-3)


@pytest.mark.parametrize("schedule", [{}, {"look_every": 200}, {"look_at": [200, 400, 600]}])
def test_a_late_look_is_made_under_a_schedule_and_in_replays(schedule):
    design = binary_design(RULE | Fixed(n=600), schedule=Schedule(**schedule))
    result = analyze(design, CLEAR)
    assert (result.reason, len(result.warnings)) == ("efficacy", 1)
    found = rerandomize(design, CLEAR, replicates=19, seed=1)
    assert found.reason == "efficacy"
    assert found.warnings == (
        "The latest planned look is taken to have been made at 202 responses.",
    )


def test_the_futility_boundary_spends_beta_at_the_size_reached():
    rule = attrs.evolve(RULE, beta=0.2)
    drift = (rule.boundaries().futility[0] - stats.norm.ppf(spent(0.2, 200))) / np.sqrt(200)
    expected = drift * np.sqrt(260) + stats.norm.ppf(spent(0.2, 260))
    late = rule.with_look_at(260, since=199, final=False)
    assert late.boundaries().futility[0] == pytest.approx(expected, abs=1e-6)
    # z is 0.12 and 0.50, on either side of that boundary and above the planned one.
    assert rule.boundaries().futility[0] < 0.12 < expected < 0.49
    tables = (counts_table(130, control=65, new=events) for events in (66, 69))
    assert [analyze(binary_design(rule), table).reason for table in tables] == ["futility", None]


def test_looks_that_were_never_made_keep_their_alpha():
    late = RULE.with_look_at(450, since=0, final=False)
    assert list(late.responses_at_looks()) == [450, 600]
    assert late.boundaries().efficacy == pytest.approx(
        boundaries_by_integration([450, 600]), abs=2e-3
    )
    assert list(RULE.responses_at_looks()) == [200, 400, 600]


def test_a_final_analysis_short_of_the_last_look_spends_all_that_is_left(scara, tmp_path):
    table = counts_table(250, control=125, new=148)  # z = 2.06
    expected = boundaries_by_integration([200, 400, 500], final=True)[-1]
    complete = analyze(binary_design(RULE | Fixed(n=500)), table)
    assert complete.reason == "efficacy"
    assert boundary_used(complete) == pytest.approx(expected, abs=2e-3)

    design = binary_design(RULE)
    table = table.reindex(range(600)).assign(arm=["control", "new"] * 300)
    waiting = analyze(design, table)
    assert waiting.reason == "max_n"
    assert "100 responses are unknown" in waiting.warnings[-1]
    (tmp_path / "d.toml").write_text(to_toml(design), encoding="utf-8")
    table.to_csv(tmp_path / "t.csv", index=False)
    found = scara("analyze", tmp_path / "d.toml", tmp_path / "t.csv", "--final", "--json").json
    assert (found["reason"], found["half_axis"]) == ("efficacy", pytest.approx(complete.half_axis))


def test_a_plugin_that_declares_its_looks_gets_no_decision_between_them():
    class AtThreeHundred(StoppingRule):
        def responses_at_looks(self):
            return [100, 300]

        def decide(self, view):
            return Decision(stop=view.total_observed == 300, reason="done")

    text = repr(analyze(binary_design(AtThreeHundred()), CLEAR))
    assert "No decision" in text
    assert "next look is at 300" in text


@pytest.mark.parametrize("schedule", [{}, {"look_at": [200, 400, 600]}])
def test_an_import_past_a_look_makes_it_once(tmp_path, schedule):
    design = binary_design(RULE, schedule=Schedule(**schedule))
    clear, unclear = (Trial.create(tmp_path / name, design) for name in ("a.db", "b.db"))
    with pytest.warns(ScaraWarning, match="planned at 200 responses, so it is made at 202"):
        clear.import_table(CLEAR.assign(id=range(202)))
    status = Trial(clear.path).status(unblinded=True)
    assert (status["stop_reason"], status["conclusion"]) == ("efficacy", "efficacy")
    assert not status["look_changed"]
    assert status["half_axis"] == pytest.approx(analyze(design, CLEAR).half_axis)

    rows = pd.concat([counts_table(195, control=90, new=90), counts_table(5, control=2, new=2)])
    rows = rows.assign(id=range(400))
    with pytest.warns(ScaraWarning, match="made at 390"):
        unclear.import_table(rows[:390])
    unclear.import_table(rows[390:])
    status = Trial(unclear.path).status(unblinded=True)
    (contrast,) = status["contrasts"].values()
    expected = boundaries_by_integration([390, 400])[-1]
    assert status["half_axis"] / contrast["se"] == pytest.approx(expected, abs=5e-3)
    assert not status["stopped"]
    assert clear.verify().ok
    assert unclear.verify().ok
