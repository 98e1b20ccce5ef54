"""The design that was in force at each step: as amended, and with the looks that came late."""

from functools import cached_property

import attrs
import numpy as np

from scara_core.base.errors import located
from scara_core.design.design import Design, with_known_names
from scara_core.design.files import design_from
from scara_core.engine.late_looks import with_late_look
from scara_core.interfaces.layout import Layout
from scara_core.live.chain import Entry
from scara_core.live.ledger import Ledger
from scara_core.registry.discovery import Registry


class Protocol:
    """One of a trial's designs, with what is worked out from it."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.layout: Layout = design.layout()
        self.after_late_looks = [design]
        """As it stood after 0, 1, … late looks."""

    @cached_property
    def without_ranges(self) -> Design:
        """For reading a value that is true, though outside its declared range."""
        design = self.design
        covariates = {name: attrs.evolve(c, range=None) for name, c in design.covariates.items()}
        response = attrs.evolve(design.response, range=None)
        return attrs.evolve(design, covariates=covariates, response=response)


class Stages:
    """A ledger's designs. Each is loaded when it is first needed."""

    def __init__(self, ledger: Ledger, registry: Registry) -> None:
        self._ledger, self._registry = ledger, registry
        self._loaded: dict[int, Design] = {}
        self._protocols: dict[int, Protocol] = {}
        self._corrections = 0

    def index_at(self, count: int) -> int:
        """Which design is in force once `count` steps, and the look after them, are made."""
        ledger = self._ledger
        return sum(ledger.steps_through(stage.after) <= count for stage in ledger.stages[1:])

    def latest(self) -> Protocol:
        return self.protocol(len(self._ledger.stages) - 1)

    def protocol(self, index: int) -> Protocol:
        if self._corrections != self._ledger.counts["correct"]:
            self._corrections, self._protocols = self._ledger.counts["correct"], {}
        if index not in self._protocols:
            self._protocols[index] = Protocol(self._with_corrected_levels(index))
        return self._protocols[index]

    def enrolled_by(self, index: int) -> int:
        """How many patients there were when this design was replaced, or are now."""
        ledger = self._ledger
        if index + 1 == len(ledger.stages):
            return len(ledger.patients)
        end = ledger.steps_through(ledger.stages[index + 1].after)
        return sum(step.is_assignment for step in ledger.steps[:end])

    def with_late_looks(self, index: int, count: int) -> Design:
        """With the late looks among the first `count` steps, at the sizes that they reached."""
        ledger, designs = self._ledger, self.protocol(index).after_late_looks
        made = [e for e in ledger.late_looks if ledger.steps_through(e["entry"]) <= count]
        for entry in made[len(designs) - 1 :]:
            if "since" in entry:  # A corrected event changes the size, but the look stays.
                steps = ledger.steps[: ledger.steps_through(entry["entry"])]
                events = sum(step.is_response for step in steps)
                designs.append(_with_table_look(designs[-1], events, entry["since"]))
            else:
                designs.append(with_late_look(designs[-1], entry["observed"]))
        return designs[len(made)]

    def load(self, entry: Entry) -> Design:
        """The design in an entry. It is data, and can name only registered components."""
        if entry["entry"] not in self._loaded:
            with located("the trial's design"):
                design = design_from(entry["design"], self._registry)
                design = with_known_names(design, self._ledger.first["covariates"])
            self._loaded[entry["entry"]] = design
        return self._loaded[entry["entry"]]

    def _with_corrected_levels(self, index: int) -> Design:
        """A correction can move an early patient to a level that was added later."""
        ledger = self._ledger
        design = self.load(ledger.stages[index].entry)
        if index + 1 == len(ledger.stages) or not self._corrections:
            return design
        patients, today = ledger.patients[: self.enrolled_by(index)], self.latest().design
        grown = {
            name: today.covariates[name]
            for name, declared in design.covariates.items()
            if declared.levels and any(p.covariates[name] not in declared.levels for p in patients)
        }
        return attrs.evolve(design, covariates={**design.covariates, **grown}) if grown else design


def _with_table_look(design: Design, events: int, since: int) -> Design:
    """One look at `events`, for all that were planned or scheduled after `since`."""
    design = with_late_look(design, events, since=since)
    schedule = design.schedule
    if events <= since or schedule.looks_at(np.array([events]))[0]:
        return design
    sizes = np.arange(1, design.max_n + 1)
    look_at = sorted([*sizes[schedule.looks_at(sizes)].tolist(), events])
    return attrs.evolve(design, schedule=attrs.evolve(schedule, look_every=None, look_at=look_at))
