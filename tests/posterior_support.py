"""Bayesian designs with published figures, and posterior probabilities by brute force."""

import json

import numpy as np
from scipy import special, stats
from support import DATA, loaded_trial

from scara_core import BurnIn, Design, Prior, Scenario, Schedule
from scara_core.interfaces.effects_view import effects_view
from scara_plugins.allocation import ThallWathen
from scara_plugins.response import Logistic
from scara_plugins.stopping import Posterior

SCALES = {"difference": lambda p: p, "ratio": np.log, "odds_ratio": special.logit}
INVERSES = {"difference": lambda v: v, "ratio": np.exp, "odds_ratio": special.expit}


def reference_cases():
    return json.loads((DATA / "adaptr.json").read_text())


def beta_model(better="higher", prior=(1, 1)):
    return Logistic(formula="y ~ 1", better=better, prior=Prior(beta=prior))


def adaptr_design(case):
    looks = list(case["looks"])
    keys = {key: case[key] for key in ("superiority", "inferiority", "equivalence") if key in case}
    design = Design(
        arms=list(case["rates"]),
        max_n=looks[-1],
        response=beta_model(case["better"]),
        allocation=ThallWathen(c=case["c"]),
        stopping=Posterior(**keys),
        burn_in=BurnIn(per_arm=0),
        schedule=Schedule(update_at=looks, look_at=looks),
    )
    return design, Scenario(risk=case["rates"])


def verdict_of(frame, arm):
    """A run in which no arm closed has no such column."""
    return np.asarray(frame.get(f"verdict[{arm}]", [""] * len(frame)))


def adaptr_figures(case, result):
    """{name: (ours, adaptr's, the standard error of the difference)}."""
    frame = result.to_frame()
    values = {"sample_size": frame["sample_size"]}
    values |= {word: frame["conclusion"] == word for word in ("superiority", "equivalence")}
    for arm in case["rates"]:
        values[f"share[{arm}]"] = frame[f"share[{arm}]"]
        values[f"superior[{arm}]"] = verdict_of(frame, arm) == "superior"
    found = {}
    for name, theirs in case["metrics"].items():
        ours, count = np.asarray(values[name], float), case["replicates"]
        squares = ours.var() * len(ours) + (theirs["mcse"] * count) ** 2
        error = np.sqrt(squares / (len(ours) + count) * (1 / len(ours) + 1 / count))
        found[name] = ours.mean(), theirs["mean"], error
    return found


def trial_with(design, counts):
    """A batch of one; `counts` has (events, patients) for each arm."""
    arms = np.repeat(np.arange(len(counts)), [n for _, n in counts])
    responses = np.concatenate([np.arange(n) < events for events, n in counts])
    return loaded_trial(design, {}, arms, responses)


def view_with(design, counts, *, final=False):
    return effects_view(trial_with(design, counts).exact_view(np.arange(1), final=final))


def brute_force(shapes, margin, scale="difference", points=20_000):
    """P(largest), P(above the first by the margin) and P(all within it), for Beta variables.

    Each is a mean over evenly spaced quantiles, so it is right to about 1/points.
    """
    laws = [stats.beta(*each) for each in shapes]
    best, beats, within = np.zeros(len(laws)), np.zeros(len(laws)), 0.0
    for k, law in enumerate(laws):
        p = law.ppf((np.arange(points) + 0.5) / points)
        with np.errstate(all="ignore"):
            behind = INVERSES[scale](SCALES[scale](p) - margin)
        below, far_below = (np.array([each.cdf(at) for each in laws]) for at in (p, behind))
        best[k] = np.delete(below, k, axis=0).prod(axis=0).mean()
        beats[k] = far_below[0].mean() if k else 0
        within += np.delete(below - far_below, k, axis=0).prod(axis=0).mean()
    return best, beats, within
