"""Array types. Unless a field says otherwise, axis 0 is the SKU and axis 1 the day."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def table_of(columns: Collection[float | Floats | Ints]) -> Floats:
    """Columns side by side, with each plain number repeated. Quicker than `np.column_stack`.

    >>> table_of([np.arange(2), 7]).tolist()
    [[0.0, 7.0], [1.0, 7.0]]
    """
    rows = max((len(column) for column in columns if isinstance(column, np.ndarray)), default=1)
    table = np.empty((rows, len(columns)))
    for at, column in enumerate(columns):
        table[:, at] = column
    return table
