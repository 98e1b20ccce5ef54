"""The metrics' names in a protocol's words."""

from collections.abc import Iterable

from scara_core.base.keys import Key

# Each name's title, and what it means.
_METRICS = {
    "sample_size": ("Sample size", "Patients enrolled when the trial stops."),
    "events": ("Events", "Events seen by the end of the trial."),
    "observed": ("Responses known", "Responses known when the trial stops."),
    "duration": ("Duration", "Time from the first patient to the stop, in the scenario's unit."),
    "coverage": ("Coverage", "Share of trials whose confidence set holds the true value."),
    "power": ("Power", ""),
    "type_1_error": ("Type I error", ""),
    "familywise_error": ("Familywise error", "Share of trials with at least one false claim."),
    "power_any": ("Power for any", "Share of trials with at least one true claim."),
    "power_all": ("Power for all", "Share of trials that make every claim that is true."),
    "best_selected": ("Best arm selected", "Share of trials that select a truly best arm."),
    "selected": (
        "Selected",
        "Share of trials in which the arm has the best estimate among the arms with a claim or, "
        "if there is none, among those that were not dropped.",
    ),
    "verdict": ("Verdict", "Share of trials in which the arm got this verdict."),
    "benefit": ("Benefit", "Share of trials that rejected in favour of a compared arm."),
    "harm": ("Harm", "Share of trials that rejected in favour of the reference arm."),
    "excludes_zero": ("Set excludes zero", "Share of trials whose confidence set leaves out zero."),
    "correct_allocation": (
        "Correct allocation",
        "Share of the patients after the burn-in who got an arm that is truly best for them.",
    ),
    "share": ("Share", "An arm's share of all patients enrolled."),
    "mean_response": ("Mean response", "The mean over all patients enrolled."),
    "failures": ("Failures", "Patients enrolled who had the worse of the two outcomes."),
    "regret": (
        "Regret",
        "The mean response lost against giving each patient their best arm, summed over patients. "
        "For a time to event, that is the mean time with no limit on follow-up.",
    ),
    "half_axis": (
        "Half axis",
        "The size of the confidence set, which a precision rule holds against δ.",
    ),
    "hit_max_n": ("Reached max_n", "Share of trials that the stopping rule did not end in time."),
    "unusable_fit": (
        "Unusable fit",
        "Share of trials in which a fit was needed and could not be used.",
    ),
    "concluded": ("Concluded", "Share of trials that ended with this conclusion."),
    "stopped_by": ("Stopped by", "Share of trials that the rule stopped by this many patients."),
    "stopped_at": ("Stopped at", "Share of trials that ended at the look with so many responses."),
    "bias": ("Bias", "The estimate less the true value."),
    "bias_at": (
        "Bias by look",
        "The bias among the trials that ended at that look. Early stops select large estimates.",
    ),
    "mse": ("MSE", "Mean squared error: the square of the estimate less the true value."),
}
_FINAL = "Once the responses that were pending at the stop are in."


def metric_title(key: Key) -> str:
    """As a table's heading. The name of a user's own metric stays as it is."""
    if key.family not in _METRICS:
        return str(key)
    title = _METRICS[key.family][0]
    if key.final:
        title += ", final"
    return f"{title} ({key.about})" if key.about else title


def meanings(keys: Iterable[Key], rejection: str) -> dict[str, str]:
    """What each family among `keys` means, by title. `rejection` says what power counts."""
    wanted = in_reading_order(keys)
    known = [_METRICS[key.family] for key in wanted if key.family in _METRICS]
    final = {"Final": _FINAL} if any(key.final for key in wanted) else {}
    return {title: meaning or rejection for title, meaning in known} | final


def in_reading_order(keys: Iterable[Key]) -> list[Key]:
    """The same keys, with those of one family together."""
    rank = {family: place for place, family in enumerate(_METRICS)}
    return sorted(dict.fromkeys(keys), key=lambda key: rank.get(key.family, len(rank)))
