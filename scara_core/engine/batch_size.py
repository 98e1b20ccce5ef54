"""How many trials are advanced together, and fitted together, in bounded memory.

Sizes count numbers of 8 bytes for one trial, at their peak. A small factor is the number of such
arrays that are alive at once. `tests/engine/test_memory.py` holds them against resident memory.
"""

import math
from functools import lru_cache

from scara_core.design.design import Design
from scara_core.design.truth import Truth
from scara_core.engine.checks import ask_initial_state
from scara_core.engine.favoured import depends_on_the_patient
from scara_core.engine.machine import batch_bytes
from scara_core.fitting.coding import coding_of
from scara_core.fitting.parameters import estimated, starting_values
from scara_core.interfaces.layout import Layout

_LARGEST_BATCH = 1000
"""With so many trials, Python's overhead is a small part of a step."""
_SMALLEST_FAST_PART = 32
"""With fewer trials in a joint fit, Python's overhead costs more than the cache saves."""
_CACHED_NUMBERS = 150_000
"""So many numbers of a model matrix stay in the processor's cache."""
_PART_NUMBERS = 12_000_000
"""About 100 MB, which leaves room for the batch even in a small container."""
_BLOCK_PATIENTS = 512
_MOST_EXPANDED_TERMS = 30
_EARLIER_FITS_KEPT = 64


def batch_size(truth: Truth, workers: int = 1) -> int:
    """The replicates that each of so many local workers simulates together."""
    layout = truth.layout
    timing = truth.scenario.timing
    simulated = _block(truth) + _final_copy(truth)
    if layout.model.support == "time" or (timing and timing.delay):
        # Every response may be on its way. It has three numbers, in pools that grow by a half.
        simulated += 8 * layout.max_n
    return trials_in_memory(truth.design, layout, layout.max_n, besides=simulated, workers=workers)


