"""Whether 1 really marks the event. In a column such as ADaM's CNSR it marks a censored time."""

import re

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError, shown
from scara_core.design.design import Design, formula_of
from scara_core.tables.numbers import is_number
from scara_core.tables.table import Column
from scara_core.tables.text import loose_key, truth, words

_CENSORED = re.compile(
    r"cnsr|cens[ou]r|[cz]ensie?r|zensur|cenzu?o?r|sensur|sansur|цензур"
    r"|删失|刪失|截尾|打ち?切|중도절단"
)
_SPARED = re.compile(
    r"\b(is)?(alive|living|surviv(ed|or|ant|ente)|event ?free|no ?event|lost to follow ?up"
    r"|(uber)?leb(t|end|ende?r)|am leben|vivante?|en vie|viv[oa]|levend|in leven|i live)(fl)?\b"
    r"|\bжив|存活"
)
"""Words for a patient whom a bad event has not met."""
_SHORT_FOR_CENSORED = re.compile(r"\b(\w{0,3}[cz]ens|cen|cns|csr)(fl|ind)?\b")
"""In many of R's data sets, `cens` is 1 for the event. So these names only get a warning."""
_NEGATED = re.compile(
    r"\b(un|on(?=ge)|(not|non|no|nicht|niet|pas) ?)(ge)?([cz]ens|cnsr|alive|lost|viv|leb)"
)
_DEAD = re.compile(r"\b(dead|death|died|deceased|dth(fl)?|mortality)\b")
_ANSWER = (
    'Say which it is under [response]: event = "0" if 0 marks the event, or event = "1" if 1 does.'
)
_FEWEST_AT_THE_END = 5
"""So many patients do not have the event at the very last time by chance."""


def require_named_event(design: Design) -> None:
    """Refuse to start a real trial whose event's column may well be 1 for a censored time."""
    name = formula_of(design).event
    if name and design.response.event is None and _means_no_event(design, name):
        raise InputError(_question(f"the name {shown(name)}"))


def running_trial_warning(design: Design, column: Column) -> str | None:
    """A running trial cannot change its event, and must go on. So it is warned, not refused."""
    sign = _sign_of_censoring(design, column)
    if design.response.event is not None or sign is None:
        return None
    return (
        f"In this trial 1 marks the event, but {sign} suggests that it marks a censored time. "
        "Give 1 only for an event, and correct any patient who was entered the other way round. "
        'Amending the design with event = "1" under [response] ends this warning.'
    )


def check_default_event(design: Design, column: Column, *, whole: bool) -> None:
    """Question a column of 0 and 1, or no and yes, for which the design names no event."""
    if design.response.event is not None:
        return
    if not whole:
        if warning := running_trial_warning(design, column):
            column.origin.notes.append(warning)
    elif sign := _sign_of_censoring(design, column):
        raise InputError(_question(sign))
    elif hint := _hint_of_censoring(design, column):
        question = _question(hint)
        column.origin.notes.append(question[0].upper() + question[1:])


def note_events_at_the_end(design: Design, column: Column, times: Floats, events: Floats) -> None:
    """Warn, whatever the column is called, if the end of follow-up seems to count as the event."""
    if design.response.event is not None or np.count_nonzero(events == 0) < _FEWEST_AT_THE_END:
        return
    end = np.nanmax(times)
    at_the_end = times == end
    count = np.count_nonzero(at_the_end)
    if count < _FEWEST_AT_THE_END or not events[at_the_end].all():
        return
    # Events that are found at visits are tied at every visit, and not only at the last.
    earlier_ties = np.unique(times[(events == 1) & ~at_the_end], return_counts=True)[1]
    if count > 2 * earlier_ties.max(initial=0):
        column.origin.notes.append(
            f"All {count:,} patients with the longest time, {end:.6g}, count as events. If that is "
            f"the end of follow-up, column {shown(column.name)} was read the wrong way round. "
            f"{_ANSWER}"
        )


