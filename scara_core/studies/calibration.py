"""Finding the value of one field that meets a target, and confirming it on fresh seeds."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import attrs
import numpy as np

from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import Range, coerce
from scara_core.design.design import Design
from scara_core.design.scenario import Scenario
from scara_core.design.truth import Truth, bind, require_same_truth
from scara_core.runs.execution import Replicates, Runner, chosen_seed
from scara_core.runs.metrics import Metric
from scara_core.studies.own_metrics import OwnMetrics, checked
from scara_core.studies.result import Simulation
from scara_core.studies.search import Point, Search, Side
from scara_core.studies.simulation import simulate_all
from scara_core.studies.target import Target
from scara_core.studies.variation import SCENARIO, value_at, with_values
from scara_core.tables.notebook import notebook_html

if TYPE_CHECKING:
    import pandas as pd

_Several = Annotated[Replicates, Range(at_least=2)]
_REACHED_WITHIN, _CONFIRMED_WITHIN = 2, 3
"""In standard errors."""


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Calibration:
    """A field's value, and what it gave on fresh seeds. `calibrate` makes it."""

    field: str
    value: float
    """The best value tried, even if it misses the target."""
    metric: str
    target: float
    side: Side
    status: Literal["reached", "unreachable", "unconfirmed"]
    message: str
    """The finding, in words."""
    estimate: Metric
    """The metric in `confirmation`."""
    interval: tuple[float, float]
    """95% for the metric at `value`: Wilson's for a share of trials, and otherwise Student's."""
    seed: int
    """Of the search."""
    confirmation: Simulation
    """With a seed of its own. Its design and scenario hold `value`."""
    _steps: Sequence[tuple[float, Metric]]

    @property
    def reached(self) -> bool:
        return self.status == "reached"

    def to_frame(self) -> "pd.DataFrame":
        """The values that the search tried, in order, with columns value, mean, sd, mcse and n."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["search"])

    def to_dict(self) -> dict[str, Any]:
        """What `scara calibrate --json` prints."""
        names = ("field", "value", "metric", "target", "side", "reached", "status", "message")
        return {name: getattr(self, name) for name in names} | {
            "seed": self.seed,
            "search": [{"value": value, **attrs.asdict(found)} for value, found in self._steps],
            "confirmation": {
                "seed": self.confirmation.seed,
                "replicates": self.confirmation.replicates,
                **attrs.asdict(self.estimate),
                "interval": list(self.interval),
            },
            "versions": dict(self.confirmation.versions),
            "warnings": list(self.confirmation.warnings),
        }

    def __repr__(self) -> str:
        return "\n".join([self.message, *self.confirmation.warnings])

    def _repr_html_(self) -> str:
        tables = {f"The search, seed {self.seed}": self.to_frame()}
        return notebook_html(self.message, tables, self.confirmation.warnings)


def calibrate(
    design: Design,
    scenario: Scenario,
    *,
    field: str,
    metric: str,
    target: float,
    side: Side = "nearest",
    between: tuple[float, float] | None = None,
    replicates: int = 1000,
    confirm_replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    batch_size: int | None = None,
    progress: Callable[[int], None] | None = None,
    metrics: OwnMetrics | None = None,
) -> Calibration:
    """Find the value of one numeric field at which a metric meets a target.

    Every value is tried on the same random numbers, and the best is then run on fresh ones. The
    arguments that are not listed here are those of `simulate`.

    Args:
        field: The field of the design or scenario, named as for `compare`.
        metric: A metric's name, such as `"power"`, or that of one of your own `metrics`.
        target: The mean that the metric should have.
        side: `"nearest"`, `"at_least"` or `"at_most"`.
        between: The lowest and highest value to try. By default the search works outward from
            the present value.
        replicates: Trials for each value tried.
        confirm_replicates: Fresh trials for the value found. By default, as many again.

    Returns:
        The value, whether it reached the target, and the simulation that confirms it.

    Examples:
        >>> from scara_core import calibrate
        >>> goal = {"field": "stopping.n", "metric": "power", "target": 0.5, "between": (30, 200)}
        >>> found = calibrate(design, scenario, **goal, replicates=40, seed=1)
        >>> found.status
        'reached'
        >>> calibrated = found.confirmation.design
    """
    design, scenario = coerce(design, Design, "design"), coerce(scenario, Scenario, "scenario")
    knob = _Knob(design, scenario, coerce(field, str, "field"))
    own = checked(metrics)
    goal = Target(
        metric=metric, target=target, side=side, any_scenario=knob.of_scenario, own=list(own)
    )
    replicates = coerce(replicates, _Several, "replicates")
    fresh = coerce(confirm_replicates, _Several | None, "confirm_replicates") or replicates
    seed = chosen_seed(seed)
    starts = knob.starts(coerce(between, tuple[float, float] | None, "between"))
    steps: list[tuple[float, Metric]] = []

    def measure(value: float) -> Point:
        if not knob.of_scenario:
            with located("[scenario]"):
                require_same_truth({f"{field} = {v}": knob.at(v) for v in (starts[0], value)})
        result = simulate_all([knob.at(value)], runner, replicates, seed)[0]._with(own)
        with located(f"at {field} = {value}"):
            values = goal.values(result)
        steps.append((value, Metric.of(values)))
        return Point(steps[-1][1].mean, goal.error(values))

    whole = isinstance(starts[0], int)
    search = Search(
        measure=measure, allowed=knob.allows, target=goal.target, side=side, whole=whole
    )
    with Runner(workers, scheduler, batch_size, progress) as runner:
        value = search.between(*starts) if between is not None else search.around(starts[0])
        goal.check_seen()
        confirmation = simulate_all([knob.at(value)], runner, fresh, _fresh_seed(seed))[0]._with(
            own
        )
    values, found = goal.values(confirmation), search.points[value]
    estimate, (low, high) = Metric.of(values), goal.interval(values)
    noise = math.hypot(found.error, goal.error(values))
    status: Literal["reached", "unreachable", "unconfirmed"]
    if search.miss(found.mean) > (_REACHED_WITHIN * found.error if side == "nearest" else 0):
        status = "unreachable"
        finding = (
            f"{goal} cannot be reached {_why(search, field)} The nearest is {field} = {value}."
        )
    elif search.miss(estimate.mean) > _CONFIRMED_WITHIN * noise:
        status = "unconfirmed"
        finding = (
            f"{field} = {value} met {goal} in the search, but not afterwards. Use more replicates."
        )
    elif side != "nearest" and min(search.miss(low), search.miss(high)) > 0:
        status = "reached"
        finding = (
            f"{field} = {value} met {goal} in the search, but the whole interval of the fresh "
            "trials misses it. Before you rely on it, use more replicates or a stricter target."
        )
    else:
        status, finding = "reached", f"{field} = {value} meets {goal}, within Monte Carlo error."
    return Calibration(
        field=field,
        value=value,
        metric=metric,
        target=goal.target,
        side=side,
        status=status,
        message=f"{finding} On {fresh:,} fresh trials (seed {confirmation.seed}) it gives "
        f"{estimate.mean:.5g}, with 95% interval {low:.5g} to {high:.5g}.",
        estimate=estimate,
        interval=(low, high),
        seed=seed,
        confirmation=confirmation,
        steps=steps,
    )


@attrs.frozen
class _Knob:
    design: Design
    scenario: Scenario
    field: str

    @property
    def of_scenario(self) -> bool:
        return self.field.startswith(SCENARIO)

    def at(self, value: float) -> Truth:
        with located(f"{self.field} = {value:.12g}"):
            if self.of_scenario:
                return bind(self.design, with_values(self.scenario, {self.field: value}))
            return bind(with_values(self.design, {self.field: value}), self.scenario)

    def allows(self, value: float) -> bool:
        try:
            self.at(value)
        except InputError:
            return False
        return True

    def starts(self, between: tuple[float, float] | None) -> list[float]:
        """The ends of the range, or the present value, in the field's own type of number."""
        now = self._read(self.design, self.scenario)
        if now is not None and type(now) not in (int, float):
            raise InputError(
                f"{self.field} is {shown(now)}, and only a number can be calibrated. "
                "Name a numeric field, or compare its choices."
            )
        if between is None and not now:
            raise InputError(
                f"{self.field} is {'not set' if now is None else 0}, which gives the search no "
                "scale. Give a range: between."
            )
        if between and between[0] >= between[1]:
            raise InputError(f"between must give the lower end first, not {shown(between)}.")
        truths = [self.at(value) for value in between or [now]]
        return [self._read(truth.design, truth.scenario) for truth in truths]

    def _read(self, design: Design, scenario: Scenario) -> Any:
        return value_at(scenario if self.of_scenario else design, self.field)


def _why(search: Search, field: str) -> str:
    means = [point.mean for point in search.points.values()]
    if not search.crossed():
        return (
            f"with {field} from {min(search.points)} to {max(search.points)}, where it runs from "
            f"{min(means):.5g} to {max(means):.5g}. Try another range or field."
        )
    below = max(mean for mean in means if mean < search.target)
    above = min(mean for mean in means if mean > search.target)
    return f"exactly: it jumps from {below:.5g} to {above:.5g}. Ask for at least or at most that."


def _fresh_seed(seed: int) -> int:
    """It follows from the search's seed, so that one number repeats the whole calibration."""
    words = np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(2).tolist()
    return int(words[1] if words[0] == seed else words[0])
