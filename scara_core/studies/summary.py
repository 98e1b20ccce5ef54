"""The few figures of a simulation that matter for its design and scenario."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from scara_core.runs.arm_metrics import LAST_LOOK
from scara_core.runs.facts import Facts
from scara_core.runs.metrics import METRIC_NAMES, Metric

Metrics: TypeAlias = Mapping[str, Metric]
Grid: TypeAlias = tuple[list[str], list[list[str | Metric]]]
"""A header, and rows as long as it."""
Tables: TypeAlias = dict[str, tuple[list[str], list[list[str | float]]]]

_LEAD = (
    *("type_1_error", "power", "harm", "familywise_error", "power_all", "best_selected"),
    *("sample_size", "events", "duration", "coverage", "correct_allocation"),
)


def own_names(metrics: Metrics) -> list[str]:
    """Those that the user defined."""
    return [n for n in metrics if n.removeprefix("final_").partition("[")[0] not in METRIC_NAMES]


def never_happened(name: str, metric: Metric) -> bool:
    """Whether it is a verdict or a conclusion that no trial had, or of a look with no stop."""
    if name.startswith("bias_at["):
        return not metric.n
    return name.startswith(("verdict[", "concluded[")) and metric.mean == 0


def matters(name: str, facts: Facts, metrics: Metrics) -> bool:
    """False for a metric that is absent, or is trivial here, or repeats another."""
    if name not in metrics or not metrics[name].n or never_happened(name, metrics[name]):
        return False
    arms = len(_labels(metrics, "share"))
    nulls = [*(facts.null_arms or {}).values(), *(facts.null_tests or ())]
    hypotheses = len(nulls) - (facts.null_arms is not None)  # One arm is the control, or the best.
    return {
        "power": facts.tests or not facts.judges_arms,
        "type_1_error": facts.tests or not facts.judges_arms,
        "harm": metrics[name].mean > 0 and not facts.claims_by_arm,
        "familywise_error": not all(nulls)
        and (nulls.count(False) < hypotheses or metrics[name].mean > 0),
        "power_all": nulls.count(False) > 1,
        "best_selected": len(facts.best_arms or ()) < arms > 2,
        "correct_allocation": metrics["regret"].mean > 0,
        "regret": metrics["regret"].mean > 0,
    }.get(name, True)


def lead_names(facts: Facts, metrics: Metrics) -> list[str]:
    """The overall figures, in the order in which they are shown."""
    ends = [n for n in metrics if n.startswith("concluded[") and metrics[n].mean > 0]
    rejection = metrics.get("power") or metrics["type_1_error"]
    if not facts.judges_arms:  # There, conclusions matter only if they add to the power.
        ends = [n for n in ends if n != "concluded[efficacy]" and len(ends) > 1]
        ends = [n for n in ends if abs(metrics[n].mean + rejection.mean - 1) > 1e-9]
    width = ["half_axis"] * (not facts.tests and metrics["sample_size"].sd == 0)
    by_pair = [n for n in metrics if n.startswith("benefit[") and not facts.judges_arms]
    if not any(metrics[name].mean for name in ("benefit", "harm") if name in metrics):
        by_pair = []  # No arm is favoured, as when the better one depends on the patient.
    outcome = "failures" if "failures" in metrics else "mean_response"
    names = [*_LEAD[:6], *by_pair, *ends, *_LEAD[6:], *width, outcome]
    return [name for name in names if matters(name, facts, metrics)] + own_names(metrics)


def detail_grids(facts: Facts, metrics: Metrics) -> dict[str, Grid]:
    """Results by arm, by comparison and by look, with their captions."""
    grids = {"By arm": _by_arm(facts, metrics)}
    effects = [label for label in _labels(metrics, "bias") if ": " not in label and " - " in label]
    scale = f"{'log ' * facts.is_ratio}{facts.effect}"
    if facts.effect and effects:
        rows: list[list[str | Metric]] = [
            [label, metrics[f"bias[{label}]"], metrics[f"mse[{label}]"]] for label in effects
        ]
        grids[f"The estimate of the {scale}"] = ["comparison", "bias", "MSE"], rows
    if looks := _labels(metrics, "stopped_at"):
        start = f"{LAST_LOOK}: "
        labels = [n.removeprefix(start) for n in _labels(metrics, "bias_at") if n.startswith(start)]
        labels = labels if len(labels) <= 4 else []
        rows = [
            [
                look,
                metrics[f"stopped_at[{look}]"],
                *(metrics[f"bias_at[{look}: {label}]"] for label in labels),
            ]
            for look in looks
            if metrics[f"stopped_at[{look}]"].mean > 0
        ]
        unit = "events" if facts.time_to_event else "responses"
        caption = "By the look at which a trial stopped"
        caption += f", with the bias of the {scale}" * bool(facts.effect and labels)
        grids[caption] = [unit, "share of trials", *(f"bias, {label}" for label in labels)], rows
    return grids


def _by_arm(facts: Facts, metrics: Metrics) -> Grid:
    arms = _labels(metrics, "share")
    columns = {"share of patients": "share[", **dict(_arm_columns(facts, metrics, arms))}
    ends = {
        title: f": {title}]" if start == "verdict[" else "]" for title, start in columns.items()
    }
    rows: list[list[str | Metric]] = [
        [arm, *(metrics[start + arm + ends[title]] for title, start in columns.items())]
        for arm in arms
    ]
    return ["arm", *columns], rows


def _arm_columns(facts: Facts, metrics: Metrics, arms: Sequence[str]) -> Iterator[tuple[str, str]]:
    start = f"{arms[0]}: "
    for word in (n.removeprefix(start) for n in _labels(metrics, "verdict") if n.startswith(start)):
        found = [metrics.get(f"verdict[{arm}: {word}]") for arm in arms]
        if all(found) and any(metric and metric.mean > 0 for metric in found):
            yield word, "verdict["
    if f"selected[{arms[0]}]" in metrics and (facts.judges_arms or len(arms) > 2):
        yield "selected as best", "selected["


def _labels(metrics: Metrics, family: str) -> list[str]:
    return [name[len(family) + 1 : -1] for name in metrics if name.startswith(f"{family}[")]


def summary_tables(facts: Facts, metrics: Metrics) -> Tables:
    """By caption, for a terminal or a notebook."""
    lead: list[list[str | float]] = [
        [name, metrics[name].mean, metrics[name].sd, metrics[name].mcse]
        for name in lead_names(facts, metrics)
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