def check_codes_beside_word(
    design: Design, column: Column, indexes: list[int], *, whole: bool
) -> None:
    """Question these values, if they are 0 and 1 while the event is a word that no cell holds."""
    event = design.response.event
    codes = {loose_key(column.values[index]): index for index in indexes}
    if event is None or is_number(event) or not codes or not set(codes) <= {"0", "1"}:
        return
    is_time = design.response.support == "time"
    censors = is_time and _sign_of_censoring(design, column) is not None
    if truth(event) is not None:
        # "No" can only stand for 0. "Yes" may have been written without a look at the codes.
        in_doubt = whole and censors and bool(truth(event))
    else:
        in_doubt = censors or _are_opposites(column.name, event)
        in_doubt = in_doubt or ("1" in codes and whole and is_time)
        # A real trial takes 1 for its event, as does the table of a simulated binary response.
        if "1" in codes and not in_doubt and not _are_alike(column.name, event):
            _note_code_as_event(column, codes["1"], event, whole=whole)
    if in_doubt:
        mend = _ANSWER if whole else f"Give {shown(event)} for the event, and 'no' otherwise."
        raise column.fault(
            min(codes.values()),
            f"could mean the event or its opposite, since no value here is the design's event, "
            f"{shown(event)}. {mend}",
        )


def _note_code_as_event(column: Column, index: int, event: str, *, whole: bool) -> None:
    mend = _ANSWER if whole else "If that is wrong, correct those patients."
    column.origin.notes.append(
        f"No cell of column {shown(column.name)} holds the event, {shown(event)}, so 1 was taken "
        f"for it ({column.cite(index)}). {mend}"
    )


def _question(sign: str) -> str:
    return (
        f"{sign} suggests that 1 marks a censored time, as in ADaM, but Surv takes 1 for the "
        f"event. {_ANSWER}"
    )


def _sign_of_censoring(design: Design, column: Column) -> str | None:
    """What says that 1 marks a censored time. What a file says of the codes overrules a name."""
    meanings = _meanings(column)
    if _means_no_event(design, meanings.get(True, "")):
        return f"the label {shown(meanings[True])} in column {shown(column.name)}"
    if _means_no_event(design, meanings.get(False, "")):
        return None
    if _means_no_event(design, column.name):
        return f"the name {shown(column.name)}"
    # "Censoring flag" says what 1 is, but "Died before censoring" does not.
    first_word = words(column.description).partition(" ")[0]
    return _description(column) if _means_no_event(design, first_word) else None


def _hint_of_censoring(design: Design, column: Column) -> str | None:
    if _means_no_event(design, _meanings(column).get(False, "")):
        return None
    name = words(column.name)
    if _SHORT_FOR_CENSORED.search(name) and not _NEGATED.search(name):
        return f"the name {shown(column.name)}"
    return _description(column) if _means_no_event(design, column.description) else None


def _description(column: Column) -> str:
    return f"the description {shown(column.description)} of column {shown(column.name)}"


def _meanings(column: Column) -> dict[bool | None, str]:
    """What the file calls 1 and 0: in value labels, or in a description such as "1 = censored"."""
    pairs = re.findall(r"\b([01])\s*(?:[=:]|if\b)\s*([^\d,;)]+)", column.description)
    if re.match(r"[^\d]+=\s*[01]\b", column.description):  # As in "Censored=0, Dead=1".
        backwards = re.findall(r"([^\d,;(=]+)=\s*([01])\b", column.description)
        pairs = [(code, text) for text, code in backwards]
    meanings = {truth(code): text.strip() for code, text in pairs}
    return meanings | {truth(code): label for code, label in column.value_labels.items()}


def _means_no_event(design: Design, text: str) -> bool:
    plain = words(text)
    if _NEGATED.search(plain):
        return False
    if design.response.better == "lower":  # A good event may well be "discharged alive".
        return bool(_CENSORED.search(plain) or _SPARED.fullmatch(plain))
    return _is_spared(text)


def _is_dead(text: str) -> bool:
    return bool(_DEAD.search(words(text))) and not _is_spared(text)


def _is_spared(text: str) -> bool:
    return bool(_SPARED.search(words(text)) or _CENSORED.search(words(text)))


def _are_opposites(name: str, event: str) -> bool:
    return (_is_dead(name) and _is_spared(event)) or (_is_spared(name) and _is_dead(event))


def _are_alike(name: str, event: str) -> bool:
    """Whether the column is named after the event, so that its 1 can only be the event."""
    # One more word, as in `relapse_free`, can turn the meaning round.
    is_death = bool(_DEAD.fullmatch(words(name)) and _DEAD.fullmatch(words(event)))
    return is_death or words(name) == words(event)
