"""Names for the kinds of array."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Mask = NDArray[np.bool_]


def integers(values: object) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int32)


def draw_count(draws: Mapping[str, Floats]) -> int:
    """With nothing drawn there is one run: the base case."""
    return len(next(iter(draws.values()))) if draws else 1
