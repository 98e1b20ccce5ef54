"""The open and closed reports of a real trial, as a monitoring committee reads them."""

import re

import attrs
import numpy as np
import pytest
from scipy import integrate, stats
from support import make_design

from scara_core import BurnIn, Covariate, Prior, Schedule, Trial
from scara_core.report import write_report
from scara_plugins.allocation import Blocks
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import GroupSequential, MultiArm, Posterior

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")

DESIGN = make_design(
    arms=["placebo", "low", "high"],
    response=Gaussian(formula="y ~ 1", shared="age", better="higher"),
    covariates={"age": Covariate(default=60), "site": Covariate(levels=["north", "south", "new"])},
    allocation=Blocks(block_size=3),
    burn_in=BurnIn(per_arm=2),
    stopping=MultiArm(looks=[12, 60]),
    max_n=60,
)


def played(folder, effects, reason, seed):
    """Only the arms, the responses and the reasons differ between two such trials."""
    trial = Trial.create(folder / "t.db", DESIGN, rehearsal=True, seed=seed)
    for number in range(18):
        values = {
            "age": 40 + 2 * number if number else None,
            "site": ["north", "south"][number % 2],
        }
        arm = trial.enroll(f"SECRET-{number}", values).arm
        if number < 15:
            trial.record(f"SECRET-{number}", np.sin(7 * number) / 4 + effects.get(arm, 0))
    trial.withdraw("SECRET-17", reason=reason)
    trial.mark("SECRET-1", "in_error", reason=reason)
    trial.mark("SECRET-2", "other_treatment", reason=reason)
    trial.amend(attrs.evolve(DESIGN, allocation=Blocks(block_size=len(reason) * 3)), reason=reason)
    trial.pause(reason=reason)
    return trial


def written(trial, **options):
    return write_report(trial, trial.path.with_name("r.html"), checks=False, **options).path


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    with pytest.warns(match="no longer hold"):
        return played(
            tmp_path_factory.mktemp("a"), {"low": -9, "high": 1}, "<u>low is toxic</u>", 7771
        )


@pytest.fixture(scope="module")
def closed(trial, read_page):
    return read_page(written(trial, unblinded=True))


def test_the_open_report_tells_nothing_of_arms_closures_or_reasons(trial, tmp_path):
    other = played(tmp_path, {"low": 1, "high": 1}, "holiday", 7772)
    while other.status()["unblindings"] < trial.status()["unblindings"]:
        other.export(unblinded=True)
    first, second = (
        re.sub(
            r"[0-9a-f]{64}|777[12]|\d{4}-\d\d-\d\d(T[^<]*)?", "", written(each).read_text("utf-8")
        )
        for each in (trial, other)
    )
    assert first == second
    assert [each.status(unblinded=True)["closed"] for each in (trial, other)] == [["low"], []]
    assert "Enrolment was paused" in first
    assert "allocation.block_size" in first.replace("<wbr>", "")


def test_flow_accrual_and_baseline_agree_with_the_export(trial, closed):
    patients = trial.export(unblinded=True)
    flow = closed.table("Patient flow")
    titles = ("Randomised", "Analysed", "Response pending", "Withdrawn with no response")
    assert [flow[title]["All patients"] for title in titles] == ["18", "15", "2", "1"]
    assert flow["Randomised in error"][patients["arm"][1]] == "1"
    assert flow["Given another treatment"][patients["arm"][2]] == "1"
    sites, baseline = closed.table("Accrual"), closed.table("Baseline")
    assert sites["new"]["All patients"] == "0"
    for arm, own in patients.groupby("arm"):
        assert sites["north"][arm] == str((own["site"] == "north").sum())
        ages = own["age"].drop(0, errors="ignore")  # That patient's age is only the default.
        cell = baseline["age: mean (SD)"][f"{arm} (n = {len(own)})"]
        assert cell == f"{ages.mean():.1f} ({ages.std():.1f})"
        seen = closed.table("Responses as observed")["y: mean (SD)"][arm]
        assert float(seen.split()[0]) == pytest.approx(own["y"].mean(), abs=0.051)
    assert "SECRET" not in closed.text


def test_the_closed_report_has_verdicts_and_reasons_as_text(closed):
    assert list(closed.table("Verdicts")["low"].values()) == ["low", "futility", "12"]
    assert "Enrolment was paused. <u>low is toxic</u>" in closed.text
    assert "u" not in {tag for tag, _ in closed.tags}
    assert "low closes: futility" in closed.pictures[-1]


def test_z_at_a_look_is_that_of_the_data_which_the_look_had(trial, closed):
    import statsmodels.formula.api as smf

    fit = smf.ols("y ~ C(arm, Treatment('placebo')) + age", trial.export(unblinded=True)[:12]).fit()
    row = closed.table("z for benefit at each look")["12"]
    assert (row["For"], row["Boundary: futility"]) == ("high - placebo", "0")
    assert float(row["z for benefit"]) == pytest.approx(fit.tvalues.iloc[1], rel=1e-3)


def binary_trial(path, stopping, **options):
    model = Logistic(formula="y ~ 1", better="higher", prior=options.pop("prior", None))
    design = make_design(
        response=model, allocation=Blocks(), stopping=stopping, burn_in=BurnIn(per_arm=2), **options
    )
    trial, counts = Trial.create(path, design), {"A": 0, "B": 0}
    for number in range(16):
        arm = trial.enroll(number).arm
        counts[arm] += 1
        trial.record(number, int(counts[arm] % 4 < (2 if arm == "A" else 3)))
    return trial


def test_a_two_sided_test_shows_both_of_its_boundaries(tmp_path, read_page):
    trial = binary_trial(tmp_path / "t.db", GroupSequential(looks=[16, 32]))
    row = read_page(written(trial, unblinded=True)).table("z for benefit at each look")["16"]
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / 0.5**0.5)
    assert float(row["Boundary: efficacy"]) == pytest.approx(stats.norm.isf(spent), abs=1e-3)
    assert float(row["Boundary: harm"]) == -float(row["Boundary: efficacy"])
    assert float(row["z for benefit"]) > 0


def test_posterior_probabilities_end_with_the_final_analysis(tmp_path, read_page):
    rule = Posterior(control="A", superiority=0.999, final_superiority=0.95)
    options = {"prior": Prior(beta=[1, 1]), "schedule": Schedule(look_at=[8]), "max_n": 16}
    trial = binary_trial(tmp_path / "t.db", rule, **options)
    table = read_page(written(trial, unblinded=True)).table("P(better than control) at")
    assert [row["Boundary: superiority"] for row in table.values()] == ["0.999", "0.95"]
    for row, (a, b) in zip(table.values(), [((3, 3), (4, 2)), ((5, 5), (7, 3))], strict=True):
        exact, _ = integrate.quad(
            lambda p, a, b: stats.beta.cdf(p, *a) * stats.beta.pdf(p, *b), 0, 1, (a, b)
        )
        assert float(row["P(better than control)"]) == pytest.approx(exact, abs=1e-3)
