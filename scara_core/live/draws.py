"""The uniform draw behind each assignment. It depends on the patient's number alone.

So an enrolment that is interrupted and repeated cannot get a second draw.
"""

import hashlib
import hmac

import numpy as np

from scara_core.engine.streams import Purpose, Streams
from scara_core.live.chain import Entry
from scara_core.live.ledger import Ledger


def draw_for(ledger: Ledger, key: bytes) -> float:
    """The next patient's draw. After a recovery it is of a series that no lost patient had."""
    first, number = ledger.first, len(ledger.patients)
    if ledger.series:
        return _fraction(key, f"draw {number} {ledger.series}")
    return rehearsal_draw(first["seed"], number) if first["rehearsal"] else secret_draw(key, number)


def kit_for(ledger: Ledger, key: bytes, arm: str, site: str | None) -> str:
    """The next patient's kit."""
    uniform = _fraction(key, f"kit {len(ledger.patients)} {ledger.series}".strip())
    return ledger.kits.choose(arm, site, uniform)


def key_fits(first: Entry, key: bytes) -> bool:
    """Whether this is the key with which the trial began."""
    return bool(first["key_sha256"] == fingerprint(key))


def fingerprint(key: bytes) -> str:
    """What the log holds about the key: enough to tell it from another."""
    return hashlib.sha256(key).hexdigest()


def secret_draw(key: bytes, number: int) -> float:
    """The first 53 bits of HMAC-SHA-256(key, "draw N") as a fraction. Patients count from 0."""
    return _fraction(key, f"draw {number}")


def _fraction(key: bytes, message: str) -> float:
    digest = hmac.digest(key, message.encode(), "sha256")
    return (int.from_bytes(digest[:8], "big") >> 11) / 2**53


def rehearsal_draw(seed: int, number: int) -> float:
    """The draw that the same patient has in replicate 0 of a simulation with this seed."""
    # The simulator's blocks of draws start at patients 0, 128, 256 and 512, then every 512.
    start = max(bound for bound in (0, 128, 256, number // 512 * 512) if bound <= number)
    first = np.zeros(1, np.int64)
    return float(
        Streams(seed).uniforms(first, Purpose.ASSIGNMENT, start, number - start + 1)[-1, 0]
    )
