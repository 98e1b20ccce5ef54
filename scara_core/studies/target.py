"""The target of a calibration: its metric in each replicate, and how well that is known."""

import math
import re
from collections.abc import Sequence

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import Settings
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.keys import Key
from scara_core.runs.metrics import METRIC_NAMES, WORD_FAMILIES, Metric, stopped_by
from scara_core.studies.result import Simulation, rejection_note
from scara_core.studies.search import Side

SIGNS: dict[Side, str] = {"nearest": "=", "at_least": ">=", "at_most": "<="}
_REJECTING = ("power", "type_1_error")
_SEVERAL = "a rule that gives verdicts, or several tests"
_NEEDS = {
    "familywise_error": f"{_SEVERAL}. For one test, the target is type_1_error",
    "power_any": f"{_SEVERAL}, and a scenario that is not null. For one test, the target is power",
    "best_selected": "an [estimand] that has a true value. Add one, or change the target",
}
_NEEDS["power_all"] = _NEEDS["power_any"]
_SHARES = (
    *("power", "type_1_error", "coverage", "correct_allocation", "share", "excludes_zero"),
    *("hit_max_n", "unusable_fit", "concluded", "stopped_by", "benefit", "harm"),
    *("familywise_error", "power_any", "power_all", "best_selected", "selected", "verdict"),
    "stopped_at",
)


@attrs.frozen(kw_only=True)
class Target(Settings):
    metric: str
    target: float
    side: Side
    any_scenario: bool
    """Whether the search moves the scenario, so that power may become a type I error."""
    own: Sequence[str] = ()
    """The names of the user's own metrics."""
    _seen: dict[str, None] = attrs.field(init=False, factory=dict)

    def validate_fields(self) -> None:
        name = self._key.family
        if name not in METRIC_NAMES and self.metric not in self.own:
            raise self._unknown([*METRIC_NAMES, *self.own])
        if name in _SHARES and not 0 <= self.target <= 1:
            raise InputError(
                f"{self.metric} lies between 0 and 1, so its target cannot be {self.target:g}. "
                "Write 80% as 0.8."
            )

    @property
    def _key(self) -> Key:
        return Key.parse(self.metric)

    @property
    def _counts_word(self) -> bool:
        return self._key.family in WORD_FAMILIES and self._key.subject is not None

    def __str__(self) -> str:
        return f"{self.metric} {SIGNS[self.side]} {self.target:.12g}"

    def values(self, result: Simulation) -> Floats:
        """The metric in those replicates that have it."""
        if size := re.fullmatch(r"stopped_by\[(\d{1,9})\]", self.metric):
            return stopped_by(result._columns, int(size[1]))
        found = {str(key): values for key, values in result._values().items()}
        self._seen.update(dict.fromkeys(found))
        name = self.metric
        if name in _REJECTING and name not in found:
            if not self.any_scenario:
                raise InputError(
                    f"there is no {name}: {rejection_note(result)} "
                    "Change the scenario's coefficients, or the target."
                )
            name = next(other for other in _REJECTING if other in found)
        if name not in found:
            if self._counts_word:  # Perhaps no trial has, at this value.
                return np.zeros(result.replicates)
            if name in _NEEDS:
                raise InputError(f"there is no {name} here, as it needs {_NEEDS[name]}.")
            raise self._unknown([*found, "stopped_by[N]"])
        values = found[name][~np.isnan(found[name])]
        if len(values) < 2 or not np.isfinite(values).all():
            raise InputError(f"too few trials have a finite {name}. Search another range.")
        return values

    def check_seen(self) -> None:
        if self._counts_word and self.metric not in self._seen:
            alike = [name for name in self._seen if Key.parse(name).family == self._key.family]
            raise self._unknown(alike or list(self._seen))

    def error(self, values: Floats) -> float:
        """The mean's standard error. A share's is taken at the target: 0 of n is not certainty."""
        if _is_share(values) and 0 < self.target < 1:
            return math.sqrt(self.target * (1 - self.target) / len(values))
        return Metric.of(values).mcse

    def interval(self, values: Floats) -> tuple[float, float]:
        from scipy.special import ndtri, stdtrit

        found, n = Metric.of(values), len(values)
        centre, half = found.mean, float(stdtrit(n - 1, 0.975)) * found.mcse
        if not _is_share(values):
            return centre - half, centre + half
        pull = float(ndtri(0.975)) ** 2 / n
        centre = (found.mean + pull / 2) / (1 + pull)
        half = math.sqrt(pull * found.mean * (1 - found.mean) + pull**2 / 4) / (1 + pull)
        return 0.0 if found.mean == 0 else centre - half, 1.0 if found.mean == 1 else centre + half

    def _unknown(self, known: list[str]) -> InputError:
        return InputError(
            f"there is no metric {shown(self.metric)}. {suggestion(self.metric, known)}"
        )


def _is_share(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all())
