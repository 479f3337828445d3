"""Random numbers keyed by the seed and by what they are for, never by the order of asking."""

import hashlib
from collections.abc import Sequence

import numpy as np

from rbmi.kernels import Array


def stream(seed: int, *identity: str | int) -> np.random.Generator:
    key = "\0".join(map(str, (seed, *identity))).encode()
    entropy = int.from_bytes(hashlib.blake2b(key, digest_size=16).digest(), "little")
    return np.random.Generator(np.random.PCG64(entropy))


def cell_noise(seed: int, subjects: Sequence[str], visits: Sequence[int], draws: int) -> Array:
    """One standard normal per subject, visit and draw, as (subjects, visits, D)."""
    noise = np.empty((len(subjects), len(visits), draws))
    for i, subject in enumerate(subjects):
        for j, visit in enumerate(visits):
            stream(seed, "cell", subject, visit).standard_normal(out=noise[i, j])
    return noise
