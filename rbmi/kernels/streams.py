"""Random numbers keyed by the seed and by what they are for, never by the order of asking."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from rbmi.kernels import Array


class _Digest(ISeedSequence):
    """A generator's state straight from a hash. `SeedSequence` would mix it again, slowly."""

    def __init__(self, key: bytes) -> None:
        self.digest = hashlib.blake2b(key).digest()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.frombuffer(self.digest, np.dtype(dtype).newbyteorder("<"), n_words).astype(dtype)


def stream(seed: int, *identity: str | int) -> np.random.Generator:
    key = "\0".join(map(str, (seed, *identity))).encode()
    return np.random.Generator(np.random.PCG64(_Digest(key)))  # type: ignore[arg-type]


def cell_noise(seed: int, subjects: Sequence[str], visits: Sequence[int], draws: int) -> Array:
    """One standard normal per subject, visit and draw, as (subjects, visits, D)."""
    noise = np.empty((len(subjects), len(visits), draws))
    for i, subject in enumerate(subjects):
        for j, visit in enumerate(visits):
            stream(seed, "cell", subject, visit).standard_normal(out=noise[i, j])
    return noise
