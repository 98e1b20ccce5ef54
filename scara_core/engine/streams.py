"""Random streams. Replicate i depends on (seed, i) and on nothing else."""

import enum

import numpy as np

from scara_core.base.arrays import Floats, Ints


class Purpose(enum.IntEnum):
    """Each use of randomness has its own stream, so two designs can meet the same patients."""

    ASSIGNMENT = 0
    RESPONSE = 1
    ACCRUAL = 2
    DELAY = 3
    DROPOUT = 4
    DRIFT = 5
    LOSS = 6
    COVARIATES = 100
    """The first generator's; the second's is 101, and so on."""


class Streams:
    """One counter-based generator, moved to the place of each (replicate, purpose, block).

    Philox's counter has four words. The first runs as numbers are drawn and the others name the
    place, so streams cannot overlap and none has a state to keep.
    """

    def __init__(self, seed: int) -> None:
        key = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        self._bits = np.random.Philox(key=key)
        self._generator = np.random.Generator(self._bits)
        self._start = self._bits.state
        self._counter = self._start["state"]["counter"]

    def at(self, replicate: int, purpose: int, block: int) -> np.random.Generator:
        """The generator at the start of a stream. It is valid until the next call."""
        self._counter[1], self._counter[2], self._counter[3] = block, purpose, replicate
        self._bits.state = self._start
        return self._generator

    def uniforms(self, replicates: Ints, purpose: int, block: int, size: int) -> Floats:
        """Draws from the open interval (0, 1): `(size, replicates)`."""
        values = np.empty((len(replicates), size))
        for row, replicate in zip(values, replicates.tolist(), strict=True):
            self.at(replicate, purpose, block).random(out=row)
        return np.maximum(values.T, 2.0**-54, order="C")
