"""A design made ready for checking: patients, short trials, and coefficients to try."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from scara_core.design.burn_in import Blocks
from scara_core.design.covariate import Covariate
from scara_core.design.design import Design
from scara_core.design.plain import to_plain
from scara_core.design.scenario import Scenario
from scara_core.design.truth import Truth, bind, draw_checked
from scara_core.engine.checks import ask_responses
from scara_core.interfaces.arrays import Floats, Ints, read_only
from scara_core.interfaces.component import Rule, Settings, blame
from scara_core.interfaces.errors import InputError
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.patients import Patients
from scara_core.interfaces.views import AllocationView, take_rows
from scara_core.testing.scale import LADDER, Scale, scale_of
from scara_core.testing.search import Case, Point
from scara_core.testing.short_trials import Script, play, with_fit

PATIENTS = 64
TRIALS = 8
_MOMENTS = (0, 7, 21)
"""Patients after the burn-in."""


class Probes(NamedTuple):
    """m questions for a rule. `theta` is `(m, arms, terms)`, and the others are `(m,)`."""

    theta: Floats
    patient: Ints
    trial: Ints
    moment: Ints

    def take(self, index: Any) -> "Probes":
        return Probes(*(array[index] for array in self))

    def at(self, theta: Floats) -> "Probes":
        """Each probe at other coefficients, `(m, ..., arms, terms)`, as one flat batch."""
        flat = theta.reshape(-1, *theta.shape[-2:])
        repeated = np.repeat(np.arange(len(theta)), len(flat) // len(theta))
        return Probes(flat, *(array[repeated] for array in self[1:]))


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Bench:
    """Make one with `bench_for`."""

    design: Design
    given: Design
    """The design with its own burn-in and max_n."""
    layout: Layout
    pool: Patients
    """`(PATIENTS,)`."""
    scale: Scale
    truth: Floats | None
    """The scenario's coefficients."""
    dispersion: Floats
    _thetas: dict[Point, Floats] = attrs.field(factory=dict, init=False)

    @property
    def arms(self) -> int:
        return len(self.layout.arms)

    @property
    def name(self) -> str:
        model = self.layout.model
        kind = model.kind or type(model).__name__
        return f"{self.arms} arms, {kind}, {model.formula}, {model.better} is better"

    @cached_property
    def intercept(self) -> Floats:
        """The coefficients that give every patient a linear predictor of 1, or at most 1."""
        x = self.pool.x
        solution = np.linalg.lstsq(x, np.ones(len(x)))[0].astype(float)
        if np.allclose(x @ solution, 1):
            return np.where(np.abs(solution) > 1e-9, solution.round(12), 0.0)
        widest = np.abs(x).max(axis=0)
        return np.where(np.arange(len(widest)) == widest.argmax(), 1 / (widest.max() or 1), 0.0)

    def flat(self, levels: Floats) -> Floats:
        """Coefficients `(..., terms)` with which all patients are `levels` units off centre."""
        return self.scale.at(levels)[..., None] * self.intercept

    def theta(self, point: Point) -> Floats:
        """`(arms, terms)`, with every patient's linear predictor in the model's range."""
        if point not in self._thetas:
            self._thetas[point] = read_only(self._theta(point))
        return self._thetas[point]

    def _theta(self, point: Point) -> Floats:
        scale, levels = self.scale, LADDER[list(point.levels)]
        theta = self.flat(levels)
        if point.slopes:
            rng, x = np.random.default_rng(point.slopes), self.pool.x
            spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
            slopes = rng.standard_normal(theta.shape) / spread
            slopes += (rng.normal(0, 0.5, self.arms) - slopes @ x.mean(0))[:, None] * self.intercept
            eta = scale.at(levels)
            room = np.minimum(np.minimum(eta - scale.low, scale.high - eta), 4 * scale.unit)
            reach = np.maximum(np.abs(x @ slopes.T).max(axis=0), 1e-300)
            theta += slopes * (room * rng.uniform(0.2, 1, self.arms) / reach)[:, None]
        if point.near_truth and self.truth is not None:
            return self.truth + (theta - self.truth) * (0.1 if point.slopes else 0)
        return theta

    def probes(self, cases: Sequence[Case], *, untied: bool = False) -> Probes:
        """At each case's start. Where rounding could break a tie, ask for them `untied`."""
        theta = np.array([self.theta(case.start) for case in cases])
        if untied:
            theta += (self.flat(np.sin(np.arange(1.0, self.arms + 1))) - theta) * 0.01
        return Probes(theta, *np.array([case[2:] for case in cases]).T)

    def ends(self, cases: Sequence[Case]) -> Floats:
        return np.array([self.theta(case.end) for case in cases])

    def outcomes(self, eta: Floats, uniform: Floats) -> Floats:
        """Responses for linear predictors `(..., arms)`."""
        model = self.layout.model
        with blame(model):
            mean = model.mean(np.clip(eta, self.scale.low, self.scale.high))
        flat = [array.flatten() for array in np.broadcast_arrays(mean, uniform, self.dispersion)]
        try:
            return ask_responses(model, *flat).reshape(mean.shape)
        except InputError:  # The family can be fitted but not simulated; any spread will do.
            spread = mean * (0.75 + uniform / 2)
            return spread.round() if model.support == "count" else spread

    @cached_property
    def recording(self) -> tuple[Script, list[AllocationView]]:
        """Short trials under the design's own allocation, and their views at a few moments."""
        rng = np.random.default_rng(1)
        shape = (max(self.moment_numbers) + 1, TRIALS)
        patients = self.pool.take(rng.integers(PATIENTS, size=shape))
        levels = (tuple(rng.integers(5, size=self.arms).tolist()) for _ in range(TRIALS))
        theta = np.array([self.theta(Point(each, 0, False)) for each in levels])
        if self.truth is not None:
            theta[: TRIALS // 2] = self.truth
        eta = np.einsum("ntp,tkp->ntk", patients.x, theta)
        script = Script(
            patients=patients,
            outcomes=self.outcomes(eta, rng.uniform(1e-6, 1 - 1e-6, eta.shape)),
            arms=np.zeros(shape, np.int64),
            late=np.arange(TRIALS) % 2 == 1,
        )
        views = play(self.design, self.layout, script, self.moment_numbers, rng.random(shape))
        return script, views

    @property
    def moment_numbers(self) -> list[int]:
        return [self.layout.burn_in + later for later in _MOMENTS]

    def sizes_in(self, rule: Rule) -> list[int]:
        """Sizes beyond the short trials at which a rule may change: its fields' whole numbers."""
        named = {*whole_numbers_in(rule), self.layout.max_n}
        return sorted(n for n in named if max(self.moment_numbers) < n <= self.layout.max_n)

    def view(self, moment: AllocationView, probes: Probes) -> AllocationView:
        """The trials of one moment, with the probes' coefficients and patients."""
        rows = probes.trial % moment.replicates
        view = attrs.evolve(
            take_rows(moment, rows),
            patient=self.pool.take(probes.patient),
            state={name: read_only(array[rows]) for name, array in moment.state.items()},
        )
        return with_fit(view, coefficients=probes.theta.copy())

    def views(
        self, moments: Sequence[AllocationView], probes: Probes
    ) -> Iterator[tuple[Ints, AllocationView]]:
        """The probes as views of bounded size, each with its places among the probes."""
        size = max(1, min(4096, 4_000_000 // (self.arms * len(self.layout.terms) ** 2)))
        for index, moment in enumerate(moments):
            places = np.flatnonzero(probes.moment % len(moments) == index)
            for start in range(0, len(places), size):
                part = places[start : start + size]
                yield part, self.view(moment, probes.take(part))

    def describe(self, view: AllocationView, row: int, theta: Floats) -> dict[str, Any]:
        """One trial of a view as plain data, for a counterexample."""
        layout = self.layout
        return {
            "trial": self.name,
            "assigned": self.by_arm(view.assigned[row]),
            "patient": {name: values[row].item() for name, values in view.patient.items()},
            "coefficients": {
                arm: dict(zip(layout.terms, values, strict=True))
                for arm, values in self.by_arm(theta).items()
            },
        }

    def by_arm(self, values: Floats | Ints) -> dict[str, Any]:
        return dict(zip(self.layout.arms, values.tolist(), strict=True))


def bench_for(design: Design, scenario: Scenario | None) -> Bench:
    """Keeps the design, but for a burn-in that is short and yet long enough to fit the model."""
    truth = None if scenario is None else bind(design, scenario)
    given = design = truth.design if truth else design
    terms = len(design.layout().terms)
    fewest = 2 * terms + 4 if design.allocation.uses_fit or design.stopping.uses_fit else 1
    per_arm = max(min(design.burn_in.per_arm, 30), fewest)
    try:
        design, layout = _with_burn_in(design, per_arm)
    except InputError:  # A rule's fields are tied to the design's own burn-in.
        design, layout = _with_burn_in(design, design.burn_in.per_arm)
    pool = _scenario_patients(truth, layout) if truth else _stock_patients(design, layout)
    estimand = truth.estimand if truth else None
    dispersion, typical = np.ones(len(layout.arms)), None
    if truth and estimand is not None:
        dispersion = truth.dispersion if layout.model.estimates_dispersion else dispersion
        typical = float(np.median(layout.model.mean(pool.x @ estimand.T)))
    return Bench(
        design=design,
        given=given,
        layout=layout,
        pool=pool,
        scale=scale_of(layout.model, typical, float(dispersion.mean())),
        truth=estimand,
        dispersion=dispersion,
    )


def _with_burn_in(design: Design, per_arm: int) -> tuple[Design, Layout]:
    burn_in = attrs.evolve(design.burn_in, per_arm=per_arm)
    size = int(Blocks.of(burn_in, design.arms).quota.sum())
    design = attrs.evolve(design, burn_in=burn_in, max_n=max(design.max_n, size + 32))
    return design, design.layout()


def _scenario_patients(truth: Truth, layout: Layout) -> Patients:
    rng = np.random.default_rng(0)
    columns: dict[str, Any] = {}
    for generator in truth.scenario.covariates:
        columns |= draw_checked(generator, rng, PATIENTS)
    return layout.patients(columns, (PATIENTS,))


def _stock_patients(design: Design, layout: Layout) -> Patients:
    """Within any declared range. Otherwise around the centre or, for log(x) and such, above it."""
    refusal = None
    for low, high in ((-2, 2), (0.05, 0.95), (1.5, 3)):
        rng = np.random.default_rng(0)
        columns: dict[str, Any] = {}
        for name in layout.columns:
            declared = design.covariates.get(name, Covariate())
            if name in layout.levels:
                columns[name] = rng.permutation(np.resize(layout.levels[name], PATIENTS))
            elif declared.range:
                columns[name] = rng.uniform(*declared.range, PATIENTS)
            else:
                steps = np.append((low + high) / 2, rng.uniform(low, high, PATIENTS - 1).round(2))
                columns[name] = declared.center + declared.scale * steps
        try:
            return layout.patients(columns, (PATIENTS,))
        except InputError as error:
            refusal = error
    raise InputError(
        f"the checks need patients to try, but {refusal} Or declare the covariates' ranges, "
        "or add a [scenario]."
    )


def whole_numbers_in(settings: Settings) -> set[int]:
    """Those in its fields, at any depth."""
    return set(_whole_numbers(to_plain(settings, strict=False)))


def _whole_numbers(plain: Any) -> Iterator[int]:
    if isinstance(plain, Mapping | list):
        for item in plain.values() if isinstance(plain, Mapping) else plain:
            yield from _whole_numbers(item)
    elif type(plain) is int:
        yield plain
