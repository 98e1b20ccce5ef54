"""A covariate along the bottom of a plot: its values, its density, and the others' values."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError, located, shown
from scara_core.base.fields import coerce
from scara_core.design.truth import Truth, draw_checked
from scara_core.interfaces.layout import position
from scara_core.report.canvas import PALE, name_ticks

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

Held = Mapping[str, float | str]

_DRAWS, _GRID, _FEW_VALUES = 100_000, 201, 8
_DENSITY_HEIGHT = 0.3


def population(truth: Truth) -> dict[str, NDArray[Any]]:
    """Many patients of a scenario, the same at every call."""
    rng = np.random.default_rng(0)
    draws = (draw_checked(generator, rng, _DRAWS) for generator in truth.scenario.covariates)
    return {name: values for columns in draws for name, values in columns.items()}


@attrs.frozen(kw_only=True, eq=False)
class CovariateAxis:
    """The values at which curves are drawn. Without covariates there is one, for all patients."""

    name: str
    values: NDArray[Any]
    discrete: bool
    weights: Floats
    """The density at each value, or its share of patients."""
    held: Held

    @classmethod
    def of(
        cls,
        patients: Mapping[str, NDArray[Any]],
        names: Sequence[str],
        levels: Mapping[str, Sequence[str]],
        covariate: str | None,
        at: Held | None,
    ) -> "CovariateAxis":
        """Along `covariate`, by default the first of `names`. `at` holds any of the others."""
        if covariate is not None:
            position(covariate, names, "covariate")
        name = covariate or next(iter(names), "")
        columns = {n: _labels(patients[n]) if n in levels else patients[n] for n in names}
        others = [other for other in names if other != name]
        held = {other: _typical(columns[other], other in levels) for other in others}
        for other, value in coerce(at or {}, Mapping[str, Any], "at").items():
            if other == name:
                raise InputError(f"at holds {shown(name)}, which is the covariate plotted.")
            with located("at"):
                position(other, others, "covariate")
                held[other] = str(value) if other in levels else coerce(value, float, other)
        if not name:
            everyone = np.array(["All patients"])
            return cls(name="", values=everyone, discrete=True, weights=np.zeros(1), held={})
        column = columns[name]
        values = np.array(levels[name]) if name in levels else np.unique(column)
        if name in levels or len(values) <= _FEW_VALUES:
            shares = np.array([np.mean(column == value) for value in values])
            return cls(name=name, values=values, discrete=True, weights=shares, held=held)
        grid, density = _density(column.astype(float))
        return cls(name=name, values=grid, discrete=False, weights=density, held=held)

    @property
    def covariates(self) -> dict[str, NDArray[Any]]:
        """One patient for each value."""
        held = {name: np.full(len(self.values), value) for name, value in self.held.items()}
        return held | {self.name: self.values}

    @property
    def held_in_words(self) -> str:
        return ", ".join(f"{name} = {_text(value)}" for name, value in self.held.items())

    def places(self, values: NDArray[Any], arm: int, arms: int) -> Floats:
        """Where values stand along the axis. At a discrete value the arms stand side by side."""
        if not self.discrete:
            return values.astype(float)
        comparable = _labels(values) if self.values.dtype.kind == "U" else values
        index = (comparable[:, None] == self.values).argmax(axis=1)
        return np.asarray(index + (arm - (arms - 1) / 2) * 0.6 / arms)

    def draw(self, ax: "Axes") -> "list[Artist]":
        """Set up the axis, and shade how patients are spread along it, on a scale of its own."""
        if self.discrete:
            name_ticks(ax, [_text(value) for value in self.values.tolist()])
        else:
            ax.set_xlim(self.values[0], self.values[-1])
        if not self.name:
            return []
        heights = _DENSITY_HEIGHT * self.weights / self.weights.max()
        style: dict[str, Any] = {"color": PALE, "lw": 0, "transform": ax.get_xaxis_transform()}
        if not self.discrete:
            return [ax.fill_between(self.values, heights, label="density of patients", **style)]
        edges = (np.arange(len(heights))[:, None] + [-0.4, -0.4, 0.4, 0.4]).ravel()
        tops = (heights[:, None] * [0, 1, 1, 0]).ravel()
        return [ax.fill_between(edges, tops, label="share of patients", **style)]


def _density(values: Floats) -> tuple[Floats, Floats]:
    """A Gaussian kernel estimate, reflected at the ends, over all but 0.1% of each tail."""
    low, high = np.quantile(values, [0.001, 0.999], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    grid, step = np.linspace(low, high, _GRID, retstep=True)
    counts = np.histogram(values, _GRID, (low, high))[0]
    # Wide enough to smooth over the gaps in rounded values, such as ages in years.
    gap = np.median(np.diff(np.unique(values)))
    bandwidth = max(0.9 * values.clip(low, high).std() * len(values) ** -0.2, gap)
    smooth = scipy.ndimage.gaussian_filter1d(1.0 * counts, bandwidth / step, mode="reflect")
    return grid, smooth * _GRID / (len(values) * (high - low))


def _typical(values: NDArray[Any], category: bool) -> float | str:
    """The commonest level; or the median, rounded to what a reader can tell apart."""
    found, counts = np.unique(values, return_counts=True)
    if category:
        return str(found[counts.argmax()])
    median = float(np.quantile(values.astype(float), 0.5, method="lower"))
    if len(found) <= _FEW_VALUES:
        return median
    low, high = np.quantile(found, [0.25, 0.75])
    rounded = round(median, 1 - int(np.floor(np.log10(high - low)))) + 0.0
    return rounded if found[0] < rounded < found[-1] else median


def _labels(values: NDArray[Any]) -> NDArray[np.str_]:
    """Levels as text. A generator may draw the level "1" as the number 1.0."""
    if values.dtype.kind in "biuf":
        found, index = np.unique(values, return_inverse=True)
        return np.array([_text(float(value)) for value in found])[index]
    return values.astype(str)


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
