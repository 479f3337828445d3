"""Array kernels: the mathematics, with no data frames, files or settings.

Shapes in docstrings use D for draws (or any batch of fits), n for subjects, T for visits, and q
for a subject's covariate columns, of which the first is the constant 1.
"""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK = 4_000_000


def blocks(count: int, size_of_each: int) -> Iterator[slice]:
    """Cut `count` items into slices whose working arrays hold a few million numbers."""
    step = max(1, _BLOCK // max(1, size_of_each))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
