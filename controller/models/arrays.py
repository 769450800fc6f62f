"""The array type that models, plans and studies share, and means over its blocks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def block_means(values: Floats, starts: NDArray[np.intp]) -> Floats:
    """The mean from each start to the next, and from the last to the end."""
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
