"""One table or one real trial is served without the libraries that are slow to load."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

import scara_core
from scara_core.design import formula
from scara_plugins._on_demand import compiled_form
from scara_plugins.allocation import _joint_utility, _utility

SCRIPT = """
import sys
from scara_core.cli.app import main
for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit as end:
        assert not end.code, line
print("loaded:", *sorted({"numba", "formulaic"} & set(sys.modules)))
"""


def test_a_real_trial_and_a_table_need_neither_the_compiler_nor_formulaic(tmp_path):
    design = scara_core.example("paper").replace("per_arm = 15", "per_arm = 4")
    (tmp_path / "d.toml").write_text(design + "\n[covariates.x]\nrange = [-9, 9]\n")
    rows = [f"{i},{'AB'[i % 2]},{i % 7 - 3},{int(i % 3 == 0)}" for i in range(40)]
    (tmp_path / "t.csv").write_text("\n".join(["id,treatment,x,y", *rows]))
    lines = [
        "analyze d.toml t.csv",
        "trial init t.db d.toml",
        "trial import t.db t.csv",
        "trial enroll t.db new x=1",
        "trial verify t.db",
    ]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "loaded:", done.stderr


def test_every_public_name_can_be_imported_and_is_listed():
    assert all(hasattr(scara_core, name) for name in scara_core.__all__)
    assert set(scara_core.__all__) <= set(dir(scara_core))
    assert not hasattr(scara_core, "simulates")


@pytest.mark.parametrize("arms", [2, 4])
def test_a_loop_gives_the_same_bits_interpreted_and_compiled(arms):
    rng, count = np.random.default_rng(arms), 150
    eta = 10 ** rng.uniform(-8, 2, count) * (rng.random(count) > 0.1)
    leverage, prior = 10 ** rng.uniform(-6, 3, (arms, count)), rng.normal(0, 5, (arms, count))
    half = rng.normal(size=(count, arms, arms)) * np.sqrt(leverage.T)[..., None]
    for module, given, work in (
        (_utility, (leverage, prior, eta), (6, arms)),
        (_joint_utility, (half @ half.mT, prior.T, eta), arms),
    ):
        found = np.empty((2, *given[1].shape))
        loops = (module._maximise_each, compiled_form(module._maximise_each))
        for loop, out in zip(loops, found, strict=True):
            with np.errstate(all="ignore"):
                loop(*(array.copy() for array in given), out, np.empty(work))
        assert np.array_equal(*found)


def outcome(text, shared):
    formula._parse_formula.cache_clear()
    formula._expand.cache_clear()
    levels = {"site": ("a", "b c", "[d]"), "g": ("1", "2")}
    try:
        parsed = formula.parse_formula(text, shared=shared)
        return parsed, parsed.terms(levels)
    except scara_core.InputError as error:
        return str(error)


def test_plain_formulas_are_read_as_formulaic_reads_them(monkeypatch):
    sides = ["1", "0", "x", "1+x", "0 + x + site", "site + x_2 + C(g)", "x + x", "C(x)", "y"]
    sides += ["g + C(g)", "C", "I + log", "lambda", "Intercept", "log(x) + site", "x:site"]
    texts = [f"y ~ {side}" for side in sides] + ["Surv(t,e) ~ x", "Surv(t, t) ~ x", " y~ x "]
    cases = list(itertools.product(texts, [None, "z + site", "x", "1"]))
    quick = [outcome(*case) for case in cases]
    monkeypatch.setattr(formula, "plain_sum", lambda text: None)
    monkeypatch.setattr(formula, "_main_effects", lambda *_: ())
    for case, found in zip(cases, quick, strict=True):
        assert found == outcome(*case), case
