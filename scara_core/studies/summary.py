"""The few figures of a simulation that matter for its design and scenario."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from scara_core.base.keys import Key
from scara_core.interfaces.comparisons import EFFICACY
from scara_core.runs.arm_metrics import LAST_LOOK
from scara_core.runs.facts import Facts
from scara_core.runs.metrics import METRIC_NAMES, WORD_FAMILIES, Metric

Metrics: TypeAlias = Mapping[Key, Metric]
Grid: TypeAlias = tuple[list[str], list[list[str | Metric]]]
"""A header, and rows as long as it."""
Tables: TypeAlias = dict[str, tuple[list[str], list[list[str | float]]]]

_ERROR_RATES = ("type_1_error", "power", "harm", "familywise_error", "power_all", "best_selected")
_COSTS = ("sample_size", "events", "duration", "coverage", "correct_allocation")
_MOST_BIASES_BY_LOOK = 4
"""More columns than these would not fit a terminal."""


def own_keys(metrics: Metrics) -> list[Key]:
    """Those that the user defined."""
    return [key for key in metrics if key.family not in METRIC_NAMES]


def keys_of(family: str, keys: Iterable[Key]) -> list[Key]:
    """Those of one family that have a subject, as they stood at the stop."""
    return [k for k in keys if k.family == family and k.subject is not None and not k.final]


def never_happened(key: Key, metric: Metric) -> bool:
    """Whether it is a verdict or a conclusion that no trial had, or of a look with no stop."""
    if key.family == "bias_at":
        return not metric.n
    return key.family in WORD_FAMILIES and metric.mean == 0


def matters(key: Key, facts: Facts, metrics: Metrics) -> bool:
    """False for a metric that is absent, or is trivial here, or repeats another."""
    if key not in metrics or not metrics[key].n or never_happened(key, metrics[key]):
        return False
    arms = len(keys_of("share", metrics))
    nulls = [*(facts.null_arms or {}).values(), *(facts.null_tests or ())]
    hypotheses = len(nulls) - (facts.null_arms is not None)  # One arm is the control, or the best.
    happened = metrics[key].mean > 0
    match key.family:
        case "power" | "type_1_error":
            return facts.tests or not facts.judges_arms
        case "harm":
            return happened and not facts.claims_by_arm
        case "familywise_error":
            return not all(nulls) and (nulls.count(False) < hypotheses or happened)
        case "power_all":
            return nulls.count(False) > 1
        case "best_selected":
            return arms > 2 and len(facts.best_arms or ()) < arms
        case "correct_allocation" | "regret":
            return metrics[Key("regret")].mean > 0
    return True


def lead_keys(facts: Facts, metrics: Metrics) -> list[Key]:
    """The overall figures, in the order in which they are shown."""
    keys = [Key(family) for family in _ERROR_RATES]
    # No arm is favoured if, for example, the better one depends on the patient.
    directions = [metrics[key] for key in (Key("benefit"), Key("harm")) if key in metrics]
    if not facts.judges_arms and any(metric.mean for metric in directions):
        keys += keys_of("benefit", metrics)
    keys += _conclusions(facts, metrics)
    keys += [Key(family) for family in _COSTS]
    if not facts.tests and metrics[Key("sample_size")].sd == 0:
        keys.append(Key("half_axis"))
    keys.append(Key("failures") if Key("failures") in metrics else Key("mean_response"))
    return [key for key in keys if matters(key, facts, metrics)] + own_keys(metrics)


def _conclusions(facts: Facts, metrics: Metrics) -> list[Key]:
    reached = [key for key in keys_of("concluded", metrics) if metrics[key].mean > 0]
    if facts.judges_arms:
        return reached
    # Without verdicts, a conclusion matters only if it adds to what the power says.
    if len(reached) < 2:
        return []
    rejection = metrics.get(Key("power")) or metrics[Key("type_1_error")]
    return [
        key
        for key in reached
        if key.subject != EFFICACY and abs(metrics[key].mean + rejection.mean - 1) > 1e-9
    ]


def detail_grids(facts: Facts, metrics: Metrics) -> dict[str, Grid]:
    """Results by arm, by comparison and by look, with their captions."""
    arms = _subjects("share", metrics)
    grids = {"By arm": _by_arm(facts, metrics, arms)}
    scale = f"log {facts.effect}" if facts.is_ratio else facts.effect
    not_effects = {*arms, *facts.true_values}  # An arm's own value, or a coefficient.
    effects = [label for label in _subjects("bias", metrics) if label not in not_effects]
    if facts.effect and effects:
        rows: list[list[str | Metric]] = [
            [label, metrics[Key("bias", label)], metrics[Key("mse", label)]] for label in effects
        ]
        grids[f"The estimate of the {scale}"] = ["comparison", "bias", "MSE"], rows
    if keys_of("stopped_at", metrics):
        labels = _details("bias_at", LAST_LOOK, metrics)
        if len(labels) > _MOST_BIASES_BY_LOOK:
            labels = []
        caption = "By the look at which a trial stopped"
        if facts.effect and labels:
            caption += f", with the bias of the {scale}"
        grids[caption] = _by_look(facts, metrics, labels)
    return grids


def _by_arm(facts: Facts, metrics: Metrics, arms: Sequence[str]) -> Grid:
    columns = {"share of patients": [metrics[Key("share", arm)] for arm in arms]}
    for word in _details("verdict", arms[0], metrics):
        shares = [metrics[Key("verdict", arm, word)] for arm in arms]
        if any(share.mean > 0 for share in shares):
            columns[word] = shares
    if keys_of("selected", metrics) and (facts.judges_arms or len(arms) > 2):
        columns["selected as best"] = [metrics[Key("selected", arm)] for arm in arms]
    return ["arm", *columns], [list(row) for row in zip(arms, *columns.values(), strict=True)]


def _by_look(facts: Facts, metrics: Metrics, labels: Sequence[str]) -> Grid:
    rows: list[list[str | Metric]] = []
    for look in _subjects("stopped_at", metrics):
        share = metrics[Key("stopped_at", look)]
        if share.mean > 0:
            rows.append([look, share, *(metrics[Key("bias_at", look, label)] for label in labels)])
    unit = "events" if facts.time_to_event else "responses"
    return [unit, "share of trials", *(f"bias, {label}" for label in labels)], rows


def _subjects(family: str, metrics: Metrics) -> list[str]:
    return [str(key.subject) for key in keys_of(family, metrics)]


def _details(family: str, subject: str, metrics: Metrics) -> list[str]:
    return [str(key.detail) for key in keys_of(family, metrics) if key.subject == subject]


def summary_tables(facts: Facts, metrics: Metrics) -> Tables:
    """By caption, for a terminal or a notebook."""
    lead: list[list[str | float]] = [
        [str(key), metrics[key].mean, metrics[key].sd, metrics[key].mcse]
        for key in lead_keys(facts, metrics)
    ]
    tables = {"": (["metric", "mean", "SD", "MC error"], lead)}
    for caption, (header, rows) in detail_grids(facts, metrics).items():
        cells: list[list[str | float]] = [[_text(cell) for cell in row] for row in rows]
        tables[f"{caption} (MC error)"] = header, cells
    return tables


def _text(cell: str | Metric) -> str:
    if isinstance(cell, str):
        return cell
    if cell.n < 2:
        return f"{cell.mean:.3g}" if cell.n else "-"
    return f"{cell.mean:.3g} ({cell.mcse:.2g})"
