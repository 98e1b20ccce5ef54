"""What blinded output leaves out. What it shows must not depend on who is in which arm."""

import hmac
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import PluginRaised
from scara_core.engine.checks import InvalidProbabilities
from scara_core.engine.estimability import RARE_AFTER
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.views import History
from scara_core.live.chain import Entry, is_salted

_HIDDEN = {
    # A fit becomes usable as the last arm gets its data, and so tells who shares an arm.
    "enroll": ("arm", "probabilities", "draw", "fell_back"),
    "adopt": ("arm", "probabilities"),
    "stop": ("reason", "verdicts"),
    "close": ("verdicts",),
    "close_arm": ("arm",),
    "deviation": ("received",),
    "kits": ("kits",),
    "recover": ("series",),
}
_NUMBER = r"-?\b\d+(?:\.\d*)?(?:e[-+]?\d+)?"


def blinded_entry(entry: Entry) -> Entry:
    """The entry, without what tells an arm or would let anyone work out its hash."""
    hidden = {"salt", *_HIDDEN.get(entry["kind"], ())}
    if not is_salted(entry):
        hidden.add("key_sha256")  # All that cannot be guessed in such a first entry.
    shown = {name: value for name, value in entry.items() if name not in hidden}
    if "saw" in shown:  # `fitted` shows when the burn-in ended, and so imported patients' arms.
        shown["saw"] = {name: shown["saw"][name] for name in ("known", "corrections")}
    return shown


def blinded_hashes(entries: Sequence[Entry], hashes: Sequence[str], key: bytes) -> list[str]:
    """Each entry's hash, or a stand-in where guesses at a hidden value could be tried against it.

    The last hash of a run of entries with no salt stays. It is the head that users have kept, and
    trying a guess against it needs the hash before it.
    """
    salted = [*map(is_salted, entries), True]
    return [
        digest if salted[index] or salted[index + 1] else stand_in(key, digest)
        for index, digest in enumerate(hashes)
    ]


def stand_in(key: bytes, digest: str) -> str:
    """A name for a hash that only the holder of the key can work out."""
    return hmac.digest(key, f"hash {digest}".encode(), "sha256").hex()


def too_few(layout: Layout, history: History, patient: Floats, closed: int = 0) -> bool:
    """Whether a patient with these terms cannot be allocated by the fit, whatever the arms."""
    known = ~np.isnan(history.responses[0])
    if layout.prior:  # It can stand in for any of the data.
        return False
    if history.follow_up is not None and known.any():
        known = known | (history.follow_up[0] > 0)
    own, arms = len(layout.terms) - len(layout.shared), len(layout.arms) - closed
    x, patient = history.patients.x[0][known, :own], patient[:own]
    scarce = np.count_nonzero(x, axis=0) < arms
    if len(x) < arms or scarce[patient != 0].any():
        return True
    rank = _rank(x)
    if layout.is_joint or len(x) >= RARE_AFTER:  # Only what is lacking waits.
        return _rank(np.vstack([x, patient])) > rank
    return bool(len(x) < arms * own or scarce.any() or rank < own)


def _rank(x: Floats) -> int:
    return int(np.linalg.matrix_rank(x / np.maximum(np.abs(x).max(axis=0), 1e-300)))


def fell_back_openly(enrolment: Entry, arms: int) -> bool:
    """Whether a patient got the burn-in's ratio for a reason that the blinded data show."""
    if is_salted(enrolment):
        return bool(enrolment.get("few_responses", False))
    return bool(enrolment.get("fell_back", False) and enrolment["saw"]["known"] < arms)


@contextmanager
def blind_errors(entries: Sequence[Entry]) -> Iterator[None]:
    """A faulty plugin's error may quote arms, counts or probabilities, so leave them out."""
    try:
        yield
    except InvalidProbabilities as error:
        raise InvalidProbabilities(error.rule, error.patient, None) from None
    except PluginRaised as error:
        arms = entries[0]["design"]["arms"] if entries else []
        text = _without_values(error.text, arms)
        if text == error.text:
            raise
        raise PluginRaised(error.plugin, error.error_name, text, error.line) from None


def _without_values(text: str, arms: Sequence[Any]) -> str:
    names = sorted(map(str, arms), key=len, reverse=True)
    patterns = [rf"(?<!\w){re.escape(name)}(?!\w)" for name in names]
    return re.sub("|".join([*patterns, _NUMBER]), "[blinded]", text)