def trials_in_memory(
    design: Design, layout: Layout, patients: int, *, besides: int, workers: int = 1
) -> int:
    """How many trials of so many patients a batch may hold, with numbers `besides` for each."""
    room = int(batch_bytes(workers)) // 8
    if layout.is_joint:
        room -= max(_PART_NUMBERS, _joint_fit(layout, patients))
    state = ask_initial_state(design.allocation, layout, 1)
    state_numbers = sum(array.nbytes for array in state.values()) // 8
    trial = (
        _records(layout, patients, rereads=bool(state or layout.estimand))
        + _fits(layout)
        + _estimand(layout, patients)
        + 2 * state_numbers
        + besides
    )
    if layout.levels and not layout.is_joint:
        trial += _singular_arms(layout, patients)
    return min(max(room // trial, 1), _LARGEST_BATCH)


def part_size(layout: Layout, patients: int) -> int:
    """The trials of a batch that a joint fitter gets at once."""
    model_matrix = len(layout.arms) * len(layout.terms) * max(patients, 1)
    fastest = max(_CACHED_NUMBERS // model_matrix, _SMALLEST_FAST_PART)
    most = max(_PART_NUMBERS // _joint_fit(layout, patients), 1)
    return min(fastest, most)


def _block(truth: Truth) -> int:
    """The simulated patients that are drawn ahead, with their true means."""
    layout = truth.layout
    terms = max(len(layout.terms), len(truth.encoder.terms))
    columns = sum(len(generator.names) for generator in truth.scenario.covariates)
    return 2 * _BLOCK_PATIENTS * (terms + 2 * columns + 3 * len(layout.arms) + 2)


def _final_copy(truth: Truth) -> int:
    """To name the favoured arm, results copy the patients of all the trials that end at once."""
    layout = truth.layout
    if layout.estimand or len(layout.terms) == 1:  # One number tells the better arm.
        return 0
    if len(layout.arms) == 2 and depends_on_the_patient(truth, (-1.0, 1.0)):  # Neither is.
        return 0
    return layout.max_n * (len(layout.terms) + 2 * len(layout.columns) + 8)


def _records(layout: Layout, patients: int, *, rereads: bool) -> int:
    """The history, and the fitter's own copy of the patients."""
    terms = len(layout.terms)
    history = terms + len(layout.columns) + 2
    if layout.model.support == "time":
        history += 2
    if layout.estimand and layout.estimand.uses_probabilities:
        history += len(layout.arms)

    if not layout.is_joint:
        fitter = terms + 2
    elif not hasattr(layout.model, "interim_fitter"):
        fitter = 0
    elif layout.is_glm:
        fitter = _fitted_together(layout) + 3
    else:
        fitter = 3 * (terms + 3)  # It doubles its room, and copies the old room on the way.

    # An array that moves is held twice. All move to grow, and the history also for a reader.
    moving = max(fitter, terms, len(layout.columns))
    at_last_growth = _last_growth(patients) * (history + fitter + moving)
    if rereads:
        history += max(terms, len(layout.columns))
    return max(at_last_growth, patients * (history + fitter))


def _last_growth(patients: int) -> int:
    """Records have room for 128 patients at first, and grow fourfold when they are full."""
    room = 128
    while 4 * room < patients:
        room *= 4
    return room


def _one_fit(layout: Layout) -> int:
    by_arm = 2 * len(layout.arms) * len(layout.terms) ** 2
    return by_arm + _covariance(layout) if layout.is_joint else by_arm


def _fits(layout: Layout) -> int:
    """The fits that are kept, the covariances of their contrasts, and a GLM's expansions."""
    numbers = 8 * _one_fit(layout) + 4 * _covariance(layout)
    terms = _fitted_together(layout)
    if layout.is_glm and terms <= _MOST_EXPANDED_TERMS:
        expansions = 1 if _joins_arms(layout) else len(layout.arms)
        numbers += expansions * 4 * math.comb(terms + 4, 4)
    return numbers


def _estimand(layout: Layout, patients: int) -> int:
    """An estimand goes over every patient under every arm, in all the trials at once."""
    if not layout.estimand:
        return 0
    terms = len(layout.terms)
    history_copy = 3 * terms + len(layout.columns) + 4
    if not layout.estimand.uses_probabilities:
        # The delta method takes each mean's slope in every parameter.
        return patients * (history_copy + (8 + _parameters(layout)) * len(layout.arms))
    # Weighting takes its predictions from fits to earlier patients.
    earlier_fit = _joint_fit(layout, patients) if layout.is_joint else 4 * terms * patients
    kept_fits = _EARLIER_FITS_KEPT * _one_fit(layout)
    return patients * (history_copy + 14 * len(layout.arms)) + earlier_fit + kept_fits


def _singular_arms(layout: Layout, patients: int) -> int:
    """The arms that lack a level are fitted again, those of all the trials at once."""
    return patients * (6 * len(layout.terms) + 20)


def _joint_fit(layout: Layout, patients: int) -> int:
    """A joint fitter's work: the sample, model matrices, derivatives and covariances."""
    parameters = _parameters(layout)
    sample = 3 * len(layout.terms) + len(layout.columns) + 40
    matrices = 8 * (coding_of(layout).size + parameters)
    second_derivatives = parameters**2 // 2
    return patients * (sample + matrices + second_derivatives) + 24 * _covariance(layout)


def _covariance(layout: Layout) -> int:
    return (len(layout.arms) * len(layout.terms) + _parameters(layout)) ** 2


def _fitted_together(layout: Layout) -> int:
    """The coefficients of one fit of a GLM."""
    return coding_of(layout).size if _joins_arms(layout) else len(layout.terms)


def _joins_arms(layout: Layout) -> bool:
    """Whether a GLM's arms are fitted as one. An offset alone leaves them apart."""
    return bool(layout.shared or layout.prior)


@lru_cache(maxsize=32)  # Every refit asks.
def _parameters(layout: Layout) -> int:
    return len(starting_values(estimated(layout.parameters)))
