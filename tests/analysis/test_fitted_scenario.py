import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import make_design

from scara_core import (
    DataColumns,
    InputError,
    ScaraWarning,
    fit_scenario,
    load_design,
    load_scenario,
    replay,
    simulate,
)
from scara_plugins.response import Gaussian, QuasiPoisson
from scara_plugins.stopping import Fixed

FORMULA = "y ~ x + C(g) + h"
DESIGN = make_design(response=Gaussian(formula=FORMULA, better="higher"))


def trial(n=200):
    rng = np.random.default_rng(8)
    table = pd.DataFrame(
        {
            "arm": ["A", "B"] * (n // 2),
            "x": rng.normal(size=n).round(2),
            "g": rng.choice([2, 10], n),
            "h": rng.choice(["u", "v"], n),
        }
    )
    return table.assign(y=table["x"] + rng.normal(size=n) * np.tile([1, 3], n // 2))


def test_the_scenario_is_the_fit_and_simulates_the_trials_own_patients(tmp_path):
    table = trial()
    table.to_csv(path := tmp_path / "t.csv", index=False, sep=";", decimal=",")
    scenario = fit_scenario(DESIGN, table)
    assert scenario == fit_scenario(DESIGN, path)
    simulated = replay(attrs.evolve(DESIGN, stopping=Fixed(n=2000)), scenario, seed=1, replicate=0)
    simulated = simulated.rename(columns={"response": "y"}).astype({"g": int})
    covariates = ["x", "g", "h"]
    assert set(map(tuple, simulated[covariates].values)) <= set(
        map(tuple, table[covariates].values)
    )
    for arm in "AB":
        real, again = (smf.ols(FORMULA, t[t["arm"] == arm]).fit() for t in (table, simulated))
        assert scenario.coefficients[arm] == pytest.approx(real.params.to_dict())
        assert scenario.dispersion[arm] == pytest.approx(real.scale)
        assert (abs(again.params - real.params) < 4 * again.bse).all()
        assert again.scale == pytest.approx(real.scale, rel=4 * np.sqrt(2 / again.df_resid))


def test_an_unusable_fit_gives_no_scenario():
    with pytest.raises(InputError, match=r"unusable.*'x' is the same for every patient"):
        fit_scenario(DESIGN, trial().assign(x=1))


def test_what_the_scenario_leaves_out_is_said(tmp_path):
    table = trial().assign(y=np.arange(200) % 3 + 5.0)
    table.loc[0, "x"], table.loc[1, "y"] = 99, np.nan
    table.to_csv(path := tmp_path / "t.csv", index=False)
    response = QuasiPoisson(formula="y ~ x", better="lower")
    design = make_design(response=response, data=DataColumns(missing=[99]))
    with pytest.warns(ScaraWarning) as caught:
        scenario = fit_scenario(design, path)
    said = " ".join(str(warning.message) for warning in caught)
    for part in "1 of 200 rows are left out", "1 of 199 patients have no", "dispersion below 1":
        assert part in said
    assert scenario.covariates[0].draw(np.random.default_rng(1), 5000)["x"].max() < 99
    assert simulate(design, scenario, replicates=2, seed=1).metrics["sample_size"].mean == 100


def test_no_covariates():
    design = make_design(response=Gaussian(formula="y ~ 1", better="higher"))
    scenario = fit_scenario(design, trial())
    assert scenario.covariates == ()
    assert scenario.coefficients["A"]["Intercept"] == pytest.approx(trial()["y"][::2].mean())


def test_the_rand_example_from_table_to_scenario(scara, tmp_path):
    def saved(name, *arguments):
        (path := tmp_path / name).write_text(scara(*arguments).out, encoding="utf-8")
        return path

    design, table = saved("d.toml", "example", "rand"), saved("t.csv", "example-table", "rand")
    fitted = saved("fitted.toml", "fit-scenario", design, table)
    assert load_design(fitted) == load_design(design)
    free = pd.read_csv(table).query("plan == 'free'")
    x = np.c_[np.ones(len(free)), (free["age"] - 25) / 15, (free["disease"] - 11) / 7]
    mle = sm.GLM(free["any_care"] == "yes", x, sm.families.Binomial()).fit()
    firth = list(load_scenario(fitted).coefficients["free"].values())
    # Firth's correction is of order 1/n, and a standard error of order 1/√n.
    assert (abs(firth - mle.params) < 5 * mle.bse / np.sqrt(len(free))).all()
    assert scara("example-table", "paper").code == 2
