import numpy as np
import pytest

PLUGIN = """
import attrs, numpy as np
from scara_core import AllocationRule

@attrs.frozen(kw_only=True)
class ByX(AllocationRule):
    kind = "by_x"

    def probabilities(self, view):
        return np.where(view.patient["x"][:, None] > 0, [0.9, 0.1], [0.5, 0.5])
"""


@pytest.fixture
def paper(scara, tmp_path):
    def write(old="", new=""):
        path = tmp_path / "design.toml"
        path.write_text(scara("example", "paper").out.replace(old, new), encoding="utf-8")
        return path

    return write


def test_json_holds_the_contract_keys(scara, paper):
    result = scara("plan", paper(), "--json")
    found = result.json
    assert (result.code, result.err, found["n_opt"]) == (0, "", 5537)
    assert found["share"] == pytest.approx({"A": 0.5, "B": 0.5}, rel=1e-4)
    np.testing.assert_allclose(found["V"]["B"], [[41.581, -18.694], [-18.694, 14.920]], rtol=1e-3)
    np.testing.assert_allclose(found["Sigma"], [[0.6978, -0.6978], [-0.6978, 0.6978]], rtol=1e-3)
    assert 0 < found["error"]["V"]["B"][0][0] < 0.01


def test_text_with_a_budget_and_too_small_a_max_n(scara, paper):
    result = scara("plan", paper("20000", "1000"), "--budget", 500)
    assert "half axis at n = 500" in result.out
    assert f"{0.3 * (5537 / 500) ** 0.5:.3f}" in result.out
    assert "n_opt = 5,537 is above max_n = 1,000" in result.err


def test_no_limit_is_an_answer_and_not_an_error(scara, paper):
    path = paper("eta = 1.0", "eta = 0.0")
    text, result = scara("plan", path), scara("plan", path, "--json")
    assert text.code == result.code == 0
    assert text.out.startswith("No limit is available")
    assert [result.json[key] for key in ("n_opt", "share", "V", "Sigma")] == [None] * 4
    assert result.json["available"] is False


def test_a_rule_from_a_plugin_file(scara, paper, tmp_path):
    (tmp_path / "rule.py").write_text(PLUGIN)
    path = paper()
    before, rest = path.read_text(encoding="utf-8").split("[allocation]")
    after = rest[rest.index("[stopping]") :]
    path.write_text(f'{before}[allocation]\nkind = "by_x"\n{after}', encoding="utf-8")
    found = scara("plan", path, "--plugin", tmp_path / "rule.py", "--json").json
    assert found["share"]["A"] == pytest.approx(0.7, rel=1e-3)


def test_bad_input(scara, paper):
    result = scara("plan", paper(), "--budget", 0)
    assert (result.code, result.out) == (2, "")
    assert "budget must be at least 1" in result.err


def test_a_covariance_of_zero_is_not_printed_as_noise(scara, paper):
    path = paper("x = -1.0", "x = 0.0")
    path.write_text(path.read_text().replace("x = 1.0", "x = 0.0"))
    rows = scara("plan", path).out.partition("V[A]")[2].splitlines()
    assert rows[3].split()[::2] == ["Intercept", "0"]


def test_the_scenario_is_shown_even_without_a_limit(scara, paper):
    path = paper("eta = 1.0", "eta = 0.0")
    assert "odds ratio, conditional" in scara("plan", path).out
    risk = scara("plan", path, "--json").json["implied"]["risk"]
    assert risk["A"] == pytest.approx(risk["B"], abs=1e-3)  # The example is symmetric in x.
