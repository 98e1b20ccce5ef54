"""Whether an allocation rule's memory lasts until max_n.

Playing every trial to max_n would be slow. So the first patients are played, and the rule is then
asked with its memory scaled up to max_n. At any sign of trouble the trials are played on, and only
what goes wrong in them is reported.
"""

from contextlib import suppress

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.component import Settings, blame, label
from scara_core.base.errors import InputError, PluginError, ScaraError
from scara_core.base.tree import walk
from scara_core.design.schedule import Schedule
from scara_core.engine.batch import TrialBatch, choose_arms
from scara_core.engine.checks import ask_probabilities, tell
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.views import AllocationView, Outcomes, State
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.allocation import AllocationFixture
from scara_core.testing.fixtures.patients import PATIENTS
from scara_core.testing.fixtures.short_trials import deliver, grown, snapshot
from scara_core.testing.fixtures.trial_setup import TrialSetup

_FIRST = 256
"""Patients after the burn-in who are always played."""
_MOST = 100_000
_BLOCK = 512
_LEVELS = np.array([[0, 0], [1, -1], [-1, 1], [3, 3], [-3, -3], [3, -3], [-3, 3], [1, 0.5]])
"""Each trial's first and last arm, as distances from the centre."""
_MEND = "Keep logarithms or means in 64-bit numbers, and subtract the largest before exp."


