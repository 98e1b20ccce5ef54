"""Whatever a rule reads, a command that starts from the log reads the same."""

import attrs
import numpy as np
import pytest
from live_support import live_design, start, treat
from support import make_scenario

from scara_core import Registry, ScaraWarning, Schedule, Trial, replay
from scara_plugins.stopping import Fixed

RULES = """
import numpy as np
from scara_core import AllocationRule, Decision, StoppingRule

def lead(view):
    return np.diff(view.fit.linear_predictor(np.tile([1.0, 0.0], (view.replicates, 1))))[:, 0]

def chances(first):
    return np.column_stack([first, 1 - first])

class Closing(AllocationRule):
    "Closes the first arm for good once the leads that it has seen add up."
    kind = "closing"

    def initial_state(self, layout, replicates):
        return {"sum": np.zeros(replicates), "closed": np.zeros(replicates, bool)}

    def record_assignment(self, view, arms):
        view.state["sum"][:] += lead(view) * view.fit.usable
        view.state["closed"][:] |= view.state["sum"] > 25

    def probabilities(self, view):
        return chances(~view.state["closed"] / (2 + np.abs(view.state["sum"]) / 50))

class Undeclared(AllocationRule):
    kind = "undeclared"
    uses_fit = False

    def probabilities(self, view):
        return chances(1 / (2 + np.abs(lead(view))))

class InAList(AllocationRule):
    kind = "in_a_list"

    def initial_state(self, layout, replicates):
        return {"notes": np.array([{} for _ in range(replicates)])}

    def probabilities(self, view):
        for notes in view.state["notes"]:
            notes[view.enrolled] = True
        return chances(np.array([1 / (1 + len(notes)) for notes in view.state["notes"]]))

class UndeclaredStop(StoppingRule):
    kind = "undeclared_stop"
    uses_fit = False

    def decide(self, view):
        enough = view.fit.residual_df.sum(axis=1) >= 20
        return Decision(stop=enough & (view.total_observed > 10), reason="enough")

ASKED = []

class Global(AllocationRule):
    kind = "global"

    def probabilities(self, view):
        ASKED.append(1)
        return chances(np.full(view.replicates, 1 / (1 + len(ASKED))))
"""


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    file = tmp_path_factory.mktemp("rules") / "rules.py"
    file.write_text(RULES)
    return Registry.installed().with_file(file)


@pytest.mark.parametrize(
    ("kind", "every"),
    [("closing", 1), ("closing", 3), ("undeclared", 1), ("in_a_list", 1), ("undeclared_stop", 1)],
)
def test_each_command_decides_as_the_simulation_does(registry, tmp_path, kind, every):
    design = live_design(stopping=Fixed(n=30), schedule=Schedule(update_every=every))
    category = "stopping" if "stop" in kind else "allocation"
    design = attrs.evolve(design, **{category: registry.find(category, kind)()})
    truth = {"Placebo": {"Intercept": 0, "x": 0}, "Verum": {"Intercept": 2, "x": 0}}
    table = replay(design, make_scenario(coefficients=truth, dispersion=1), seed=4, replicate=0)
    path = start(tmp_path / "t.db", design, rehearsal=True, seed=4, registry=registry).path
    for number, row in table.iterrows():
        assert Trial(path, registry=registry).enroll(number, {"x": row["x"]}).arm == row["arm"]
        receipt = Trial(path, registry=registry).record(number, row["y"])
    assert receipt.stopped
    trial = Trial(path, registry=registry)
    found = trial.export(unblinded=True)["probability[Placebo]"]
    np.testing.assert_allclose(found, table["probability[Placebo]"], atol=1e-9, rtol=0)
    assert (found.iloc[-1] == 0) == (kind == "closing")
    assert trial.verify().ok


def test_a_memory_outside_the_state_is_noticed_by_the_next_command(registry, tmp_path):
    design = live_design(allocation=registry.find("allocation", "global")())
    trial = start(tmp_path / "t.db", design, registry=registry)
    treat(trial, range(10))
    with pytest.warns(ScaraWarning, match="memory outside its state"):
        treat(Trial(trial.path, registry=registry), [10])
