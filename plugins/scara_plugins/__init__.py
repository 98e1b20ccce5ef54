"""The built-in components. They use only the public API, as a third party would."""

# The kinds of release 0.1.0, which never grow: a third party may already have any later name, and
# its component is then used in place of the built-in one.
scara_reserved_kinds = {
    "allocation": (
        "atkinson",
        "bbb07",
        "blocks",
        "cadbcd",
        "cap",
        "control_share",
        "dbcd",
        "efficiency_ethics",
        "equal",
        "erade",
        "floor",
        "minimization",
        "skewed",
        "target",
        "thall_wathen",
        "urn",
    ),
    "covariates": (
        "bernoulli",
        "categorical",
        "multivariate_normal",
        "normal",
        "normal_mixture",
        "resample",
        "uniform",
    ),
    "response": (
        "cloglog",
        "gamma",
        "gaussian",
        "logistic",
        "poisson",
        "probit",
        "quasi_poisson",
        "statsmodels",
    ),
    "stopping": (
        "all",
        "any",
        "anytime",
        "contrast",
        "fixed",
        "full",
        "group_sequential",
        "profile",
        "table1_reproduction",
    ),
}