def long_trials(fixture: AllocationFixture) -> None:
    """Its memory, and what it makes of it, neither overflows nor underflows up to max_n."""
    setup, short = fixture.setup, fixture.setup.recording[1][-1]
    max_n = setup.layout.max_n
    if not short.state and not fixture.reads_past_patients:
        for size in np.geomspace(short.enrolled, max_n - 1, 8).round().astype(int).tolist():
            view = grown(short, size)
            try:
                ask_probabilities(fixture.rule, view)
            except PluginError as error:
                raise Violation(f"{error} {_MEND}", {"patient": size + 1}) from None
            _require_nothing_hidden(fixture.rule, view)
        return
    trials = _Trials(setup)
    start = setup.layout.burn_in + _FIRST
    halfway = trials.play_to(min(start // 2, max_n - 1))
    played = trials.play_to(min(start, max_n - 1))
    if start < max_n and _looks_safe(fixture, halfway, played):
        return
    last = min(max_n - 1, _MOST)
    for size in np.linspace(played.enrolled, last, 9).astype(int).tolist():
        _require_nothing_hidden(fixture.rule, trials.play_to(size))
    trials.play_to(last + 1)
    if max_n > _MOST:
        raise Skip(f"Its memory may not last until max_n. It did for {_MOST:,} patients.")


def _require_nothing_hidden(rule: AllocationRule, view: AllocationView) -> None:
    """A wrapper may turn the NaN of a rule inside it into valid, but meaningless, probabilities."""
    inner = [part for part in walk(rule, Settings) if isinstance(part, AllocationRule)][1:]
    if not inner or view.enrolled < view.layout.burn_in + _FIRST:
        return
    seen: list[str] = []
    with blame(rule), np.errstate(invalid="call", call=lambda kind, _: seen.append(kind)):
        rule.probabilities(view)
    for part in inner if seen else ():
        # The wrapper may give it another view, so an error here proves nothing.
        with suppress(PluginError, InputError), blame(part):
            if np.isnan(part.probabilities(view)).any():
                raise Violation(
                    f"By patient {view.enrolled + 1:,}, the rule {label(part)} inside it gives "
                    f"probabilities that are not numbers. {_MEND}",
                    {"patient": view.enrolled + 1},
                )


class _Trials:
    """Trials under the rule's own allocation, with good, bad and unequal arms."""

    def __init__(self, setup: TrialSetup) -> None:
        self.setup, self.rng = setup, np.random.default_rng(2)
        self.theta = setup.flat(np.linspace(_LEVELS[:, 0], _LEVELS[:, 1], setup.arms).T)
        if setup.truth is not None:
            self.theta[-1] = setup.truth
        # Refitting takes most of a step's time, and has no bearing on the memory.
        sizes = sorted({round(1.5**power) for power in range(8, 30)})
        try:
            design = attrs.evolve(setup.design, schedule=Schedule(update_at=sizes))
        except InputError:
            design = setup.design
        self.batch = TrialBatch(design, setup.layout, len(_LEVELS), exact=False)
        self.before = {name: array.copy() for name, array in self.batch.state.items()}

    def play_to(self, size: int) -> AllocationView:
        setup, batch, rows = self.setup, self.batch, self.batch.rows
        while batch.enrolled < size:
            shape = (min(size - batch.enrolled, _BLOCK), len(rows))
            patients = setup.pool.take(self.rng.integers(PATIENTS, size=shape))
            eta = np.einsum("ntp,tkp->ntk", patients.x, self.theta)
            outcomes = setup.outcomes(eta, self.rng.uniform(1e-6, 1 - 1e-6, eta.shape), patients)
            for step, uniform in enumerate(self.rng.random(shape)):
                patient, number = patients.take(step), batch.enrolled
                try:
                    arms = choose_arms(batch.probabilities(patient), uniform)
                    batch.assign(patient, arms)
                    responses = outcomes[step, rows, arms]
                    deliver(batch, rows, np.full(len(rows), number), responses, setup.follow_up)
                except PluginError as error:
                    raise Violation(f"{error} {_MEND}", {"patient": number + 1}) from None
                self._require_in_range()
        return snapshot(batch, setup.pool.take(rows))

    def _require_in_range(self) -> None:
        """A rule, or a wrapper around it, may go on giving valid probabilities from nonsense."""
        for name, array in self.batch.state.items():
            # Only a whole number can leave its range and be back in it a few steps later.
            if array.dtype.kind in "iu" or (
                array.dtype.kind == "f" and self.batch.enrolled % 4 < 1
            ):
                if fault := _out_of_range(self.before.get(name, array), array):
                    number = self.batch.enrolled
                    raise Violation(
                        f"At patient {number:,}, state[{name!r}], of type {array.dtype}, {fault}. "
                        + _MEND,
                        {"patient": number},
                    )
                self.before[name] = array.copy()


def _out_of_range(before: NDArray[np.generic], now: NDArray[np.generic]) -> str | None:
    if before.shape != now.shape or not now.size:
        return None
    old, new = before.astype(float), now.astype(float)
    if now.dtype.kind != "f":
        # A sum that wraps jumps by nearly the whole range. A product lands anywhere in it.
        bits, jumps = 8 * now.itemsize, np.abs(new - old)
        limit = 2.0**bits * (0.75 if bits < 32 else 0.25)
        if jumps.max() < limit:
            return None
        placeholder = np.isin(before, _extremes(now)) & (np.abs(new) < limit / 4) & (new != 0)
        return "wraps around" if ((jumps >= limit) & ~placeholder).any() else None
    info = np.finfo(now.dtype.str)
    size, was = np.abs(new).reshape(len(new), -1), np.abs(old).reshape(len(new), -1)
    if (~np.isfinite(size) & np.isfinite(was) & (was > float(info.max) ** 0.5)).any():
        return "overflows"
    largest = was.max(axis=1)
    if ((size.max(axis=1) == 0) & (largest > 0) & (largest < float(info.tiny) ** 0.5)).any():
        return "underflows to 0"
    if ((size.max(axis=1) < float(info.tiny)) & (size.max(axis=1) > 0)).any():
        return "underflows"
    if ((size == was) & (size == 2 / float(info.eps))).any():
        return "is too large for 1 to be added to it"
    return None


def _extremes(array: NDArray[np.generic]) -> list[int]:
    info = np.iinfo(array.dtype.str)
    return [info.max, info.min] if info.min else [info.max]


def _looks_safe(
    fixture: AllocationFixture, halfway: AllocationView, played: AllocationView
) -> bool:
    """Whether the memory grows steadily, and serves the rule when it is scaled up to max_n."""
    max_n = fixture.setup.layout.max_n
    # Kept up, a change by this factor would cross half of a float's range. Counts only double.
    steep = max(3, np.exp(min(350 * (played.enrolled - halfway.enrolled) / max_n, 50)))
    growing = set()
    for name, array in played.state.items():
        if array.dtype.kind == "b" or not array.size:
            continue
        if array.dtype.kind not in "iuf" or name not in halfway.state:
            return False
        now, was = _largest(array), _largest(halfway.state[name])
        if ((now > 0) & (was > 0) & ((now > steep * was) | (was > steep * now))).any():
            return False
        if array.dtype != float and now.max() * 2 * max_n / played.enrolled > _capacity(array):
            return False
        if now.max() > 1.05 * was.max():
            growing.add(name)
    try:
        for size in (max_n // 7, max_n // 2, max_n - 1):
            if size > played.enrolled:
                _ask_scaled_up(fixture, played, growing, size)
    except (ScaraError, FloatingPointError):
        return False
    return True


def _largest(array: NDArray[np.generic]) -> Floats:
    """Each trial's largest magnitude, placeholders aside."""
    sizes = np.abs(array.astype(float)).reshape(len(array), -1)
    return np.asarray(sizes.max(axis=1, initial=0, where=np.isfinite(sizes)))


def _capacity(array: NDArray[np.generic]) -> float:
    """How far the type can count."""
    kind = array.dtype.str
    return 1 / float(np.finfo(kind).eps) if array.dtype.kind == "f" else float(np.iinfo(kind).max)


def _ask_scaled_up(
    fixture: AllocationFixture, played: AllocationView, growing: set[str], size: int
) -> None:
    # With room to spare, since the rule may give its favourite arm more as the trial goes on.
    factor = 2 * size // played.enrolled
    state: State = {
        name: array * factor if name in growing else array.copy()
        for name, array in played.state.items()
    }
    view = attrs.evolve(grown(played, size), state=state, exact=False)
    with np.errstate(over="raise"):
        arms = ask_probabilities(fixture.rule, view).argmax(axis=1)
    _require_nothing_hidden(fixture.rule, view)
    if state:
        past = played.history
        outcomes = Outcomes(
            layout=view.layout,
            rows=np.arange(view.replicates),
            patients=view.patient,
            arms=arms,
            responses=(past.responses if past.follow_up is None else past.follow_up)[:, -1],
        )
        tell(fixture.rule, "record_assignment", state, view, arms)
        tell(fixture.rule, "record_outcomes", state, state, outcomes)
