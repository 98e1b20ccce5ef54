"""Components in a protocol's sentences, with typeset formulas."""

import attrs
import pytest
from support import make_design, make_scenario

from scara_core import Covariate, PluginError, simulate
from scara_core.report import write_report
from scara_core.report.design_words import design_facts
from scara_core.report.document import Document, render
from scara_plugins import allocation, estimand, response, stopping

LEVELS = {"site": Covariate(levels=["a", "b"])}
CASES = [
    (allocation.Atkinson(), "The target t is what the rule below gives"),
    (allocation.BBB07(eta=2, switch_n=90, final_eta=3), "λ = 2, or 3 after 90 patients"),
    (allocation.Blocks(ratio=[1, 2], strata=["site"]), "blocks of 6, to A and B in the ratio 1:2"),
    (allocation.CADBCD(target="neyman"), "The target t is Neyman's allocation"),
    (allocation.Cap(maximum=0.8, rule=allocation.Urn(added=2)), "A success adds 2"),
    (allocation.ControlShare(share=0.4, arm="B", rule=allocation.Target()), "B, has the prob"),
    (allocation.DBCD(strata=["site"]), "in each stratum of site"),
    (allocation.EfficiencyEthics(), "the proportional allocation"),
    (allocation.ERADE(alpha=0.3), "the probability 0.3 × t"),
    (allocation.Floor(minimum=0.1, rule=allocation.ThallWathen()), "at least 0.1"),
    (allocation.Minimization(factors=["site"], p=0.7), "gets the probability 0.7"),
    (allocation.Skewed(curve="plateau", vary_temperature=True), "looks better for them"),
    (stopping.FullPrecision(delta=2) & stopping.ContrastPrecision(delta=1), "to within 2"),
    (stopping.Anytime(tightest_at=80) | stopping.Fixed(n=90), "least at 80 responses"),
    (stopping.Fixed(n=90, margin=0.1), "non-inferiority, with a margin of 0.1"),
    (stopping.ProfilePrecision(profiles={"old": {"x": 1, "site": "a"}}, delta=0.2), "±0.2"),
    # The two-look O'Brien–Fleming boundaries of any textbook.
    (stopping.GroupSequential(looks=[50, 100], terms=["x"]), "reaches 2.963 and 1.969"),
    (stopping.MultiArm(looks=[50, 100]), "needs a z of 2.963 and 1.969"),
    (
        stopping.Posterior(control="A", futility={"margin": 0.05, "probability": 0.1}),
        "that it is better than A by more than 0.05 (5 percentage points) is below 0.1.",
    ),
    (estimand.Aipw(scale="odds_ratio"), "augmented inverse probability weighting"),
    (response.Cox(formula="Surv(t, d) ~ x", better="higher"), "Efron's correction"),
    (response.Ordinal(formula="y ~ x", better="higher", levels=["a", "b", "c"]), "a, b and c."),
    (response.StatsmodelsGLM(formula="y ~ x", better="higher", family="Poisson"), "Poisson family"),
]


@pytest.fixture
def design_page(read_page):
    def read(**parts):
        sections = {"Design": [design_facts(make_design(covariates=LEVELS, **parts))]}
        return read_page(
            render(Document(title="", subtitle="", sections=sections, warnings=[], ok=True))
        )

    return read


@pytest.mark.parametrize(("component", "words"), CASES, ids=[each.kind for each, _ in CASES])
def test_a_built_in_states_its_own_values(component, words, design_page):
    place = type(component).__module__.split(".")
    page = design_page(**{place[1] if place[0] == "scara_plugins" else "stopping": component})
    assert words in page.text
    assert "math" in {tag for tag, _ in page.tags}
    assert [raw for raw in ("\\", "π_", "p_k") if raw in page.text] == []


@pytest.mark.parametrize("package", [allocation, estimand, response, stopping])
def test_every_built_in_has_its_own_wording(package):
    classes = [each for each in vars(package).values() if getattr(each, "kind", "")]
    assert classes
    assert [each for each in classes if "wording_for_protocol" not in vars(each)] == []


@attrs.frozen(kw_only=True)
class Worded(allocation.Equal):
    tex: str | None = None

    def wording_for_protocol(self, layout):
        return "<u>Even</u> `odds`.", self.tex


@attrs.frozen(kw_only=True)
class Heir(allocation.Equal):
    """Another rule altogether."""


def test_a_plugins_wording_and_formulas_make_no_markup(design_page):
    page = design_page(allocation=Worded(tex="\\text{<u>x</u>} \\href{page.html}{y}\n\\left( <u>"))
    assert "<u>Even</u> `odds`." in page.text
    assert "<u>x</u>" in page.text
    assert "\\left( <u>" in page.text
    assert "u" not in {tag for tag, _ in page.tags}
    assert "page.html" not in str(page.tags)
    with pytest.raises(PluginError, match="two strings"):
        design_page(allocation=Worded())


def test_a_subclass_is_not_described_as_its_parent(design_page):
    text = design_page(allocation=Heir()).text
    assert "Another rule altogether." in text
    assert "The probabilities are fixed" not in text


def test_a_null_scenario_has_no_correct_allocation(read_page, tmp_path):
    same = {"Intercept": 0.1, "x": 0.5}
    scenario = make_scenario(coefficients={"A": same, "B": same})
    run = simulate(
        make_design(stopping=stopping.Fixed(n=40)), scenario, replicates=4, seed=1, workers=1
    )
    page = read_page(write_report(run, tmp_path / "r.html", examples=0, checks=False).path)
    assert "Correct allocation" not in page.text
    assert "Regret" not in page.text
    mean = float(page.table("By arm")["B"]["Patients"].split()[0])
    assert mean == pytest.approx(40 * run.metrics["share[B]"].mean, abs=0.06)
