"""Re-randomisation of times to an event, and of fits that leave something undetermined."""

import itertools

import attrs
import numpy as np
import pandas as pd
import pytest
from live_support import live_design, simulated_follow_up, survival_design

from scara_core import BurnIn, Covariate, InputError, rerandomize
from scara_plugins.allocation import Equal
from scara_plugins.response import Exponential, Gaussian
from scara_plugins.stopping import Fixed

PLAIN = Exponential(formula="Surv(months, died) ~ 1", better="higher", estimator="mle")
TIMES = pd.DataFrame(
    {
        "arm": ["Placebo", "Verum"] * 4,
        "months": [1.0, 9.0, 2.0, 3.0, 4.0, 12.0, 0.5, 7.0],
        "died": [1, 1, 1, 1, 1, 0, 1, 0],
    }
)


def blocks_design():
    """One permuted block of eight."""
    burn_in = BurnIn(per_arm=4, block_size=8)
    return live_design(
        response=PLAIN, allocation=Equal(), stopping=Fixed(n=8), covariates={}, burn_in=burn_in
    )


def wald(chosen):
    arms = [TIMES[TIMES.index.isin(chosen) == side] for side in (True, False)]
    events, times = (np.array([arm[name].sum() for arm in arms]) for name in ("died", "months"))
    return np.diff(np.log(events / times))[0] ** 2 / (1 / events).sum()


def test_with_no_use_of_responses_it_is_the_permutation_test():
    result = rerandomize(blocks_design(), TIMES, replicates=1999, seed=1)
    every = np.array([wald(chosen) for chosen in itertools.combinations(range(8), 4)])
    assert result.statistic == pytest.approx(wald([0, 2, 4, 6]), rel=1e-6)
    assert abs(result.p_value - np.mean(every >= result.statistic - 1e-5)) < 3.5 * result.mcse


def test_an_arm_with_no_events_gives_no_statistic():
    with pytest.raises(InputError, match="no statistic"):
        rerandomize(blocks_design(), TIMES.assign(died=[1, 0] * 4), replicates=9)


def test_an_adaptive_design_needs_the_times_of_entry():
    design = survival_design()
    table = simulated_follow_up(design, 1)[1]
    for rows, options, message in [
        (table, {}, "uses the responses.*--entry"),
        (table, {"lag": 3}, "no lag"),
        (table, {"entry": "start"}, "start"),
        (table[::-1], {"entry": "entry"}, "row 2.*earlier than the row above"),
    ]:
        with pytest.raises(InputError, match=message):
            rerandomize(design, rows, replicates=9, **options)
    with pytest.raises(InputError, match="for a time to event"):
        rerandomize(live_design(), table.assign(y=1.0), entry="entry")


def test_a_level_that_nobody_has_is_left_out_of_the_statistic():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"arm": ["Placebo", "Verum"] * 20, "site": list("NNSS") * 10})
    table["y"] = rng.normal(size=40)
    model = Gaussian(formula="y ~ site", better="higher")
    design = live_design(response=model, allocation=Equal(), covariates={})
    two, three = (
        rerandomize(
            attrs.evolve(design, covariates={"site": Covariate(levels=list(levels))}),
            table,
            replicates=99,
            seed=1,
        )
        for levels in ("NS", "NSW")
    )
    assert three.statistic == pytest.approx(two.statistic)
    assert (three.df, three.tested, three.extreme) == (2, two.tested, two.extreme)
    assert any("leaves out" in text and "site[T.W]" in text for text in three.warnings)
