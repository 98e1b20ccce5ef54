"""The fields of each registered component, as a design file gives them."""

from scara_core import Registry

MODEL = {"formula": "y ~ x", "better": "higher"}
TIME = MODEL | {"formula": "Surv(time, event) ~ x"}
SKEWED = {"kind": "skewed"}
PRECISE_OR_FIXED = [{"kind": "contrast", "delta": 0.5}, {"kind": "fixed", "n": 300}]
PROFILES = {"low": {"x": -1, "group": "a"}, "high": {"x": 1, "group": "b"}}

# Add a line for a new component. It then joins the conformance tests and the invariants.
SAMPLES = {
    "response": {
        **{
            kind: [MODEL]
            for kind in ("logistic", "probit", "cloglog", "poisson", "quasi_poisson", "gamma")
        },
        "gaussian": [MODEL, MODEL | {"shared": "group", "offset": "w", "prior": {"sd": 10}}],
        "exponential": [TIME],
        "weibull": [TIME | {"covariance": "sandwich"}],
        "cox": [TIME],
        "ordinal": [MODEL | {"levels": ["poor", "fair", "good", "cured"]}],
        "negative_binomial": [MODEL | {"offset": "log(weeks)"}],
        "statsmodels": [
            MODEL | {"family": "NegativeBinomial", "family_options": {"alpha": 0.5}},
            MODEL | {"family": "Gamma", "link": "InversePower"},
            MODEL | {"family": "Binomial", "link": "Cauchy"},
            MODEL | {"family": "Gaussian", "link": "Log"},
        ],
    },
    "allocation": {
        "equal": [{}, {"ratio": [3, 1, 1]}],
        "blocks": [{"strata": ["group"]}],
        "skewed": [{}, {"curve": "plateau", "temperature": 0.05}],
        "bbb07": [{}, {"eta": 0, "vary_temperature": True}],
        "target": [{}, {"target": "neyman"}],
        "cadbcd": [{}],
        "efficiency_ethics": [{}],
        "atkinson": [{}],
        "thall_wathen": [{}],
        "dbcd": [{"strata": ["group"]}],
        "erade": [{}],
        "urn": [{"strata": ["group"]}],
        "minimization": [{"factors": ["group"]}],
        "floor": [{"rule": SKEWED, "minimum": 0.1}],
        "cap": [{"rule": SKEWED, "maximum": 0.8}],
        "control_share": [{"rule": SKEWED, "share": 0.4}],
    },
    "stopping": {
        "full": [{"delta": 0.5, "guard": True}],
        "contrast": [{"delta": 0.3, "min_n": 200}],
        "fixed": [{"n": 100}],
        "profile": [{"profiles": PROFILES, "delta": 0.1}],
        "group_sequential": [
            {"looks": [60, 120], "arms": ["A", "B"], "terms": ["Intercept"], "beta": 0.2}
        ],
        "multi_arm": [{"looks": [60, 120]}],
        "anytime": [{"tightest_at": 100, "delta": 0.5}],
        "posterior": [
            {
                "superiority": 0.999,
                "inferiority": 0.001,
                "equivalence": {"margin": 0.1, "probability": 0.9},
            },
            {
                "control": "A",
                "superiority": 0.999,
                "futility": {"margin": 0.1, "probability": 0.05},
            },
        ],
        "table1_reproduction": [{"accept_no_precision_guarantee": True}],
        "any": [{"rules": PRECISE_OR_FIXED}],
        "all": [{"rules": PRECISE_OR_FIXED}],
    },
    "estimand": {"standardized": [{}], "aipw": [{}]},
    "covariates": {
        "normal": [{"name": "x"}],
        "normal_mixture": [{"name": "x", "means": [-2, 2], "sds": [1, 1]}],
        "multivariate_normal": [
            {"columns": ["u", "v"], "means": [0, 1], "covariance": [[1, 0.9], [0.9, 1]]}
        ],
        "uniform": [{"name": "x"}],
        "bernoulli": [{"name": "x", "p": 0.01}],
        "categorical": [{"name": "site", "levels": ["a", "b", "c"], "weights": [5, 3, 1]}],
        "resample": [{"table": "r/glm_logit.csv", "columns": ["y"]}],
    },
}

# Other distributions, such as the example package, hold their own samples in their own tests.
BUILT_IN = [entry for entry in Registry.installed().components if entry.provider == "scara-core"]
