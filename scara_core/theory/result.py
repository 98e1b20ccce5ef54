"""The result of planning."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.design.implied import implied_rows
from scara_core.tables.notebook import notebook_html

Table = tuple[Sequence[str], list[Sequence[str | float]]]


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Plan:
    """What theory says of a design under a scenario. `plan` makes it.

    A value that theory does not give is None, and `warnings` says why.
    """

    arms: tuple[str, ...]
    terms: tuple[str, ...]
    n_opt: int | None = None
    """The least n at which the stopping rule's set, with covariance V/n, has a half axis ≤ δ."""
    delta: float | None = None
    """The δ behind `n_opt`."""
    sample_size: int | None = None
    """The budget if one was given, otherwise where the trial is expected to end."""
    half_axis: float | None = None
    """The δ that `sample_size` patients buy, once all their responses are in."""
    half_widths: Mapping[str, float] | None = None
    """Half the extent of that set along each of its quantities."""
    share: Mapping[str, float] | None = None
    """ν_k = E π_k(θ, ξ), by arm."""
    correct_allocation: float | None = None
    """The chance that a patient gets an arm that is truly best for them."""
    V: Mapping[str, Floats] | None = None
    """The covariance of √n (θ̂_k − θ_k), by arm: `(terms, terms)`."""
    Sigma: Floats | None = None
    """The covariance of √n (N/n − ν): `(arms, arms)`."""
    error: Mapping[str, Any] = attrs.field(factory=dict)
    """Standard errors of the integration, under the names and in the shapes of the values."""
    points: int = 0
    """The covariate values that ν and V were averaged over."""
    warnings: tuple[str, ...] = ()
    implied: Mapping[str, Mapping[str, float]] = attrs.field(factory=dict)
    """The scenario in clinical units, such as `risk` or `median`, by quantity and then by arm."""
    V_joint: Floats | None = None
    """For one model across the arms, the covariance of √n times all the `joint_terms`."""
    joint_terms: tuple[str, ...] | None = None
    """Each arm's own coefficients, and then the shared ones."""
    events_opt: int | None = None
    """For a time to event, the events at which the half axis reaches δ."""
    events: float | None = None
    """The events expected when the trial ends."""
    duration: float | None = None
    """For a time to event, when the trial is expected to end."""
    looks: tuple[Mapping[str, Any], ...] | None = None
    """Each planned look's `responses` (or events), and its expected `time` and `patients`."""
    effect: str | None = None
    """With an estimand, what δ and the half axis measure, such as "log risk ratio"."""
    margins: tuple[str, ...] = ()
    """The stopping rule's margins and δ, in a clinician's units."""

    @property
    def available(self) -> bool:
        """Whether the design has limits at all. If not, the first of `warnings` says why."""
        return self.share is not None

    def to_dict(self) -> dict[str, Any]:
        """What `scara plan --json` prints."""
        return {"available": self.available, **_plain(attrs.asdict(self, recurse=False))}

    def _repr_html_(self) -> str:
        return notebook_html("Plan", tables_of(self), [*self.margins, *self.warnings])

    def __repr__(self) -> str:
        if not self.available:
            return f"Plan({self.warnings[0]})"
        lines = (f"{name}: {value:,.6g} ± {error:.2g}" for name, value, error in _headline(self))
        return "\n".join(["Plan", *lines, *self.margins, *self.warnings])


def tables_of(plan: Plan) -> dict[str, Table]:
    """The plan as tables, by caption."""
    rows: list[Sequence[str | float]] = [*implied_rows(plan.implied)]
    scenario = {"What the scenario implies": (("quantity", *plan.arms), rows)} if rows else {}
    if plan.V is None:
        return {**scenario}
    tables: dict[str, Table] = {"": (("quantity", "limit", "numerical error"), [*_headline(plan)])}
    if plan.half_widths:
        of = f" for the {plan.effect}" if plan.effect else ""
        caption = f"Confidence set{of} at n = {plan.sample_size:,}"
        tables[caption] = (("quantity", "half width"), [*plan.half_widths.items()])
    if plan.looks:
        tables["Planned looks"] = (
            ("responses" if plan.events is None else "events", "patients", "expected time"),
            [
                (at["responses"], at["patients"], "never" if at["time"] is None else at["time"])
                for at in plan.looks
            ],
        )
    tables |= scenario
    if plan.V_joint is not None and plan.joint_terms:
        tables["V"] = _matrix("coefficient", plan.joint_terms, plan.V_joint, plan.error["V_joint"])
    for arm, matrix in plan.V.items() if plan.V_joint is None else ():
        tables[f"V[{arm}]"] = _matrix("term", plan.terms, matrix, plan.error["V"][arm])
    if plan.Sigma is not None:
        tables["Sigma"] = _matrix("arm", plan.arms, plan.Sigma, plan.error["Sigma"])
    return tables


def _headline(plan: Plan) -> list[tuple[str, float, float]]:
    rows: list[tuple[str, Any, float]] = []
    if plan.n_opt is not None:
        rows.append((f"n_opt for delta = {plan.delta:g}", plan.n_opt, plan.error["n_opt"]))
    if plan.events_opt is not None:
        rows.append(
            (f"events for delta = {plan.delta:g}", plan.events_opt, plan.error["events_opt"])
        )
    if plan.events is not None:
        rows.append(("events at the end", plan.events, plan.error["events"]))
    if plan.duration is not None:
        rows.append(("time at the end", plan.duration, plan.error["duration"]))
    if plan.half_axis is not None:
        name = f"half axis at n = {plan.sample_size:,}"
        rows.append((name, plan.half_axis, plan.error["half_axis"]))
    rows += [(f"share[{k}]", nu, plan.error["share"][k]) for k, nu in (plan.share or {}).items()]
    rows.append(("correct allocation", plan.correct_allocation, plan.error["correct_allocation"]))
    return [(name, value, float(f"{round(error, 12):.1g}")) for name, value, error in rows]


def _matrix(corner: str, names: Sequence[str], matrix: Floats, error: Floats) -> Table:
    """An entry that is nothing but the integration's noise is shown as 0."""
    spread = np.sqrt(np.abs(np.diag(matrix)))
    noise = np.abs(matrix) <= np.minimum(5 * error, 1e-3 * np.outer(spread, spread))
    matrix = np.where(noise, 0.0, matrix)
    return (corner, *names), [
        (name, *row) for name, row in zip(names, matrix.tolist(), strict=True)
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, tuple) else value
