"""The allocation targets in a protocol's words."""

from scara_core import AllocationRule, Layout

_CHANCE = "s being the arm's fitted chance of the better outcome"
_TIME = "m being the arm's fitted mean time, and ε its chance that the event is seen"
_TARGETS = {
    "rsihr": (f"the RSIHR allocation, {_CHANCE}", r"\sqrt{s_k}"),
    "odds": (f"in proportion to the odds, {_CHANCE}", r"\frac{s_k}{1 - s_k}"),
    "urn": (f"the limit of a play-the-winner urn, {_CHANCE}", r"\frac{1}{1 - s_k}"),
    "neyman_log_odds": (
        f"Neyman's allocation for a log odds ratio, {_CHANCE}",
        r"\frac{1}{\sqrt{s_k (1 - s_k)}}",
    ),
    "optimal_log_odds": (
        f"the optimal allocation for a log odds ratio, {_CHANCE}",
        r"\frac{1}{(1 - s_k) \sqrt{s_k}}",
    ),
    "neyman_log_hazard": (
        "Neyman's allocation for a log hazard ratio, ε being the chance that the event is seen",
        r"\frac{1}{\sqrt{\varepsilon_k}}",
    ),
    "optimal_hazard": (
        f"the optimal allocation for a difference of mean times, {_TIME}",
        r"\sqrt{m_k^3 / \varepsilon_k}",
    ),
    "optimal_log_hazard": (
        "the optimal allocation for a log hazard ratio, ε being the chance that the event is seen",
        r"\frac{1}{\varepsilon_k}",
    ),
}


def target_words(target: str | AllocationRule, layout: Layout) -> tuple[str, str]:
    """A phrase that follows "is", and the TeX of arm k's weight if there is one."""
    model = layout.model
    if not isinstance(target, str):
        return "what the rule below gives", ""
    if target == "neyman" and model.support == "time":
        return f"Neyman's allocation, {_TIME}", r"\frac{m_k}{\sqrt{\varepsilon_k}}"
    if target == "neyman":
        return "Neyman's allocation, σ being the fitted SD of the arm's response", r"\sigma_k"
    if target == "proportional" and model.support == "binary":
        return f"the proportional allocation, {_CHANCE}", "s_k"
    if target == "proportional":
        weight = "m_k" if model.better == "higher" else r"\frac{1}{m_k}"
        return "the proportional allocation, m being the arm's fitted mean", weight
    return _TARGETS[target]
