"""The figures in docs/bayesian.md: `python tests/long_studies/posterior.py [STUDY ...]`."""

import sys
from pathlib import Path

import attrs
import numpy as np
from scipy import special, stats

sys.path.insert(0, str(Path(__file__).parents[1]))

from posterior_support import (
    SCALES,
    adaptr_design,
    adaptr_figures,
    beta_model,
    brute_force,
    reference_cases,
    verdict_of,
    view_with,
)
from support import loaded_trial, make_design

from scara_core import AllocationRule, BurnIn, Design, Prior, Scenario, simulate
from scara_core.interfaces.effects_view import effects_view
from scara_plugins.allocation import ThallWathen
from scara_plugins.estimand import Standardized
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import Posterior

RULE = Posterior(superiority=0.99)
FIVE_ARMS = [
    ([0.2, 0.2, 0.2, 0.2, 0.2], [0.01] * 4, [0.74] * 4),
    ([0.2, 0.2, 0.2, 0.2, 0.4], [0.03, 0.03, 0.03, 0.67], [0.58, 0.58, 0.58, 0.07]),
    ([0.2, 0.25, 0.3, 0.35, 0.4], [0.10, 0.21, 0.38, 0.61], [0.36, 0.22, 0.13, 0.06]),
]
"""Rates with the control first, and the shares selected and dropped in the R package RARtrials."""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def listed(values):
    return " ".join(f"{value:.2f}" for value in values)


def adaptr():
    for number, case in enumerate(reference_cases(), 1):
        result = simulate(*adaptr_design(case), replicates=10_000, seed=2024, workers=1)
        for name, (ours, theirs, error) in adaptr_figures(case, result).items():
            z = (ours - theirs) / error if error else 0
            row(number, name, f"{ours:.4f}", f"{theirs:.4f}", f"z = {z:.1f}")


@attrs.frozen(kw_only=True)
class Clipped(AllocationRule):
    """The allocation of RARtrials: P(best), clipped to 0.1 to 0.9 and scaled to a sum of one."""

    def probabilities(self, view):
        weights = np.clip(view.probability_best(), 0.1, 0.9)
        return weights / weights.sum(axis=1, keepdims=True)


def five_arms_unclipped():
    five_arms(ThallWathen(c=1), replicates=500)


def five_arms(allocation=None, replicates=1000):
    arms = ["control", "A", "B", "C", "D"]
    design = Design(
        arms=arms,
        max_n=250,
        response=beta_model(prior=(0.2, 0.8)),
        allocation=allocation or Clipped(),
        stopping=Posterior(
            control="control",
            futility={"margin": 0.2, "probability": 0.01},
            final_superiority={"margin": 0.2, "probability": 0.345},
        ),
        burn_in=BurnIn(per_arm=10),
    )
    for rates, *published in FIVE_ARMS:
        scenario = Scenario(risk=dict(zip(arms, rates, strict=True)))
        frame = simulate(design, scenario, replicates=replicates, seed=2024, workers=1).to_frame()
        cells = []
        for word, theirs in zip(("superior", "futility"), published, strict=True):
            cells += [[(verdict_of(frame, arm) == word).mean() for arm in arms[1:]], theirs]
        row(*map(listed, [rates, *cells]))


def quadrature():
    """The largest error over random priors, arm sizes, risks, scales and margins."""
    rng, worst = np.random.default_rng(1), np.zeros(3)
    for _ in range(150):
        arms, scale = rng.integers(2, 6), str(rng.choice(list(SCALES)))
        prior = [(0.2, 0.8), (1, 1), (0.5, 0.5)][rng.integers(3)]
        sizes = (10 ** (rng.uniform(0, 3) + rng.uniform(-1, 1, arms) * rng.random())).astype(int)
        events = rng.binomial(sizes + 1, rng.uniform(0.1, 1) ** 2 * rng.uniform(0.8, 1, arms))
        margin = rng.uniform(0.02, 0.3) * (1 if scale == "difference" else 3)
        design = make_design(
            arms=list("ABCDE")[:arms],
            max_n=100_000,
            response=beta_model(prior=prior),
            stopping=RULE,
            estimand=Standardized(scale=scale),
        )
        view = view_with(design, list(zip(events, sizes + 1, strict=True)))
        ours = view.probability_best(), view.probability_beats_control(margin)
        exact = brute_force(np.column_stack([events, sizes + 1 - events]) + prior, margin, scale)
        pairs = zip((*ours, view.probability_within(margin)), exact, strict=True)
        worst = np.maximum(worst, [np.abs(a - b).max() for a, b in pairs])
    row("best, beats, within", *(f"{each:.1e}" for each in worst))


