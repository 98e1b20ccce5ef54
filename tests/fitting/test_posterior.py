"""The views' posterior probabilities, against brute force."""

import attrs
import numpy as np
import pytest
from posterior_support import beta_model, brute_force, trial_with, view_with
from scipy import special, stats
from support import loaded_trial, make_design

from scara_core import InputError
from scara_core.fitting import beta_chances
from scara_core.fitting.memory import Memory
from scara_core.fitting.posterior import NormalPosterior
from scara_plugins.estimand import Standardized
from scara_plugins.stopping import Posterior


def design_for(arms, scale="difference", **model):
    return make_design(
        arms=list("ABCDE")[:arms],
        max_n=50_000,
        response=beta_model(**model),
        stopping=Posterior(superiority=0.99),
        estimand=Standardized(scale=scale),
    )


@pytest.mark.parametrize(
    ("counts", "prior", "scale", "margin"),
    [
        ([(75, 300), (90, 320), (70, 250)], (1, 1), "difference", 0.05),
        ([(0, 10), (2, 10), (0, 3), (1, 1)], (0.2, 0.8), "difference", 0.2),
        ([(6000, 20_000), (0, 1), (3, 9)], (0.2, 0.8), "ratio", np.log(1.25)),
        ([(0, 500), (3, 400)], (0.5, 0.5), "odds_ratio", np.log(2)),
        ([(40, 200), (55, 210)], (1, 1), "ratio", np.log(1.2)),
    ],
)
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_beta_posteriors_are_exact(counts, prior, scale, margin, better):
    view = view_with(design_for(len(counts), scale, prior=prior, better=better), counts)
    shapes = np.array([(events, n - events) for events, n in counts]) + prior
    best, beats, within = brute_force(shapes, margin, scale, points=2000)
    if better == "lower":
        best = brute_force(shapes[:, ::-1], 0, points=2000)[0]
        beats = np.append(0, 1 - brute_force(shapes, -margin, scale, points=2000)[1][1:])
    close = {"abs": 1 / 2000}
    assert view.probability_best()[0] == pytest.approx(best, **close)
    assert view.probability_beats_control(margin)[0] == pytest.approx(beats, **close)
    assert view.probability_within(margin)[0] == pytest.approx(within, **close)


@pytest.mark.parametrize("shapes", [(20, 80, 60, 40), (1, 500, 150, 350), (3, 0.01, 0.01, 0.02)])
def test_a_tiny_chance_matches_the_finite_sum_for_a_whole_shape(shapes):
    a, b, c, d = shapes
    i = np.arange(a)
    terms = special.betaln(c + i, b + d) - np.log(b + i) - special.betaln(1 + i, b)
    exact = np.exp(terms - special.betaln(c, d)).sum()
    found = beta_chances.chance_of_largest(np.array([[a, c]], float), np.array([[b, d]], float))
    assert found[0, 0] == pytest.approx(exact, rel=0.01, abs=0)


def test_a_row_depends_neither_on_its_batch_nor_on_the_order_of_arms():
    rng = np.random.default_rng(1)
    a, b = 10 ** rng.uniform(-1, 3, (2, 40, 3))
    together = beta_chances.chance_of_largest(a, b)
    alone = [beta_chances.chance_of_largest(a[[row]], b[[row]])[0] for row in range(40)]
    assert np.array_equal(together, alone)
    counts, order = [(7, 30), (12, 41), (9, 28)], [2, 0, 1]
    first, second = (view_with(design_for(3), c) for c in (counts, [counts[k] for k in order]))
    assert np.array_equal(first.probability_best()[:, order], second.probability_best())
    assert first.probability_within(0.1) == second.probability_within(0.1)


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_the_normal_approximation_heeds_the_covariance(arms):
    rng = np.random.default_rng(arms)
    mean, root = rng.normal(0, 0.5, arms), rng.normal(0, 0.4, (arms, arms)) + 1
    draws = mean + rng.normal(size=(200_000, arms)) @ root.T
    posterior = NormalPosterior(mean[None], (root @ root.T)[None], False)
    among, close = np.ones((1, arms), bool), {"abs": 4 * 0.5 / np.sqrt(len(draws))}
    assert posterior.within(among, 2, 0)[0] == pytest.approx((np.ptp(draws, 1) < 2).mean(), **close)
    beats = (draws - draws[:, [1]] > 0.3).mean(axis=0)
    assert posterior.beats(1, 0.3)[0] == pytest.approx(beats, **close)
    among[0, 0] = False
    best = np.bincount(draws[:, 1:].argmax(axis=1) + 1, minlength=arms) / len(draws)
    assert posterior.best(among)[0] == pytest.approx(best, **close)


def test_closed_arms_do_not_compete():
    view = view_with(design_for(3), [(20, 30), (12, 41), (9, 28)])
    closed = attrs.evolve(view, verdicts=np.array([["toxic", "", ""]], object))
    pair = brute_force([(13, 30), (10, 20)], 0.1, points=2000)
    assert closed.probability_best()[0] == pytest.approx([0, *pair[0]], abs=5e-4)
    assert closed.probability_within(0.1)[0] == pytest.approx(pair[2], abs=5e-4)
    assert np.array_equal(closed.probability_best([True] * 3), view.probability_best())
    with pytest.raises(InputError, match="True or False for each arm"):
        view.probability_best(["A", "B"])


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
def test_screening_never_hides_a_probability_that_counts(scale):
    rng, design, hidden = np.random.default_rng(2), design_for(2, scale), 0
    for n in rng.integers(5, 400, 25):
        view = view_with(design, [(rng.binomial(n, 0.1), n) for _ in range(2)])
        margin = rng.uniform(0.02, 0.2) * (1 if scale == "difference" else 8)
        full = view.probability_within(margin)[0]
        assert view.probability_within(margin, at_least=full)[0] == full
        hidden += view.probability_within(margin, at_least=0.95)[0] == 0
    assert hidden


def test_an_allocation_view_answers_for_its_patient():
    rng = np.random.default_rng(3)
    x, arms = rng.normal(size=200), np.arange(200) % 2
    y = rng.random(200) < special.expit(x * (2 * arms - 1))
    trial = loaded_trial(make_design(), {"x": x}, arms, y)
    for value in (-0.3, 0.3):
        view = trial.view_for(trial.layout.patients({"x": [value]}))
        error = np.sqrt(view.fit.predictor_variance(view.patient.x).sum())
        expected = stats.norm.cdf(np.diff(view.benefit())[0, 0] / error)
        assert view.probability_best()[0] == pytest.approx([1 - expected, expected])
        assert view.probability_beats_control()[0] == pytest.approx([0, expected])
    with pytest.raises(InputError, match="depends on the patient"):
        trial.current_view().probability_best()
    plain = trial_with(design_for(2), [(3, 10), (6, 10)])
    view = plain.view_for(plain.layout.patients({}, (1,)))
    on_link = brute_force([(4, 8), (7, 5)], 0.5, "odds_ratio", points=2000)[1]
    assert view.probability_beats_control(0.5)[0] == pytest.approx(on_link, abs=5e-4)


def test_only_new_rows_are_worked_out():
    asked = []
    memory = Memory(lambda rows: asked.append(len(rows)) or 2 * rows)
    rows = np.arange(12.0).reshape(6, 2)
    for batch in (rows, rows, rows[[4, 1]], np.vstack([rows[:2], [[1.0, 0.0]]])):
        answer = memory.answer(batch)
        assert np.array_equal(answer, 2 * batch)
        answer[:] = 0
    assert asked == [6, 1]