def _errors(pairs):
    """The largest error overall, and where the exact probability is near a usual threshold."""
    approximate, exact = np.concatenate(pairs, axis=1)
    error, tail = np.abs(approximate - exact), np.minimum(exact, 1 - exact)
    return f"{error.max():.3f} / {error[(tail > 0.005) & (tail < 0.025)].max():.3f}"


def _binary(rng, n, risk):
    """Firth's fit against the posterior under Jeffreys' prior, whose mode it is."""
    exact = make_design(arms=list("ABC"), response=beta_model(prior=(0.5, 0.5)), stopping=RULE)
    normal = attrs.evolve(exact, response=Logistic(formula="y ~ 1", better="higher"))
    counts = [(events, n) for events in rng.binomial(n, risk, 3)]
    return [view_with(design, counts).probability_best()[0] for design in (normal, exact)]


def _gaussian(rng, n):
    """Against draws from each arm's t posterior."""
    model, y = Gaussian(formula="y ~ 1", better="higher"), rng.normal(size=(3, n))
    design = make_design(arms=list("ABC"), response=model, stopping=RULE)
    view = loaded_trial(design, {}, np.repeat(range(3), n), y.ravel()).exact_view(np.arange(1))
    draws = y.mean(axis=1) + stats.sem(y, axis=1) * rng.standard_t(n - 1, (200_000, 3))
    exact = np.bincount(draws.argmax(axis=1), minlength=3) / len(draws)
    return effects_view(view).probability_best()[0], exact


def _adjusted(rng, n):
    """Two shared covariates and a normal prior, against importance sampling."""
    model = Logistic(formula="y ~ 1", shared="u + v", better="higher", prior=Prior(sd=2.5))
    arms, z = np.repeat(range(3), n), rng.normal(size=(3 * n, 2))
    x = np.column_stack([np.eye(3)[arms], z])
    y = rng.random(3 * n) < special.expit(z @ [0.8, -0.5] - 1)
    design = make_design(arms=list("ABC"), response=model, stopping=RULE)
    view = loaded_trial(design, {"u": z[:, 0], "v": z[:, 1]}, arms, y).exact_view(np.arange(1))
    free = view.layout.free_coefficients()
    proposal = stats.multivariate_t(view.fit.estimate(free)[0], view.fit.covariance(free)[0], df=8)
    draws = proposal.rvs(10_000, random_state=rng)
    log_weight = draws @ (y @ x) - (draws**2).sum(axis=1) / 12.5 - proposal.logpdf(draws)
    for part in np.split(np.arange(len(draws)), 100):
        log_weight[part] -= np.log1p(np.exp(draws[part] @ x.T)).sum(axis=1)
    exact = np.bincount(draws[:, :3].argmax(axis=1), special.softmax(log_weight), 3)
    return effects_view(view).probability_best()[0], exact


def approximation():
    rng = np.random.default_rng(1)
    cases = {
        "binary, risk 0.3": lambda n: _binary(rng, n, 0.3),
        "binary, risk 0.05": lambda n: _binary(rng, n, 0.05),
        "Gaussian": lambda n: _gaussian(rng, n),
        "binary, two covariates": lambda n: _adjusted(rng, n),
    }
    for name, case in cases.items():
        row(name, *(_errors([case(n) for _ in range(100)]) for n in (10, 30, 100, 300)))


STUDIES = [adaptr, five_arms, five_arms_unclipped, quadrature, approximation]

if __name__ == "__main__":
    by_name = {study.__name__: study for study in STUDIES}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
